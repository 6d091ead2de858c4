"""The closed set of transforms that a formula, a model file or a proof may name.

An expression is a column's name, a number, or a tuple of an operation and its arguments. It is
data, and is only ever looked up in the tables here: nothing is compiled or run.

A *cell test* looks at a column as the file has it: `(IS_MISSING, name)`, or `(AMONG, name, level,
...)`. A *basis call* makes several columns: `(function, argument, option, ...)`, where an
option is `(OPTION, key, number, ...)`. It is only ever a whole factor of a term, and `bases`
gives it its meaning.
"""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from exactsubset.arrays import Floats

Expression: TypeAlias = str | float | tuple[Any, ...]
# The values of each column by its name, and the result of each cell test by the test.
Inputs: TypeAlias = Mapping[Any, Floats]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
}
# Each with how tightly it binds.
OPERATORS: dict[str, tuple[Callable[..., Any], int]] = {
    "|": (np.logical_or, -3),
    "&": (np.logical_and, -2),
    "<": (np.less, 0),
    "<=": (np.less_equal, 0),
    ">": (np.greater, 0),
    ">=": (np.greater_equal, 0),
    "==": (np.equal, 0),
    "!=": (np.not_equal, 0),
    "+": (np.add, 1),
    "-": (np.subtract, 1),
    "*": (np.multiply, 2),
    "/": (np.divide, 2),
    "**": (np.power, 4),
}
NEGATE, NOT, NO_VALUE = "negate", "!", "NA"
IS_MISSING, AMONG = "is.na", "%in%"
OPTION = "option"
# Each basis function's options, in the order in which they may be given with no key.
BASIS_OPTIONS = {
    "ns": ("df", "knots", "Boundary.knots"),
    "bs": ("df", "knots", "degree", "Boundary.knots"),
    "poly": ("degree", "raw"),
    "cut": ("breaks", "right"),
    "scale": ("center", "scale"),
    "curve": (),
}
SWITCHES = ("raw", "right", "center", "scale")
ENDLESS = sys.float_info.max  # stands for Inf, which JSON lacks
N_ARGUMENTS = dict.fromkeys([*FUNCTIONS, NEGATE, NOT], 1) | dict.fromkeys(OPERATORS, 2)
N_ARGUMENTS |= {"pmin": 2, "pmax": 2, "ifelse": 3}
DEEPEST = 40

_OPERATIONS = FUNCTIONS | {name: one[0] for name, one in OPERATORS.items()}
_OPERATIONS |= {NEGATE: np.negative, NOT: np.logical_not, NO_VALUE: lambda: np.nan}
_NOT_BINDS, _NEGATE_BINDS, _ATOM_BINDS = -1, 3, 5
_IS_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*").fullmatch
_IS_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}|-?[0-9]+\.[0-9]*[1-9]").fullmatch
_NEEDS = dict.fromkeys(("log", "log2", "log10"), "a log needs a positive value") | {
    "log1p": "log1p needs a value above -1",
    "sqrt": "a square root needs a value that is not negative",
    "/": "it divides by zero, or overflows",
    NO_VALUE: "the value is outside the breaks",
}


def is_cell_test(expression: object) -> TypeGuard[tuple[Any, ...]]:
    return isinstance(expression, tuple) and expression[0] in (IS_MISSING, AMONG)


def is_basis_call(expression: object) -> TypeGuard[tuple[Any, ...]]:
    return isinstance(expression, tuple) and expression[0] in BASIS_OPTIONS


def is_condition(expression: object) -> bool:
    """Whether an expression is 0 or 1 by its form."""
    name = expression[0] if isinstance(expression, tuple) else None
    return name in (NOT, IS_MISSING, AMONG) or (name in OPERATORS and OPERATORS[name][1] <= 0)


def evaluate(expression: Expression, inputs: Inputs) -> Any:
    """NaN wherever any step has no finite value, but for the branch that `ifelse` passes by."""
    if isinstance(expression, str) or is_cell_test(expression):
        return inputs[expression]
    if not isinstance(expression, tuple):
        return np.float64(expression)
    name, arguments = expression[0], [evaluate(one, inputs) for one in expression[1:]]
    with np.errstate(all="ignore"):
        values = _OPERATIONS[name](*arguments) + 0.0
    failed = ~np.isfinite(values)
    # A comparison or a power can hide a NaN.
    for argument in arguments[:1] if name == "ifelse" else arguments:
        failed = failed | np.isnan(argument)
    return np.where(failed, np.nan, values)


def failing_step(expression: Expression, row: Inputs) -> tuple[Any, ...] | None:
    """The innermost operation that has no value in this row."""
    if not isinstance(expression, tuple) or not np.isnan(evaluate(expression, row)):
        return None
    return next(filter(None, (failing_step(one, row) for one in operands(expression))), expression)


def why_it_fails(step: tuple[Any, ...] | None) -> str:
    return _NEEDS.get(step[0] if step else "", "the result is not a finite number")


def operands(expression: Expression) -> tuple[Expression, ...]:
    """The arguments of an operation that are expressions, and not levels or options."""
    if not isinstance(expression, tuple):
        return ()
    return (
        expression[1:2] if is_cell_test(expression) or is_basis_call(expression) else expression[1:]
    )


