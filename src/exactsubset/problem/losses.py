"""The losses other than least squares: what each asks of y, and its deviance."""

from abc import ABC, abstractmethod

import numpy as np

from exactsubset.problem.checks import Floats

FAMILIES = ("gaussian", "binomial", "poisson")


class Loss(ABC):
    @abstractmethod
    def check(self, y: Floats) -> None:
        """Raise `ValueError` if y cannot be this family's target."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The expected y, from the linear predictor."""

    @abstractmethod
    def _half_deviances(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def _saturated_losses(self, y: Floats) -> Floats: ...

    def deviance(self, y: Floats, eta: Floats, weights: Floats | None = None) -> float:
        return _doubled_sum(self._half_deviances(y, eta), weights)

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        """What −2·log-likelihood has beyond the deviance."""
        return _doubled_sum(self._saturated_losses(y), weights)


class Binomial(Loss):
    def check(self, y: Floats) -> None:
        for row in np.flatnonzero((y != 0) & (y != 1)):
            raise ValueError(
                f"for two classes y must hold only 0 and 1, but has {y[row]:g} in row {row}"
            )
        if y.min() == y.max():
            raise ValueError(f"y has one class only: it is {y[0]:g} in row 0 and in every other")

    def mean(self, eta: Floats) -> Floats:
        from scipy.special import expit  # here, so that reading a table loads no SciPy

        return np.asarray(expit(eta))

    def _half_deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(np.logaddexp(0.0, (1 - 2 * y) * eta))

    def _saturated_losses(self, y: Floats) -> Floats:
        return np.zeros(len(y))


class Poisson(Loss):
    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(y < 0):
            raise ValueError(f"a count must not be negative, but y has {y[row]:g} in row {row}")
        if not y.any():
            raise ValueError("y is 0 in every row, so there is no rate to fit")

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 700.0))

    def _half_deviances(self, y: Floats, eta: Floats) -> Floats:
        # y(eᵈ − 1 − d) for d = η − log y has no large terms that cancel.
        excess = np.minimum(eta - np.log(np.where(y > 0, y, 1.0)), 600.0)
        return np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(excess))

    def _saturated_losses(self, y: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        return np.asarray(y - xlogy(y, y) + gammaln(y + 1))


LOSSES: dict[str, Loss] = {"binomial": Binomial(), "poisson": Poisson()}


def check_family(name: object) -> str:
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"family must be gaussian, binomial or poisson, not {name!r}")
    return name


def _doubled_sum(values: Floats, weights: Floats | None) -> float:
    return 2 * float((values if weights is None else weights * values).sum())
