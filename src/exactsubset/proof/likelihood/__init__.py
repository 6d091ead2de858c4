"""Checking proofs for the losses that are bounded by dual points."""
