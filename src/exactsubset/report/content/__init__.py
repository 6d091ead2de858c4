"""The sentences and tables of a report, a module for each subject. None knows its layout."""
