"""Rows of text in which the table has yet to be found, as a CSV file or a worksheet gives them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from exactsubset.tables.formats.cells import Cells
from exactsubset.tables.names import loosened, tidy
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.numbers import is_common_unit, looks_numeric

Row = tuple[int, list[str]]  # its number in the file, from 1, and its fields


class Line(list[str]):
    """Fields that keep their line's text: those of a comment, and those parted by spaces."""

    def __init__(self, fields: Iterable[str], text: str, mark: str = "") -> None:
        super().__init__(fields)
        self.text, self.mark = text, mark


@dataclass(frozen=True)
class Rows:
    rows: list[Row]
    is_last: bool


@dataclass(frozen=True)
class Columns:
    """Rows that all have the width asked for, and of which none is blank or a comment."""

    cells: list[Cells]
    row_numbers: range

    def as_rows(self) -> Rows:
        texts = (one.texts(0, len(self.row_numbers)) for one in self.cells)
        fields = map(list, zip(*texts, strict=True))
        return Rows(list(zip(self.row_numbers, fields, strict=True)), is_last=False)


@dataclass(frozen=True)
class Grid:
    """`stretches(width, last_heading_row)` reads every row, once the table's shape is known."""

    sample: list[Row]
    stretches: Callable[[int, int], Iterator[Rows | Columns]]
    notices: dict[str, str]
    delimiter: str | None = None


def is_comment(fields: list[str]) -> bool:
    return isinstance(fields, Line) and bool(fields.mark)


def is_all_units(fields: Sequence[str]) -> bool:
    # A quantity with no dimension has the unit 1.
    return all(text in ("", "1") or is_common_unit(text) for text in map(tidy, fields))


def usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of fields. A tie goes to the later rows, which are less often titles."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


GLANCE = 60  # fields that tell what kind of row it is


def is_blank(fields: Sequence[str]) -> bool:
    if fields and fields[0][-1:].isalnum():  # as in nearly every row
        return False
    return not any(map(tidy, filter(None, fields)))


def numeric_share(fields: Sequence[str]) -> float:
    filled = list(islice(filter(tidy, fields), GLANCE))
    return sum(map(looks_numeric, filled)) / max(len(filled), 1)


def count_expected(fields: Sequence[str], expected: Sequence[str]) -> int:
    return len({loosened(name) for name in expected} & set(map(_as_name, fields)))


@lru_cache(2**14)  # The first rows are looked at again for each delimiter and each rule.
def _as_name(text: str) -> str:
    return loosened(label(text))
