"""A fitted equation with named terms: all that a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.tables.recipe import Recipe


class Baseline(NamedTuple):
    """One stratum's cumulative hazard where the linear predictor is 0, after each event time."""

    times: Floats
    hazards: Floats

    def at(self, times: Floats) -> Floats:
        return np.append(0.0, self.hazards)[np.searchsorted(self.times, times, side="right")]


@dataclass(frozen=True, eq=False)
class Equation:
    """The linear predictor `intercept + X @ coef.T`, and what turns it into a prediction.

    Attributes:
        recipe: It holds only the selected candidates.
        intercept: A number, or one for each of `outputs`. For a hazard it is minus the mean of
            `X @ coef` in the rows fitted, so that the hazard is relative to the average case's.
        coef: An entry for each of the recipe's columns; a row of them for each of `outputs`,
            unless those share one.
        baselines: For a hazard, that of each stratum.
        theta: The shape of a loss that has one.
    """

    recipe: Recipe
    intercept: Any
    coef: Floats
    baselines: tuple[Baseline, ...] = field(default=(), kw_only=True)
    theta: float | None = field(default=None, kw_only=True)

    @property
    def loss(self) -> Loss:
        return self.recipe.loss.shaped(self.theta)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each linear predictor, where there are several."""
        return output_names(self.recipe)

    @property
    def intercepts(self) -> float | dict[str, float]:
        """The intercept, or that of each output by its name."""
        return self._by_output(np.asarray(self.intercept))

    @property
    def coefficients(self) -> dict[str, Any]:
        """By column, its coefficient, or that for each output by its name."""
        return self._by_column(self.coef)

    @property
    def ratios(self) -> dict[str, Any] | None:
        """What one unit more multiplies the odds or the rate by. None where that has no meaning."""
        if self.recipe.loss.words.ratio is None:
            return None
        with np.errstate(over="ignore"):
            return self._by_column(np.exp(self.coef))

    def linear_predictor(self, X: Floats) -> Floats:
        """NaN for a row that holds one, even where its coefficient is 0, or that overflows."""
        with np.errstate(all="ignore"):
            linear = (self.coef @ X.T + np.asarray(self.intercept)[..., None]).T
        linear[np.isnan(X).any(axis=1) | ~known_rows(linear)] = np.nan
        return linear

    def predict(self, X: Floats, exposure: Floats | None = None) -> Floats:
        """The mean of each row, as `mean` gives it."""
        return self.mean(self.linear_predictor(X), exposure)

    def mean(self, eta: Floats, exposure: Floats | None) -> Floats:
        """A value, a count, a relative hazard, or probabilities. NaN where there is none."""
        if (exposure is None) != (self.recipe.exposure is None):
            raise ValueError(f"this model takes {'an' if exposure is None else 'no'} exposure")
        with np.errstate(all="ignore"):
            means = self.recipe.loss.link.mean(eta) * (1.0 if exposure is None else exposure)
        return np.where(np.isinf(means), np.nan, means)

    def likeliest(self, eta: Floats, threshold: float | None = None) -> Indices:
        """The number of each row's likeliest class, or −1 where there is no prediction.

        With a `threshold`, of two classes it is the event wherever that is at least so likely.
        """
        with np.errstate(invalid="ignore"):
            if threshold is None:
                codes = self.recipe.loss.log_probabilities(eta).argmax(axis=1)
            else:
                codes = self.recipe.loss.link.mean(eta) >= threshold
        return np.where(known_rows(eta), codes, -1)

    def survival(self, eta: Floats, times: Floats, strata: Floats | None = None) -> Floats:
        """For each row, the chance of lasting beyond each time. `strata` has the rows' codes."""
        hazards = np.array([*(one.at(times) for one in self.baselines), np.full(len(times), np.nan)])
        codes = np.zeros(len(eta)) if strata is None else np.where(strata >= 0, strata, -1)
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.exp(np.log(hazards[codes.astype(np.int64)]) + eta[:, None]))

    def _by_column(self, values: Floats) -> dict[str, Any]:
        return dict(zip(self.recipe.column_names, map(self._by_output, values.T), strict=True))

    def _by_output(self, values: Floats) -> Any:
        if not values.ndim:
            return float(values)
        return dict(zip(self.outputs, values.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Average(Equation):
    """The weighted mean of several models' predictions. `coef` is their mean coefficient."""

    weights: Floats
    members: tuple[Equation, ...]  # each has the whole recipe

    @classmethod
    def of(cls, weights: Sequence[float], members: Sequence[Equation]) -> "Average":
        shares, first = np.array(weights) / sum(weights), members[0]
        intercept = shares @ np.array([one.intercept for one in members])
        coef = np.tensordot(shares, [one.coef for one in members], 1)
        return cls(first.recipe, intercept, coef, shares, tuple(members), theta=first.theta)

    def linear_predictor(self, X: Floats) -> Floats:
        """That of the mean prediction, such as the log odds of the mean probability."""
        etas = (member.linear_predictor(X) for member in self.members)
        with np.errstate(all="ignore"):
            models = zip(self.weights, etas, strict=True)
            return self.recipe.loss.link.average(models, super().linear_predictor(X))


def output_names(recipe: Recipe) -> tuple[str, ...]:
    """No names for one linear predictor; else the classes, or the cuts between the grades."""
    if not (classes := recipe.classes):
        return ()
    intercepts = recipe.loss.null_intercept(np.arange(float(len(classes))), None, None)
    if np.size(intercepts) == len(classes):
        return classes
    return tuple(f"> {grade}" for grade in classes[:-1]) if np.ndim(intercepts) else ()


def known_rows(values: Floats) -> Any:
    """The rows whose value, or each of whose values, is finite."""
    return np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
