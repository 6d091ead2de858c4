"""The PWG and DCL relaxations, and their certificates of exactness."""
