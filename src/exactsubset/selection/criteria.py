"""The criteria's formulas, and their inverses, which turn a score into a bound to beat."""

import math
from dataclasses import dataclass

from exactsubset.result import GAP_FLOOR

CRITERIA = {
    "bic": "BIC",
    "aic": "AIC",
    "cp": "Cp",
    "adjr2": "adjusted R²",
    "ebic": "extended BIC",
}


def check_criterion(name: object) -> str:
    """A key of `CRITERIA`, or "auto"."""
    if not isinstance(name, str) or name not in (*CRITERIA, "auto"):
        raise ValueError(f"criterion must be one of {', '.join(CRITERIA)} or auto, not {name!r}")
    return name


@dataclass(frozen=True)
class Criterion:
    """One criterion on one data set, as a loss: the lower the better.

    A model is described by its misfit (the RSS plus any ridge penalty), its number of parameters,
    and how many of the `n_free` groups it chose. The loss rises with the first two.

    Attributes:
        total: The RSS of the empty model.
        variance: The estimate of the noise variance, for Cp.
    """

    name: str
    n: float
    total: float
    intercept: bool
    n_free: int
    variance: float = math.nan

    @property
    def floor(self) -> float:
        """Misfits below this are rounding error, so perfect fits tie and the smallest wins."""
        return GAP_FLOOR * self.total if self.total else 1e-300

    def loss(self, misfit: float, n_parameters: int, n_chosen: int) -> float:
        if n_parameters >= self.n:
            return math.inf
        misfit = max(misfit, self.floor)
        if self.name == "cp":
            return misfit / max(self.variance, self.floor / self.n) - self.n + 2 * n_parameters
        if self.name == "adjr2":
            return misfit / (self.n - n_parameters) / self._null_variance
        return self.n * math.log(misfit / self.n) + self._penalty(n_parameters, n_chosen)

    def misfit_at(self, loss: float, n_parameters: int, n_chosen: int) -> float:
        """The misfit that a model must get below to have a lower loss; 0 if it cannot."""
        if n_parameters >= self.n:
            return 0.0
        if self.name == "cp":
            misfit = (loss + self.n - 2 * n_parameters) * max(self.variance, self.floor / self.n)
        elif self.name == "adjr2":
            misfit = loss * (self.n - n_parameters) * self._null_variance
        else:
            exponent = (loss - self._penalty(n_parameters, n_chosen)) / self.n
            misfit = self.n * math.exp(exponent) if exponent < 700 else math.inf
        return misfit if misfit > self.floor else 0.0

    def value(self, loss: float) -> float:
        """The figure that people know the criterion by."""
        return 1 - loss if self.name == "adjr2" else loss

    @property
    def _null_variance(self) -> float:
        return max(self.total, self.floor) / (self.n - self.intercept)

    def _penalty(self, n_parameters: int, n_chosen: int) -> float:
        if self.name == "aic":
            return 2.0 * n_parameters
        penalty = n_parameters * math.log(self.n)
        if self.name == "ebic":
            penalty += 2 * math.log(math.comb(self.n_free, min(n_chosen, self.n_free)))
        return penalty
