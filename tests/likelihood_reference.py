"""Fits by plain Newton steps in NumPy, which share nothing with the solver."""

import itertools
import math

import numpy as np
from scipy.special import expit, gammaln, xlogy
from support import awkward_table, every_subset


def half_deviance(family, y, eta, weights):
    if family == "gaussian":
        return 0.5 * weights @ (y - eta) ** 2
    if family == "binomial":
        return weights @ np.logaddexp(0, (1 - 2 * y) * eta)
    return weights @ (np.exp(np.minimum(eta, 500)) - y * eta + xlogy(y, y) - y)


def best_fit(family, X, y, rho=0.0, intercept=True, weights=None, offset=None):
    """The infimum of ½·deviance + ½ρ‖β‖², and coefficients that come near it."""
    n, p = X.shape
    weights, offset = np.ones(n) if weights is None else weights, 0.0 if offset is None else offset
    Z = np.column_stack([X - X.mean(axis=0), np.ones(n)]) if intercept else X
    roots, coef = np.diag(math.sqrt(rho) * (np.arange(Z.shape[1]) < p)), np.zeros(Z.shape[1])

    def value(b):
        return half_deviance(family, y, Z @ b + offset, weights) + 0.5 * rho * b[:p] @ b[:p]

    now = value(coef)
    for _ in range(100):
        eta = Z @ coef + offset
        if family == "binomial":
            residual, variance = y * expit(-eta) - (1 - y) * expit(eta), expit(eta) * expit(-eta)
        elif family == "poisson":
            residual, variance = y - np.exp(eta), np.exp(eta)
        else:
            residual, variance = y - eta, np.ones(n)
        w = np.sqrt(weights * np.maximum(variance, 1e-16))
        right = np.append(weights * residual / w, -roots @ coef)
        step = np.linalg.lstsq(np.vstack([Z * w[:, None], roots]), right, rcond=1e-11)[0]
        while (after := value(coef + step)) > now and np.abs(step).max() > 1e-12:
            step /= 2
        coef, gain, now = coef + step, now - after, after
        if gain < 1e-12 or family == "gaussian":
            break
    return max(now, 0.0), coef[:p]


def signed_fit(family, X, y, signs, **options):
    """The best of the plain fits with right signs, over every choice of columns held at 0."""
    value, coef = best_fit(family, X, y, **options)
    if (coef * signs >= 0).all():
        return value
    best, limited = math.inf, np.flatnonzero(signs)
    for held in itertools.product([False, True], repeat=len(limited)):
        used = ~np.isin(np.arange(len(signs)), limited[list(held)])
        value, coef = best_fit(family, X[:, used], y, **options)
        best = min(best, value) if (coef * signs[used] >= -1e-9).all() else best
    return best


def draw_table(seed, family, most_units=6):
    """An awkward table with a target of this family. Many are separated, wholly or in part."""
    X, signal, groups, weights = awkward_table(seed)
    X, groups, random = (
        X[:, groups < most_units],
        groups[groups < most_units],
        np.random.default_rng(seed),
    )
    if family == "gaussian":
        return X, signal, groups, None, None
    eta, offset = (signal - np.median(signal)) / signal.std() * random.choice([1, 2, 6]), None
    if family == "binomial":
        y = (random.random(len(eta)) < expit(eta)) * 1.0
    else:
        offset = random.normal(0, 0.5, len(eta)) if seed % 3 else None
        y = random.poisson(np.exp(eta.clip(-5, 4) + (0 if offset is None else offset))) * 1.0
    y[:2] = 0, 1
    return X, y, groups, weights, offset


def ranking(X, y, k, options, criterion=None):
    """The merit and the size of every allowed subset, best first. Under a criterion, its score."""
    groups, family, found = options["groups"], options["family"], []
    fitting = {name: options.get(name) for name in ("intercept", "weights", "offset")}
    costs, signs = options.get("costs", np.ones(len(groups))), options.get("signs", 0 * groups)
    for _, columns in every_subset(groups, options.get("include", ()), options.get("exclude", ())):
        held, cost = set(groups[columns]), costs[columns].sum()
        allowed = (
            all(a not in columns or b in columns for a, b in options.get("requires", ()))
            and all(len(held & set(groups[some])) <= n for some, n in options.get("at_most", ()))
            and cost <= options.get("budget", math.inf) + 1e-9
        )
        if allowed and (k is None or len(held) <= k):
            block, rho = X[:, columns], options.get("rho", 0.0)
            fit = signed_fit(family, block, y, signs[columns], rho=rho, **fitting)
            merit = fit + options.get("penalty", 0) * cost
            if criterion is not None:
                merit = _score(criterion, family, fit, block, y, rho, fitting["weights"])
            found.append((merit, len(held)))
    return sorted(found)


def _score(criterion, family, fit, X, y, rho, weights):
    n, varying = len(y), (X - X.mean(axis=0))[:, np.ptp(X, axis=0) > 0]
    d = 1 + (varying.shape[1] if rho or not varying.size else np.linalg.matrix_rank(varying, 1e-8))
    if d >= n - (criterion == "aicc"):
        return math.inf
    charges = {"aic": 2 * d, "bic": d * math.log(n), "aicc": 2 * d * n / max(n - d - 1, 1e-9)}
    if family == "gaussian":
        return n * math.log(max(2 * fit, 1e-300) / n) + charges[criterion]
    constant = (y - xlogy(y, y) + gammaln(y + 1)) * (family == "poisson")
    return 2 * fit + 2 * np.sum(constant * (1 if weights is None else weights)) + charges[criterion]
