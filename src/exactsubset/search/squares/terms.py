"""L(d, b) as a base less one term for each free unit, with its allowances for rounding."""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import brief_kernel

FLOPS_A_TICK = 8


@brief_kernel("f8[::1], i8[::1], i8[::1], i8, f8[::1], f8[::1], f8[::1], f8, i8, f8[::1]")
def split_inequality(
    correlations: Floats, positions: Indices, starts: Indices, n_shared: int, d: Floats, b: Floats,
    g: Floats, slack: float, most_columns: int, terms: Floats,
) -> float:  # fmt: skip
    """Write each free unit's term, and return the base, or −∞ if there is no bound."""
    margin, base, size = 2.0 * most_columns * slack, 1.0, 1.0
    for i in range(len(b)):
        if not d[i] > margin:
            return -math.inf
        base -= b[i] * (correlations[positions[i]] - g[i])
        size += abs(b[i])
        if i < n_shared:
            base -= g[i] * g[i] / (d[i] - margin)
    for unit in range(len(starts) - 1):
        terms[unit] = 0.0
        for i in range(n_shared + starts[unit], n_shared + starts[unit + 1]):
            terms[unit] += g[i] * g[i] / (d[i] - margin)
        if not terms[unit] < math.inf:
            return -math.inf
    base -= 3.0 * slack * size * size
    return base if base > -math.inf else -math.inf
