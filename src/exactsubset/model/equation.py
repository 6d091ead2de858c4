"""A fitted equation with named terms: all that a prediction needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from exactsubset.arrays import Floats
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
        """What one unit more multiplies the odds or the rate by. None for least squares."""
        if self.recipe.family == "gaussian":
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
        """The target's mean: for binomial the event's probability, and for poisson the count."""
        if (exposure is None) != (self.recipe.exposure is None):
            raise ValueError(f"this model takes {'an' if exposure is None else 'no'} exposure")
        linear = self.linear_predictor(X)
        with np.errstate(all="ignore"):
            if self.recipe.family == "binomial":
                odds = np.exp(-np.abs(linear))  # of the less likely class, so at most 1
                return np.where(linear > 0, 1.0, odds) / (1 + odds)
            if self.recipe.family == "poisson":
                counts = np.exp(linear) * (1.0 if exposure is None else exposure)
                return np.where(np.isinf(counts), np.nan, counts)
        return linear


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
        """The log of the mean count, or the log odds of the mean probability."""
        if self.recipe.family == "gaussian":
            return super().linear_predictor(X)
        events = others = np.full(len(X), -np.inf)
        with np.errstate(all="ignore"):
            for log_weight, member in zip(np.log(self.weights), self.members, strict=True):
                linear = member.linear_predictor(X)
                if self.recipe.family == "binomial":
                    log_weight = log_weight - np.logaddexp(0, linear)
                events = np.logaddexp(events, log_weight + linear)
                others = np.logaddexp(others, log_weight)
        return events - others


def equation_of(recipe: Recipe, names: Iterable[str], intercept: float, coef: Floats) -> Equation:
    """`coef` has an entry for each column of the whole recipe."""
    names = list(names)
    return Equation(recipe.restricted_to(names), intercept, coef[list(recipe.columns_of(names))])
