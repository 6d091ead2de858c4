"""The second pass: which rows can be used, and what the predictors hold in those rows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.columns import RESOLUTION
from exactsubset.tables import limits
from exactsubset.tables.columns.kinds import too_many_levels
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.outcomes import OutcomeReader
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.recipe import Kind, Predictor
from exactsubset.tables.table import Mask


@dataclass
class ColumnUsage:
    gaps: int = 0  # among the rows that have a target and a weight
    # The rest is of the rows used.
    low: float = math.inf
    high: float = -math.inf
    mean: float = 0.0
    weight: float = 0.0
    levels: Counter[str] = field(default_factory=Counter)  # with the weight of each

    @property
    def varies(self) -> bool:
        return self.high - self.low > RESOLUTION * abs(self.high)


@dataclass
class Usage:
    columns: dict[str, ColumnUsage]
    target: ColumnUsage = field(default_factory=ColumnUsage)
    no_target: int = 0
    no_weight: int = 0
    zero_weight: int = 0
    no_exposure: int = 0
    available: int = 0  # the rows that are none of those
    used: int = 0


def count_usage(outcomes: OutcomeReader, predictors: Sequence[Predictor], fills: bool) -> Usage:
    usage = Usage({predictor.name: ColumnUsage() for predictor in predictors})
    reader = outcomes.reader
    for block in reader.sheet.blocks([*outcomes.names, *usage.columns]):
        read = outcomes.to_fit(block)
        y, available = read.y, read.usable
        weight = np.ones(len(y)) if read.weights is None else read.weights
        has_target = ~np.isnan(y)
        usage.no_exposure += int((has_target & (weight > 0) & ~available).sum())
        usage.no_target += int((~has_target).sum())
        usage.no_weight += int((has_target & np.isnan(weight)).sum())
        usage.zero_weight += int((has_target & (weight == 0)).sum())
        usage.available += int(available.sum())

        used = available.copy()
        for predictor in predictors:
            gaps = _gaps(reader, block, predictor) & available
            if n_gaps := int(np.count_nonzero(gaps)):
                usage.columns[predictor.name].gaps += n_gaps
                used &= ~gaps | fills
        usage.used += int(used.sum())

        weight = weight[used]
        _add_values(usage.target, y[used], weight, False)
        for predictor in predictors:
            column = usage.columns[predictor.name]
            if predictor.kind is not Kind.CATEGORY:
                values = _values(reader, block, predictor)
                # Picking out the rows costs more than seeing that they add nothing.
                if (
                    fills
                    or np.fmin.reduce(values) < column.low
                    or np.fmax.reduce(values) > column.high
                ):
                    _add_values(column, values if used.all() else values[used], weight, fills)
                continue
            labels, codes = reader.labels(block, predictor.name)
            totals = np.bincount(codes[used], weight, len(labels))
            for code in np.flatnonzero(totals):
                if (level := labels[code]) is not None:
                    column.levels[level] += totals[code]
            if len(column.levels) > limits.MOST_LEVELS:
                raise too_many_levels(predictor.name)
    return usage


def _values(reader: ValueReader, block: Block, predictor: Predictor) -> Floats:
    if predictor.kind is Kind.DATE:
        return reader.dates(
            block, predictor.name, bool(predictor.day_first), predictor.first_year
        ).values
    return reader.numbers(block, predictor.name).values


def _gaps(reader: ValueReader, block: Block, predictor: Predictor) -> Mask:
    if predictor.kind is not Kind.CATEGORY:
        return np.isnan(_values(reader, block, predictor))
    labels, codes = reader.labels(block, predictor.name)
    return np.array([text is None for text in labels])[codes]


def _add_values(column: ColumnUsage, values: Floats, weights: Floats, averages: bool) -> None:
    if averages:
        present = ~np.isnan(values)
        values, weights = values[present], weights[present]
    if not len(values):
        return
    column.low = min(column.low, float(values.min()))
    column.high = max(column.high, float(values.max()))
    if averages:
        column.weight += float(weights.sum())
        shares = weights / column.weight
        column.mean += float((shares * values).sum() - shares.sum() * column.mean)
