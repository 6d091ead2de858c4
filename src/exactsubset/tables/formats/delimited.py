"""CSV, TSV and their kin.

The csv module reads small files and every irregular stretch of a large one. Arrow reads the
stretches in which each line is plainly one row, where the two cannot differ.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from exactsubset.tables import limits
from exactsubset.tables.formats.decoding import Decoder, Lines
from exactsubset.tables.formats.sheet import Block, BlockCache, Request, Sheet
from exactsubset.tables.formats.source import Source
from exactsubset.tables.layout.finding import Layout, Row, count_expected, is_blank, numeric_share

_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;\t]*\n', re.IGNORECASE).fullmatch
_TAIL_LINES = 60  # always left to the csv module, which looks there for totals and notes
_LEAST_BLOCK_LINES = 300  # so that a wide file is not paid for by the column too often


def open_delimited(source: Source, request: Request) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), limits.MOST_LINE_CHARACTERS))
    decoder = Decoder(source, request)
    header_row = request.options.header_row or 0
    with decoder.open() as stream:
        sample = _first_lines(stream, header_row)
    declared = _DECLARED(sample[0]) if sample else None
    if declared:
        sample[0] = "\n"
    delimiter = request.options.delimiter or (
        declared[1] if declared else _detect_delimiter(sample[max(header_row - 1, 0) :], request)
    )
    layout = Layout(list(enumerate(_split(sample, delimiter), 1)), request, source.name)
    notices = decoder.notices
    notices.update(layout.notices)
    layout.notices = notices
    longest = max(map(len, sample))
    size = min(max(limits.BLOCK_CHARACTERS, _LEAST_BLOCK_LINES * longest), 2**27)

    def read() -> Iterator[Block]:
        with decoder.open() as stream:
            yield from filter(len, _Pass(stream, delimiter, layout, source.name).blocks(size))

    return Sheet(layout.names, BlockCache(read), notices, delimiter, layout.unnamed)


def _first_lines(stream: Lines, header_row: int) -> list[str]:
    lines: list[str] = []
    while more := stream.read(2**16):
        lines += more
        enough = 12 if len(more[-1]) > 5_000 else limits.SAMPLE_ROWS
        if len(lines) >= header_row + enough:
            return lines[: header_row + enough]
    return lines


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"The file cannot be read as CSV: {error}. Is a quote unclosed?") from None


def _detect_delimiter(lines: list[str], request: Request) -> str:
    """The delimiter that shows the expected names, and gives rows of one width."""
    lines = [line for line in lines[:100] if line.strip()]
    scores = {}
    for delimiter in "\t;|, ":
        if not any(delimiter in line for line in lines):
            continue
        rows = list(_split(lines, delimiter))
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
        names = []
        for row in [row for row in rows if max(width - 1, 2) <= len(row)][:10]:
            names += row
            if numeric_share(row) > 0.5 and len(row) >= width > 2:
                break
        found = count_expected(names, request.expected)
        if width > 1 and (found or delimiter != " "):
            regular = round(count / len(rows), 1)
            scores[delimiter] = (found, delimiter != " ", regular, numeric_share(rows[-1]))
    best = max(scores, key=scores.__getitem__, default=None)
    whole_lines = [line.strip().strip('"') for line in lines[:10] if len(line) < 1_000]
    is_one_column = count_expected(whole_lines, request.expected) > 0
    if best is not None and (scores[best][0] or not is_one_column):
        return best
    if not is_one_column and len({len(line.split()) for line in lines[1:]} - {1}) == 1:
        return " "
    # One column. A comma outside quotes is then a decimal mark, as it is beside semicolons.
    return ";" if any("," in line and '"' not in line for line in lines) else ","


class _Pass:
    """One reading of the file, from top to bottom."""

    def __init__(self, stream: Lines, delimiter: str, layout: Layout, source: str) -> None:
        self._stream, self._delimiter, self._layout = stream, delimiter, layout
        self._source = source
        self._ahead: list[str] = []
        self._rows_seen = self._data_rows = 0
        self._bare = f' \t"\n\xa0{delimiter}'

    def blocks(self, size: int) -> Iterator[Block]:
        self._ahead = self._stream.read(size)
        if self._read_more(size // 16):
            if heading := self._take(self._layout.last_heading_row):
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

    def _by_arrow(self, lines: list[str]) -> Block | None:
        if self._delimiter == " " or self._rows_seen < self._layout.last_heading_row:
            return None
        text = "".join(lines)
        if '"' in text and (
            lines[-1].count('"') % 2 or f'{self._delimiter} "' in text or '\n "' in "\n" + text
        ):
            return None
        bare = self._bare
        if not all(line.strip(bare) for line in lines if line[0] in bare):
            return None
        from exactsubset.tables.formats.arrow import split_lines

        names = self._layout.names
        columns = split_lines(text, self._delimiter, len(names), len(lines))
        if columns is None:
            return None
        numbers = range(self._rows_seen + 1, self._rows_seen + 1 + len(lines))
        block = Block(dict(zip(names, columns, strict=True)), self._data_rows, numbers)
        self._rows_seen += len(lines)
        self._data_rows += len(lines)
        return block

    def _by_csv(self, lines: list[str], is_last: bool) -> Block:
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
        for fields in _split(feed(), self._delimiter):
            if taken > before + 1 and self._swallowed_rows(fields):
                raise self._unclosed_quote()
            self._rows_seen += 1
            rows.append((self._rows_seen, fields))
            before = taken
            if taken >= len(lines):
                break
        block = self._layout.block(rows, self._data_rows, is_last)
        self._data_rows += len(block)
        return block

    def _swallowed_rows(self, fields: list[str]) -> bool:
        """Whether a field of several lines is really rows between two stray quotes."""
        n_delimiters = len(self._layout.names) - 1
        for text in fields:
            inner = [line for line in text.split("\n")[1:-1] if not is_blank([line])]
            counts = {line.count(self._delimiter) for line in islice(inner, 20)}
            if n_delimiters > 1 and counts == {n_delimiters}:
                return True
        return False

    def _unclosed_quote(self) -> ValueError:
        return ValueError(
            f"A quote opened in row {self._rows_seen + 1} of {self._source} is not closed, so "
            'the rows below it read as one value. Close it, or write it twice ("") within quotes.'
        )
