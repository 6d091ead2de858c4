"""Least squares under signs, bounds and linear constraints. docs/constraints.md has the method."""
