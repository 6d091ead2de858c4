"""Fits by plain Newton steps in NumPy, which share nothing with the solver."""

import functools
import itertools
import math

import numpy as np
from scipy.special import expit, gammaln, logsumexp, softmax, xlogy
from scipy.stats import nbinom, rankdata
from support import awkward_table, every_subset

THETA = 1.5  # of the negative binomial, wherever a test holds it


def half_deviance(family, y, eta, weights, theta=THETA):
    """For Cox, minus the log of the partial likelihood. `eta` has a column for each intercept."""
    if family == "gaussian":
        return 0.5 * weights @ (y - eta) ** 2
    if family == "binomial":
        return weights @ np.logaddexp(0, (1 - 2 * y) * eta)
    if family == "gamma":
        return weights @ (y * np.exp(np.minimum(-eta, 500)) + eta - np.log(y) - 1)
    if family == "negbin":
        totals = np.logaddexp(eta, math.log(theta)) - np.log(y + theta)
        return weights @ ((y + theta) * totals - y * eta + xlogy(y, y))
    if family == "multinomial":
        return weights @ (logsumexp(eta, axis=1) - eta[np.arange(len(y)), y.astype(int)])
    if family == "ordinal":
        a, b = _ends(y, eta)
        if not (a > b).all():
            return math.inf
        return weights @ (np.logaddexp(0, -a) + np.logaddexp(0, b) - np.log(-np.expm1(b - a)))
    if family == "cox":
        sizes, members = _efron_terms(y, weights)
        levels = np.where(members > 0, eta, -np.inf)
        top = levels.max(axis=1)
        totals = top + np.log((members * np.exp(levels - top[:, None])).sum(axis=1))
        return sizes @ totals - (weights * y[:, 1]) @ eta
    return weights @ (np.exp(np.minimum(eta, 500)) - y * eta + xlogy(y, y) - y)


def _ends(y, eta):
    padded = np.column_stack([np.full(len(y), 1e4), eta, np.full(len(y), -1e4)])
    return padded[np.arange(len(y)), y.astype(int)], padded[np.arange(len(y)), y.astype(int) + 1]


def _efron_terms(y, weights):
    """Each term's weight, and each row's share in its risk set."""
    return _listed_terms(tuple(map(tuple, y.tolist())), tuple(weights.tolist()))


@functools.lru_cache(4)
def _listed_terms(y, weights):
    y, weights = np.array(y), np.array(weights)
    strata, sizes, members = y[:, 2] if y.shape[1] > 2 else 0 * y[:, 0], [], []
    for time, stratum in {
        (t, s) for t, s in zip(y[y[:, 1] == 1, 0], strata[y[:, 1] == 1], strict=True)
    }:
        at_risk = (y[:, 0] >= time) & (strata == stratum)
        tied = at_risk & (y[:, 0] == time) & (y[:, 1] == 1)
        count = tied.sum() if (weights % 1).any() else int(weights[tied].sum())
        sizes += [weights[tied].sum() / count] * count
        members += [weights * (at_risk - tied * gone / count) for gone in range(count)]
    return np.array(sizes), np.array(members)


def saturated(family, y, weights, theta=THETA):
    """What minus the log-likelihood has beyond `half_deviance`."""
    if family == "poisson":
        return weights @ (y - xlogy(y, y) + gammaln(y + 1))
    return -weights @ nbinom.logpmf(y, theta, theta / (theta + y)) if family == "negbin" else 0.0


def least_loss(family, y, weights):
    """What `half_deviance` has that the solver's objective does not: Cox's, in a perfect order."""
    if family != "cox":
        return 0.0
    return half_deviance(
        family, y, 0 * y[:, 0] + 1e3 * (-rankdata(y[:, 0], "dense") - 0.5 * (1 - y[:, 1])), weights
    )


def _linear_model(family, X, y, intercept):
    """The rows' derivatives of eta, by case and intercept; and the start."""
    n, n_classes = len(y), int(y.max()) + 1 if family in ("multinomial", "ordinal") else 0
    if family == "ordinal":
        cuts = np.eye(n_classes - 1)
        rows = np.concatenate(
            [np.repeat(X[:, None], len(cuts), 1), np.tile(cuts, (n, 1, 1))], axis=2
        )
        return rows, np.append(np.zeros(X.shape[1]), -np.arange(len(cuts)))
    Z = np.column_stack([X, np.ones(n)]) if intercept and family != "cox" else X
    rows = np.kron(Z[:, None, :], np.eye(n_classes or 1))
    return rows, np.zeros(rows.shape[2])