def names_in(expression: Expression) -> Iterator[str]:
    return (leaf if isinstance(leaf, str) else leaf[1] for leaf in leaves(expression))


def leaves(expression: Expression) -> Iterator[str | tuple[Any, ...]]:
    """What an expression needs among its `Inputs`: names and cell tests."""
    if isinstance(expression, str) or is_cell_test(expression):
        yield expression
    else:
        for operand in operands(expression):
            yield from leaves(operand)


def rewritten(expression: Expression, change: Callable[[Any], Expression]) -> Expression:
    """With `change` applied to each of its leaves."""
    if isinstance(expression, str) or is_cell_test(expression):
        return change(expression)
    if not isinstance(expression, tuple):
        return expression
    changed = [rewritten(one, change) for one in operands(expression)]
    return (expression[0], *changed, *expression[1 + len(changed) :])


def renamed(expression: Expression, find: Callable[[str], str]) -> Expression:
    def rename(leaf: Any) -> Expression:
        return find(leaf) if isinstance(leaf, str) else (leaf[0], find(leaf[1]), *leaf[2:])

    return rewritten(expression, rename)


def spell(expression: Expression) -> str:
    """An expression as a formula has it: `age`, `log(price)`, `I(age**2)`."""
    if isinstance(expression, str):
        return expression
    text, binds = _spelt(expression)
    return text if binds == _ATOM_BINDS else f"I({text})"


def spell_number(number: float) -> str:
    endless = abs(number) == ENDLESS
    return f"{'-' * (number < 0)}Inf" if endless else repr(number).removesuffix(".0")


def checked(data: object, depth: int = 0) -> Expression:
    """An expression from JSON, or a `ValueError`."""
    if isinstance(data, str):
        return data
    if _is_number(data):
        return float(data)
    if not (isinstance(data, list) and data and isinstance(data[0], str)) or depth > DEEPEST:
        raise ValueError("a transform must be a name, a number, or an operation with its arguments")
    name, arguments = data[0], data[1:]
    if name in (IS_MISSING, AMONG):
        is_text = all(isinstance(one, str) for one in arguments)
        if arguments and is_text and (len(arguments) > 1) == (name == AMONG):
            return tuple(data)
    elif name in BASIS_OPTIONS and not depth:
        if arguments and all(_is_option(one, name) for one in arguments[1:]):
            options = ((*one[:2], *map(float, one[2:])) for one in arguments[1:])
            return (name, checked(arguments[0], 1), *options)
    elif name not in N_ARGUMENTS:
        raise ValueError(f"{name[:60]!r} is not among the transforms that a file may name")
    elif len(arguments) == N_ARGUMENTS[name]:
        return (name, *(checked(one, depth + 1) for one in arguments))
    raise ValueError(f"the transform {name!r} has the wrong number of arguments")


def _is_number(data: object) -> TypeGuard[float]:
    return isinstance(data, int | float) and type(data) is not bool and abs(data) <= ENDLESS


def _is_option(data: object, function: str) -> bool:
    if not isinstance(data, list) or len(data) < 3:
        return False
    is_known = data[0] == OPTION and data[1] in BASIS_OPTIONS[function]
    return is_known and all(map(_is_number, data[2:]))


def _spelt(expression: Expression) -> tuple[str, int]:
    if isinstance(expression, str):
        return expression if _IS_PLAIN_NAME(expression) else f"`{expression}`", _ATOM_BINDS
    if not isinstance(expression, tuple):
        return spell_number(expression), _NEGATE_BINDS if expression < 0 else _ATOM_BINDS

    def operand(at: int, least: int = -9) -> str:
        text, binds = _spelt(expression[at])
        return text if binds >= least else f"({text})"

    match expression:
        case ("%in%", _, *levels):
            sign = "==" if len(levels) == 1 else " %in% "
            return operand(1) + sign + _vector(list(map(_spelt_level, levels))), 0
        case ("!", ("%in%", name, level)):
            return f"{_spelt(name)[0]}!={_spelt_level(level)}", 0
        case ("!", _):
            return f"!{operand(1, _ATOM_BINDS)}", _NOT_BINDS
        case ("negate", _):
            return f"-{operand(1, _NEGATE_BINDS + 1)}", _NEGATE_BINDS
        case (name, _, _) if name in OPERATORS:
            binds = OPERATORS[name][1]
            return f"{operand(1, binds + (binds in (0, 4)))}{name}{operand(2, binds + 1)}", binds
    name, count = expression[0], len(operands(expression))
    options = [_spelt_option(name, *one[1:]) for one in expression[1 + count :]]
    return f"{name}({', '.join([*map(operand, range(1, count + 1)), *options])})", _ATOM_BINDS


def _spelt_level(level: str) -> str:
    if level in ("true", "false") or _IS_PLAIN_NUMBER(level):
        return level.upper()
    return f"'{level}'" if '"' in level else f'"{level}"'


def _spelt_option(function: str, key: str, *numbers: float) -> str:
    if key in SWITCHES:
        return f"{key}={str(bool(numbers[0])).upper()}"
    text = _vector(list(map(spell_number, numbers)))
    return text if key == BASIS_OPTIONS[function][0] else f"{key}={text}"


def _vector(entries: list[str]) -> str:
    return entries[0] if len(entries) == 1 else f"c({', '.join(entries)})"
