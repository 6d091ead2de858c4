"""Held-out errors by ridge penalty and size: which cells to try, and which one to choose.

The least error is a noisy choice. So each cell gets a cost in points of held-out log-likelihood,
with a charge for its size and for a small penalty, and the choice is the median cell when each is
weighted by exp(−cost / temperature).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.runtime.stopping import should_stop

_TEMPERATURE = 3.0  # points
_SIZE_POINTS, _SIZE_SHARE = 2.0, 0.004  # for each factor of e in the size: points, and of the error
_RIDGE_POINTS = 3.0  # for each factor of 10 by which the penalty is below the loss's curvature
_HOPELESS = 4 * _TEMPERATURE
_SIZE_RATIO = 1.15
_MOST_RIDGE = 1e3  # times the curvature

Errors = Callable[[float], Iterator[Sequence[float]]]  # of a penalty: size by size, each fold's


def spaced_sizes(smallest: int, largest: int) -> list[int]:
    """Every small size, and then sizes a constant ratio apart."""
    extras = [0]
    while smallest + extras[-1] < largest:
        extras.append(max(extras[-1] + 1, round(extras[-1] * _SIZE_RATIO)))
    return [min(smallest + extra, largest) for extra in extras]


def _rung(step: int) -> float:
    """The penalties go …, 0.1, 0.3, 1, 3, …"""
    return float(f"{3 if step % 2 else 1}e{step // 2}")


@dataclass
class Grid:
    """The cells that were tried for one way to state the model.

    Attributes:
        curvature: That of the loss along a column of unit length. Such a penalty halves its effect.
        information: From the least error to the points that an error of twice that would lose.
            None for an error that is no deviance, of which the least is then chosen.
        cells: For each penalty, the folds' errors at the first of `sizes`, as far as it was tried.
    """

    sizes: Sequence[int]
    curvature: float
    information: Callable[[float], float] | None
    cells: dict[float, list[Sequence[float]]] = field(default_factory=dict)
    _means: dict[float, list[float]] = field(default_factory=dict)
    least_error: float = math.inf

    def explore(self, errors: Errors, start: float, least: float, patience: int) -> None:
        """Walk up and down from a penalty, until so many steps in a row have brought nothing."""
        first = round(2 * math.log10(start))
        self.try_ridge(errors, _rung(first))
        for direction, most_idle in ((1, 2), (-1, patience)):
            step, idle = first + direction, 0
            while least <= _rung(step) <= _MOST_RIDGE * self.curvature and not should_stop():
                self.try_ridge(errors, _rung(step))
                last, cost = (self._least_cost_at(_rung(at)) for at in (step - direction, step))
                is_hopeless = cost > self.least_cost() + _HOPELESS
                step, idle = step + direction, 0 if cost < last else idle + 1 + is_hopeless
                if idle >= most_idle:
                    break

    def try_ridge(self, errors: Errors, rho: float) -> None:
        """Grow the subsets until they are well past the best size."""
        for size, found in zip(self.sizes, errors(rho), strict=False):
            if self.cells and should_stop():  # the last fits may have been cut off
                return
            mean = sum(found) / len(found)
            self.cells.setdefault(rho, []).append(found)
            self._means.setdefault(rho, []).append(mean if math.isfinite(mean) else math.inf)
            self.least_error = min(self.least_error, self._means[rho][-1])
            costs = self._costs(rho)
            best = self.sizes[int(costs.argmin())]
            reach = 2 if costs[-1] > costs.min() + _HOPELESS / 2 else 4
            if size >= reach * (best + 4) and costs.min() < math.inf:
                return

    @property
    def rhos(self) -> list[float]:
        return sorted(self._means)

    def table(self) -> Floats:
        """The errors by penalty, size and fold; NaN where a cell was not tried."""
        rows = [np.array(self.cells[rho]) for rho in self.rhos]
        table = np.full((len(rows), max(map(len, rows)), rows[0].shape[1]), np.nan)
        for place, row in enumerate(rows):
            table[place, : len(row)] = row
        return table

    def least_cost(self) -> float:
        return min(map(self._least_cost_at, self._means), default=math.inf)

    def beats(self, other: "Grid", points: float) -> bool:
        """Whether this way to state the model has the best cell, by so many points."""
        self.least_error = other.least_error = min(self.least_error, other.least_error)
        return self.least_cost() + (points if self.information else 0.0) < other.least_cost()

    def choice(self) -> tuple[int, int]:
        """The places of the chosen penalty among `rhos`, and of the chosen size."""
        costs = np.full((len(self._means), max(map(len, self._means.values()))), np.inf)
        for place, rho in enumerate(self.rhos):
            costs[place, : len(self._means[rho])] = self._costs(rho)
        if self.information is None:  # the smallest size of the best, at its largest penalty
            column, row = np.argwhere(costs.min() == costs[::-1].T)[0]
            return len(costs) - 1 - int(row), int(column)
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        column = _median(weights.sum(axis=0))
        return _median(weights[:, column]), column

    def _least_cost_at(self, rho: float) -> float:
        return float(self._costs(rho).min()) if rho in self._means else math.inf

    def _costs(self, rho: float) -> Floats:
        means = np.array(self._means[rho])
        if self.information is None or self.least_error == math.inf:
            return means
        least, sizes = max(self.least_error, 1e-300), np.array(self.sizes[: len(means)])
        information = self.information(least)
        with np.errstate(over="ignore"):
            costs = information * ((means - least) / least)
        costs += (_SIZE_POINTS + _SIZE_SHARE * information) * np.log1p(sizes)
        shortfall = max(math.log10(self.curvature / rho), 0.0) if rho else 0.0
        return np.asarray(costs + _RIDGE_POINTS * shortfall)


def _median(weights: Floats) -> int:
    return int(np.searchsorted(np.cumsum(weights), weights.sum() / 2))
