"""The scikit-learn estimators. No other part of the solver imports scikit-learn."""
