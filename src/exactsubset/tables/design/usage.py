"""The second pass: which rows can be used, and what the predictors hold in those rows."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.numerics.columns import RESOLUTION
from exactsubset.tables import limits
from exactsubset.tables.columns.kinds import too_many_levels
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.outcomes import OutcomeReader
from exactsubset.tables.formats.sheet import Block, Place
from exactsubset.tables.recipe import Kind, Predictor


@dataclass
class ColumnUsage:
    gaps: int = 0  # among the rows that have a target and a weight
    # The rest is of the rows used.
    low: float = math.inf
    high: float = -math.inf
    mean: float = 0.0
    weight: float = 0.0
    levels: Counter[str] = field(default_factory=Counter)  # with the weight of each
    gap_weight: float = 0.0  # of the gaps that are filled
    gap_digest: bytes = b""  # the same for two columns that are filled in the same rows

    @property
    def varies(self) -> bool:
        return self.high - self.low > RESOLUTION * abs(self.high)


@dataclass
class Group:
    """The rows used that have one class, status or stratum."""

    first: Place
    count: int = 0
    weight: float = 0.0


@dataclass
class Usage:
    columns: dict[str, ColumnUsage]
    target: ColumnUsage = field(default_factory=ColumnUsage)
    no_target: int = 0
    no_weight: int = 0
    zero_weight: int = 0
    no_exposure: int = 0
    zero_exposure: int = 0
    available: int = 0  # the rows that are none of those
    used: int = 0
    weight: float = 0.0  # of the rows used
    whole_weights: bool = True
    # For each column of y that holds codes, the rows of each code.
    groups: dict[str, dict[int, Group]] = field(default_factory=lambda: defaultdict(dict))


def count_usage(
    outcomes: OutcomeReader, predictors: Sequence[Predictor], filled: Collection[str]
) -> Usage:
    """The gaps of the predictors that are `filled` cost no rows."""
    usage = Usage({predictor.name: ColumnUsage() for predictor in predictors})
    reader = outcomes.reader
    for block in reader.sheet.blocks([*dict.fromkeys([*outcomes.column_of, *usage.columns])]):
        read = outcomes.to_fit(block)
        has_target, available = read.has_target, read.usable
        weight = np.ones(len(block)) if read.weights is None else read.weights
        if read.exposure is not None:
            usage.no_exposure += int((has_target & (weight > 0) & np.isnan(read.exposure)).sum())
            usage.zero_exposure += int((has_target & (weight > 0) & (read.exposure == 0)).sum())
        usage.no_target += int((~has_target).sum())
        usage.no_weight += int((has_target & np.isnan(weight)).sum())
        usage.zero_weight += int((has_target & (weight == 0)).sum())
        usage.available += int(available.sum())

        used, to_fill = available.copy(), {}
        for predictor in predictors:
            gaps = _gaps(reader, block, predictor) & available
            if n_gaps := int(np.count_nonzero(gaps)):
                usage.columns[predictor.name].gaps += n_gaps
                if predictor.name in filled:
                    to_fill[predictor.name] = gaps
                else:
                    used &= ~gaps
        outcomes.check_defined(block, read, used)
        usage.used += int(used.sum())
        with np.errstate(over="ignore"):
            usage.weight += float(weight[used].sum())
        if not math.isfinite(usage.weight):
            break
        for name, gaps in to_fill.items():
            column, at = usage.columns[name], np.flatnonzero(gaps & used)
            column.gap_weight += float(weight[at].sum())
            rows = (block.start + at).tobytes()
            column.gap_digest = hashlib.blake2b(column.gap_digest + rows).digest()

        weight = weight[used]
        for name, values in outcomes.coded(read):
            _add_groups(usage.groups[name], block, name, values, used, weight)
        usage.whole_weights &= read.weights is None or not (weight % 1).any()
        _add_values(usage.target, read.y.reshape(len(block), -1)[used, 0], weight, False)
        for predictor in predictors:
            column = usage.columns[predictor.name]
            if predictor.kind is not Kind.CATEGORY:
                values, fills = _values(reader, block, predictor), predictor.name in filled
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


def _add_groups(
    groups: dict[int, Group], block: Block, name: str, values: Floats, used: Mask, weights: Floats
) -> None:
    """`weights` are those of the rows used."""
    codes = values[used].astype(np.int64)
    counts, totals = np.bincount(codes), np.bincount(codes, weights)
    for code in np.flatnonzero(counts).tolist():
        if code not in groups:
            groups[code] = Group(block.place(name, (used & (values == code)).argmax()))
        groups[code].count += int(counts[code])
        groups[code].weight += float(totals[code])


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
