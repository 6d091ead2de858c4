"""The top of a table: titles, the row of names, and rows of units or questions below it."""

from dataclasses import dataclass
from itertools import chain, islice, repeat, takewhile, zip_longest

from exactsubset.tables.formats.grid import (
    GLANCE,
    Grid,
    Line,
    is_all_units,
    is_blank,
    is_comment,
    numeric_share,
)
from exactsubset.tables.formats.sheet import Request, check_width, untidy_headings
from exactsubset.tables.layout.alignment import Alignment, find_alignment
from exactsubset.tables.layout.header import choose_header
from exactsubset.tables.names import counted, listing, name_columns, quoted, tidy
from exactsubset.tables.rules import Rules
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.missing import is_missing_number
from exactsubset.tables.spelling.numbers import (
    is_currency,
    looks_numeric,
    parse_number,
)

_MOST_ROWS_BELOW = 5  # of the heading, below the names


@dataclass(frozen=True)
class Heading:
    names: list[str]
    unnamed: set[str]  # those that were made up
    row: int  # of the names; 0 if there is none
    last_row: int
    header: list[str]  # the names as the file has them
    others: list[list[str]]  # its other rows, and any titles
    alignment: Alignment | None
    untidy: dict[str, str]  # the text of each name that tidying changed


def find_heading(grid: Grid, request: Request, source: str) -> Heading:
    rules, notices = request.rules, grid.notices
    sample = [row for row in grid.sample if not is_blank(row[1])]
    if not sample:
        raise ValueError(f"{source} is empty.")
    check_width(max(len(fields) for _, fields in sample), source)
    row, header = choose_header(sample, request, source)
    is_commented = is_comment(dict(sample).get(row, []))
    above = [fields for number, fields in sample if number < row and not is_comment(fields)]
    below = [
        (number, fields) for number, fields in sample if number > row and not is_comment(fields)
    ]
    if above and request.options.header_row is None:
        notices["title"] = (
            f"Took row {row} as the header, and skipped "
            f"{counted(len(above), 'row')} above it. --header-row picks another."
        )
    elif is_commented and request.options.header_row is None:
        notices["title"] = (
            f"Took the names from the comment in row {row}. --header-row picks another."
        )

    names, alignment = header, None
    body = [fields for _, fields in below]
    if not is_commented and _starts_with_row_names(header, body, rules):
        names = ["", *header]
    elif rules.aligned_columns and (alignment := find_alignment(header, body)):
        names = alignment.names
        body = [alignment.cells(fields) for fields in body]

    depth = _rows_of_notes(body, rules) if row else 0
    if depth:
        shown = listing([quoted(tidy(text)) for text in body[0] if tidy(text)], 4)
        first, last = below[0][0], below[depth - 1][0]
        which = f"row {first}, which holds" if depth == 1 else f"rows {first} to {last}, which hold"
        notices["units"] = f"Skipped {which} units or notes ({shown}) and no data."
        if rules.deep_headings:  # A name that spans two rows leaves the other names in the second.
            seconds = chain(body[0], repeat(""))
            names = [
                name if tidy(name) else other for name, other in zip(names, seconds, strict=False)
            ]
    given = [label(text) if "e-" in text else tidy(text) for text in names]
    written, names = names, name_columns(given, notices)
    unnamed = {name for name, text in zip(names, given, strict=True) if not text}
    others = above + [fields for _, fields in below[:depth]]
    return Heading(
        names,
        unnamed,
        row,
        below[depth - 1][0] if depth else row,
        header,
        others,
        alignment,
        untidy_headings(names, written),
    )


def _starts_with_row_names(header: list[str], rows: list[list[str]], rules: Rules) -> bool:
    """R's write.table gives the row names no heading, so its header is one field short."""
    if not rows or any(len(fields) != len(header) + 1 for fields in rows):
        return False
    first = [fields[0] for fields in rows]
    if len(set(first)) < len(first) or is_blank([fields[-1] for fields in rows]):
        return False
    if not (rules.aligned_columns and isinstance(rows[0], Line)):
        return True
    # Between spaces, any name may be the one that is missing.
    if rows[0].text.lstrip().startswith('"') or not numeric_share(first):
        return True
    return all(map(str.isdecimal, first)) and first == sorted(first, key=lambda n: (len(n), n))


def _rows_of_notes(rows: list[list[str]], rules: Rules) -> int:
    """How many of the first rows have words above the columns of numbers."""

    def may_be_notes(fields: list[str]) -> bool:
        return not numeric_share(
            [t for t in fields if not (rules.deep_headings and _may_be_unit(t))]
        )

    most = min(_MOST_ROWS_BELOW if rules.deep_headings else 1, len(rows) - 1)
    tops = list(takewhile(may_be_notes, rows[: max(most, 0)]))
    # A joined file may repeat these rows soon after.
    rest = (
        fields
        for fields in rows[len(tops) :]
        if not rules.deep_headings or not may_be_notes(fields)
    )
    data = (list(islice(rest, 19)) or rows[len(tops) :][:19]) if tops else []
    return max((at for at, top in enumerate(tops, 1) if _holds_notes(top, data)), default=0)


def _may_be_unit(text: str) -> bool:
    """Whether it could be a unit such as 1 or 100 g, though it reads as a number."""
    text = tidy(text)
    unit = (parse_number(text, ".") or (0.0, None))[1]
    return text == "1" or (unit is not None and unit != "%" and not is_currency(unit))


def _holds_notes(fields: list[str], data: list[list[str]]) -> bool:
    numeric = words = doubtful = 0
    for top, *rest in islice(zip_longest(fields, *data, fillvalue=""), GLANCE):
        top, rest = tidy(top), [tidy(text) for text in rest]
        if numeric_share([text for text in rest if not is_missing_number(text)]) > 0.9:
            numeric += 1
            doubtful += looks_numeric(top)
            words += not (looks_numeric(top) or is_missing_number(top))
        elif not is_missing_number(top) and top in rest:
            return False
    return numeric > 1 and words > 0 and (words > doubtful or is_all_units(fields))
