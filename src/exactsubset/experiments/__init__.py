"""Random problems with a known signal, and how often a relaxation recovers its support."""
