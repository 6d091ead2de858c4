"""The rows below the heading: which of them are data, and their cells in columns."""

import re
from collections import defaultdict
from collections.abc import Sequence

from exactsubset.tables.formats.cells import Cells, TextCells
from exactsubset.tables.formats.grid import Columns, Line, Row, Rows, is_blank, numeric_share
from exactsubset.tables.formats.sheet import Block, Request
from exactsubset.tables.layout.alignment import Alignment
from exactsubset.tables.layout.footer import drop_footer
from exactsubset.tables.layout.heading import Heading
from exactsubset.tables.names import counted, tidy
from exactsubset.tables.spelling.missing import is_missing
from exactsubset.tables.spelling.numbers import looks_numeric


class Body:
    """One pass over a table's rows, from top to bottom."""

    def __init__(
        self, heading: Heading, request: Request, source: str, notices: dict[str, str]
    ) -> None:
        self._heading, self._request, self._source = heading, request, source
        self._notices, self._width = notices, len(heading.names)
        self._n_rows = 0
        self._held: list[Row] = []  # last rows that may prove to be the title of a joined file
        self._skipped: dict[str, list[int]] = defaultdict(list)
        self._header = _words(heading.header)
        self._repeats: set[tuple[str, ...]] = set()
        self._repeat_ends: set[str] = set()  # a quick test, on the last field alone
        # Names that are numbers could be a row of data too.
        if (
            request.rules.deep_headings
            and len(self._header) > 1
            and numeric_share(self._header) < 1
        ):
            rows = [heading.header, *heading.others]
            self._repeats = {words for words in map(_words, rows) if words}
            ends = [*heading.header, *(fields[-1] for fields in rows)]
            self._repeat_ends = {text.strip().lower() for text in ends}

    def block(self, stretch: Rows | Columns) -> Block:
        names, start = self._heading.names, self._n_rows
        if isinstance(stretch, Columns) and not (self._held or self._may_repeat_heading(stretch)):
            block = Block(dict(zip(names, stretch.cells, strict=True)), start, stretch.row_numbers)
        else:
            rows = self._data(stretch.as_rows() if isinstance(stretch, Columns) else stretch)
            columns = zip(*(fields for _, fields in rows), strict=True)
            cells: dict[str, Cells] = dict(zip(names, map(TextCells, columns), strict=False))
            block = Block(cells, start, [number for number, _ in rows])
        self._n_rows += len(block)
        return block

    def _may_repeat_heading(self, stretch: Columns) -> bool:
        if not self._repeats:
            return False
        ends = self._repeat_ends
        at = max(j for j, text in enumerate(self._heading.header) if tidy(text))
        cells = stretch.cells[at + self._width - len(self._heading.header)]
        if cells.plain(".") is not None and not looks_numeric(self._heading.header[at]):
            return False
        return cells.holds_any(ends - {""})

    def _data(self, stretch: Rows) -> list[Row]:
        heading, ends = self._heading, self._repeat_ends
        rows, self._held = self._held, []
        for row in stretch.rows:
            number, fields = row
            if number <= heading.last_row:
                continue
            if type(fields) is Line and fields.mark:
                self._skip_comment(number, fields)
            elif fields and fields[-1].strip().lower() in ends and self._is_repeat(number, fields):
                self._take_title(rows)
            else:
                rows.append(row)
        if self._repeats and not stretch.is_last:
            self._held = self._take_title(rows)
        if heading.alignment is not None:
            rows = [(number, self._aligned(number, row, heading.alignment)) for number, row in rows]
        if stretch.is_last:
            drop_footer(rows, heading, self._request, self._notices)
        width = self._width
        return [
            row if len(row[1]) == width else (row[0], self._fit(*row))
            for row in rows
            if self._is_data(row[1])
        ]

    def _take_title(self, rows: list[Row]) -> list[Row]:
        """Removes the last rows, for as long as they hold no more than some words in one cell."""
        start = len(rows)
        while start and len(words := _words(rows[start - 1][1])) <= 1 and not numeric_share(words):
            start -= 1
        title, rows[start:] = rows[start:], []
        return title

    def _skip_comment(self, number: int, line: Line) -> None:
        self._check_order(number, _words(re.split(r"[\s,;|]+", line.text.lstrip(f" {line.mark}"))))
        if len(line) - self._width in (0, 1) and numeric_share(line[1:]) >= 0.5:
            self._notices["comments"] = (
                f"Skipped {self._count('comments', number)} as commented out with {line.mark}. "
                "--comment none reads such rows as data."
            )

    def _is_repeat(self, number: int, fields: list[str]) -> bool:
        words = _words(fields)
        if words not in self._repeats:
            self._check_order(number, words)
            return False
        self._notices["joined"] = (
            f"Skipped {self._count('joined', number)}, where the heading is repeated."
        )
        return True

    def _check_order(self, number: int, words: tuple[str, ...]) -> None:
        if self._repeats and words != self._header and sorted(words) == sorted(self._header):
            raise ValueError(
                f"Row {number} of {self._source} repeats the header in another order, so the "
                "rows below it do not match those above. Join the files by their columns' names."
            )

    def _count(self, topic: str, number: int) -> str:
        numbers = self._skipped[topic]
        numbers.append(number)
        more = f" and {len(numbers) - 3:,} more" if len(numbers) > 3 else ""
        return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:3]))}{more}"

    def _aligned(self, number: int, fields: list[str], alignment: Alignment) -> list[str]:
        cells = alignment.cells(fields)
        if cells != fields and fields:
            self._notices.setdefault(
                "aligned",
                f"Read the columns by their positions, as row {number} has blank cells or spaces "
                "within cells.",
            )
        return cells if fields else fields

    def _is_data(self, fields: list[str]) -> bool:
        if is_blank(fields):
            return self._request.for_prediction and self._width in (1, len(fields))
        if not fields[0].startswith("#") or self._width == 1:
            return True
        # What is left of a comment that was quoted, or that a spreadsheet has saved.
        if len(fields) > 1 and self._request.rules.comments and not is_missing(fields[0]):
            return not is_blank(fields[1:])
        return len(fields) > 1

    def _fit(self, number: int, fields: list[str]) -> list[str]:
        width, rules = self._width, self._request.rules
        if rules.comments and len(fields) > width and fields[width].lstrip().startswith("#"):
            return fields[:width]
        mismatch = f"has {counted(len(fields), 'field')}, but the header has {width}"
        if isinstance(fields, Line) and rules.aligned_columns and fields:
            raise ValueError(
                f"Row {number} of {self._source} {mismatch}, and spaces do not show which is "
                "which. Write NA in an empty cell and put quotes round a value or name that holds "
                "a space, or give --delimiter or --header-row if the table was misread."
            )
        if not is_blank(fields[width:]):
            raise ValueError(
                f"Row {number} of {self._source} {mismatch}. Put quotes round a value that holds "
                "the delimiter, or give --delimiter or --header-row if the table was misread."
            )
        if 0 < len(fields) < width:
            self._notices.setdefault(
                "short",
                f"Row {number} {mismatch}. The last values of such rows are read as missing.",
            )
        return fields[:width] + [""] * (width - len(fields))


def _words(fields: Sequence[str]) -> tuple[str, ...]:
    # A joined file's byte-order mark hides the quote after it from the parser.
    return tuple(filter(None, (tidy(text).strip('"').lower() for text in fields)))
