"""What is said of a fit: its `content` and `pictures`, and their `layouts`."""
