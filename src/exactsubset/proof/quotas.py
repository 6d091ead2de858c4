"""Pools of units, from each of which a subset takes at most its quota."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices

_ROUNDOFF = 2.0**-53
_UNAFFORDABLE = 1e100


class Quotas(NamedTuple):
    pools: Indices  # of every unit
    values: Indices  # by pool, counting the units that are in

    @classmethod
    def whole(cls, n_units: int, most: int) -> "Quotas":
        return cls(np.zeros(n_units, dtype=np.int64), np.array([most]))

    def left(self, taken: tuple[int, ...]) -> Indices:
        return self.values - np.bincount(self.pools[list(taken)], minlength=len(self.values))

    def split(self, units: Indices, share: int, excess: int) -> "Quotas":
        """These free units of one pool become a pool of their own, which takes `share` from it.

        The rest of the pool is first allowed `excess` more.
        """
        pools, values = self.pools.copy(), np.append(self.values, share)
        values[pools[units[0]]] += excess - share
        pools[units] = len(self.values)
        return Quotas(pools, values)

    def charge(self, taken: tuple[int, ...], units: Indices, terms: Floats) -> tuple[float, Floats]:
        """A total and smaller terms, which together are no less than a subset's terms.

        That holds if each pool's terms fall by any θ ≥ 0, and the total has θ times its quota. Here
        θ is the last term that the quota would hold.
        """
        left, pools = self.left(taken), self.pools[units]
        counts = np.bincount(pools, minlength=len(left))
        prices = np.where(left > 0, 0.0, _UNAFFORDABLE)
        full = np.flatnonzero((left > 0) & (left <= counts))
        prices[full] = terms[
            np.lexsort((-terms, pools))[(counts.cumsum() - counts + left)[full] - 1]
        ]
        total = float(left @ prices) * (1 + 4 * (len(full) + 2) * _ROUNDOFF)
        return total, terms - prices[pools]
