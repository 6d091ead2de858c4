"""Which row holds the names, and the names without a comment mark or a label before them."""

import re
from collections import Counter
from collections.abc import Iterator

from exactsubset.tables.formats.grid import (
    GLANCE,
    Line,
    Row,
    count_expected,
    is_all_units,
    is_comment,
    numeric_share,
    usual_width,
)
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.names import quoted

_LABELS = "fields|columns|cols|variables|vars|names|header|labels"
_LABEL = re.compile(rf"\s*(column )?({_LABELS})\s*[:=]\s*(?=\S)", re.IGNORECASE).match
_ENDS_LABEL = re.compile(rf".*[:=]|\W+|{_LABELS}", re.IGNORECASE).fullmatch
_PROSE = frozenset("of the and for against versus vs with from by is are was".split())  # noqa: SIM905


def choose_header(sample: list[Row], request: Request, source: str) -> Row:
    """The row's number and its names. With no header, row 0 and empty names."""
    chosen, expected = request.options.header_row, request.expected
    rows = [row for row in sample if not is_comment(row[1])] or sample
    if chosen == 0:
        return 0, [""] * Counter(len(fields) for _, fields in rows).most_common(1)[0][0]
    data = [fields for _, fields in rows[-20:] if numeric_share(fields[:8])] or [rows[-1][1]]
    width = usual_width(data)

    def bare(row: Row) -> Row:
        return (row[0], _bare_names(row[1], data, width)) if request.rules.comments else row

    if chosen is not None:
        for row in sample:
            if row[0] == chosen:
                return bare(row)
        raise ValueError(f"--header-row is {chosen}, but that row of {source} is empty.")
    number, fields = _likeliest([*map(bare, rows[:20]), *rows[20:]], request)
    matches = count_expected(fields, expected)
    has_numbers = numeric_share(fields[-GLANCE:]) > 0.5 and numeric_share(fields[-1:]) > 0
    # Words above numbers are the header, whatever a comment above them may mention.
    is_header = not numeric_share(fields) and numeric_share(data[0]) > 0 and len(fields) >= width
    is_header &= matches > 0 or not is_all_units(fields)
    comments = [bare(row) for row in sample if row[0] < number and is_comment(row[1])]
    ranked = [
        (len(names) == width, count_expected(names, expected), at, names)
        for at, names in ([] if is_header else comments)
        if not (isinstance(names, Line) and len(names) == width and _PROSE.intersection(names))
    ]
    if better := [one for one in ranked if one[1] > matches]:
        return max(better)[2:]
    if has_numbers and not matches:
        if fitting := [one for one in ranked if one[0] and not numeric_share(one[3])]:
            return fitting[-1][2:]
        raise ValueError(
            f"{source} seems to have no header: row {number} holds numbers, and "
            f"not the name {quoted(expected[0])}. With --header-row 0 the "
            "columns are named V1, V2 and so on; --header-row N takes the names from row N."
        )
    return number, fields


def _likeliest(rows: list[Row], request: Request) -> Row:
    # An empty first cell counts, as it may stand above row names.
    filled = [1 + sum(1 for text in fields[1:] if text.strip()) for _, fields in rows]
    usual = sorted(filled)[len(filled) // 2]
    candidates = []
    for count, (number, fields) in zip(filled, rows, strict=True):
        if 2 * count > usual or (count == 1 == len(fields) and usual == 2):
            matches = count_expected(fields, request.expected)
            if matches or count > 1 or usual == 1:
                candidates.append((matches, count, -number, fields))
            if numeric_share(fields) > 0.5 and count >= usual:
                break
    if not candidates:
        return rows[0]
    matches, _, number, fields = max(candidates)
    if not matches:
        wide = [one for one in candidates if one[1] >= usual]
        _, _, number, fields = (wide or candidates)[0]
    elif isinstance(fields, Line) and request.rules.aligned_columns:
        # Spaces part a title too, and it may mention a name. The header is nearer the data.
        best = [one for one in candidates if one[0] == matches and numeric_share(one[3]) <= 0.5]
        _, _, number, fields = (
            [one for one in best if one[1] == usual] or best or [max(candidates)]
        )[-1]
    return -number, fields


def _bare_names(fields: list[str], data: list[list[str]], width: int) -> list[str]:
    """The first reading of the row that has a name for each column, or else the plainest."""
    plainest = None
    for names in _readings(fields, data, width):
        extra = len(names) - width
        if 0 < extra <= 2 and any(map(_ENDS_LABEL, names[:extra])):
            names = names[extra:]
        elif label := _LABEL(names[0] if names else ""):
            names = [names[0][label.end() :], *names[1:]]
        if len(names) == width:
            return names
        plainest = plainest or names
    return plainest or fields


def _readings(fields: list[str], data: list[list[str]], width: int) -> Iterator[list[str]]:
    if not (isinstance(fields, Line) and fields.mark):
        yield fields
        return
    mark, first = fields.mark, fields[0].strip()
    by_spaces = isinstance(data[0], Line)
    rest = first.lstrip(mark + "!").lstrip()
    # The mark may be a name, above the rows' numbers, or a part of one, as in "# of rooms".
    names_a_count = not rest and len(fields) == width and all(row[0].isdecimal() for row in data)
    is_in_name = rest.startswith("of ") or (mark == "%" and rest and first[1] != " ")
    is_usual = any(name.lstrip().startswith(mark) for name in fields[1:])
    if names_a_count or (not by_spaces and (is_in_name or is_usual)):
        yield list(fields)
    names = [rest, *fields[1:]] if rest or (len(fields) == width and not by_spaces) else fields[1:]
    text = fields.text.replace(mark, " " * len(mark), 1)
    separated = re.split(r"\s*[,;\t]\s*", text.strip().lstrip(mark))
    if len(separated) == width > 1 and by_spaces:
        yield separated
    yield Line(names, text) if by_spaces else names
    yield separated
    yield Line(text.split(), text)
