"""The best subset for a quadratic ½βᵀQβ − cᵀβ.

The search ranks fits that are not negative, by a gap relative to them. So a constant is added, and
a first short search tells how large it should be, and what gap of the fit is the one asked for.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.problem import Problem
from exactsubset.problem.quadratic import Quadratic
from exactsubset.proof.container import fingerprint
from exactsubset.result import Alternative, Progress, Result, Status, require_subset
from exactsubset.runtime.clock import now
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem
from exactsubset.search.tree.proof_writer import restated

Found = TypeVar("Found", Progress, Result)

_MOST_CONSTANT = 1e4  # times the gap's own scale; a larger one would take too many of its digits
_MOST_SEARCHES = 40


def solve_quadratic_problem(quadratic: Quadratic, stated: Problem, settings: Settings) -> Result:
    """`stated` has the price and the rules; its rows are replaced."""
    started, nodes, gap = now(), 0, settings.gap
    # A fit below 0 counts as 0. With this much above 0, no such subset can pass for a worse one.
    least = 2 * stated.penalty * float(stated.rules.costs.sum())
    natural = quadratic.response is not None and (
        quadratic.rows(None)[1] <= _MOST_CONSTANT * quadratic.gain
    )
    constant = None if natural else least + (4 * quadratic.gain or 1.0)
    is_trial = bool(quadratic.c.any())
    for searches_left in reversed(range(_MOST_SEARCHES)):
        problem, added = quadratic.restate(stated, constant)
        values = _Values(quadratic, problem, added)
        own = values.reporting(_left_of(settings, now() - started, nodes, gap))
        if is_trial:
            own = replace(own, node_limit=0, proof=False, n_best=1, callback=None, cluster=None)
        inner = solve_problem(problem, own)
        nodes += inner.nodes
        stopped = inner.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
        if inner.objective == math.inf and is_trial and inner.status is Status.NODE_LIMIT:
            is_trial = False
            continue
        result = values.restore(require_subset(inner))
        size, stated = values.size(result), replace(stated, start=tuple(inner.support.tolist()))
        fitting = least + 4 * size
        too_low = constant is not None and result.objective + added <= least + 0.1 * size
        if too_low and not stated.rho:
            _refuse_unbounded(quadratic, problem, inner.support)
        too_high = added > (_MOST_CONSTANT if constant is None else 100) * fitting > 0
        next_constant, next_added = constant, added
        if too_low or (too_high and searches_left > _MOST_SEARCHES // 2):
            next_constant = next_added = fitting
        wanted = min(settings.gap, settings.gap * size / max(result.objective + next_added, 1e-300))
        again = (
            is_trial or too_low or (inner.status is Status.OPTIMAL and result.gap > settings.gap)
        )
        changed = next_constant != constant or 0.5 * wanted < 0.9 * gap
        if (stopped and not is_trial) or inner.status is Status.INTERRUPTED:
            break
        if not (again and (changed or is_trial) and searches_left):
            break
        constant, gap, is_trial = next_constant, 0.5 * wanted, False
    status = inner.status
    if status is Status.OPTIMAL and result.gap > settings.gap:
        status = Status.NUMERICAL_LIMIT
    elif result.gap <= settings.gap and settings.n_best == 1:
        status = Status.OPTIMAL
    return replace(result, status=status, nodes=nodes, seconds=now() - started)


def _refuse_unbounded(quadratic: Quadratic, problem: Problem, columns: Indices) -> None:
    """Raise if this allowed subset's value falls without end along a null vector of Q."""
    lengths = np.sqrt(quadratic.Q.diagonal()[columns])
    lengths[lengths == 0] = 1.0
    values, vectors = np.linalg.eigh(
        quadratic.Q[np.ix_(columns, columns)] / np.outer(lengths, lengths)
    )
    null = vectors[:, values <= 1e-14 * len(columns)]
    if not null.size:
        return
    from scipy.optimize import linprog  # slow to import

    region, eye = problem.region, np.eye(len(columns))
    rows, pull = region.matrix[:, columns] / lengths, quadratic.c[columns] / lengths
    ends = np.concatenate([region.upper, region.lower, region.high[columns], region.low[columns]])
    walls = np.vstack([rows, -rows, eye, -eye])[np.isfinite(ends)]
    walls = walls / np.abs(walls).max(axis=1, keepdims=True).clip(1e-300)
    slope = pull @ null / (np.abs(pull).max() or 1.0)
    found = linprog(-slope, walls @ null, np.zeros(len(walls)), bounds=(-1, 1))
    if found.success and found.fun < -1e-6:
        raise ValueError(
            f"the objective has no minimum: Q is singular on the columns {columns.tolist()}, and "
            "c points along its null space; give bounds, or a ridge"
        )


def _left_of(settings: Settings, seconds: float, nodes: int, gap: float) -> Settings:
    time_limit, node_limit = settings.time_limit, settings.node_limit
    return replace(
        settings,
        gap=gap,
        time_limit=None if time_limit is None else max(time_limit - seconds, 0.0),
        node_limit=None if node_limit is None else max(node_limit - nodes, 0),
    )


class _Values:
    """From one search's fits, which have `added` in them, to values of the quadratic itself."""

    def __init__(self, quadratic: Quadratic, problem: Problem, added: float) -> None:
        self._quadratic, self._problem, self._added = quadratic, problem, added

    def size(self, found: Found) -> float:
        """What the gap is a share of."""
        curve = self._quadratic.measure(found.coef, self._problem)[1]
        return max(abs(found.objective), curve if found.coef.any() else self._quadratic.gain)

    def reporting(self, settings: Settings) -> Settings:
        if (callback := settings.callback) is None:
            return settings
        return replace(settings, callback=lambda progress: callback(self._shifted(progress)))

    def restore(self, inner: Result) -> Result:
        quadratic, problem, result = self._quadratic, self._problem, self._shifted(inner)
        others = tuple(
            Alternative(one.support, one.objective - self._added) for one in inner.alternatives
        )
        if (proof := inner.proof) is not None:
            constant = None if problem.linear is None else self._added
            mark = fingerprint(quadratic.given, quadratic.c)
            proof = restated(
                proof, fingerprint=mark, rows=len(quadratic.c), quadratic=True, constant=constant
            )
            proof = replace(proof, objective=result.objective, lower_bound=result.lower_bound)
        return replace(result, alternatives=others, proof=proof)

    def _shifted(self, found: Found) -> Found:
        problem, rules = self._problem, self._problem.rules
        if found.objective == math.inf:
            return replace(found, lower_bound=-math.inf)
        value, _, slack = self._quadratic.measure(found.coef, problem)
        value += problem.penalty * rules.spend(np.unique(rules.unit_of[found.support]))
        bound = found.lower_bound - self._added - self._quadratic.allowance(self._added)
        if problem.linear is not None and (
            found.lower_bound <= problem.penalty * rules.costs.sum() * (1 + 1e-9)
        ):
            bound = -math.inf
        found = replace(found, objective=value, lower_bound=min(bound, value))
        short, size = value - found.lower_bound, self.size(found)
        return replace(found, gap=0.0 if short <= slack else short / size if size else math.inf)
