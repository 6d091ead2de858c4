"""A model's predictions as one SELECT, in the SQL that SQLite and DuckDB share."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from exactsubset.model.export.calculation import Calculation, Translator
from exactsubset.model.file import Saved
from exactsubset.tables.expressions import Expression
from exactsubset.tables.recipe import Kind
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.levels import loose_level

_IS_DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+").fullmatch
_AS_NUMBER = re.compile(r"CAST\((.*) AS INTEGER\)", re.DOTALL).fullmatch
_STEP = re.compile(r'"\w*_(\d+)"')
_COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "==": "=", "!=": "<>"}
# DuckDB raises an error outside these domains, or gives NaN where the model gives no prediction.
_DOMAINS = dict.fromkeys(("log", "log2", "log10"), "{0} > 0") | {
    "log1p": "{0} > -1",
    "sqrt": "{0} >= 0",
    "/": "{1} <> 0",
    "**": "({0} >= 0 OR {1} = FLOOR({1})) AND ({0} <> 0 OR {1} >= 0)",
}
_OTHER_SPELLINGS = {"true": ("1", "1.0"), "false": ("0", "0.0"), "1": ("true",), "0": ("false",)}
# SQLite merges subqueries by copying each step into all its uses, unless they have an OFFSET.
_KEPT_APART, _MOST_MERGED_STAGES = f"\nLIMIT {10**18} OFFSET 0", 2
# The places of a date's parts in YYYY-MM-DD hh:mm:ss.
_DATE_PARTS = (1, 4), (6, 2), (9, 2), (12, 2), (15, 2), (18, 2)


def select_statement(
    saved: Saved, table: str | Sequence[str], keep: Sequence[str] = (), times: Any = None
) -> str:
    """`table` is a name such as houses or sales.houses, or its parts. `keep` is copied along."""
    if isinstance(table, str):
        table = table.split(".") if _IS_DOTTED_NAME(table) else [table]
    if not (table and all(table)):
        raise ValueError("SQL needs the name of a table")
    sql = _Sql(calculation := Calculation(saved.equation, times), saved.headings or {})
    shown = [f"{sql.store(_column(name), name)} AS {_name(name)}" for name in keep]
    shown += [f"{sql.code(one)} AS {_name(name)}" for name, one in calculation.results.items()]
    source = f"{'.'.join(map(_name, table))} AS t"
    for depth, steps in enumerate(sql.stages):
        inner = _select(["*"] * bool(depth) + steps, source)
        inner += _KEPT_APART * (len(sql.stages) > _MOST_MERGED_STAGES)
        source = f"(\n{inner}\n) AS s{depth + 1}"
    return _select(shown, source)


class _Sql(Translator):
    """Each stage is a subquery, whose steps use only those of earlier stages."""

    templates: ClassVar[dict[str, str]] = Translator.templates | {
        **{sign: f"CAST({{}} {own} {{}} AS INTEGER)" for sign, own in _COMPARISONS.items()},
        # AND and OR would give an answer where one side has none.
        "&": "(CAST({} <> 0 AS INTEGER) * CAST({} <> 0 AS INTEGER))",
        "|": "SIGN(ABS({}) + ABS({}))",
        "!": "CAST({} = 0 AS INTEGER)",
        "/": "(1e0 * {} / {})",  # or else SQLite divides two conditions as whole numbers
        "is.na": "CAST({} IS NULL AS INTEGER)",
        "exp_or_huge": "EXP({})",
        "NA": "NULL",
    }

    def __init__(self, calculation: Calculation, headings: Mapping[str, str]) -> None:
        super().__init__(calculation)
        self._headings = headings
        self.stages: list[list[str]] = []
        self._depths: dict[str, int] = {}  # of each step, by its number
        self._keys = {
            name: Counter(map(loose_level, one)) for name, one in calculation.levels.items()
        }

    def number(self, value: float) -> str:
        text = repr(value)
        text += "" if "e" in text else "e0"  # DuckDB would take it for an exact decimal
        return f"({text})" if text.startswith("-") else text

    def store(self, text: str, name: str) -> str:
        # Only the first stage reads the table, whose columns may be named as steps are.
        used = _STEP.findall(re.sub(r"""t\.("[^"]*")+|'[^']*'""", "", text))
        depth = max((self._depths[number] + 1 for number in used), default=0)
        self._depths[number := str(len(self._depths) + 1)] = depth
        alias = _name(f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}_{number}")
        self.stages += [[] for _ in range(depth + 1 - len(self.stages))]
        self.stages[depth].append(f"{text} AS {alias}")
        return alias

    def cell(self, name: str) -> str:
        column = _column(self._headings.get(name, name))
        one, text = self.calculation.inputs[name], f"TRIM(CAST({column} AS VARCHAR))"
        markers = [form for mark in self.calculation.markers(name) for form in _forms(mark)]
        if one.kind is Kind.CATEGORY:
            value = text
            if any(" " in level for level in one.levels):  # The fit took a run of spaces for one.
                value = f"REPLACE(REPLACE({text}, '  ', ' '), '  ', ' ')"
        elif one.kind is Kind.DATE:
            value = f"CASE WHEN {text} LIKE '____-__-__%' THEN {text} || ' 00:00:00' END"
        elif one.unit:
            thousands, mark = ".," if self.calculation.recipe.decimal == "," else ",."
            bare = f"REPLACE(REPLACE({text}, {_text(one.unit)}, ''), '{thousands}', '')"
            written = f"REPLACE({bare}, '{mark}', '.')"
            value = _double(
                f"CASE WHEN INSTR({text}, {_text(one.unit)}) > 0 THEN {written} ELSE {text} END"
            )
        else:
            value = _double(column)
        value = f"CASE WHEN {text} NOT IN ({', '.join(map(_text, markers))}) THEN {value} END"
        return self._days(self.store(value, name), name) if one.kind is Kind.DATE else value

    def operation(self, name: str, *arguments: Any) -> str:
        match name:
            case "coefficient":
                return self.number(self.calculation.coefficients["coefficient"][arguments[0]])
            case "sum":
                return "(" + "\n    + ".join(map(self.code, arguments)) + ")"
            case "%in%":
                return self._is_among(arguments[0], arguments[1:])
            case "ifelse":
                return self._choice(*map(self.code, arguments))
            case "pmin" | "pmax":
                first, second = self._kept(arguments)
                sign = "<" if name == "pmin" else ">"
                return self._choice(f"CAST({first} {sign} {second} AS INTEGER)", first, second)
            case "likeliest":
                return self._likeliest(self._kept(arguments))
        if name not in _DOMAINS or _is_always_defined(name, arguments[-1]):
            return super().operation(name, *arguments)
        codes = self._kept(arguments)
        domain, value = _DOMAINS[name].format(*codes), self.templates[name].format(*codes)
        return f"CASE WHEN {domain} THEN {value} END"

    def _kept(self, arguments: Sequence[Expression]) -> list[str]:
        return [self.code(one, keep=True) for one in arguments]

    def _choice(self, test: str, first: str, second: str) -> str:
        """Unlike ELSE, it gives NULL where the test has no value."""
        condition = _AS_NUMBER(test)
        test = condition[1] if condition else f"{test} <> 0"
        if second == "NULL":
            return f"CASE WHEN {test} THEN {first} END"
        return f"CASE {test} WHEN TRUE THEN {first} WHEN FALSE THEN {second} END"

    def _is_among(self, name: str, levels: Sequence[str]) -> str:
        """A level matches in any letter case or spelling of its number, unless two then would."""
        known, keys, value = self.calculation.levels[name], self._keys[name], self.code(name)
        if len(keys) < len(known):
            return f"CAST({value} IN ({', '.join(map(_text, levels))}) AS INTEGER)"
        forms = [form for level in levels for form in _forms(level)]
        others = [form for level in levels for form in _OTHER_SPELLINGS.get(level, ())]
        if codes := dict(zip(known, self.calculation.inputs[name].codes, strict=False)):
            numbers = (codes[level] for level in levels if codes.get(level) is not None)
            others += [form for code in numbers for form in _forms(label(repr(code)))]
        forms += [form for form in others if loose_level(form) not in keys]
        # SQLite lowers only ASCII, so other text goes through the same function on both sides.
        texts = (_text(one.lower()) if one.isascii() else f"LOWER({_text(one)})" for one in forms)
        return f"CAST(LOWER({value}) IN ({', '.join(texts)}) AS INTEGER)"

    def _likeliest(self, ranks: Sequence[str]) -> str:
        cases = []
        for at, name in enumerate(self.calculation.recipe.classes or ()):
            tests = (f"{ranks[at]} >= {other}" for other in ranks[at:])
            cases.append(f"WHEN {' AND '.join(tests)} THEN {_text(name)}")
        return "CASE\n    " + "\n    ".join(cases) + "\n  END"

    def _days(self, text: str, name: str) -> str:
        """Days since 1970 by the calendar's own arithmetic, as no two engines share a function."""
        year, month, day, hour, minute, second = (
            _double(f"SUBSTR({text}, {start}, {length})") for start, length in _DATE_PARTS
        )
        # Years begin in March, so that a leap day comes last.
        months = self.store(f"12 * {year} + {month} - 3", name)
        years = self.store(f"FLOOR({months} / 12)", name)
        return (
            f"365 * {years} + FLOOR({years} / 4) - FLOOR({years} / 100) + FLOOR({years} / 400)"
            f"\n    + FLOOR((153 * ({months} - 12 * {years}) + 2) / 5) + {day} - 719469"
            f"\n    + (3600 * {hour} + 60 * {minute} + {second}) / 86400"
        )


def _is_always_defined(name: str, last: Expression) -> bool:
    if not isinstance(last, float):
        return False
    return last != 0 if name == "/" else name == "**" and last >= 0 and last.is_integer()


def _forms(text: str) -> list[str]:
    """A whole number has a point in a column of floats."""
    return [text, f"{text}.0"] if text.lstrip("-").isdecimal() else [text]


def _select(columns: Sequence[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(columns) + f"\nFROM {source}"


def _double(code: str) -> str:
    return f"CAST({code} AS DOUBLE PRECISION)"


def _column(name: str) -> str:
    """With its table's name, since SQLite takes a bare name that it cannot find for text."""
    return f"t.{_name(name)}"


def _name(name: str) -> str:
    return _quoted(name, '"')


def _text(text: str) -> str:
    return _quoted(text, "'")


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold {text!r}, which has a NUL character")
    return mark + text.replace(mark, 2 * mark) + mark
