"""Fits by Newton's method, and the dual points that bound them. docs/method.md derives them."""
