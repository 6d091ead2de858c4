"""What users call in Python: the estimators, and `fit`, which the command calls too."""
