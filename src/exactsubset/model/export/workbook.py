"""A workbook in which typing a case gives its prediction, by formulas alone.

The sheet `predict` has a case in each row, and `working` has that case's steps in the same row.
Names, levels and coefficients stand in cells, so that no formula holds any of the user's text.
"""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import IO, Any, ClassVar

from xlsxwriter.utility import xl_col_to_name

from exactsubset.model.export.calculation import Calculation, Translator
from exactsubset.runtime.workbooks import MOST_COLUMNS, new_workbook, write_cell
from exactsubset.tables.names import make_unique
from exactsubset.tables.recipe import Kind, Predictor
from exactsubset.tables.spelling.numbers import parse_number

MOST_CASES = 50
_MOST_FORMULAS = 20_000  # a wide model gets fewer rows, which can be filled down
_ROW = "#"  # stands for a case's row in a formula
_DAYS_TO_1970 = 25_569  # from a spreadsheet's day 0
_COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "==": "=", "!=": "<>"}


def write_workbook(stream: IO[bytes], calculation: Calculation) -> None:
    formulas = _Formulas(calculation)
    results = [f'IFERROR({formulas.code(one)}, "")' for one in calculation.results.values()]
    steps, inputs = formulas.steps, list(calculation.inputs.values())
    if max(len(steps), len(inputs) + len(results), len(formulas.lists)) > MOST_COLUMNS:
        raise ValueError(f"this model needs over {MOST_COLUMNS:,} columns; export it as .sql")
    cases = range(1, 1 + min(max(_MOST_FORMULAS // (len(steps) + len(results)), 1), MOST_CASES))
    with new_workbook(stream) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        answer = book.add_format({"bg_color": "#E8F0FE"})

        def sheet_of(name: str, headings: Iterable[str], rows: Iterable[Iterable[Any]] = ()) -> Any:
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(headings):
                sheet.set_column(column, column, min(max(len(heading) + 3, 14), 40))
                write_cell(sheet, 0, column, heading, bold)
            for at, row in enumerate(rows, 1):
                for column, value in enumerate(row):
                    write_cell(sheet, at, column, value)
            return sheet

        front = sheet_of("predict", make_unique([*calculation.inputs, *calculation.results]))
        for column, one in enumerate(inputs):
            style, validation = _entry(one, formulas)
            front.set_column(column, column, max(len(one.name) + 3, 14), book.add_format(style))
            front.data_validation(1, column, cases[-1], column, validation)
            write_cell(front, 1, column, _example(one))
        table = calculation.coefficients
        sheet_of("coefficients", table, zip(*table.values(), strict=True))
        lists = formulas.lists
        sheet_of("levels", (name for name, _ in lists), zip_longest(*(one for _, one in lists)))
        working = sheet_of("working", (name for name, _ in steps))
        for row in cases:
            _write_formulas(front, row, len(inputs), results, answer)
            _write_formulas(working, row, 0, [text for _, text in steps], None)


class _Formulas(Translator):
    """A missing value is an error, which every step hands on, and which a result shows as empty."""

    longest = 350  # so that a sum of such stays within Excel's 8,192
    templates: ClassVar[dict[str, str]] = Translator.templates | {
        **{sign: f"IF({{}} {own} {{}}, 1, 0)" for sign, own in _COMPARISONS.items()},
        "&": "IF(AND({} <> 0, {} <> 0), 1, 0)",
        "|": "IF(OR({} <> 0, {} <> 0), 1, 0)",
        "!": "IF({} = 0, 1, 0)",
        "pmin": "MIN({}, {})",
        "pmax": "MAX({}, {})",
        "ifelse": "IF({} <> 0, {}, {})",
        "is.na": "IF(ISERROR({}), 1, 0)",
        "exp_or_huge": "EXP(MIN({}, 700))",
        "NA": "NA()",
    }

    def __init__(self, calculation: Calculation) -> None:
        super().__init__(calculation)
        self.steps: list[tuple[str, str]] = []  # the columns of `working`, with their headings
        self.lists: list[tuple[str, Sequence[Any]]] = []  # and those of `levels`
        self.levels: dict[str, str] = {}  # the range of each category's

    def number(self, value: float) -> str:
        return f"({value!r})".upper() if value < 0 else repr(value).upper()

    def store(self, text: str, name: str) -> str:
        self.steps.append((name, text))
        return f"working!${xl_col_to_name(len(self.steps) - 1)}{_ROW}"

    def cell(self, name: str) -> str:
        """A category's value is the number of its level from 1, or 0 for a new one."""
        calculation = self.calculation
        typed = f"predict!${xl_col_to_name(list(calculation.inputs).index(name))}{_ROW}"
        kind, markers = calculation.inputs[name].kind, calculation.markers(name)
        if kind is Kind.DATE:
            return f"IF(ISNUMBER({typed}), {typed} - {_DAYS_TO_1970}, NA())"
        if kind is Kind.NUMBER:
            codes = filter(None, (parse_number(one, ".") for one in markers))
            tests = [f"ISNUMBER({typed})", *(f"{typed} <> {self.number(v)}" for v, _ in codes)]
            return f"IF(AND({', '.join(tests)}), {typed}, NA())"
        levels, text = list(calculation.levels[name]), f'TRIM({typed} & "")'
        listed = self.levels[name] = self._list(name, levels)
        # MATCH would take * and ? for wildcards.
        differ_by_case = len({level.casefold() for level in levels}) < len(levels)
        same = f"EXACT({listed}, {text})" if differ_by_case else f"({listed} = {text})"
        found = f"SUMPRODUCT({same} * {self._list('number', range(1, len(levels) + 1))})"
        marked = f"SUMPRODUCT(1 * EXACT({self._list('missing', markers[1:])}, {text}))"
        return f'IF(OR({text} = "", {marked} > 0), NA(), {found})'

    def operation(self, name: str, *arguments: Any) -> str:
        match name:
            case "coefficient":
                column = list(self.calculation.coefficients).index("coefficient")
                return f"coefficients!${xl_col_to_name(column)}${arguments[0] + 2}"
            case "sum":
                return f"({' + '.join(map(self.code, arguments))})"
            case "%in%":
                return self._is_among(arguments[0], arguments[1:])
            case "likeliest":
                ranks = [self.code(one, keep=True) for one in arguments]
                top, place = self.store(f"MAX({', '.join(ranks)})", "largest"), str(len(ranks))
                for at in reversed(range(len(ranks) - 1)):
                    place = f"IF({ranks[at]} = {top}, {at + 1}, {place})"
                return (
                    f"INDEX({self._list('class', self.calculation.recipe.classes or ())}, {place})"
                )
        return super().operation(name, *arguments)

    def _is_among(self, name: str, levels: Sequence[str]) -> str:
        known, place = list(self.calculation.levels[name]), self.code(name)
        if len(levels) == 1:
            return f"IF({place} = {known.index(levels[0]) + 1}, 1, 0)"
        if (wanted := set(levels)).issuperset(known):
            return f"IF({place} > 0, 1, 0)"
        marks = self._list(f"chosen {name}", [float(level in wanted) for level in known])
        return f"IF({place} > 0, INDEX({marks}, {place}), 0)"

    def _list(self, heading: str, values: Sequence[Any]) -> str:
        if (heading, values) not in self.lists:
            self.lists.append((heading, values))
        column = xl_col_to_name(self.lists.index((heading, values)))
        return f"levels!${column}$2:${column}${max(len(values), 1) + 1}"


def _entry(one: Predictor, formulas: _Formulas) -> tuple[dict[str, Any], dict[str, Any]]:
    """The format of an input's cells, and what they accept."""
    if one.name in formulas.levels:  # As text, a level such as 01 or 1-2 stays as it is typed.
        choice = {"validate": "list", "source": f"={formulas.levels[one.name]}"}
        return {"num_format": "@"}, choice | {"error_type": "warning"}
    style = {"num_format": "yyyy-mm-dd"} if one.kind is Kind.DATE else {}
    number = {"validate": "decimal", "criteria": ">", "value": -1e300}
    return style, number | {"error_message": f"Type a {one.kind}, or leave the cell empty."}


def _example(one: Predictor) -> str | float:
    if one.levels:
        return one.levels[0]
    middle = 1.0 if one.span is None else one.span[0] / 2 + one.span[1] / 2
    return round(middle) + _DAYS_TO_1970 if one.kind is Kind.DATE else float(f"{middle:.6g}")


def _write_formulas(sheet: Any, row: int, first: int, formulas: Sequence[str], style: Any) -> None:
    for column, text in enumerate(formulas, first):
        formula = f"={text.replace(_ROW, str(row + 1))}"
        # Some programs apply a function to a whole list only in an array formula.
        formula = f"{{{formula}}}" if "SUMPRODUCT" in text else formula
        # With no stored result, every program works it out on opening.
        sheet.write_formula(row, column, formula, style, "")
