"""`fit`, `Model` and `load`: the one path from a table to a model, which the command takes too."""
