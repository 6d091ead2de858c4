"""How people write one value. Every stage reads text by these rules."""
