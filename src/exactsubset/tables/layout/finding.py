"""Finding the table among rows of text: titles above it, its header, and totals below it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, zip_longest

from exactsubset.tables.formats.cells import Cells, TextCells
from exactsubset.tables.formats.sheet import Block, Request, check_width
from exactsubset.tables.names import counted, listing, loosened, make_unique, quoted, tidy
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.missing import is_missing_number
from exactsubset.tables.spelling.numbers import looks_numeric

Row = tuple[int, list[str]]  # its number in the file, from 1, and its fields

_IS_TOTAL = re.compile(
    r"((grand |overall )?totals?|totale|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計"
    r"|(?P<mean>average|mean|avg\.?))( ?:)?",
    re.IGNORECASE,
).fullmatch
_GLANCE = 60  # fields that tell what kind of row it is


def is_blank(fields: Sequence[str]) -> bool:
    return not any(map(tidy, fields))


def numeric_share(fields: Sequence[str]) -> float:
    filled = list(islice(filter(tidy, fields), _GLANCE))
    return sum(map(looks_numeric, filled)) / max(len(filled), 1)


def count_expected(fields: Sequence[str], expected: Sequence[str]) -> int:
    return len({loosened(name) for name in expected} & {loosened(label(f)) for f in fields})


class Layout:
    """The names of a table's columns and where its data starts, found from its first rows."""

    def __init__(self, sample: list[Row], request: Request, source: str) -> None:
        self.notices: dict[str, str] = {}
        self._request, self._source = request, source
        rows = [row for row in sample if not is_blank(row[1])]
        if not rows:
            raise ValueError(f"{source} is empty.")
        check_width(max(len(fields) for _, fields in rows), source)
        self.header_row, header = self._choose_header(rows)
        above = [fields for number, fields in rows if number < self.header_row]
        below = [row for row in rows if row[0] > self.header_row]
        if above and request.options.header_row is None:
            self.notices["title"] = (
                f"Took row {self.header_row} as the header, and skipped "
                f"{counted(len(above), 'row')} above it. --header-row picks another."
            )
        if _starts_with_row_names(header, [fields for _, fields in below]):
            header = ["", *header]
        given = [label(text) if "e-" in text else tidy(text) for text in header]
        self.names = name_columns(given, self.notices)
        self.unnamed = {name for name, text in zip(self.names, given, strict=True) if not text}
        self.last_heading_row = self.header_row
        if self.header_row and len(below) > 1 and _holds_units([fields for _, fields in below]):
            self.last_heading_row, units = below[0]
            shown = listing([quoted(tidy(text)) for text in units if tidy(text)], 4)
            self.notices["units"] = (
                f"Skipped row {self.last_heading_row}, which holds units or notes ({shown}) "
                "and no numbers."
            )

    def block(self, rows: list[Row], start: int, is_last: bool) -> Block:
        """The data among these rows. `start` counts the data rows before them."""
        rows = [row for row in rows if row[0] > self.last_heading_row]
        if is_last:
            self._drop_footer(rows)
        rows = [(number, self._fit(number, row)) for number, row in rows if self._is_data(row)]
        columns = zip(*(fields for _, fields in rows), strict=True)
        cells: dict[str, Cells] = dict(zip(self.names, map(TextCells, columns), strict=False))
        return Block(cells, start, [number for number, _ in rows])

    def _choose_header(self, rows: list[Row]) -> Row:
        chosen = self._request.options.header_row
        if chosen == 0:
            return 0, [""] * Counter(len(fields) for _, fields in rows).most_common(1)[0][0]
        if chosen is not None:
            for row in rows:
                if row[0] == chosen:
                    return row
            raise ValueError(f"--header-row is {chosen}, but that row of {self._source} is empty.")
        # An empty first cell counts, as it may stand above row names.
        filled = [1 + sum(1 for text in fields[1:] if text.strip()) for _, fields in rows]
        usual = sorted(filled)[len(filled) // 2]
        candidates = []
        for count, (number, fields) in zip(filled, rows, strict=True):
            if 2 * count > usual or (count == 1 == len(fields) and usual == 2):
                matches = count_expected(fields, self._request.expected)
                numeric = numeric_share(fields) > 0.5
                if matches or count > 1 or usual == 1:
                    candidates.append((matches, count, -number, fields))
                if numeric and count >= usual:
                    break
        if not candidates:
            return rows[0]
        matches, _, number, fields = max(candidates)
        if not matches:
            wide = [one for one in candidates if one[1] >= usual]
            _, _, number, fields = (wide or candidates)[0]
            if numeric_share(fields[-_GLANCE:]) > 0.5 and numeric_share(fields[-1:]):
                raise ValueError(
                    f"{self._source} seems to have no header: row {-number} holds numbers, and "
                    f"not the name {quoted(self._request.expected[0])}. With --header-row 0 the "
                    "columns are named V1, V2 and so on; --header-row N takes the names from row N."
                )
        return -number, fields

    def _is_data(self, fields: list[str]) -> bool:
        if is_blank(fields):
            return self._request.for_prediction and len(self.names) in (1, len(fields))
        is_comment = len(fields) == 1 < len(self.names) and fields[0].startswith("#")
        return not is_comment

    def _fit(self, number: int, fields: list[str]) -> list[str]:
        width = len(self.names)
        if len(fields) == width:
            return fields
        if not is_blank(fields[width:]):
            raise ValueError(
                f"Row {number} of {self._source} has {len(fields)} fields, but the header has "
                f"{width}. Put quotes round a value that holds the delimiter, or give "
                "--delimiter or --header-row if the table was misread."
            )
        if 0 < len(fields) < width:
            self.notices.setdefault(
                "short",
                f"Row {number} has {counted(len(fields), 'field')}, but the header has {width}. "
                "The last values of such rows are read as missing.",
            )
        return fields[:width] + [""] * (width - len(fields))

    def _drop_footer(self, rows: list[Row]) -> None:
        if len(self.names) == 1:
            while rows and not rows[-1][1]:
                rows.pop()
        filled = [at for at, (_, fields) in enumerate(rows) if not is_blank(fields)]
        for _ in range(min(20, len(filled) - 1)):
            at = filled.pop()
            number, fields = rows[at]
            earlier = [rows[before][1] for before in filled[-50:]]
            column = next(j for j, text in enumerate(fields) if tidy(text))
            text = tidy(fields[column])
            others = [tidy(row[column]) for row in earlier if len(row) > column]
            if self._is_note(fields, column, others) or _is_total(fields, column, others):
                self.notices[f"footer {number}"] = (
                    f"Skipped row {number} ({quoted(text)}) as a total or a note below the table."
                )
                del rows[at:]
            else:
                return

    def _is_note(self, fields: list[str], column: int, others: list[str]) -> bool:
        text = tidy(fields[column])
        if not is_blank(fields[column + 1 :]) or looks_numeric(text) or is_missing_number(text):
            return False
        if len(fields) < len(self.names):
            return True
        leads = all(name in self.unnamed for name in self.names[:column])
        is_alone = leads and len(self.names) - column > 2
        return is_alone and (not self._request.for_prediction or numeric_share(others) > 0.5)


def name_columns(given: list[str], notices: dict[str, str]) -> list[str]:
    """Unique names, with V1, V2 and so on where there is none."""
    taken = set(given)
    made_up = [
        f"V{at}" if f"V{at}" not in taken else f"column {at}" for at in range(1, len(given) + 1)
    ]
    wanted = [name or other for name, other in zip(given, made_up, strict=True)]
    names = make_unique(wanted)
    if renamed := [quoted(new) for new, old in zip(names, wanted, strict=True) if new != old]:
        notices["repeats"] = f"The header repeats names. The repeats are {listing(renamed)}."
    return names


def _starts_with_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives the row names no heading, so its header is one field short."""
    if not rows or any(len(fields) != len(header) + 1 for fields in rows):
        return False
    first = [fields[0] for fields in rows]
    return len(set(first)) == len(first) and not is_blank([fields[-1] for fields in rows])


def _holds_units(rows: list[list[str]]) -> bool:
    """Whether the first row has words above columns of numbers, and no number of its own."""
    if numeric_share(rows[0]):
        return False
    numeric = words = 0
    for top, *rest in islice(zip_longest(*rows[:20], fillvalue=""), _GLANCE):
        top, rest = tidy(top), [tidy(text) for text in rest]
        if numeric_share([text for text in rest if not is_missing_number(text)]) > 0.9:
            numeric += 1
            words += not is_missing_number(top)
        elif not is_missing_number(top) and top in rest:
            return False
    return words > 0 and numeric > 1


def _is_total(fields: list[str], column: int, others: list[str]) -> bool:
    text = tidy(fields[column])
    match = _IS_TOTAL(text)
    if match is None or len(others) < 2 or text in others:
        return False
    if not all(looks_numeric(f) or is_missing_number(tidy(f)) for f in fields[column + 1 :]):
        return False
    # "Average" could be a grade that has not come up yet, where a column holds grades.
    return not match["mean"] or numeric_share(others) > 0.5 or len(set(others)) == len(others) > 9
