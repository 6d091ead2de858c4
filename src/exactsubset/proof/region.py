"""The bounds and the linear constraints of a proof's header, and their scaled form."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.header import Header
from exactsubset.proof.rows import Rows
from exactsubset.proof.scaled import ROUNDOFF, ScaledData
from exactsubset.proof.verdict import ProofError, Verdict, require

TOLERANCE = 1e-9  # of the sum of the sizes of a constraint's terms
_LARGEST = 1e3  # times the size that is called for: a larger coefficient earns no more allowance


class Scaled(NamedTuple):
    """For b = β · lengths / height. The ranges are widened; the rest is off by 8 roundings."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats  # the lower ones, and the upper
    linear: Floats  # the fit has a term −2·linear @ b

    @property
    def equalities(self) -> tuple[Floats, Floats]:
        equal = self.limits[0] == self.limits[1]
        return self.rows[equal], self.limits[0, equal]

    def on(self, columns: Indices) -> "Scaled":
        low, high, linear = self.low[columns], self.high[columns], self.linear[columns]
        return Scaled(low, high, self.rows[:, columns], self.limits, linear)


class Region:
    """A subset's columns have coefficients within their ranges, and the others have 0.

    Attributes:
        is_stated: Whether there is more to it than signs.
        needed: The columns of zeros whose coefficients matter all the same.
        height: Fits are shares of half its square.
        _reach: The length of the fitted values that y, the linear term and the rules call for.
    """

    def __init__(
        self, header: Header, rows: Rows, data: ScaledData, forced: Indices, linear: Floats | None
    ) -> None:
        p, self._rows = header.columns, rows
        self.is_stated = bool(header.bounds or header.constraints) or linear is not None
        usable = rows.loss.is_quadratic and not header.reductions
        require(usable or not self.is_stated, "bounds or constraints do not suit these rows")
        ends, signs = np.full(p, np.inf), np.array(header.signs or 0.0)
        low, high = np.array(header.bounds) if header.bounds else (-ends, ends)
        self._low = np.where(signs > 0, np.maximum(low, 0.0), low)
        self._high = np.where(signs < 0, np.minimum(high, 0.0), high)
        require((self._low <= self._high).all(), "the settings are impossible: a range is empty")
        self.has_gaps = bool((self._low > 0).any() or (self._high < 0).any())
        self._matrix = np.zeros((len(header.constraints), p))
        for row, (columns, weights, _, _) in zip(self._matrix, header.constraints, strict=True):
            row[list(columns)] = weights
        self._limits = np.array([one[2:] for one in header.constraints]).reshape(-1, 2).T
        self._linear = np.zeros(p) if linear is None else linear
        self.needed = ~data.nonzero & (self._matrix.any(axis=0) | (self._linear != 0))

        self.lengths, self.height = data.lengths, data.y_length or 1.0
        if not header.rho and data.nonzero.any():
            self.lengths[~data.nonzero] = self.lengths[data.nonzero].max()
        self._units = self.lengths * rows.divisors
        # With a linear term, y is only a constant of the proof's own choosing.
        self._reach = data.y_length if linear is None else np.abs(linear / self._units).max()
        if self.is_stated:
            limits = self._limits / np.abs(self._matrix / self._units).max(axis=1)
            gaps = (np.maximum(self._low, -self._high) * self._units)[forced]
            needed = 0.1 * np.concatenate([limits[0], -limits[1], gaps]).max(initial=0.0)
            self._reach = max(self._reach, 10 * needed)
            self.height = (needed if needed > data.y_length * (1 + 1e-9) else data.y_length) or 1.0
        self.y_share = data.y_length / self.height
        # Whether the instructions that know nothing of all this give bounds on the same scale.
        self.keeps_plain_bounds = not self.is_stated or (
            self.y_share == 1 and linear is None and not self.needed.any()
        )

    @cached_property
    def scaled(self) -> Scaled:
        rows = self._matrix / self._units
        sizes, entries = np.abs(rows).max(axis=1), np.abs(rows[self._matrix != 0])
        numbers = np.concatenate([entries, self._units, self.lengths, [self.height]])
        if not ((numbers > 1e-150) & (numbers < 1e150)).all():
            raise ProofError("the constraints' sizes are past float64", Verdict.CANNOT_VERIFY)
        rows, limits = rows / sizes[:, None], self._limits / sizes / self.height
        # Rounding must not make an equality of two limits that differ.
        merged = (limits[0] == limits[1]) & (self._limits[0] != self._limits[1])
        limits[1, merged] = np.nextafter(limits[1, merged], np.inf)
        low, high = (ends * self._units / self.height for ends in (self._low, self._high))
        low, high = low - 8 * ROUNDOFF * np.abs(low), high + 8 * ROUNDOFF * np.abs(high)
        linear = self._linear / self._units / self.height
        return Scaled(*_with_implied_ends(low, high, rows, limits), rows, limits, linear)

    def modest_sizes(self, coef: Floats) -> Floats:
        """Of a coefficient for each column, cut down so that a pair that cancels gains nothing."""
        gaps = np.maximum(self._low, -self._high).clip(0.0) * self._units * (coef != 0)
        return np.minimum(np.abs(coef), _LARGEST * max(self._reach, gaps.max()) / self._units)

    def check_point(self, columns: Indices, support: Indices, coef: Floats) -> float:
        """Require the claimed model to lie in the region. Returns eᵀβ, less its rounding."""
        whole = self._rows.in_own_units(support, coef)
        own = whole[columns]
        blur = 4 * ROUNDOFF * np.abs(own) * (self._rows.divisors[columns] != 1)
        within = (self._low[columns] <= own + blur) & (own - blur <= self._high[columns])
        require(within.all(), "a coefficient is outside its bounds")
        values, weights = self._matrix @ whole, np.abs(self._matrix)
        excess, sizes = (
            np.maximum(self._limits[0] - values, values - self._limits[1]),
            weights @ np.abs(whole),
        )
        met = (excess <= TOLERANCE * sizes) & np.isfinite(sizes)
        require(met.all(), "the coefficients break a constraint")
        excess += (len(support) + 4) * ROUNDOFF * sizes
        if not (excess <= TOLERANCE * (weights @ self.modest_sizes(whole) + np.abs(values))).all():
            cause = "the coefficients are too large to tell whether they meet a constraint"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        require(
            np.isfinite(size := np.abs(self._linear) @ np.abs(whole)), "the objective overflows"
        )
        return math.fsum(self._linear * whole) - 4 * ROUNDOFF * float(size)


def _with_implied_ends(
    low: Floats, high: Floats, rows: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """An infinite end becomes what one constraint leaves, were its other terms at their least."""
    least, most = low.clip(max=0.0), high.clip(min=0.0)
    lowest, highest = np.full(len(low), -np.inf), np.full(len(low), np.inf)
    for row, limit in zip([*rows, *-rows], [*limits[1], *-limits[0]], strict=True):
        total = np.where(row != 0, np.minimum(row * least, row * most), 0.0).sum()
        if math.isfinite(spare := limit - total):
            spare = max(spare, 0.0) + 4 * (len(row) + 16) * ROUNDOFF * (abs(limit) - total)
            lowest = np.maximum(lowest, np.where(row < 0, most + spare / row, -np.inf))
            highest = np.minimum(highest, np.where(row > 0, least + spare / row, np.inf))
    return (
        np.where(np.isinf(low), np.minimum(lowest, high.clip(max=0.0)), low),
        np.where(np.isinf(high), np.maximum(highest, low.clip(min=0.0)), high),
    )
