"""Predictions for new rows, as CSV: one line for each row, in the rows' order."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactsubset.analysis.model import Model
from exactsubset.tables.table import NewRows


@dataclass
class Tally:
    """What was predicted, and how well where the file also has the target."""

    rows: int = 0
    empty: int = 0
    compared: int = 0
    weight: float = 0.0
    rss: float = 0.0

    @property
    def root_mean_square_error(self) -> float:
        return math.sqrt(self.rss / self.weight)


def write_predictions(model: Model, new: NewRows, write: Callable[[bytes], object]) -> Tally:
    """Write `row,prediction` lines. The row number keeps an empty prediction from vanishing."""
    tally = Tally()
    write(b"row,prediction\n")
    for chunk in new.chunks():
        predictions = model.predict(chunk.X)
        lines = (
            f"{row + 1},{'' if math.isnan(value) else repr(value)}\n"
            for row, value in zip(chunk.rows.tolist(), predictions.tolist(), strict=True)
        )
        write("".join(lines).encode())
        weights = np.ones(len(predictions)) if chunk.weights is None else chunk.weights
        known = np.isfinite(predictions) & np.isfinite(chunk.y) & (weights > 0)
        tally.rows += len(predictions)
        tally.empty += int(np.isnan(predictions).sum())
        tally.compared += int(known.sum())
        tally.weight += float(weights[known].sum())
        with np.errstate(over="ignore"):
            tally.rss += float(weights[known] @ (chunk.y - predictions)[known] ** 2)
    return tally
