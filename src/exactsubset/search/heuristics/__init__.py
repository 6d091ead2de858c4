"""Primal heuristics: stepwise selection, swaps and restarts, which only propose subsets."""
