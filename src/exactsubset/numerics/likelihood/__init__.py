"""Logistic and Poisson fits, and the dual points that bound them. docs/method.md derives them."""
