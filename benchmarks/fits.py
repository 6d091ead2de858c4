"""Fits of a given subset, with no help from any solver under test. Needs only NumPy."""

import math

import numpy as np


def loss(family, y, eta):
    """Half the RSS for least squares, and otherwise minus the log-likelihood."""
    if family == "gaussian":
        return 0.5 * float(np.square(y - eta).sum())
    if family == "binomial":
        return float((np.logaddexp(0, eta) - y * eta).sum())
    with np.errstate(over="ignore"):
        return float((np.exp(eta) - y * eta).sum()) + math.fsum(map(math.lgamma, y + 1))


def mean(family, eta):
    if family == "binomial":
        return np.exp(-np.logaddexp(0, -eta))
    return np.exp(eta) if family == "poisson" else eta


def fit(family, X, y, rho=0.0):
    """The least loss plus ½ρ‖β‖² on all these columns, and β. Newton's method, with halving."""
    coef, ridge = np.zeros(X.shape[1]), math.sqrt(rho) * np.eye(X.shape[1])

    def objective(coef):
        return loss(family, y, X @ coef) + 0.5 * rho * float(coef @ coef)

    value = objective(coef)
    for _ in range(1 if family == "gaussian" else 200):
        mu = mean(family, X @ coef)
        variance = {"gaussian": np.ones(len(y)), "binomial": mu * (1 - mu), "poisson": mu}[family]
        root = np.sqrt(variance.clip(1e-14))
        stacked, target = np.vstack([root[:, None] * X, ridge]), (y - mu) / root
        step = np.linalg.lstsq(stacked, np.append(target, -ridge @ coef), rcond=None)[0]
        trials = (coef + step / 2**halvings for halvings in range(50))
        coef = next((trial for trial in trials if objective(trial) <= value), coef)
        value, before = objective(coef), value
        if before - value <= 1e-13 * (1 + abs(value)):
            break
    return value, coef


def greedy_path(family, X, y, rho, size):
    """The columns that the residual points to in turn, and the objective from none to all."""
    support, values, eta = [], [loss(family, y, 0 * y)], 0 * y
    for _ in range(size):
        pull = np.abs((y - mean(family, eta)) @ X)
        pull[support] = -1
        support.append(int(pull.argmax()))
        value, coef = fit(family, X[:, support], y, rho)
        eta = X[:, support] @ coef
        values.append(value)
    return support, values
