"""A plain fit of given columns, with no search: for baselines, intervals and checks of a fit."""

from typing import Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.numerics.columns import lengths_of
from exactsubset.problem.data import Rows, triangular_factor
from exactsubset.runtime.stopping import stop_if_due

DEPENDENT = 1e-9  # a singular value below this share of the largest counts as zero
_FLAT = 1e-13  # the same for an eigenvalue of the information
_MOST_STEPS = 60
_SETTLED = 1e-11
_BLOCK_ROWS = 8192


def weights_of(rows: Rows) -> Floats:
    return np.ones(len(rows.y)) if rows.weights is None else rows.weights


def weighted_rows(rows: Rows) -> Rows:
    """Those with a positive weight."""
    return rows if rows.n_rows == len(rows.y) else rows.take(np.flatnonzero(weights_of(rows)))


def standardised(X: Floats, weights: Floats, centre: bool) -> tuple[Floats, Floats, Floats]:
    """The columns less their means, and those means; and the columns' lengths, or 1 for 0."""
    means = np.zeros(X.shape[1])
    if centre and X.size:
        means = np.where(np.ptp(X, axis=0) == 0, X[0], weights / weights.sum() @ X)
    X = X - means
    lengths = lengths_of(X.T * np.sqrt(weights)) if X.size else np.zeros(0)
    return X, means, np.where(lengths > 0, lengths, 1.0)


class Parameters:
    """A model's coefficients and then its intercepts in one vector, as in `Loss.derivatives`."""

    def __init__(self, rows: Rows, loss: Loss, intercept: bool) -> None:
        level = np.clip(
            loss.null_intercept(rows.y, rows.weights, rows.offset), -loss.surest, loss.surest
        )
        self.shape, self._levels = loss.coef_shape(rows.y), np.shape(level)
        self.empty = np.ravel(level) * intercept  # the model with no columns
        self._offset, self._intercept = rows.offset, intercept

    def start(self, n_columns: int) -> Floats:
        return np.append(np.zeros((*self.shape, n_columns)), self.empty)

    def is_free(self, n_columns: int) -> Any:
        """Which entries are fitted."""
        return np.append(
            np.ones((*self.shape, n_columns), bool), [self._intercept] * len(self.empty)
        )

    def split(self, vector: Floats) -> tuple[Floats, Any]:
        coef, intercept = np.split(vector, [len(vector) - len(self.empty)])
        return coef.reshape(*self.shape, len(coef) // int(np.prod(self.shape))), intercept.reshape(
            self._levels
        )[()]

    def eta(self, X: Floats, vector: Floats) -> Floats:
        coef, intercept = self.split(vector)
        linear = coef @ X.T + (0.0 if self._offset is None else self._offset)
        return np.asarray((linear + np.asarray(intercept)[..., None]).T)


class Refit(NamedTuple):
    """A fit on a `basis` of orthogonal columns, which is (X − `means`) @ `rotation`.

    Attributes:
        span: Orthonormal rows that span those of the centred X, with its columns over `scales`.
    """

    parameters: Parameters
    basis: Floats
    means: Floats
    scales: Floats
    span: Floats
    rotation: Floats
    solution: Floats
    eta: Floats

    def restore(self, solution: Floats) -> tuple[Floats, Any]:
        """The columns' own coefficients, and the intercept. Those of classes sum to zero."""
        coef, intercept = self.parameters.split(solution)
        if self.parameters.shape:
            coef, intercept = coef - coef.mean(axis=0), intercept - intercept.mean()
        coef = coef @ self.rotation.T
        return coef, intercept - coef @ self.means


def refit(
    rows: Rows,
    columns: Indices,
    loss: Loss,
    intercept: bool,
    rho: float = 0.0,
    divisors: Floats | None = None,
) -> Refit:
    """Newton's method, on rows of positive weight. It minimises the deviance + ρ‖divisors·β‖².

    Of dependent columns it gives the shortest solution at unit length.
    """
    weights, parameters = weights_of(rows), Parameters(rows, loss, intercept)
    X, means, scales = standardised(rows.X[:, columns], weights, intercept)
    scales = divisors if rho and divisors is not None else scales
    X /= scales
    values, span = _principal_axes(X, weights, 1e-15 if rho else DEPENDENT)
    stretch = np.sqrt(weights.sum() / (values**2 + rho))
    basis = X @ (span.T * stretch)
    solution, free = parameters.start(len(values)), parameters.is_free(len(values))
    ridge = np.append(
        np.broadcast_to(rho * stretch**2, (*parameters.shape, len(values))), 0 * parameters.empty
    )

    def objective(vector: Floats) -> float:
        return loss.deviance(rows.y, parameters.eta(basis, vector), weights) + float(
            ridge @ vector**2
        )

    value = objective(solution)
    for _ in range(1 if loss.is_quadratic else _MOST_STEPS):
        stop_if_due()
        scores, information = loss.derivatives(
            rows.y, parameters.eta(basis, solution), weights, basis
        )
        curvature = (information + np.diag(ridge)) * np.outer(free, free)
        step = (
            np.linalg.pinv(curvature, _FLAT, hermitian=True)
            @ (weights @ scores - ridge * solution)
            * free
        )
        # Cuts that cross give NaN, which counts as worse.
        while not (reached := objective(solution + step)) <= value and np.abs(step).max() > 1e-12:
            step /= 2
        solution, gain, value = solution + step, value - reached, reached
        if not gain > _SETTLED * weights.min() + 1e-15 * value:
            break
    rotation, eta = span.T * stretch / scales[:, None], parameters.eta(basis, solution)
    return Refit(parameters, basis, means, scales, span, rotation, solution, eta)


def leverages(design: Floats, weights: Floats) -> Floats:
    """The diagonal of the hat matrix of a weighted regression."""
    values, axes = _principal_axes(design, weights, DEPENDENT)
    return np.asarray(weights * np.square(design @ (axes.T / values)).sum(axis=1))


def _principal_axes(X: Floats, weights: Floats, least: float) -> tuple[Floats, Floats]:
    """The singular values of the weighted rows, down to a share of the largest; their axes."""
    factor, height = X[:0], max(_BLOCK_ROWS, X.shape[1])
    for start in range(0, len(X), height):
        stop_if_due()
        block = X[start : start + height] * np.sqrt(weights[start : start + height, None])
        factor = block if len(X) <= X.shape[1] else triangular_factor([factor, block])
    _, values, axes = np.linalg.svd(factor, full_matrices=False)
    kept = values > least * values.max(initial=0.0)
    return values[kept], axes[kept]
