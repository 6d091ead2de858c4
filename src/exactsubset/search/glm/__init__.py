"""The losses that are fitted by Newton's method."""
