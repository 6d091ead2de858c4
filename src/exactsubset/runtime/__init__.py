"""What the rest needs of the machine: threads and clusters, BLAS, memory, signals and files."""
