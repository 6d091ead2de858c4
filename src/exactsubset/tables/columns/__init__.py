"""Stage 3: what each column holds, and so what kind it is."""
