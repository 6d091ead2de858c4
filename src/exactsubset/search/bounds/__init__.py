"""The rungs of the ladder. Each takes a visit, and may bound, shrink or end its node."""
