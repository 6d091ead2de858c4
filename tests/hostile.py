"""Problems that strain float64, and fits that their subsets are sure to reach.

For a long run: PYTHONPATH=tests python tests/hostile.py 2000
"""

import itertools
import sys
import warnings
from collections import Counter

import numpy as np

from exactsubset import BestSubsetClassifierIC, BestSubsetRegressorIC

FLAWS = ("separated", "scaled", "weighted", "outlier", "shared code", "filled row", "huge target")
FAMILIES = ("gaussian", "binomial", "poisson")


def hostile_problem(seed, family, flaw):
    """X, y and weights; and the rows that hold no huge cell."""
    random = np.random.default_rng([seed, FAMILIES.index(family), FLAWS.index(flaw)])
    n, p = int(random.choice([14, 40, 150])), int(random.integers(3, 6))
    X, weights = random.standard_normal((n, p)), None
    rows, huge = random.choice(n, random.integers(1, 4), replace=False), 10 ** random.uniform(5, 32)
    eta = X[:, :2] @ random.normal(0, 1.2, 2)
    if flaw == "shared code":  # what tells the two columns apart also predicts
        noise = random.standard_normal(n)
        X[:, 2], eta = X[:, 0] + 10 ** random.uniform(-9, -1) * noise, eta + 1.5 * noise
    if flaw == "separated":
        eta *= 10 ** random.uniform(0.5, 2) if family != "poisson" else 4
    y = {
        "gaussian": eta + random.standard_normal(n),
        "binomial": 1.0 * (random.random(n) < 1 / (1 + np.exp(-eta.clip(-99, 99)))),
        "poisson": 1.0 * random.poisson(np.exp(eta.clip(-30, 9))),
    }[family]
    y[:2] = y[:2] if family == "gaussian" else (0, 1)
    if flaw == "scaled":
        X = (X + 10 ** random.uniform(-2, 6, p)) * 10 ** random.uniform(-12, 12, p)
    elif flaw == "weighted":
        weights = np.round(
            10 ** (random.uniform(2, 14) * random.random(n) ** random.choice([1, 9]))
        )
    elif flaw == "outlier":
        X[rows, 0] = huge * random.choice([-1, 1], len(rows))
    elif flaw == "shared code":
        X[np.ix_(rows, [0, 2])] = random.choice([-9999999, -huge])
    elif flaw == "filled row":
        X[rows], y[rows] = huge, huge if family == "gaussian" else y[rows]
    elif flaw == "huge target" and family != "binomial":
        y[rows[0]], X[rows[0], 1] = huge, random.choice([50, huge])
    ordinary = np.ones(n, dtype=bool)
    ordinary[rows] = flaw in ("separated", "scaled", "weighted")
    return X, y, weights, ordinary


def deviance(family, y, eta, weights):
    with np.errstate(all="ignore"):
        if family == "gaussian":
            return weights @ (y - eta) ** 2
        if family == "binomial":
            return 2 * weights @ np.logaddexp(0, (1 - 2 * y) * eta)
        excess = eta - np.log(np.where(y > 0, y, 1))
        return 2 * weights @ np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(eta))


def reached(family, A, y, weights):
    """Newton's method in extended precision, on orthogonal columns. Returns the coefficients."""
    A, T = A.astype(np.longdouble), np.eye(A.shape[1], dtype=np.longdouble)
    coef, eta = np.zeros(A.shape[1], np.longdouble), np.zeros(len(y), np.longdouble)
    for _ in range(2 if family == "gaussian" else 50):
        with np.errstate(all="ignore"):
            mean = {"gaussian": eta, "binomial": 1 / (1 + np.exp(-eta)), "poisson": np.exp(eta)}[
                family
            ]
            variance = {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[family]
        Z, spread = A @ T, weights * (variance + 1e-30)
        for j in itertools.chain(range(len(T)), range(len(T))):
            along = (spread * Z[:, j]) @ Z[:, :j]
            Z[:, j], T[:, j] = Z[:, j] - Z[:, :j] @ along, T[:, j] - T[:, :j] @ along
            size = np.sqrt(spread @ Z[:, j] ** 2) or 1
            Z[:, j], T[:, j] = Z[:, j] / size, T[:, j] / size
        step, before = T @ ((weights * (y - mean)) @ Z), deviance(family, y, eta, weights)
        for _ in range(200):
            if deviance(family, y, A @ (coef + step), weights) < before:
                break
            step /= 2
        else:
            break
        coef, eta = coef + step, A @ (coef + step)
    return coef


def best_aic(family, X, y, weights, ordinary):
    """At least the best AIC of any subset, less the constant of the saturated model."""
    weights, least = np.ones(len(y)) if weights is None else weights, np.inf
    shifted = X.astype(np.longdouble) - np.median(X[ordinary], axis=0)
    for size in range(X.shape[1] + 1):
        for columns in itertools.combinations(range(X.shape[1]), size):
            A = np.column_stack([np.ones(len(y)), shifted[:, columns]])
            for rows in [ordinary] + [np.ones(len(y), bool)] * (not ordinary.all()):
                coef = reached(family, A[rows], y[rows], weights[rows])
                blur = 1e-18 * (np.abs(A) @ np.abs(coef))
                ends = (deviance(family, y, A @ coef + side * blur, weights) for side in (-1, 1))
                misfit, n = max(ends) + (weights @ blur**2) * (family == "gaussian"), weights.sum()
                points = n * np.log(misfit / n + 1e-300) if family == "gaussian" else misfit
                least = np.fmin(least, points + 2 * (size + 1))
    return float(least)


def check(seed, family, flaw):
    """Assert that neither the search nor the checker claims too much. Returns how each ended."""
    from exactsubset.losses import LOSSES

    X, y, weights, ordinary = hostile_problem(seed, family, flaw)
    options = {"criterion": "aic", "k_max": X.shape[1], "proof": True}
    if family == "binomial":
        model = BestSubsetClassifierIC(**options)
    else:
        model = BestSubsetRegressorIC(family=family, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        checked = model.fit(X, y, weights).verify(X, y, weights)
    best = best_aic(family, X, y, weights, ordinary) + (LOSSES[family].saturated(y, weights) or 0)
    n = len(y) if weights is None else weights.sum()
    best += 1e-4 + 1e-11 * abs(best) + 1e-8 * n * (family == "gaussian")
    case = seed, family, flaw, best, model.criterion_value_, checked.reason
    assert model.criterion_bound_ <= best, case
    assert not model.proved_ or model.criterion_value_ <= best + 0.011, case
    assert checked.verdict != "rejected", case
    assert not checked.valid or checked.score_bound <= best, case
    return model.proved_, checked.optimal if checked.valid else None


if __name__ == "__main__":
    for family, flaw in itertools.product(FAMILIES, FLAWS):
        ends = Counter()
        for seed in range(int(sys.argv[1]) // len(FAMILIES) // len(FLAWS)):
            try:
                ends[check(seed, family, flaw)] += 1
            except (AssertionError, ValueError) as failure:
                print("FAILED", seed, repr(failure))
        print(family, flaw, "(proved, verified as optimal):", dict(ends), flush=True)
