"""Ill-conditioned problems, and their optima by enumeration in rational arithmetic.

`python tests/exact.py COUNT` solves COUNT problems at each condition number, and prints a table.
"""

import itertools
import sys
from collections import Counter
from fractions import Fraction

import numpy as np

import exactsubset
from exactsubset.problem import make_problem
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem

EXPONENTS = (2, 4, 6, 8, 10, 12, 14)


def ill_conditioned_problem(exponent, seed):
    """X has the condition number 10^exponent, and y often lies along its weakest directions."""
    random = np.random.default_rng([exponent, seed])
    p = int(random.integers(4, 9))
    n = p + int(random.integers(1, 12))
    left = np.linalg.qr(random.standard_normal((n, p)))[0]
    right = np.linalg.qr(random.standard_normal((p, p)))[0]
    values = np.logspace(0, -exponent, p)
    if seed % 3 == 1:  # a few tiny singular values
        values = np.where(np.arange(p) < random.integers(1, p), 1.0, values[-1])
    X = left * values @ right
    if seed % 3 == 2:  # columns that are nearly twins
        X = left.copy()
        for first in range(0, p - 1, 3):
            X[:, first + 1] = left[:, first] + 2 * values[-1] * left[:, first + 1]
    y = left @ random.standard_normal(p) if seed % 2 else X @ random.standard_normal(p)
    y += random.choice([1e-9, 1e-4, 0.3]) * random.standard_normal(n)
    rho = float(random.choice([0, 0, 0, values[-1] ** 2, 1e-6]))
    return X, y, int(random.integers(1, p + 1)), rho


def exact_optimum(X, y, k, rho):
    columns = [[Fraction(value) for value in column] for column in (*X.T, y)]
    gram = [[sum(a * b for a, b in zip(u, v, strict=True)) for v in columns] for u in columns]
    for j in range(X.shape[1]):
        gram[j][j] += Fraction(rho)

    def objective(subset):
        rows = [[gram[i][j] for j in (*subset, -1)] for i in (*subset, -1)]
        while len(rows) > 1:
            top, *rest = rows
            rows = [
                [a - row[0] * b / (top[0] or 1) for a, b in zip(row[1:], top[1:], strict=True)]
                for row in rest
            ]
        return rows[0][0] / 2

    return min(map(objective, itertools.combinations(range(X.shape[1]), k)))


def exact_objective(X, y, coef, rho):
    coef = [Fraction(value) for value in coef]
    total = Fraction(rho) * sum(value**2 for value in coef)
    for row, target in zip(X, y, strict=True):
        fitted = sum(Fraction(a) * b for a, b in zip(row, coef, strict=True))
        total += (Fraction(target) - fitted) ** 2
    return total / 2


def judge(exponent, seed):
    """The status of the solve, with the name of each promise that it broke."""
    X, y, k, rho = ill_conditioned_problem(exponent, seed)
    settings = Settings(proof=True, only_bound=(None, None, "rss", "dcl", "pwg")[seed % 5])
    result = solve_problem(make_problem(X, y, k, rho=rho), settings)
    optimum, reached = exact_optimum(X, y, k, rho), exact_objective(X, y, result.coef, rho)
    allowed = max(1e-6 * result.objective, 0.5e-18 * (y @ y))
    faults = {
        "false bound": result.lower_bound > optimum,
        "false optimal": result.status == "optimal" and reached - optimum > allowed,
        "wrong objective": abs(reached - Fraction(result.objective)) > 1e-6 * allowed,
        "proof not verified": not exactsubset.verify(X, y, result.proof).valid,
    }
    return [str(result.status), *(name for name, broken in faults.items() if broken)]


if __name__ == "__main__":
    for exponent in EXPONENTS:
        counts = Counter(w for seed in range(int(sys.argv[1])) for w in judge(exponent, seed))
        print(f"1e{exponent}", dict(counts), flush=True)
