"""Checking proofs for the logistic and Poisson losses."""
