"""The first pass: what each column holds, counted in memory that does not grow with the rows."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.tables import limits
from exactsubset.tables.columns.identifiers import SAMPLE_SIZE, may_identify
from exactsubset.tables.columns.reader import Numbers, ValueReader
from exactsubset.tables.formats.sheet import Block, Place
from exactsubset.tables.names import tidy
from exactsubset.tables.spelling.dates import is_period, parse_date, short_year
from exactsubset.tables.spelling.missing import is_missing, is_missing_code

_FOUR_DIGITS = re.compile(r"[^:]*\d{4}").match  # before any time of day
FEW_WORDS = 20  # distinct words are counted just past this


@dataclass
class Tally:
    """How many cells are of some sort, and the first of them."""

    count: int = 0
    first: Place | None = None

    def add(self, block: Block, name: str, positions: Indices) -> None:
        self.count += len(positions)
        if self.first is None and len(positions):
            self.first = block.place(name, positions[0])


@dataclass
class ColumnSurvey:
    name: str
    missing: int = 0
    numbers: int = 0  # with or without a unit
    low: float = math.inf
    high: float = -math.inf
    # The extremes once a likely code for a missing value, such as -999, is left out.
    inner_low: float = math.inf
    inner_high: float = -math.inf
    last: float = math.nan
    markers: dict[str, None] = field(default_factory=dict)
    units: dict[str, Tally] = field(default_factory=dict)
    bare: bool = False  # whether a number, other than zero, has no unit
    words: Tally = field(default_factory=Tally)
    distinct_words: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)  # to just past the limit; not of number blocks
    dates: int = 0
    not_dates: dict[bool, Tally] = field(default_factory=dict)  # by whether the day is first
    either_order: Tally = field(default_factory=Tally)  # dates that depend on it
    periods: bool = False  # whether some dates are months or quarters
    short_years: set[tuple[int, int]] = field(default_factory=set)  # see `short_year`
    hidden_labels: set[str] = field(default_factory=set)  # markers such as NA, among its words
    sample: Floats | None = None  # its first values, if it may be an identifier
    counts_up: bool = True  # by one from row to row

    @property
    def is_free_text(self) -> bool:
        """Whether reading on could no longer make it usable."""
        has_too_many = len(self.labels) > limits.MOST_LEVELS
        is_wordy = len(self.distinct_words) > FEW_WORDS and self.words.count > self.numbers
        return has_too_many and is_wordy and not self.dates


def survey_columns(
    reader: ValueReader,
    names: Sequence[str],
    categorical: Collection[str],
    on_block: Callable[[Block], object] | None = None,
) -> tuple[dict[str, ColumnSurvey], int]:
    """The survey of each column, and the number of data rows."""
    surveys = {name: ColumnSurvey(name) for name in names}
    n_rows = 0
    for block in reader.sheet.blocks(names):
        n_rows += len(block)
        if on_block is not None:
            on_block(block)
        for name, survey in surveys.items():
            if survey.is_free_text:
                continue
            if name in categorical:
                _add_labels(survey, reader, block)
                continue
            is_declared = name in reader.sheet.declared_categories
            if is_declared:
                _add_labels(survey, reader, block)
            if block.cells[name].days() is not None:
                days = reader.dates(block, name, False).values
                survey.dates += int(np.isfinite(days).sum())
                survey.missing += int(np.isnan(days).sum())
            else:
                numbers = reader.numbers(block, name)
                _add_numbers(survey, numbers, block)
                if (len(numbers.words) or numbers.units) and not is_declared:
                    _add_labels(survey, reader, block)
                if len(numbers.words):
                    _add_words(survey, reader, block, numbers.words)
    return surveys, n_rows


def _add_numbers(survey: ColumnSurvey, numbers: Numbers, block: Block) -> None:
    values = numbers.values
    low, high = float(values.min()), float(values.max())
    if math.isnan(low):
        values = values[~np.isnan(values)]
        low, high = float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))
    survey.low, survey.high = min(survey.low, low), max(survey.high, high)
    survey.numbers += len(values)
    survey.missing += len(block) - len(values) - len(numbers.words)
    codes = [end for end in (low, high) if is_missing_code(end)]
    inner = values[~np.isin(values, codes)] if codes else None
    survey.inner_low = min(survey.inner_low, low if inner is None else inner.min(initial=math.inf))
    survey.inner_high = max(
        survey.inner_high, high if inner is None else inner.max(initial=-math.inf)
    )
    n_with_units = 0
    for unit, positions in numbers.units.items():
        survey.units.setdefault(unit, Tally()).add(block, survey.name, positions)
        n_with_units += int(np.count_nonzero(numbers.values[positions]))
    survey.bare = survey.bare or int(np.count_nonzero(values)) > n_with_units
    survey.markers.update(dict.fromkeys(numbers.markers))
    if survey.counts_up:
        first = survey.last + 1 if block.start else numbers.values[0]
        survey.counts_up = bool(
            high - low == len(block) - 1
            and np.array_equal(numbers.values, first + np.arange(len(block)))
        )
    survey.last = float(numbers.values[-1])
    if block.start < SAMPLE_SIZE and may_identify(survey.name):
        earlier = [] if survey.sample is None else [survey.sample]
        survey.sample = np.concatenate([*earlier, numbers.values[: SAMPLE_SIZE - block.start]])


def _add_labels(survey: ColumnSurvey, reader: ValueReader, block: Block) -> None:
    if len(survey.labels) <= limits.MOST_LEVELS:
        reader.watch_spellings(block, survey.name)
        labels, texts = reader.labels(block, survey.name)[0], block.cells[survey.name].coded[0]
        if None in labels:
            pairs = zip(texts, labels, strict=True)
            survey.hidden_labels.update(tidy(text) for text, one in pairs if one is None)
        present = dict.fromkeys(filter(None, labels))
        survey.labels.update(list(present)[: limits.MOST_LEVELS + 1])


def _add_words(survey: ColumnSurvey, reader: ValueReader, block: Block, words: Indices) -> None:
    name = survey.name
    survey.words.add(block, name, words)
    labels, codes = reader.labels(block, name)
    some = [labels[code] or "" for code in np.unique(codes[words])[: FEW_WORDS + 1]]
    if len(survey.distinct_words) <= FEW_WORDS:
        survey.distinct_words.update(some)
    orders = (True, False)
    if survey.dates or any(
        parse_date(text, first) is not None for text in some for first in orders
    ):
        readings = [reader.dates(block, name, day_first) for day_first in orders]
        for day_first, reading in zip(orders, readings, strict=True):
            survey.not_dates.setdefault(day_first, Tally()).add(block, name, reading.words)
        one, other = (reading.values for reading in readings)
        survey.dates += int((np.isfinite(one) | np.isfinite(other)).sum())
        differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
        survey.either_order.add(block, name, np.flatnonzero(differ))
        survey.periods |= any(map(is_period, some))
        # A year of four digits in each date is usual, and much quicker to rule out.
        short = (text for text in filter(None, labels) if not _FOUR_DIGITS(text))
        survey.short_years.update(filter(None, map(short_year, short)))
    elif reader.keeps_markers:  # They were counted as missing numbers.
        is_marker = np.array([text is not None and is_missing(text) for text in labels])
        survey.missing -= int(is_marker[codes].sum())
