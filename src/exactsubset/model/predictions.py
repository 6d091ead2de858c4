"""Predictions for new rows, in the rows' order, and how good they are where the target is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.model.equation import Equation
from exactsubset.tables.names import make_unique
from exactsubset.tables.table import Chunk, NewRows

Cell = str | float | int | None


@dataclass
class Score:
    """What was predicted. The sums are weighted, and over the rows that also have the target."""

    rows: int = 0
    empty: int = 0
    compared: int = 0
    weight: float = 0.0
    deviance: float = 0.0
    right: float = 0.0  # the weight of the rows given their true class


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text)


class Predictions:
    """A table to write. The row number keeps an empty prediction from vanishing."""

    def __init__(self, model: Equation, new: NewRows) -> None:
        self._model, self._new = model, new
        self.score = Score()  # of the batches drawn so far
        results: dict[str, type] = {"prediction": float}
        if model.recipe.classes is not None:
            results = {"probability": float, "class": str}
        kept = make_unique(["row", *results, *new.kept])[1 + len(results) :]
        self.types = {"row": int, **dict(zip(kept, new.kept.values(), strict=True)), **results}

    def batches(self) -> Iterator[list[list[Cell]]]:
        """Some rows at a time, as a list for each column. None is an empty cell."""
        model, classes = self._model, self._model.recipe.classes
        for chunk in self._new.chunks():
            eta = model.linear_predictor(chunk.X)
            means = model.mean(eta, chunk.exposure)
            codes = model.likeliest(eta) if classes else np.full(len(eta), -1)
            self._add_to_score(chunk, eta, means, codes)
            values = [None if math.isnan(mean) else mean for mean in means.tolist()]
            columns: list[list[Any]] = [(chunk.rows + 1).tolist()]
            for kind, texts in zip(self._new.kept.values(), chunk.kept, strict=True):
                # A whole number stays one, so that it is written as it was.
                read = _number if kind is float else kind
                columns.append([read(text) if text else None for text in texts])
            columns.append(values)
            if classes is not None:
                columns.append([None if code < 0 else classes[code] for code in codes.tolist()])
            yield columns

    def _add_to_score(self, chunk: Chunk, eta: Floats, means: Floats, codes: Indices) -> None:
        score = self.score
        weights = np.ones(len(means)) if chunk.weights is None else chunk.weights
        known = np.isfinite(means) & np.isfinite(chunk.y) & (weights > 0)
        score.rows += len(means)
        score.empty += int(np.isnan(means).sum())
        score.compared += int(known.sum())
        score.weight += float(weights[known].sum())
        score.right += float(weights[known & (codes == chunk.y)].sum())
        with np.errstate(all="ignore"):  # From eta, since a mean may have rounded to 0 or 1.
            eta = eta if chunk.offset is None else eta + chunk.offset
            loss = self._model.recipe.loss
            score.deviance += loss.deviance(chunk.y[known], eta[known], weights[known])
