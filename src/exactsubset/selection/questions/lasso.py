"""The lasso's path for any loss, by proximal Newton steps. It is a baseline of the assessment."""

from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.problem.data import Rows
from exactsubset.runtime.stopping import stop_if_due
from exactsubset.selection.questions.refitting import Parameters, standardised, weights_of

# Shares of the least penalty that keeps every column out.
PENALTIES = np.geomspace(1.0, 1e-4, 25)
_MOST_ENTERING = 50  # columns, at one step
_MOST_STEPS = 8
_FEWEST_PENALTIES = 9
_SETTLED, _LEVELLED = 1e-3, 1e-4  # the gain of a step and of a penalty, as a share
_SATURATED = 1e-3  # a deviance, as a share of the empty model's
_STEADYING = 1e-9  # a ridge on each step, for dependent columns and classes


def lasso_path(
    rows: Rows, columns: Indices, loss: Loss, intercept: bool
) -> list[tuple[Floats, Any]]:
    """The coefficients of these columns and the intercept, at each of `PENALTIES`.

    The penalty is on columns of one spread. The list ends early where the fit stops improving.
    """
    weights, parameters = weights_of(rows), Parameters(rows, loss, intercept)
    X, means, scales = standardised(rows.X[:, columns], weights, intercept)
    X /= (scales := scales / np.sqrt(weights.sum()))
    coef, level = parameters.split(parameters.start(len(columns)))
    eta = parameters.eta(X[:, :0], parameters.start(0))
    total = deviance = loss.deviance(rows.y, eta, weights)

    def pulls() -> Floats:
        """For each column, the largest slope of the log-likelihood in one of its coefficients."""
        scores = loss.score(rows.y, eta, weights).reshape(len(X), *parameters.shape, -1).sum(-1)
        return np.asarray(np.abs(np.atleast_2d((scores.T * weights) @ X)).max(axis=0))

    path: list[tuple[Floats, Any]] = []
    for penalty in PENALTIES * pulls().max(initial=0.0):
        for _ in range(_MOST_STEPS):
            stop_if_due()
            used = np.atleast_2d(coef).any(axis=0)
            excess = np.where(used, 0.0, pulls() - penalty * (1 + 1e-9))
            entering = np.argsort(-excess)[: min(np.count_nonzero(excess > 0), _MOST_ENTERING)]
            working = np.union1d(np.flatnonzero(used), entering)
            start = np.append(coef[..., working], level)
            found, gain = _step(rows, loss, parameters, X[:, working], start, penalty)
            coef[..., working], level = parameters.split(found)
            eta = parameters.eta(X[:, working], found)
            if gain < _SETTLED:
                break
        path.append((coef / scales, level - coef / scales @ means))
        before, deviance = deviance, loss.deviance(rows.y, eta, weights)
        has_levelled = len(path) > _FEWEST_PENALTIES and before - deviance < _LEVELLED * deviance
        if has_levelled or deviance <= _SATURATED * total:
            break
    return path


def _step(
    rows: Rows, loss: Loss, parameters: Parameters, X: Floats, start: Floats, penalty: float
) -> tuple[Floats, float]:
    """A better vector of parameters, and the share of the objective that it gains."""
    weights, free = weights_of(rows), parameters.is_free(X.shape[1])
    penalties = np.where(np.arange(len(start)) < len(start) - len(parameters.empty), penalty, 0.0)

    def objective(vector: Floats) -> float:
        deviance = loss.deviance(rows.y, parameters.eta(X, vector), weights)
        return deviance / 2 + float(penalties @ np.abs(vector))

    scores, information = loss.derivatives(rows.y, parameters.eta(X, start), weights, X)
    information *= np.outer(free, free)
    information += _STEADYING * (information.diagonal().max() or 1.0) * np.eye(len(start))
    target = np.asarray((weights @ scores) * free + information @ start)
    step, value = _quadratic_lasso(information, target, penalties, start) - start, objective(start)
    for _ in range(20):
        if (reached := objective(start + step)) <= value:
            return start + step, 1 - reached / value if value else 0.0
        step /= 2
    return start, 0.0


def _quadratic_lasso(matrix: Floats, target: Floats, penalties: Floats, start: Floats) -> Floats:
    """The least ½bᵀ·matrix·b − targetᵀb + penaltiesᵀ|b|, by a search among the signs of b."""
    point, is_penalised = start.copy(), penalties > 0
    for round_ in range(len(start) + 1):
        slopes = target - matrix @ point
        entering = (point == 0) & (np.abs(slopes) > penalties * (1 + 1e-6))
        if round_ and not entering.any():
            break
        signs = np.where(entering, np.sign(slopes), np.sign(point))
        while True:
            stop_if_due()
            active, goal = np.flatnonzero((signs != 0) | ~is_penalised), np.zeros(len(point))
            pushed = (target - penalties * signs)[active]
            goal[active] = np.linalg.solve(matrix[np.ix_(active, active)], pushed)
            if not len(crossing := np.flatnonzero(is_penalised & (goal * signs < 0))):
                break
            shares = point[crossing] / (point - goal)[crossing]
            point += shares.min() * (goal - point)
            leaving = crossing[shares == shares.min()]
            point[leaving] = signs[leaving] = 0.0
        point = goal
    return point
