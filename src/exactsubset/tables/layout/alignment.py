"""Fixed-width columns, in which a cell may be blank or hold spaces.

A column is a run of positions that some line fills. Blank gutters part the columns.
"""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from exactsubset.tables.formats.grid import Line, numeric_share
from exactsubset.tables.spelling.numbers import looks_numeric

_WORDS = re.compile(r"\S+").finditer
_Span = tuple[int, int]


@dataclass(frozen=True)
class Alignment:
    spans: list[_Span]
    names: list[str]
    is_needed: bool  # whether counting a row's words was seen to mislead

    def cells(self, fields: list[str]) -> list[str]:
        """The row's cell in each column; or the fields as they were, if they are out of line."""
        if len(fields) == len(self.spans) and not self.is_needed:
            return fields
        return _place(fields, self.spans) or fields


def find_alignment(header: list[str], rows: list[list[str]]) -> Alignment | None:
    data = [row for row in rows if isinstance(row, Line) and numeric_share(row)]
    # With no padding, values of equal length line up by chance.
    if not any("  " in row.text.expandtabs() for row in data) or any(
        '"' in row.text for row in data
    ):
        return None
    without_notes = list(data)
    while without_notes and numeric_share(without_notes[-1]) < 0.5:
        without_notes.pop()
    return _align(header, data) or (_align(header, without_notes) if without_notes else None)


def _align(header: list[str], data: list[Line]) -> Alignment | None:
    is_needed = any(len(row) != len(header) for row in data)
    spans = _runs(data)
    # The names need not line up, if there is one for each column.
    names = list(header) if len(spans) == len(header) else None
    if isinstance(header, Line) and is_needed:
        with_names = _join_strays(_runs([header, *data]), _runs([header]), spans)
        placed = _place(header, with_names)
        if placed and all(placed[1:]):
            spans, names = with_names, placed
    rows = [_place(row, spans) for row in data]
    if names is None or not all(rows):
        return None
    for name, cells in zip(names, zip(*filter(None, rows), strict=True), strict=True):
        # Several words with a number among them, under several names: columns that touch.
        mixed = [cell for cell in cells if " " in cell and numeric_share(cell.split())]
        if " " in name and 2 * len(mixed) > len(cells):
            return None
    return Alignment(spans, names, is_needed)


def _runs(lines: Sequence[Line]) -> list[_Span]:
    runs: list[_Span] = []
    for start, stop in sorted({m.span() for line in lines for m in _WORDS(line.text.expandtabs())}):
        if runs and start <= runs[-1][1]:
            runs[-1] = (runs[-1][0], max(runs[-1][1], stop))
        else:
            runs.append((start, stop))
    return runs


def _join_strays(runs: list[_Span], named: list[_Span], filled: list[_Span]) -> list[_Span]:
    """Joins a run that has no name, or no data, to the neighbour that it belongs with."""
    runs, at = list(runs), 0
    while at < len(runs):
        has_name, has_data = (bool(_overlapping(runs[at], spans)) for spans in (named, filled))
        near = [
            (max(runs[other][0] - runs[at][1], runs[at][0] - runs[other][1]), other)
            for other in (at - 1, at + 1)
            if 0 <= other < len(runs) and not (has_name and has_data)
        ]
        # One space away; or further, where one run has just the name and the other just the data.
        partners = [
            other
            for gap, other in sorted(near)
            if gap == 1 or not _overlapping(runs[other], filled if has_data else named)
        ]
        if partners:
            at = min(at, partners[0])
            runs[at : at + 2] = [(runs[at][0], runs[at + 1][1])]
        else:
            at += 1
    return runs


def _overlapping(span: _Span, spans: list[_Span]) -> range:
    first = bisect_right(spans, span[0], key=lambda other: other[1])
    return range(first, bisect_right(spans, span[1] - 1, key=lambda other: other[0]))


def _place(fields: list[str], spans: list[_Span]) -> list[str] | None:
    if not isinstance(fields, Line):
        return None
    cells: list[list[str]] = [[] for _ in spans]
    for word in _WORDS(fields.text.expandtabs()):
        columns = _overlapping(word.span(), spans)
        if len(columns) != 1:
            return None
        cells[columns[0]].append(word[0])
    if any(len(words) > 1 and sum(map(looks_numeric, words)) > 1 for words in cells):
        return None
    return [" ".join(words) for words in cells]
