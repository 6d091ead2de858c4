"""A compiled depth-first search on the PWG bound, for single columns in a dense frame."""
