"""CSV, TSV and their kin.

The csv module reads small files and every irregular stretch of a large one. Arrow reads the
stretches in which each line is plainly one row, where the two cannot differ.
"""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from exactsubset.tables import limits
from exactsubset.tables.formats.decoding import Decoder, Lines
from exactsubset.tables.formats.dialect import Dialect, detect_dialect, possible_marks
from exactsubset.tables.formats.grid import (
    Columns,
    Grid,
    Row,
    Rows,
    is_blank,
)
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.formats.source import Source

_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;\t]*\n', re.IGNORECASE).fullmatch
_MOST_COMMENT_CHARACTERS = 2**20  # above the header
_TAIL_LINES = 60  # always left to the csv module, which looks there for totals and notes
_LEAST_BLOCK_LINES = 300  # so that a wide file is not paid for by the column too often


def open_delimited(source: Source, request: Request) -> Grid:
    csv.field_size_limit(max(csv.field_size_limit(), limits.MOST_LINE_CHARACTERS))
    decoder = Decoder(source, request)
    header_row = request.options.header_row or 0
    with decoder.open() as stream:
        sample = _first_lines(stream, header_row, possible_marks(request))
    declared = _DECLARED(sample[0]) if sample else None
    if declared:
        sample[0] = "\n"
    delimiter = request.options.delimiter or (declared[1] if declared else None)
    dialect = detect_dialect(sample[max(header_row - 1, 0) :], delimiter, request, source.name)
    longest = max(map(len, sample), default=0)
    size = min(max(limits.BLOCK_CHARACTERS, _LEAST_BLOCK_LINES * longest), 2**27)

    def stretches(width: int, last_heading_row: int) -> Iterator[Rows | Columns]:
        with decoder.open() as stream:
            yield from _Pass(stream, dialect, width, last_heading_row).stretches(size)

    rows = list(enumerate(dialect.split(sample), 1))
    return Grid(rows, stretches, decoder.notices, dialect.delimiter)


def _first_lines(stream: Lines, header_row: int, marks: tuple[str, ...]) -> list[str]:
    """Enough lines to find the header in, however many comments come before it."""
    lines: list[str] = []
    n_comments = n_characters = 0
    while more := stream.read(2**16):
        for line in more:
            lines.append(line)
            if n_characters < _MOST_COMMENT_CHARACTERS and line.lstrip().startswith(marks):
                n_comments, n_characters = n_comments + 1, n_characters + len(line)
            enough = 12 if len(more[-1]) > 5_000 else limits.SAMPLE_ROWS
            if len(lines) - n_comments >= header_row + enough:
                return lines
    return lines


class _Pass:
    """One reading of the file, from top to bottom."""

    def __init__(self, stream: Lines, dialect: Dialect, width: int, last_heading_row: int) -> None:
        self._stream, self._dialect, self._delimiter = stream, dialect, dialect.delimiter
        self._width, self._last_heading_row = width, last_heading_row
        self._ahead: list[str] = []
        self._rows_seen = 0
        self._bare = f' \t"\n\xa0{dialect.delimiter}'

    def stretches(self, size: int) -> Iterator[Rows | Columns]:
        self._ahead = self._stream.read(size)
        if self._read_more(size // 16):
            if heading := self._take(self._last_heading_row):
                yield self._by_csv(heading, is_last=False)
            while True:
                if body := self._take(self._start_of_tail(self._ahead)):
                    yield self._by_arrow(body) or self._by_csv(body, is_last=False)
                if not self._read_more(size):
                    break
        if tail := self._take(len(self._ahead)):
            yield self._by_csv(tail, is_last=True)

    def _read_more(self, size: int) -> bool:
        more = self._stream.read(size)
        self._ahead += more
        return bool(more)

    def _take(self, n_lines: int) -> list[str]:
        taken, self._ahead = self._ahead[:n_lines], self._ahead[n_lines:]
        return taken

    def _start_of_tail(self, lines: list[str]) -> int:
        end = len(lines)
        while end and len(lines) - end < 2**20 and not lines[end - 1].strip(self._bare):
            end -= 1
        return max(end - _TAIL_LINES, 0)

    def _by_arrow(self, lines: list[str]) -> Columns | None:
        if self._delimiter == " " or self._rows_seen < self._last_heading_row:
            return None
        text = "".join(lines)
        if '"' in text and (
            lines[-1].count('"') % 2 or f'{self._delimiter} "' in text or '\n "' in "\n" + text
        ):
            return None
        bare, marks = self._bare, self._dialect.marks
        starts = bare + "".join(marks)
        odd = [line for line in lines if line[0] in starts]
        if any(not line.strip(bare) or line.lstrip(" ").startswith(marks) for line in odd):
            return None
        from exactsubset.tables.formats.arrow import split_lines

        columns = split_lines(text, self._delimiter, self._width, len(lines))
        if columns is None:
            return None
        numbers = range(self._rows_seen + 1, self._rows_seen + 1 + len(lines))
        self._rows_seen += len(lines)
        return Columns(columns, numbers)

    def _by_csv(self, lines: list[str], is_last: bool) -> Rows:
        taken = 0

        def feed() -> Iterator[str]:
            # A quoted field may run on past these lines.
            nonlocal taken
            for line in lines:
                taken += 1
                yield line
            while self._ahead or self._read_more(2**14):
                taken += 1
                yield self._ahead.pop(0)
            raise self._unclosed_quote()

        rows: list[Row] = []
        before = 0
        for fields in self._dialect.split(feed()):
            if taken > before + 1 and self._swallowed_rows(fields):
                raise self._unclosed_quote()
            self._rows_seen += 1
            rows.append((self._rows_seen, fields))
            before = taken
            if taken >= len(lines):
                break
        return Rows(rows, is_last)

    def _swallowed_rows(self, fields: list[str]) -> bool:
        """Whether a field of several lines is really rows between two stray quotes."""
        n_delimiters = self._width - 1
        for text in fields:
            inner = [line for line in text.split("\n")[1:-1] if not is_blank([line])]
            counts = {line.count(self._delimiter) for line in islice(inner, 20)}
            if n_delimiters > 1 and counts == {n_delimiters}:
                return True
        return False

    def _unclosed_quote(self) -> ValueError:
        return ValueError(
            f"A quote opened in row {self._rows_seen + 1} of {self._dialect.source} is not closed, "
            'so the rows below it read as one value. Close it, or write it twice ("") within '
            "quotes."
        )
