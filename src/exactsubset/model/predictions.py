"""Predictions for new rows, in the rows' order, and how good they are where the target is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from exactsubset import flags
from exactsubset.arrays import Floats, Indices
from exactsubset.losses import families
from exactsubset.losses.measures import HeldOut
from exactsubset.model.equation import (
    check_threshold,
    known_rows,
    probability_names,
    survival_names,
)
from exactsubset.model.file import Saved
from exactsubset.model.ranges import has_ranges
from exactsubset.tables.names import make_unique
from exactsubset.tables.table import Chunk, NewRows

Cell = str | float | int | None


class Predicted(NamedTuple):
    """What a `Predictor` says of some rows. NaN, or a code of −1, is no prediction."""

    eta: Floats  # with any offset
    means: Floats
    codes: Indices  # of the classes
    ends: list[Floats]  # of the ranges, low and high, if they were asked for
    survival: Floats  # a column for each time


class Predictor:
    """A saved model and what is asked of it. Each argument is a flag of `exactsubset predict`."""

    def __init__(
        self,
        saved: Saved,
        average: bool = False,
        threshold: float | None = None,
        times: Any = None,
        level: float | None = None,
    ) -> None:
        self.equation = equation = saved.predictor(average)
        self.threshold = saved.threshold if threshold is None else threshold
        self.times, self.level, self._errors = equation.checked_times(times), level, saved.errors
        check_threshold(equation.recipe, threshold)
        if threshold is not None and not 0 <= flags.amount("--threshold", threshold) <= 1:
            raise ValueError(f"--threshold must be a number from 0 to 1, but is {threshold}")
        if level is None:
            return
        if not has_ranges(equation.loss):
            raise ValueError(f"--range is for {families(has_ranges)}, not {equation.recipe.family}")
        if saved.errors is None:
            raise ValueError(
                "--range needs held-out errors, which this model lacks; fit it with --assess 10, "
                "--report or --holdout"
            )
        saved.errors.check(flags.amount("--range", level))

    def __call__(self, chunk: Chunk) -> Predicted:
        equation, n_rows = self.equation, len(chunk.X)
        eta = equation.linear_predictor(chunk.X)
        eta = eta if chunk.offset is None else (eta.T + chunk.offset).T
        codes, ends, survival = np.full(n_rows, -1), [], np.empty((n_rows, 0))
        if equation.recipe.classes:
            codes = equation.likeliest(eta, self.threshold)
        if self._errors is not None and self.level is not None:
            ends = self._errors.around(equation.loss, eta, self.level)
        if equation.baseline is not None and self.times:
            strata = chunk.y[:, 2] if equation.recipe.strata else None
            survival = equation.baseline.survival(eta, self.times, strata)
        return Predicted(eta, equation.mean(eta), codes, ends, survival)

    def check_columns(self, new: NewRows) -> None:
        """Only survival needs the strata, so a table may lack them."""
        strata = self.equation.recipe.strata
        if self.times and strata and all(np.isnan(one.y[:, 2]).all() for one in new.chunks()):
            raise ValueError(f"--times needs the column {strata!r}, with the strata of the fit")


@dataclass
class Score:
    """What was predicted. The sums are weighted, and over the rows that also have the target."""

    rows: int = 0
    empty: int = 0
    compared: int = 0
    weight: float = 0.0
    squares: float = 0.0
    right: float = 0.0  # the weight of the rows given their true class
    # y, the weights and eta. Least squares keeps none, since its table may be larger than memory.
    kept: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text)


class Predictions:
    """A table to write. The row number keeps an empty prediction from vanishing."""

    def __init__(self, predictor: Predictor, new: NewRows) -> None:
        self._predictor, self._new, self._loss = predictor, new, predictor.equation.loss
        self.score = Score()  # of the batches drawn so far
        recipe, names = predictor.equation.recipe, ["prediction"]
        if recipe.classes is not None:
            names = probability_names(recipe) if predictor.equation.outputs else ["probability"]
        names += ["low", "high"] * (predictor.level is not None) + survival_names(predictor.times)
        results: dict[str, type] = dict.fromkeys(make_unique(names), float)
        results |= {"class": str} if recipe.classes else {}
        kept = make_unique(["row", *results, *new.kept])[1 + len(results) :]
        self.types = {"row": int, **dict(zip(kept, new.kept.values(), strict=True)), **results}

    def batches(self) -> Iterator[list[list[Cell]]]:
        """Some rows at a time, as a list for each column. None is an empty cell."""
        classes = self._predictor.equation.recipe.classes
        for chunk in self._new.chunks():
            said = self._predictor(chunk)
            self._add_to_score(chunk, said)
            columns: list[list[Any]] = [(chunk.rows + 1).tolist()]
            for kind, texts in zip(self._new.kept.values(), chunk.kept, strict=True):
                # A whole number stays one, so that it is written as it was.
                read = _number if kind is float else kind
                columns.append([read(text) if text else None for text in texts])
            for values in np.column_stack([said.means, *said.ends, said.survival]).T.tolist():
                columns.append([one if math.isfinite(one) else None for one in values])
            if classes is not None:
                columns.append([None if at < 0 else classes[at] for at in said.codes.tolist()])
            yield columns

    def compared(self) -> tuple[float, HeldOut | None]:
        """The deviance of the rows that have a target; and those rows, if they were kept."""
        if not self.score.kept:
            return self.score.squares, None
        y, weights, eta = map(np.concatenate, zip(*self.score.kept, strict=True))
        if self._loss.has_baseline and self._loss.target.lack(y):
            return math.nan, None
        with np.errstate(all="ignore"):  # From eta, since a mean may have rounded to 0 or 1.
            return self._loss.deviance(y, eta, weights), HeldOut(self._loss, y, weights, eta)

    def _add_to_score(self, chunk: Chunk, said: Predicted) -> None:
        score, is_predicted = self.score, known_rows(said.means)
        weights = np.ones(len(said.eta)) if chunk.weights is None else chunk.weights
        known = is_predicted & known_rows(said.eta) & known_rows(chunk.y) & (weights > 0)
        y, weights, eta = chunk.y[known], weights[known], said.eta[known]
        score.rows += len(known)
        score.empty += int((~is_predicted).sum())
        score.compared += len(y)
        score.weight += float(weights.sum())
        if self._loss.target.n_classes:
            score.right += float(weights @ (said.codes[known] == y))
        if self._loss.is_quadratic:
            with np.errstate(all="ignore"):
                score.squares += self._loss.deviance(y, eta, weights)
        else:
            score.kept.append((y, weights, eta))
