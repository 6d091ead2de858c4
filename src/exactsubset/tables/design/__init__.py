"""Stage 4: the recipe, and the design matrix that it makes."""
