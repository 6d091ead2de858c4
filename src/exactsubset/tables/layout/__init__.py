"""Stage 2: finding the table among rows of cells."""
