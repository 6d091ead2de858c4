"""The proof format, and a checker that shares no code with the search."""
