"""The Gaussian ensemble, and the study of how often a relaxation recovers the true support."""
