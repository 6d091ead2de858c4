"""A report's content laid out for a terminal, as HTML and as JSON."""
