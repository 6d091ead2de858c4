"""A fitted equation with named terms: all that a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.tables.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Equation:
    """`recipe` holds only the selected candidates; `coef` has an entry for each of its columns."""

    recipe: Recipe
    intercept: float
    coef: Floats

    @property
    def coefficients(self) -> dict[str, float]:
        return dict(zip(self.recipe.column_names, self.coef.tolist(), strict=True))

    @property
    def ratios(self) -> dict[str, float] | None:
        """What one unit more multiplies the odds or the rate by. None where that has no meaning."""
        if self.recipe.loss.words.ratio is None:
            return None
        with np.errstate(over="ignore"):
            return dict(zip(self.recipe.column_names, np.exp(self.coef).tolist(), strict=True))

    def linear_predictor(self, X: Floats) -> Floats:
        """NaN for a row that holds one, even where its coefficient is 0, or that overflows."""
        with np.errstate(all="ignore"):
            linear = self.intercept + X @ self.coef
        linear[np.isnan(X).any(axis=1) | np.isinf(linear)] = np.nan
        return linear

    def predict(self, X: Floats, exposure: Floats | None = None) -> Floats:
        """The target's mean: a value, the event's probability, or a count. NaN if there is none."""
        return self.mean(self.linear_predictor(X), exposure)

    def mean(self, eta: Floats, exposure: Floats | None) -> Floats:
        if (exposure is None) != (self.recipe.exposure is None):
            raise ValueError(f"this model takes {'an' if exposure is None else 'no'} exposure")
        with np.errstate(all="ignore"):
            means = self.recipe.loss.link.mean(eta) * (1.0 if exposure is None else exposure)
        return np.where(np.isinf(means), np.nan, means)

    def likeliest(self, eta: Floats) -> Indices:
        """The number of each row's likeliest class, or −1 where there is no prediction."""
        with np.errstate(invalid="ignore"):
            chances = self.recipe.loss.log_probabilities(eta)
        return np.where(np.isnan(eta), -1, chances.argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Average(Equation):
    """The weighted mean of several models' predictions. `coef` is their mean coefficient."""

    weights: Floats
    members: tuple[Equation, ...]  # each has the whole recipe

    @classmethod
    def of(cls, weights: Sequence[float], members: Sequence[Equation]) -> "Average":
        shares = np.array(weights) / sum(weights)
        intercept = float(shares @ [one.intercept for one in members])
        coef = shares @ np.array([one.coef for one in members])
        return cls(members[0].recipe, intercept, coef, shares, tuple(members))

    def linear_predictor(self, X: Floats) -> Floats:
        """That of the mean prediction, such as the log odds of the mean probability."""
        etas = (member.linear_predictor(X) for member in self.members)
        with np.errstate(all="ignore"):
            models = zip(self.weights, etas, strict=True)
            return self.recipe.loss.link.average(models, super().linear_predictor(X))
