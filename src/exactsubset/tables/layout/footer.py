"""The bottom of a table: notes, and rows whose label says that they are totals or averages."""

import re
from itertools import islice

from exactsubset.tables.formats.grid import Line, Row, is_blank, numeric_share
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.layout.heading import Heading
from exactsubset.tables.names import quoted, tidy
from exactsubset.tables.rules import Rules
from exactsubset.tables.spelling.missing import is_missing_number
from exactsubset.tables.spelling.numbers import looks_numeric

_MOST_ROWS, _ROWS_COMPARED = 20, 50
_IS_TOTAL = re.compile(
    r"((grand |overall )?totals?|totale|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計"
    r"|(?P<mean>average|mean|avg\.?))( ?:)?",
    re.IGNORECASE,
).fullmatch
_IS_STATISTIC = re.compile(
    r"(median|std|st(d|andard)?\.? ?(dev(iation|\.)?|err(or|\.)?)|variance"
    r"|mittelwert|moyenne)( ?:)?",
    re.IGNORECASE,
).fullmatch


def drop_footer(
    rows: list[Row], heading: Heading, request: Request, notices: dict[str, str]
) -> None:
    if len(heading.names) == 1:
        while rows and not rows[-1][1]:
            rows.pop()
    from_the_end = (at for at in reversed(range(len(rows))) if not is_blank(rows[at][1]))
    filled = sorted(islice(from_the_end, _MOST_ROWS + _ROWS_COMPARED))
    for _ in range(min(_MOST_ROWS, len(filled) - 1)):
        at = filled.pop()
        number, fields = rows[at]
        earlier = [rows[before][1] for before in filled[-_ROWS_COMPARED:]]
        column = next(j for j, text in enumerate(fields) if tidy(text))
        others = [tidy(row[column]) for row in earlier if len(row) > column]
        if not (
            _is_note(fields, column, others, heading, request)
            or _is_total(fields, column, others, request.rules)
        ):
            return
        notices[f"footer {number}"] = (
            f"Skipped row {number} ({quoted(tidy(fields[column]))}) as a total or a note below "
            "the table."
        )
        del rows[at:]


def _is_note(
    fields: list[str], column: int, others: list[str], heading: Heading, request: Request
) -> bool:
    text, width = tidy(fields[column]), len(heading.names)
    if looks_numeric(text) or is_missing_number(text):
        return False
    if isinstance(fields, Line) and request.rules.aligned_columns and len(fields) > 1:
        # Spaces part a note into words.
        is_labelled = text.endswith(":") and numeric_share(fields) < 0.5
        return is_labelled or (len(fields) != width and not numeric_share(fields))
    if not is_blank(fields[column + 1 :]):
        return False
    if len(fields) < width:
        return True
    leads = all(name in heading.unnamed for name in heading.names[:column])
    is_alone = leads and width - column > 2
    return is_alone and (not request.for_prediction or numeric_share(others) > 0.5)


def _is_total(fields: list[str], column: int, others: list[str], rules: Rules) -> bool:
    text = tidy(fields[column])
    total = _IS_TOTAL(text)
    if not (total or (rules.named_statistics and _IS_STATISTIC(text))):
        return False
    if len(others) < 2 or text in others:
        return False
    if not all(looks_numeric(f) or is_missing_number(tidy(f)) for f in fields[column + 1 :]):
        return False
    if total and not total["mean"]:
        return True
    # "Average" could be a grade that has not come up yet, where a column holds grades.
    return numeric_share(others) > 0.5 or len(set(others)) == len(others) > 9
