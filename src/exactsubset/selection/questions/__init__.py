"""The questions put to a selection: what matters in it, how sure it is, and how good."""
