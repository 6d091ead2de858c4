"""The branch-and-bound tree: its nodes, what a bound may do to one, and how work is shared out."""
