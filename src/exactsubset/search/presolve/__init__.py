"""Presolve: the scaled columns, their Gram matrices, and the dependences among them."""
