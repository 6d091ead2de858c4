"""The least-squares family: its fits, its heuristics and its ladder of bounds."""
