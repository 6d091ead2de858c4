"""Checking proofs for least squares."""
