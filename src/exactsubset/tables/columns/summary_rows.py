"""Last rows that hold the means, totals or the like of the rows above, known by their values.

A row with a label such as SD must hold that statistic. Rows with no known label must match in
every column, and more closely than a row of data would by chance.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.formats.grid import GLANCE, numeric_share
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import listing, quoted, tidy

MOST_ROWS = 12
_LABELLED_ROWS = 3 * MOST_ROWS  # among which a label must be new
_MOST_COLUMNS = 8  # that are looked at
_KEPT_ROWS = 2_000  # a table up to this tall has its quartiles computed too
_SURE, _SUSPECT = 1e-4, 3e-3  # chances of a match by accident

_LABELS = {
    statistic: re.compile(rf"({words})\.?( ?:)?", re.IGNORECASE).fullmatch
    for statistic, words in {
        "total": "total|sum|all|Σ",
        "mean": "mean|average|avg|ave|av|m|µ",
        "standard deviation": r"s\.?d|s|σ|std|st(d|andard)?\.? ?dev(iation|\.?[sp])?",
        "standard error": r"s\.?e(\.?m)?|std\.? ?err(or)?|standard error",
        "variance": "var|variance",
        "count": "n|count|cases|obs",
        "minimum": "min|minimum|lowest",
        "maximum": "max|maximum|highest",
        "range": "range",
        "quartile": "median|med|q[123]|(25|50|75) ?%|(1st|3rd) qu",
    }.items()
}
# Among rows that are known by their values, these need only their label.
_OTHER_LABEL = re.compile(
    r"(median|mode|q[123]|\d\d? ?%|iqr|%? ?(cv|rsd) ?%?|skew(ness)?|kurt(osis)?)\.?( ?:)?",
    re.IGNORECASE,
).fullmatch


@dataclass(frozen=True)
class SummaryRows:
    count: int = 0
    notice: str | None = None


@dataclass
class _Moments:
    """The moments of a column, about an origin so that its spread keeps its digits."""

    origin: float
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    def plus(self, values: Floats) -> "_Moments":
        offsets = values - self.origin
        total = float(offsets.sum())
        if math.isnan(total):
            values = values[~np.isnan(values)]
            offsets = values - self.origin
            total = float(offsets.sum())
        return _Moments(
            self.origin,
            self.count + len(values),
            self.total + total,
            self.squares + float(np.einsum("i,i", offsets, offsets)),
            float(values.min(initial=self.low)),
            float(values.max(initial=self.high)),
        )

    def statistics(self) -> dict[str, list[float]]:
        n = self.count
        mean = self.origin + self.total / n
        deviations = max(self.squares - self.total * self.total / n, 0.0)
        variances = [deviations / (n - 1), deviations / n]
        return {
            "total": [mean * n],
            "mean": [mean],
            "standard deviation": [math.sqrt(one) for one in variances],
            "standard error": [math.sqrt(variances[0] / n)],
            "variance": variances,
            "count": [n],
            "minimum": [self.low],
            "maximum": [self.high],
            "range": [self.high - self.low],
        }


class _Column:
    """A column's last values, and the moments of those before them."""

    def __init__(self, origin: float) -> None:
        self.earlier, self.last = _Moments(origin), np.empty(0)

    def add(self, values: Floats) -> None:
        if len(values) >= _KEPT_ROWS:
            self.earlier = self.earlier.plus(self.last)
        else:
            values = np.concatenate([self.last, values])
        if len(values) > _KEPT_ROWS:
            self.earlier = self.earlier.plus(values[:-_KEPT_ROWS])
        self.last = values[-_KEPT_ROWS:].copy()

    def matches(self, n_rows: int, at: int) -> dict[str, float] | None:
        """The statistics of all but the last rows that the value `at` is, each with its chance."""
        value, above = float(self.last[at]), self.last[:-n_rows]
        if math.isnan(value) or (moments := self.earlier.plus(above)).count < 3:
            return None
        statistics = moments.statistics()
        if not self.earlier.count:
            ordered = np.sort(above)
            places = (divmod(quarter * (moments.count - 1), 4) for quarter in (1, 2, 3))
            statistics["quartile"] = [
                (ordered[low] * (4 - rest) + ordered[low + 1] * rest) / 4 for low, rest in places
            ]
        last_digit = Decimal(f"{value:.15g}").as_tuple().exponent
        slack = 0.5001 * 10.0 ** min(int(last_digit), 0) + 2e-7 * abs(value)
        found = [
            name for name, ones in statistics.items() if any(abs(value - x) <= slack for x in ones)
        ]
        if not found:
            return {}
        spread = min(statistics["standard deviation"][0], abs(value))
        # Designed experiments end at their centre, and data repeat their values.
        if not spread or abs(2 * value - moments.low - moments.high) <= slack:
            chance = 1.0
        elif value - moments.high > 2 * (moments.high - moments.low):
            chance = min(2 * slack / abs(value), 0.01)
        else:
            chance = min(2 * slack / spread, 1.0)
        return dict.fromkeys(found, max(chance, float(np.mean(above == value))))


