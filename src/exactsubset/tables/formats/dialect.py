"""How lines of text part into fields: the delimiter, quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from exactsubset.tables import limits
from exactsubset.tables.formats.grid import (
    Line,
    count_expected,
    is_blank,
    is_comment,
    numeric_share,
    usual_width,
)
from exactsubset.tables.formats.sheet import Request, check_width
from exactsubset.tables.spelling.missing import is_missing

COMMENT_MARKS = ("#", "%")
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    source: str
    marks: tuple[str, ...] = ()  # that start a comment

    def split(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """The fields of each row. A line is drawn only when its row is asked for."""
        first: str | None = None  # the line that starts the row in hand
        mark, by_spaces, most = "", self.delimiter == " ", limits.MOST_COLUMNS
        starts = " " + "".join(self.marks)

        def feed() -> Iterator[str]:
            nonlocal first, mark
            for line in lines:
                if first is None:
                    first = line
                    mark = self._mark_of(line) if line[:1] in starts else ""
                if len(line) > most:
                    check_width(self._count_fields(line), self.source)
                if mark:  # A stray quote in a comment must not run on into the data.
                    line = line.replace('"', "") if line.count('"') % 2 else line
                yield line.replace("\t", " ").strip() + "\n" if by_spaces else line

        try:
            for fields in csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=True):
                yield Line(fields, first or "", mark) if mark or by_spaces else fields
                first = None
        except csv.Error as error:
            raise ValueError(
                f"The file cannot be read as CSV: {error}. Is a quote unclosed?"
            ) from None

    def _mark_of(self, line: str) -> str:
        text = line.lstrip(" ")
        if not text.startswith(self.marks) or is_missing(text.partition(self.delimiter)[0].strip()):
            return ""  # #N/A is a value
        return next(mark for mark in self.marks if text.startswith(mark))

    def _count_fields(self, line: str) -> int:
        """Count the fields without making them, which for millions of fields takes gigabytes."""
        bare = _QUOTED.sub("x", line, limits.MOST_COLUMNS + 1) if '"' in line else line
        if self.delimiter == " ":
            return len(bare.split(None, limits.MOST_COLUMNS))
        return bare.count(self.delimiter) + 1


def possible_marks(request: Request) -> tuple[str, ...]:
    given = request.options.comment
    if given is None:
        return COMMENT_MARKS if request.rules.comments else ()
    return () if given.lower() == "none" else (given,)


def detect_dialect(
    lines: list[str], delimiter: str | None, request: Request, source: str
) -> Dialect:
    marks = possible_marks(request)
    if delimiter is None:
        comments = [line for line in lines if line.lstrip().startswith(marks)]
        plain = [line for line in lines if not line.lstrip().startswith(marks)]
        if sum(1 for line in plain if line.strip()) < 2:
            plain = lines
        hints = [line.lstrip(" " + "".join(marks)) for line in comments[:200]]
        delimiter = _detect_delimiter(plain, hints, request, source)
    dialect = Dialect(delimiter, source, marks)
    if request.options.comment is None:
        dialect = replace(dialect, marks=_marks_of_comments(dialect, lines))
    return dialect


def _detect_delimiter(lines: list[str], comments: list[str], request: Request, source: str) -> str:
    """The delimiter that shows the expected names, and gives rows of one width."""
    lines = [line for line in lines[:100] if line.strip()]
    scores: dict[str, tuple[float, ...]] = {}
    for delimiter in "\t;|, ":
        if not any(delimiter in line for line in lines):
            continue
        if delimiter == " " and scores and max(scores.values())[0] == len(request.expected):
            break  # It cannot win, and a long text may have more words than a row may have fields.
        dialect = Dialect(delimiter, source)
        rows = list(dialect.split(lines))
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
        names = []
        for row in [row for row in rows if max(width - 1, 2) <= len(row)][:10]:
            names += row
            if isinstance(row, Line) and request.rules.aligned_columns and "  " in row.text.strip():
                names += row.text.split("  ")
            if numeric_share(row) > 0.5 and len(row) >= width > 2:
                break
        found = count_expected(names, request.expected)
        commented = [
            count_expected(row, request.expected)
            for row in dialect.split(comments)
            if len(row) == width and not rows[-1][0].endswith((",", ";", "|"))
        ]
        if width > 1 and (found or any(commented) or delimiter != " "):
            regular = round(count / len(rows), 1)
            scores[delimiter] = (
                found,
                any(commented) and not found,
                delimiter != " ",
                regular,
                numeric_share(rows[-1]),
            )
    best = max(scores, key=scores.__getitem__, default=None)
    if best == "\t" and not scores[best][0] and request.rules.spaces_and_tabs:
        best = " " if _is_spaced_numbers(lines, source) else best
        scores[best] = scores["\t"]
    whole_lines = [line.strip().strip('"') for line in lines[:10] if len(line) < 1_000]
    is_one_column = count_expected(whole_lines, request.expected) > 0
    if best is not None and (scores[best][0] or not is_one_column):
        return best
    widths = {len(line.split()) for line in lines[1:]} - {1}
    if not is_one_column and (len(widths) == 1 or (widths and request.rules.aligned_columns)):
        return " "
    # One column. A comma outside quotes is then a decimal mark, as it is beside semicolons.
    return ";" if any("," in line and '"' not in line for line in lines) else ","


def _is_spaced_numbers(lines: list[str], source: str) -> bool:
    """Whether each line has, between its tabs, a run of numbers that spaces line up."""

    def is_run(text: str) -> bool:
        return "  " in text.strip() and numeric_share(text.split()) > 0.5

    widths = set(map(len, Dialect(" ", source).split(lines)))
    return len(widths) == 1 and all(any(map(is_run, line.split("\t"))) for line in lines)


def _marks_of_comments(dialect: Dialect, lines: list[str]) -> tuple[str, ...]:
    """A mark that starts every row of the table is a part of its first value, as in #ff0000."""
    if not any(line.lstrip(" ").startswith(dialect.marks) for line in lines):
        return dialect.marks
    rows = [fields for fields in dialect.split(lines) if not is_blank(fields)]
    plain = [fields for fields in rows if not is_comment(fields)]
    if not plain:
        return ()
    width = usual_width(plain)
    marks = [getattr(fields, "mark", "") for fields in rows if len(fields) == width]
    counts = Counter(marks[marks.index("") + 1 :])
    for mark in dialect.marks:
        if counts[mark] > 2 * counts[""] > 0 and width > 1:
            raise ValueError(
                f"Most rows of {dialect.source} start with {mark}. Add --comment '{mark}' to skip "
                "them as comments, or --comment none to read them as data."
            )
    # A lone row of numbers is no header, so what follows it is not the table.
    has_header = numeric_share(next(one for one in plain if len(one) == width)) <= 0.5
    return tuple(mark for mark in dialect.marks if counts[""] or not (counts[mark] and has_header))