def _newton_rows(family, y, eta, rows, weights, theta):
    """A and r, where the Hessian is AᵀA and the gradient is −Aᵀr."""
    if family == "cox":
        sizes, members = _efron_terms(y, weights)
        with np.errstate(divide="ignore"):
            chances = softmax(np.log(members) + eta, axis=1)
        term, member = np.nonzero(members)
        roots = np.sqrt(sizes[term] * chances[term, member])
        A = (rows[member, 0] - (chances @ rows[:, 0])[term]) * roots[:, None]
        score = (weights * y[:, 1] - sizes @ chances) @ rows[:, 0]
        R = np.linalg.qr(A, mode="r")
        return R, np.linalg.lstsq(R.T, score, rcond=1e-9)[0]
    if family == "multinomial":
        chances = np.maximum(softmax(eta, axis=1), 1e-16)
        roots = np.sqrt(weights[:, None] * chances)
        A = (rows - np.einsum("ic,icj->ij", chances, rows)[:, None]) * roots[:, :, None]
        right = weights[:, None] * ((y[:, None] == np.arange(eta.shape[1])) - chances) / roots
        return A.reshape(right.size, -1), right.ravel()
    if family == "ordinal":
        (a, b), own = _ends(y, eta), (np.arange(len(y)), y.astype(int))
        upper, lower = (
            np.pad(rows, ((0, 0), (1, 0), (0, 0))),
            np.pad(rows, ((0, 0), (0, 1), (0, 0))),
        )
        gap = 1 / np.expm1(np.minimum(a - b, 500))
        rows, weights = (
            np.vstack([upper[own], lower[own], upper[own] - lower[own]]),
            np.tile(weights, 3),
        )
        residual = np.concatenate([expit(-a), -expit(b), gap])
        variance = np.concatenate([expit(a) * expit(-a), expit(b) * expit(-b), gap * (1 + gap)])
    else:
        rows, share = rows[:, 0], expit(eta - math.log(theta))
        residual, variance = {
            "gaussian": lambda: (y - eta, np.ones(len(y))),
            "binomial": lambda: (y * expit(-eta) - (1 - y) * expit(eta), expit(eta) * expit(-eta)),
            "poisson": lambda: (y - np.exp(eta), np.exp(eta)),
            "gamma": lambda: (y * np.exp(-eta) - 1, y * np.exp(-eta)),
            "negbin": lambda: (y - (y + theta) * share, (y + theta) * share * (1 - share)),
        }[family]()
    roots = np.sqrt(weights * np.maximum(variance, 1e-16))
    return rows * roots[:, None], weights * residual / roots


def best_fit(family, X, y, rho=0.0, intercept=True, weights=None, offset=None, theta=THETA):
    """The infimum of ½·deviance + ½ρ‖β‖², and coefficients that come near it."""
    (n, p), has_level = X.shape, intercept or family in ("ordinal", "cox")
    weights, offset = np.ones(n) if weights is None else weights, 0.0 if offset is None else offset
    rows, coef = _linear_model(family, X - X.mean(axis=0) * has_level, y, intercept)
    p *= rows.shape[1] if family == "multinomial" else 1
    roots = np.diag(math.sqrt(rho) * (np.arange(len(coef)) < p))

    def eta_of(b):
        return rows @ b if family in ("multinomial", "ordinal") else rows[:, 0] @ b + offset

    def value(b):
        return half_deviance(family, y, eta_of(b), weights, theta) + 0.5 * rho * b[:p] @ b[:p]

    now = value(coef)
    for _ in range(100 if len(coef) else 0):
        A, right = _newton_rows(family, y, eta_of(coef), rows, weights, theta)
        step = np.linalg.lstsq(np.vstack([A, roots]), np.append(right, -roots @ coef), rcond=1e-11)[
            0
        ]
        while not (after := value(coef + step)) <= now and np.abs(step).max() > 1e-12:
            step /= 2
        coef, gain, now = coef + step, now - after, min(now, after)
        if gain < 1e-12 or family == "gaussian":
            break
    return max(now - least_loss(family, y, weights), 0.0), coef[:p]


def signed_fit(family, X, y, signs, **options):
    """The best of the plain fits with right signs, over every choice of columns held at 0."""
    value, coef = best_fit(family, X, y, **options)
    if not signs.any() or (coef * signs >= 0).all():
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
    if family in ("poisson", "negbin", "gamma") and seed % 3:
        offset = random.normal(0, 0.5, len(eta))
    y = draw_target(random, family, eta, offset)
    if family in ("binomial", "poisson", "negbin"):
        y[:2] = 0, 1
    return X, y, groups, weights, offset


def draw_target(random, family, eta, offset=None):
    n, mean = len(eta), np.exp(eta.clip(-5, 4) + (0 if offset is None else offset))
    if family == "binomial":
        return (random.random(n) < expit(eta)) * 1.0
    if family == "poisson":
        return random.poisson(mean) * 1.0
    if family == "negbin":
        return random.poisson(mean * random.gamma(THETA, 1 / THETA, n)) * 1.0
    if family == "gamma":
        return mean * random.gamma(3.0, 1 / 3, n)
    if family == "cox":  # with ties or none, and strata or none
        times = np.ceil(rankdata(np.log(random.exponential(size=n)) - eta) / random.choice([1, 4]))
        y = np.column_stack([times, random.random(n) < 0.7, random.integers(2, size=n)])
        y[0, 1] = 1
        return y[:, : random.choice([2, 2, 3])]
    n_classes = random.integers(3, 5)
    if family == "ordinal":
        labels = np.digitize(eta + random.logistic(size=n), np.linspace(-1, 1, n_classes - 1))
    else:
        scores = np.column_stack([eta, -eta, eta[::-1], 0 * eta])[:, :n_classes]
        labels = (scores + random.gumbel(size=scores.shape)).argmax(axis=1)
    labels[:2] = 0, 1
    return np.unique(labels, return_inverse=True)[1] * 1.0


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
    rank = varying.shape[1] if rho or not varying.size else np.linalg.matrix_rank(varying, 1e-8)
    d = {"negbin": rank + 2, "multinomial": y.max() * (rank + 1), "ordinal": y.max() + rank}
    n, d = (y[:, 1].sum(), rank) if family == "cox" else (n, d.get(family, rank + 1))
    if d >= n - (criterion == "aicc"):
        return math.inf
    charges = {"aic": 2 * d, "bic": d * math.log(n), "aicc": 2 * d * n / max(n - d - 1, 1e-9)}
    if family in ("gaussian", "gamma"):
        return n * math.log(max(2 * fit, 1e-300) / n) + charges[criterion]
    weights = np.ones(len(y)) if weights is None else weights
    constant = saturated(family, y, weights) + least_loss(family, y, weights)
    return 2 * (fit + constant) + charges[criterion]
