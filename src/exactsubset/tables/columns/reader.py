"""Cells as numbers, dates or categories, under a file's own conventions."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.tables.columns.marks import DecimalMarks
from exactsubset.tables.formats.cells import Cells
from exactsubset.tables.formats.sheet import Block, Place, Request, Sheet
from exactsubset.tables.names import quoted, tidy
from exactsubset.tables.spelling.dates import is_period, parse_date
from exactsubset.tables.spelling.labels import label, padded_whole, spell_typed
from exactsubset.tables.spelling.levels import TRUTH_VALUES, UNSEEN, LevelFinder
from exactsubset.tables.spelling.missing import is_missing, is_missing_number
from exactsubset.tables.spelling.numbers import is_currency, is_detection_limit, parse_number

_NONE = np.empty(0, dtype=np.int64)
_ENDS_IN_ZEROS = re.compile(r"[.,]00?\s*$", re.MULTILINE).search
_MOST_UNITS = 8  # past this, they are words that follow numbers, as in addresses


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats  # NaN where a cell is missing or a word
    words: Indices = field(default_factory=lambda: _NONE)  # the positions of the words
    units: dict[str, Indices] = field(default_factory=dict)  # the cells that carry each
    markers: tuple[str, ...] = ()  # the less usual spellings of "missing" among the cells


class ValueReader:
    """Reads a sheet's cells, knowing its decimal marks and its markers of missing values."""

    def __init__(self, sheet: Sheet, request: Request, usual_mark: str | None = None) -> None:
        self.sheet, self._rules = sheet, request.rules
        self._markers = {text.casefold() for text in _listed(request.options.na)}
        self._not_markers = _listed(request.options.not_na) - {""}
        self.keeps_markers = bool(self._not_markers)
        numeric = [parse_number(text, ".") for text in sorted(self._markers)]
        self._marker_values = [number[0] for number in numeric if number]
        days = [parse_date(text.upper(), False) for text in sorted(self._markers)]
        self._marker_days = [day for day in days if day is not None]
        self.marks = DecimalMarks(sheet, request, usual_mark, self._marker_values)
        self._paddings: dict[str, dict[str, str]] = defaultdict(dict)
        self.verbatim: set[str] = set()  # the columns in which 250.0 and 250.00 are two codes

    def numbers(self, block: Block, name: str) -> Numbers:
        cells, mark = block.cells[name], self.marks.of(name)
        if mark not in cells.readings:
            plain = cells.plain(mark)
            numbers = self._parse_numbers(cells, mark) if plain is None else Numbers(plain)
            if self._marker_values:
                marked = np.isin(numbers.values, cells.as_stored(self._marker_values))
                units = {unit: at[~marked[at]] for unit, at in numbers.units.items()}
                numbers = Numbers(
                    np.where(marked, np.nan, numbers.values),
                    numbers.words,
                    {unit: at for unit, at in units.items() if len(at)},
                    numbers.markers,
                )
            cells.readings[mark] = numbers
        return cells.readings[mark]

    def only_numbers(self, block: Block, name: str) -> Floats:
        """The values of a column that must hold no words, but for true and false."""
        numbers = self.numbers(block, name)
        if not len(numbers.words):
            return numbers.values
        labels, codes = self.labels(block, name)
        truths = np.array([TRUTH_VALUES.get(text or "", np.nan) for text in labels])[codes]
        if len(strays := numbers.words[np.isnan(truths[numbers.words])]):
            raise stray_error(name, block.place(name, strays[0]), len(strays))
        return np.where(np.isnan(truths), numbers.values, truths)

    def dates(
        self, block: Block, name: str, day_first: bool, first_year: int | None = None
    ) -> Numbers:
        cells, key = block.cells[name], f"dates {day_first} {first_year}"
        if (days := cells.days()) is not None:
            return Numbers(np.where(np.isin(days, self._marker_days), np.nan, days))
        if key not in cells.readings:
            labels, codes = self.labels(block, name)
            missing = [text is None or is_missing_number(text) for text in labels]
            parsed = [
                None if text is None else parse_date(text, day_first, first_year) for text in labels
            ]
            values = np.array(parsed, dtype=np.float64)
            is_word = np.isnan(values) & ~np.array(missing)
            cells.readings[key] = Numbers(values[codes], np.flatnonzero(is_word[codes]))
        return cells.readings[key]

    def labels(self, block: Block, name: str) -> tuple[list[str | None], Indices]:
        """Categories, which may repeat, with None for missing; and the position of each cell's."""
        cells = block.cells[name]
        texts, codes = cells.coded
        if (key := f"labels {name in self.verbatim}") not in cells.readings:
            is_declared = self._rules.declared_levels and name in self.sheet.declared_categories
            levels = map(_with_zeros if name in self.verbatim else label, texts)
            found = [None if self._is_missing(level, is_declared) else level for level in levels]
            if self._marker_values and self._rules.declared_levels:
                coded = cells.labelled_codes()
                for at, text in enumerate(texts if coded else ()):
                    found[at] = None if coded.get(text) in self._marker_values else found[at]
            cells.readings[key] = found
        return cells.readings[key], codes

    def positions(
        self, block: Block, name: str, levels: Sequence[str], codes: Sequence[float | None] = ()
    ) -> Floats:
        """Each cell's position among known levels: NaN if it is missing, and UNSEEN if it is new.

        `codes` has the number that each level labels. The cells may hold either.
        """
        cells, find = block.cells[name], LevelFinder(levels, codes)
        labels, at = self.labels(block, name)
        own_codes = cells.labelled_codes()

        def position(text: str, level: str | None) -> float:
            spelt = tidy(text)
            if level is None:  # A file that declares nothing may still hold the level N/A.
                is_level = is_missing(spelt) and spelt.casefold() not in self._markers
                return find.exact.get(spelt, math.nan) if is_level else math.nan
            if (found := find.exact.get(spelt, find(level))) != UNSEEN:
                return found
            if text in own_codes and (found := find(spell_typed(own_codes[text]))) != UNSEEN:
                return found
            return math.nan if self._is_missing(level, False) else UNSEEN

        return np.array(list(map(position, cells.coded[0], labels)))[at]

    def level_named(self, name: str, typed: str) -> str:
        """The level of a column that a user means, who may have typed its code."""
        level = _with_zeros(typed) if name in self.verbatim else label(typed)
        declared = self.sheet.declared_categories.get(name)
        if declared is None or level in declared.codes:
            return level
        number = parse_number(level, ".")
        return next((one for one, code in declared.codes.items() if (code, None) == number), level)

    def watch_spellings(self, block: Block, name: str) -> None:
        """Makes a column `verbatim` once it shows one whole number in two spellings, as codes.

        2 beside 2.0 is not enough among bare numbers, since joined files often differ so.
        """
        texts, seen = block.cells[name].coded[0], self._paddings[name]
        for padded in map(tidy, texts) if _ENDS_IN_ZEROS("\n".join(texts)) else ():
            if (whole := padded_whole(padded)) and seen.setdefault(whole, padded) != padded:
                self.verbatim.add(name)
        if seen and not seen.keys().isdisjoint(map(tidy, texts)):
            is_declared = name in self.sheet.declared_categories
            if is_declared or len(self.numbers(block, name).words):
                self.verbatim.add(name)

    def _is_missing(self, level: str, is_declared: bool) -> bool:
        is_marker = not level if is_declared else is_missing(level)
        if is_marker and level not in self._not_markers:
            return True
        return bool(self._markers) and label(level).casefold() in self._markers

    def _parse_numbers(self, cells: Cells, mark: str) -> Numbers:
        first = next(filter(None, (parse_number(tidy(t), mark) for t in cells.texts(0, 8))), None)
        if first:
            unit = first[1] or ""
            is_sign = unit in ("", "%") or is_currency(unit)
            if is_sign and (quick := cells.uniform(mark, unit)) is not None:
                return Numbers(
                    quick, units={unit: np.flatnonzero(~np.isnan(quick))} if unit else {}
                )
        texts, codes = cells.coded
        values, is_word = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
        unit_of, markers = np.full(len(texts), -1), []
        units: dict[str, int] = {}
        for at, text in enumerate(map(tidy, texts)):
            if self._markers and text.casefold() in self._markers:
                continue
            number = parse_number(text, mark)
            if number and not (number[1] and self._rules.months and is_period(text)):
                values[at], carried = number
                if carried is not None:
                    unit_of[at] = units.setdefault(carried, len(units))
            elif not is_missing_number(text):
                is_word[at] = True
            elif not is_missing(text):
                markers.append(text)
        if len(units) > _MOST_UNITS:
            is_word[unit_of >= 0], values[unit_of >= 0], units = True, np.nan, {}
        return Numbers(
            values[codes],
            np.flatnonzero(is_word[codes]),
            {unit: np.flatnonzero(unit_of[codes] == code) for unit, code in units.items()},
            tuple(markers),
        )


def _with_zeros(text: str) -> str:
    """As `label`, but 250.0 stays so."""
    return tidy(text) if padded_whole(tidy(text)) else label(text)


def _listed(lists: Iterable[str]) -> set[str]:
    return {label(text) for typed in lists for text in (typed, *typed.split(","))}


def stray_error(name: str, place: Place, count: int, remedy: str = "") -> ValueError:
    """The error for cells that are not numbers, in a column of numbers."""
    others = f", and {count - 1:,} more that are not numbers" if count > 1 else ""
    message = f"Column {quoted(name)} should hold numbers, but has {place}{others}."
    marks = [mark for mark in ".," if parse_number(place.text, mark)]
    if is_detection_limit(place.text):
        return ValueError(
            f"{message} Such values look like detection limits. Put a number in their place, "
            f"such as half the limit; --na would drop the extremes{remedy}."
        )
    if len(marks) == 1:
        message += f" If the file's decimal mark is '{marks[0]}', add --decimal {marks[0]}"
        return ValueError(f"{message} and otherwise correct the value{remedy}.")
    return ValueError(
        f"{message} Correct it, or add --na {quoted(place.text)} to read it as missing{remedy}."
    )
