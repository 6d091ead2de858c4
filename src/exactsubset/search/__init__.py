"""The branch-and-bound tree, its ladder of bounds, and its incumbents."""
