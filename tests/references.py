"""The criteria of every subset, by plain fits that share no code with the package."""

import math
import warnings

import numpy as np
import statsmodels.api as sm
from support import every_subset

FAMILIES = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


def sample_of(family, seed, n=120, p=6):
    """X, y and an offset, which is None but for counts."""
    random = np.random.default_rng([3, seed])
    X = random.normal(size=(n, p)) + 0.5 * random.normal(size=(n, 1))
    eta = X[:, :3] @ [0.9, -0.6, 0.3]
    X = X * random.uniform(0.2, 9, p) + random.normal(0, 3, p)
    if family == "gaussian":
        return X, eta + random.normal(size=n), None
    if family == "binomial":
        return X, 1.0 * (random.logistic(size=n) < 1.5 * eta), None
    offset = random.uniform(-1, 1, n)
    return X, 1.0 * random.poisson(np.exp(0.5 * eta + offset)), offset


def glm(family, X, y, weights=None, offset=None):
    """statsmodels' fit, with the intercept first."""
    design = np.column_stack([np.ones(len(y)), X])
    with warnings.catch_warnings(action="ignore"):
        model = sm.GLM(y, design, FAMILIES[family](), offset=offset, freq_weights=weights)
        fit = model.fit(tol=1e-12)
        assert np.isfinite(fit.llf)
    return fit


def is_allowed(columns, specification):
    columns, costs = set(columns), specification.costs
    groups = specification.groups
    if specification.budget is not None:
        spend = len(columns) if costs is None else sum(costs[j] for j in columns)
        if spend > specification.budget:
            return False
    for among, most in specification.at_most:
        if len({j if groups is None else groups[j] for j in columns & set(among)}) > most:
            return False
    return all(b in columns for a, b in specification.requires if a in columns)


def scores_of_all(rows, specification, name, k=None):
    """By its groups, the points of each allowed subset with no redundant group.

    Any name but a criterion's gives −2 log-likelihood.
    """
    X, y, family = rows.X, rows.y, specification.family
    weights = np.ones(len(y)) if rows.weights is None else rows.weights
    n = len(y) if (weights % 1).any() else weights.sum()
    groups = np.arange(X.shape[1]) if specification.groups is None else specification.groups
    include = specification.include or []
    centred = (X - np.average(X, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
    centred[:, np.ptp(X, axis=0) == 0] = 0
    target = (y - np.average(y, weights=weights)) * np.sqrt(weights)
    fits = {}
    for _, columns in every_subset(groups, include):
        units = tuple(np.unique(groups[columns]).tolist())
        if is_allowed(columns, specification) or len(columns) == len(groups):
            coef, _, rank, _ = np.linalg.lstsq(centred[:, columns], target, rcond=1e-10)
            misfit = np.square(target - centred[:, columns] @ coef).sum()
            if family != "gaussian":
                misfit = -2 * glm(family, X[:, columns], y, rows.weights, rows.offset).llf
            fits[units] = misfit, rank + 1, is_allowed(columns, specification)
    full, most, _ = fits[max(fits, key=len)]
    if most >= len(y):
        full, most, _ = fits.get((), (target @ target, 1, True))
    forced = set.intersection(*(set(units) for units, fit in fits.items() if fit[2]))
    usable = set().union(*(units for units, fit in fits.items() if fit[2]))
    if specification.budget is not None:
        usable = set(groups.tolist())
    offered = len(set(groups[centred.any(axis=0)].tolist()) & usable - forced)
    scores = {}
    for units, (misfit, d, allowed) in fits.items():
        smaller = [fits.get(tuple(u for u in units if u != unit)) for unit in units]
        if not allowed or len(units) > (math.inf if k is None else k):
            continue
        if any(other is not None and other[2] and other[1] == d for other in smaller):
            continue
        charges = {
            "aic": 2 * d,
            "aicc": 2 * d * n / (n - d - 1) if d + 1 < n else math.inf,
            "bic": d * math.log(n),
            "ebic": d * math.log(n) + 2 * math.log(math.comb(offered, len(units) - len(forced))),
            "adjr2": -n * math.log(n - d) if d < n else math.inf,
        }
        points = n * math.log(misfit / n) if family == "gaussian" else misfit
        scores[units] = points + charges.get(name, 0.0)
        if name == "cp":
            scores[units] = misfit / full * (n - most) - n + 2 * d
    return scores
