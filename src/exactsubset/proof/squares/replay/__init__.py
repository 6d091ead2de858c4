"""The compiled replay of a `search`: millions of nodes, each tested by Cholesky elimination."""
