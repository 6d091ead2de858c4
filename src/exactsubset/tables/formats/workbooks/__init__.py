"""Excel and OpenDocument. `reading` gives the values, and the rest measure the sheets first."""
