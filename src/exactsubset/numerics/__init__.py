"""Arithmetic that knows nothing of subsets: compilation, LAPACK, SIMD, double-double."""
