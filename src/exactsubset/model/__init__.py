"""From a table to a model with named terms, and the file that keeps the model."""
