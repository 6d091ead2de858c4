"""A fitted equation with named terms: all that a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsubset import flags
from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses import Loss, families
from exactsubset.losses.survival import Baseline
from exactsubset.tables.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Equation:
    """The linear predictor `intercept + X @ coef.T`, and what turns it into a prediction.

    Attributes:
        recipe: It holds only the selected candidates.
        intercept: A number, or one for each of `outputs`. For a hazard it is minus the mean of
            `X @ coef` in the rows fitted, so that the hazard is relative to the average case's.
        coef: An entry for each of the recipe's columns; a row of them for each of `outputs`,
            unless those share one.
        baseline: For a hazard, its course over time.
        theta: The shape of a loss that has one.
    """

    recipe: Recipe
    intercept: Any
    coef: Floats
    baseline: Baseline | None = field(default=None, kw_only=True)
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

    def predict(self, X: Floats, offset: Floats | None = None) -> Floats:
        """A value, a count, a relative hazard, or probabilities. NaN where there is none."""
        if (offset is not None) != self.recipe.has_offset:
            raise ValueError(f"this model takes {'an' if offset is None else 'no'} offset")
        eta = self.linear_predictor(X)
        return self.mean(eta if offset is None else eta + offset)

    def mean(self, eta: Floats) -> Floats:
        """The prediction from a linear predictor that has any offset in it."""
        with np.errstate(all="ignore"):
            means = self.recipe.loss.link.mean(eta)
        return np.where(np.isinf(means), np.nan, means)

    def likeliest(self, eta: Floats, threshold: float | None = None) -> Indices:
        """The number of each row's likeliest class, or −1 where there is no prediction.

        With a `threshold`, of two classes it is the event wherever that is likelier than this.
        """
        with np.errstate(invalid="ignore"):
            if threshold is None:
                codes = self.recipe.loss.log_probabilities(eta).argmax(axis=1)
            else:
                codes = self.recipe.loss.link.mean(eta) > threshold
        return np.where(known_rows(eta), codes, -1)

    def checked_times(self, times: object) -> tuple[float, ...]:
        """The times to give survival at, from a number, a list or text; none from None."""
        if times is None:
            return ()
        if self.baseline is None:
            takers = families(lambda loss: loss.has_baseline)
            raise ValueError(f"--times is for {takers}, and this is {self.recipe.family}")
        return flags.amounts("--times", times, repeats=True)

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


def check_threshold(recipe: Recipe, threshold: float | None) -> None:
    if threshold is not None and (not recipe.classes or output_names(recipe)):
        raise ValueError(f"--threshold is for an event's probability, and this is {recipe.family}")


def probability_names(recipe: Recipe) -> list[str]:
    return [f"probability_{name}" for name in recipe.classes or ()]


def survival_names(times: Sequence[float]) -> list[str]:
    return [f"survival_{time!r}".removesuffix(".0") for time in times]


def known_rows(values: Floats) -> Mask:
    """The rows whose value, or each of whose values, is finite."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
