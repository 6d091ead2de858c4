"""Logistic and Poisson regression, as the tree sees them."""