class SummaryFinder:
    """Finds the summary rows. It is shown every block in turn, in a pass that is made anyway."""

    def __init__(self, reader: ValueReader, names: Sequence[str], target: str | None) -> None:
        self._reader = reader
        self._names = sorted(names, key=lambda name: name != target)
        self._columns: dict[str, _Column] = {}
        self._label_names: list[str] = []
        self._last_blocks: list[Block] = []
        self._n_rows = 0

    def add(self, block: Block) -> None:
        if not self._n_rows:
            self._choose_columns(block)
        self._n_rows += len(block)
        with np.errstate(all="ignore"):
            for name, column in self._columns.items():
                column.add(self._reader.numbers(block, name).values)
        earlier = self._last_blocks[-_LABELLED_ROWS:] if len(block) < _LABELLED_ROWS else []
        self._last_blocks = [*earlier, block]

    @cached_property
    def _labels(self) -> list[list[str]]:
        """The last cells of each column that might name a row."""
        ends = [(block, max(len(block) - _LABELLED_ROWS, 0)) for block in self._last_blocks]
        return [
            [
                tidy(text)
                for block, start in ends
                for text in block.cells[name].texts(start, len(block))
            ]
            for name in self._label_names
        ]

    def cut(self) -> int:
        """Takes any such rows off the reader's sheet, with a notice, and counts them."""
        found, sheet = self._find(), self._reader.sheet
        if found.notice is not None:
            sheet.notices["summary"] = found.notice
        if found.count:
            self._reader.sheet = sheet.cut_to(self._n_rows - found.count)
        return found.count

    def _find(self) -> SummaryRows:
        doubt = SummaryRows()
        for n_rows in range(min(MOST_ROWS, self._n_rows - 3), 0, -1):
            with np.errstate(all="ignore"):
                if (first := self._explain(n_rows, -n_rows)) is None:
                    continue
                rows = [first, *(self._explain(n_rows, at) for at in range(1 - n_rows, 0))]
            known = [row for row in rows if row is not None]
            chance = math.prod(chance for _, chance in known)
            numbers = [one for block in self._last_blocks for one in block.row_numbers[-MOST_ROWS:]]
            start, end = numbers[-n_rows], numbers[-1]
            if len(known) == n_rows and chance <= _SURE:
                which = f"row {start}" if n_rows == 1 else f"rows {start} to {end}"
                names = listing(list(dict.fromkeys(name for name, _ in known)))
                return SummaryRows(n_rows, f"Skipped {which}: the {names} of the rows above.")
            if first[1] <= _SUSPECT:
                doubt = SummaryRows(
                    0,
                    f"Row {start} is fitted, but looks like the {first[0]} of the rows above "
                    "it. If it is no data, delete it.",
                )
        return doubt

    def _choose_columns(self, block: Block) -> None:
        for name in self._names[:GLANCE]:
            if len(self._columns) < _MOST_COLUMNS and block.cells[name].days() is None:
                head = block.cells[name].texts(0, 12)
                if numeric_share(head) > 0.5 or block.cells[name].plain(".") is not None:
                    values = self._reader.numbers(block, name).values
                    self._columns[name] = _Column(float(np.nan_to_num(values[0])))
        first = [name for name in self._reader.sheet.names[:3] if name in block.cells]
        others = [name for name in self._names[:GLANCE] if name not in self._columns]
        self._label_names = list(dict.fromkeys([*first, *others[:3]]))

    def _explain(self, n_rows: int, at: int) -> tuple[str, float] | None:
        """What the row `at` is, if the last rows are summaries, and the chance of an accident."""
        labels = [texts[at] for texts in self._labels if texts[at] not in texts[:-n_rows]]
        labels = [text for text in labels if text[:1].isalpha() or not text[-1:].isdigit()]
        named = [name for name, fits in _LABELS.items() if any(map(fits, labels))]
        others = list(filter(_OTHER_LABEL, labels))
        found: list[dict[str, float]] = []
        common = None
        for column in self._columns.values():
            if (matches := column.matches(n_rows, at)) is not None:
                found.append(matches)
                common = [name for name in matches if common is None or name in common]
                if not (common or named or others):
                    return None
        for name in named:
            if 4 * sum(name in matches for matches in found) >= 3 * len(found) > 0:
                return name, 0.0
        if common and len(found) > 1 and self._n_rows - n_rows >= 5:
            is_copy = np.all(
                [one.last[:-n_rows] == one.last[at] for one in self._columns.values()], axis=0
            )
            if is_copy.any():  # A row that is the least in every column may just come twice.
                return common[0], 1.0
            return common[0], math.prod(matches[common[0]] for matches in found)
        return (quoted(others[0]), 1.0) if others and at > -n_rows else None


def cut_summary_rows(reader: ValueReader, ignored: Collection[str], target: str | None) -> None:
    """Take any summary rows off the reader's sheet, in a pass of its own."""
    sheet = reader.sheet
    names = [name for name in sheet.names if name not in ignored and name not in sheet.unusable]
    finder = SummaryFinder(reader, names, target)
    for block in sheet.blocks(names):
        finder.add(block)
    finder.cut()
