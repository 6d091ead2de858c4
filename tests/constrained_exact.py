"""Badly conditioned problems with bounds and constraints, against exact rational arithmetic.

For a long run: PYTHONPATH=tests python tests/constrained_exact.py 300
"""

import itertools
import math
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy.optimize import LinearConstraint

from exactsubset import InfeasibleError, solve, solve_quadratic, verify

rational = np.vectorize(lambda number: Fraction(float(number)), otypes=[object])


def solved(matrix, right):
    """By Gauss and Jordan; None if the matrix is singular."""
    table = np.column_stack([matrix, right])
    for i in range(len(table)):
        if not len(pivots := i + np.flatnonzero(table[i:, i])):
            return None
        table[[i, pivots[0]]] = table[[pivots[0], i]]
        row = table[i] / Fraction(table[i, i])
        table = table - np.outer(table[:, i], row)
        table[i] = row
    return table[:, -1]


def exact_optimum(Q, c, k, bounds, constraint):
    """The least of ½βᵀQβ − cᵀβ for a definite Q, over every choice of what is active."""
    (low, high), A, best = bounds, rational(constraint.A), math.inf
    limits = list(zip(constraint.lb, constraint.ub, strict=True))
    states = [{0.0, "free", *filter(math.isfinite, ends)} for ends in zip(low, high, strict=True)]
    rows = [{*filter(math.isfinite, ends), *[None] * bool(ends[0] < ends[1])} for ends in limits]
    for choice in itertools.product(*states):
        if sum(state != 0 for state in choice) > k:
            continue
        free = np.array([state == "free" for state in choice])
        for active in itertools.product(*rows):
            b, held = (
                rational([0.0 if s == "free" else s for s in choice]),
                np.not_equal(active, None),
            )
            if (size := held.sum()) <= free.sum() > 0:
                border, wanted = A[held][:, free], [Fraction(v) for v in active if v is not None]
                system = np.block(
                    [[Q[free][:, free], border.T], [border, np.zeros((size, size), int)]]
                )
                point = solved(system, [*(c - Q @ b)[free], *(wanted - A[held] @ b)])
                b[free] = 0 if point is None else point[: free.sum()]
            within = all(v == 0 or lo <= v <= hi for v, lo, hi in zip(b, low, high, strict=True))
            if within and all(lo <= v <= hi for v, (lo, hi) in zip(A @ b, limits, strict=True)):
                best = min(best, b @ Q @ b / 2 - c @ b)
    return best


def check(seed, p=5):
    """The status, once neither the solver nor the checker has made a false claim."""
    random, as_quadratic = np.random.default_rng(seed), seed % 3 == 0
    left, right = (np.linalg.qr(random.standard_normal((n, p)))[0] for n in (9, p))
    digits = random.choice([1, 3, 5] if as_quadratic else [1, 3, 5, 7, 10])
    X = left * np.logspace(0, -digits, p) @ right * 10.0 ** random.integers(-3, 4, p)
    sizes = 1 / np.linalg.norm(X, axis=0) if seed % 2 else np.ones(p)
    y = X @ (sizes * random.standard_normal(p) * (random.random(p) < 0.6))
    y = (y + 10.0 ** -random.choice([0, 3, 7]) * random.standard_normal(9)) * random.choice(
        [0, 1, 1, 1e4]
    )
    ends = np.array([(-np.inf, np.inf), (0, np.inf), (-0.5, 0.5), (0.25, 0.75), (-1e4, 1e4)])
    bounds = ends[random.integers(5, size=p) if seed % 4 else [random.integers(5)] * p].T * sizes
    A, k = np.array([np.ones(p), random.standard_normal(p)]) / sizes, int(random.integers(1, 4))
    used = [[], [0], [1], [0, 1]][random.integers(4)]
    constraint = LinearConstraint(A[used], np.array([1, 0.3])[used], np.array([1, np.inf])[used])
    if as_quadratic:
        first, second, solver = (X.T @ X + (X.T @ X).T) / 2, X.T @ y, solve_quadratic
        Q, c, constant = rational(first), rational(second), 0
    else:
        first, second, solver, X, y = X, y, solve, rational(X), rational(y)
        Q, c, constant = X.T @ X, X.T @ y, y @ y / 2
    best = constant + exact_optimum(Q, c, k, bounds, constraint)
    try:
        result = solver(first, second, k, bounds=bounds, constraints=constraint, proof=True)
    except InfeasibleError as error:
        result = error
    if isinstance(result, InfeasibleError):
        assert best == math.inf or result.status != "infeasible", float(best)
        return f"none found, {result.status}" + (", though there is one" * (best < math.inf))
    checked = verify(first, second, result.proof)
    assert checked.valid, checked.reason
    assert max(result.lower_bound, checked.lower_bound) <= best, (result, float(best))
    if result.status == "optimal":
        assert checked.optimal, checked.reason
        size = max(
            abs(best), Fraction(result.coef @ first @ result.coef / 2) if as_quadratic else 0
        )
        assert result.objective - best <= 1.01e-6 * size + checked.slack, (result, float(best))
    return str(result.status)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts[outcome := check(seed)] += 1
        except Exception as error:  # so that a long run lists every failure
            counts[outcome := repr(error)[:300]] += 1
        if outcome not in ("optimal", "none found, infeasible"):
            print(seed, outcome, flush=True)
    print(dict(counts))
