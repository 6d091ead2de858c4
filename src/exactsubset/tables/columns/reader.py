"""Cells as numbers, dates or categories, under a file's own conventions."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from exactsubset.problem import Floats, Indices
from exactsubset.tables.formats.cells import Cells
from exactsubset.tables.formats.sheet import Block, Place, Sheet
from exactsubset.tables.names import listing, quoted, tidy
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.spelling.dates import parse_date
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.missing import is_missing, is_missing_number
from exactsubset.tables.spelling.numbers import is_currency, parse_number

_NONE = np.empty(0, dtype=np.int64)
_MOST_UNITS = 8  # past this, they are words that follow numbers, as in addresses
_GLANCE = 50
# A line of digits and a point that cannot be separating thousands.
_POINT_NUMBERS = re.compile(r"^(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d*\.\d+$", re.MULTILINE).findall


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats  # NaN where a cell is missing or a word
    words: Indices = field(default_factory=lambda: _NONE)  # the positions of the words
    units: dict[str, Indices] = field(default_factory=dict)  # the cells that carry each
    markers: tuple[str, ...] = ()  # the less usual spellings of "missing" among the cells


class ValueReader:
    """Reads a sheet's cells, knowing its decimal marks and its markers of missing values."""

    def __init__(self, sheet: Sheet, options: ReadOptions, usual_mark: str | None = None) -> None:
        self.sheet = sheet
        self._markers = {
            label(text).casefold() for typed in options.na for text in (typed, *typed.split(","))
        }
        numeric = [parse_number(text, ".") for text in sorted(self._markers)]
        self._marker_values = [number[0] for number in numeric if number]
        days = [parse_date(text.upper(), False) for text in sorted(self._markers)]
        self._marker_days = [day for day in days if day is not None]
        self._marks: dict[str, str] = {}
        self._could_be_either: dict[str, Place] = {}
        self.mark = options.decimal
        if self.mark is None:
            self._find_marks()
            found = set(self._marks.values())
            if "," in found and sheet.delimiter == ",":
                commas = [quoted(name) for name, mark in self._marks.items() if mark == ","]
                sheet.notices["decimal"] = (
                    f"Commas in {listing(commas, 3)} are read as decimal marks. If they are not, "
                    "add --decimal ."
                )
            self.mark = found.pop() if len(found) == 1 else usual_mark

    def mark_of(self, name: str) -> str:
        return self._marks.get(name) or self.mark or "."

    def check_mark(self, name: str) -> str | None:
        """Refuses numbers that the file does not settle; returns a notice of any assumption."""
        place = self._could_be_either.get(name)
        if name in self._marks or self.mark or place is None:
            return None
        point, comma = (parse_number(place.text, mark) for mark in ".,")
        assert point is not None
        assert comma is not None
        has_comma = "," in place.text
        # Those who write decimal commas separate fields with semicolons, or at times with tabs.
        if self.sheet.delimiter == ";" or (has_comma and self.sheet.delimiter != ","):
            raise ValueError(
                f"Column {quoted(name)} holds {place}, which could be {point[0]:g} or "
                f"{comma[0]:g}. Add --decimal . for the first or --decimal , for the second."
            )
        if has_comma:
            return (
                f"In {quoted(name)}, {quoted(place.text)} is read as {point[0]:g}. "
                "If the comma is a decimal mark, add --decimal ,"
            )
        return None

    def numbers(self, block: Block, name: str) -> Numbers:
        cells, mark = block.cells[name], self.mark_of(name)
        if mark not in cells.readings:
            plain = cells.plain(mark)
            numbers = self._parse_numbers(cells, mark) if plain is None else Numbers(plain)
            if self._marker_values:
                marked = np.isin(numbers.values, self._marker_values)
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
        """The values of a column that must hold no words."""
        numbers = self.numbers(block, name)
        if len(numbers.words):
            raise stray_error(name, block.place(name, numbers.words[0]), len(numbers.words))
        return numbers.values

    def dates(self, block: Block, name: str, day_first: bool) -> Numbers:
        cells, key = block.cells[name], f"dates {day_first}"
        if (days := cells.days()) is not None:
            return Numbers(np.where(np.isin(days, self._marker_days), np.nan, days))
        if key not in cells.readings:
            labels, codes = self.labels(block, name)
            missing = [text is None or is_missing_number(text) for text in labels]
            parsed = [None if text is None else parse_date(text, day_first) for text in labels]
            values = np.array(parsed, dtype=np.float64)
            is_word = np.isnan(values) & ~np.array(missing)
            cells.readings[key] = Numbers(values[codes], np.flatnonzero(is_word[codes]))
        return cells.readings[key]

    def labels(self, block: Block, name: str) -> tuple[list[str | None], Indices]:
        """Categories, which may repeat, with None for missing; and the position of each cell's."""
        cells = block.cells[name]
        texts, codes = cells.coded
        if "labels" not in cells.readings:
            cells.readings["labels"] = [
                None if is_missing(text) or text.casefold() in self._markers else text
                for text in map(label, texts)
            ]
        return cells.readings["labels"], codes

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
            if number := parse_number(text, mark):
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

    def _find_marks(self) -> None:
        """Each column's own decimal mark, from the first block in which any column shows one."""
        sheet = self.sheet
        names = [name for name in sheet.names if name not in sheet.typed]
        for block in sheet.blocks(names) if names else ():
            for name in names:
                self._find_mark(block, name)
            # Reading on is a waste where a point is the rule, and a misfit is reported later.
            if self._marks or (sheet.delimiter in (",", None) and not self._could_be_either):
                return

    def _find_mark(self, block: Block, name: str) -> None:
        cells = block.cells[name]
        head = cells.texts(0, _GLANCE)
        joined = "\n".join(head)
        if "," not in joined and 2 * len(_POINT_NUMBERS(joined)) > len(head):
            self._marks[name] = "."
            return
        if not cells.has_marks() or cells.days() is not None:
            return
        votes = _count_votes(head)
        if max(votes["."], votes[","]) < 10:
            texts, codes = cells.coded
            if votes["word"] > len(head) / 2 and len(texts) > 10_000:
                return
            votes = _count_votes(texts)
        if votes["word"] > 1 and 2 * votes["word"] > votes.total():
            return  # text, in which a few cells happen to look like numbers
        if votes["."] or votes[","]:
            self._marks[name] = "," if votes[","] > votes["."] else "."
        elif votes["either"] and name not in self._could_be_either:
            texts, codes = cells.coded
            code = next(code for code, text in enumerate(texts) if _vote(text) == "either")
            self._could_be_either[name] = block.place(name, int(np.argmax(codes == code)))


def _count_votes(texts: Iterable[str]) -> Counter[str]:
    return Counter(map(_vote, texts))


def _vote(text: str) -> str:
    text = tidy(text)
    point, comma = parse_number(text, "."), parse_number(text, ",")
    if point and comma:
        return "same" if point == comma else "either"
    if point or comma:
        # "1." is as likely an ordinal, and says nothing of the other numbers.
        return "same" if text[-1] in ".," else "." if point else ","
    return "same" if is_missing_number(text) else "word"


def stray_error(name: str, place: Place, count: int, remedy: str = "") -> ValueError:
    """The error for cells that are not numbers, in a column of numbers."""
    others = f", and {count - 1:,} more that are not numbers" if count > 1 else ""
    message = f"Column {quoted(name)} should hold numbers, but has {place}{others}."
    marks = [mark for mark in ".," if parse_number(place.text, mark)]
    if len(marks) == 1:
        message += f" If the file's decimal mark is '{marks[0]}', add --decimal {marks[0]}"
        return ValueError(f"{message} and otherwise correct the value{remedy}.")
    return ValueError(
        f"{message} Correct it, or add --na {quoted(place.text)} to read it as missing{remedy}."
    )
