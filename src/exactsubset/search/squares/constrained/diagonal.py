"""DCL's d under bounds and constraints, by Newton's method on a barrier.

The node's bound is concave in d, and each evaluation of it gives its slope and its curvature.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.active_set import KNEE, PLACE, SEGMENT, X
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.squares.constrained.node import NodeRelaxation

_MOST_STEPS = 20
_EFFORT = 1e-3
# The barrier is left at this share of the gap, since a d from well inside suits more descendants.
_BARRIER_SHARE = 0.2
_DONE = 0.02  # of the gap: a step that promises less is not taken
_INSIDE = 0.95  # of the parent's d, as a start


def step_ticks(size: int) -> int:
    return 90_000 + 12 * size**2 + size**3 // 30


class Diagonals:
    """The d ≥ 0 that leave Q − D(d) positive definite, by more than its rounding error."""

    def __init__(self, relaxation: NodeRelaxation) -> None:
        self._relaxation, gram = relaxation, relaxation.gram
        # A column of zeros in no equality keeps d = 0, and plays no part.
        self._curved: Indices = np.flatnonzero(gram.diagonal() > 0)
        self._gram = gram[np.ix_(self._curved, self._curved)]
        self._gram.flat[:: len(self._gram) + 1] -= len(gram) * relaxation.error

    def begin(self) -> bool:
        """Give the node a first d of its own. False if its columns are too near dependent."""
        size, relaxation = len(self._gram), self._relaxation
        relaxation.visit.task.ticks += step_ticks(size)
        if not size or (factor := self._factor(np.zeros(size))) is None:
            return False
        inverse = _inverse(factor)
        d = 1 / inverse.diagonal()
        # No row of the inverse outweighs this, so the first d that is tried is nearly the largest.
        d *= 8 / (np.abs(inverse) @ np.sqrt(d) * np.sqrt(d)).max()
        for _ in range(5):
            if self._factor(d := d / 2) is not None:
                break
        else:
            return False
        d = np.maximum(0.8 * d, 0.0)
        if d.min() < 100 * min(relaxation.visit.most_columns, size) * relaxation.error:
            return False
        self._use(d)
        relaxation.reprice()
        return True

    def improve(self) -> None:
        """From the node's own d, until its bound reaches the target or has little left to gain."""
        relaxation, size = self._relaxation, len(self._gram)
        assert relaxation.diagonal is not None
        task, target, kept = relaxation.visit.task, relaxation.price.target, relaxation.diagonal
        before, d = relaxation.solve(_EFFORT), _INSIDE * kept[self._curved]
        if not -math.inf < before < target or (factor := self._factor(d)) is None:
            return
        bound, barrier = self._bound(d), math.inf
        for _ in range(_MOST_STEPS):
            if bound >= target or should_stop():
                break
            task.ticks += step_ticks(size)
            gap = min(target - bound, max(abs(bound), 1e-3))
            barrier = min(barrier, _BARRIER_SHARE * gap / size)
            slope, curvature = self._derivatives(d)
            inverse = _inverse(factor)
            slope += barrier * (1 / d - inverse.diagonal())
            curvature += barrier * np.square(inverse)
            curvature.flat[:: size + 1] += barrier / d**2
            root, failed = dpotrf(curvature, lower=True, overwrite_a=True)
            if failed:
                break
            step = dpotrs(root, slope, lower=True)[0]
            if not (promise := step @ slope) > _DONE * gap:
                break
            merit = bound + barrier * _log_volume(factor, d)
            length = min(1.0, 0.9 / max((-step / d).max(), 1e-9))
            for _ in range(8):
                trial = d + length * step
                if (own := self._factor(trial)) is not None:
                    reached = self._bound(trial)
                    if (
                        reached + barrier * _log_volume(own, trial)
                        >= merit + 0.1 * length * promise
                    ):
                        break
                length *= 0.5
            else:
                break
            d, factor, bound = trial, own, reached
        self._use(d if bound > before else kept[self._curved])

    def _use(self, d: Floats) -> None:
        diagonal = np.zeros(len(self._relaxation.gram))
        diagonal[self._curved] = d
        self._relaxation.set_diagonal(diagonal)

    def _bound(self, d: Floats) -> float:
        self._use(d)
        return self._relaxation.solve(_EFFORT)

    def _factor(self, d: Floats) -> Floats | None:
        matrix = self._gram.copy()
        matrix.flat[:: len(d) + 1] -= d
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed or not factor.diagonal().min() > 0 else factor

    def _derivatives(self, d: Floats) -> tuple[Floats, Floats]:
        """Of the bound, the second negated. Only columns with a z between 0 and 1 have any."""
        system, own, size = self._relaxation.system, self._relaxation.polyhedron, len(d)
        some = np.flatnonzero(np.abs(system.lists[SEGMENT, self._curved]) == 1)
        columns, slope, curvature = self._curved[some], np.zeros(size), np.zeros((size, size))
        ways, places = system.lists[SEGMENT, columns], system.lists[PLACE, columns]
        b, knees = system.numbers[X, columns], ways * system.numbers[KNEE + (ways < 0), columns]
        slope[some], cross = b * (knees - b), knees - 2 * b
        part = 0.5 * np.outer(cross, cross) * system.inverse[np.ix_(places, places)]
        inside = (own.low[columns] < knees) & (knees < own.high[columns])
        curvature[np.ix_(some, some)] = part + np.diag(inside * b * knees / (2 * d[some]))
        return slope, curvature


def _inverse(factor: Floats) -> Floats:
    lower = dpotri(factor, lower=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(lower) + 1] /= 2
    return np.asarray(inverse)


def _log_volume(factor: Floats, d: Floats) -> float:
    return float(2 * np.log(factor.diagonal()).sum() + np.log(d).sum())
