"""The closed set of transforms that a formula, a model file or a proof may name.

An expression is a column's name, a number, or a tuple of an operation and its arguments. It is
data, and is only ever looked up in the tables here: nothing is compiled or run.
"""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from exactsubset.arrays import Floats

Expression: TypeAlias = str | float | tuple[Any, ...]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
# Each with how tightly it binds.
OPERATORS: dict[str, tuple[Callable[..., Any], int]] = {
    "<": (np.less, 0),
    "<=": (np.less_equal, 0),
    ">": (np.greater, 0),
    ">=": (np.greater_equal, 0),
    "==": (np.equal, 0),
    "+": (np.add, 1),
    "-": (np.subtract, 1),
    "*": (np.multiply, 2),
    "/": (np.divide, 2),
    "**": (np.power, 4),
}
NEGATE = "negate"
DEEPEST = 40
_NEGATE_BINDS, _ATOM_BINDS = 3, 5
_IS_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*").fullmatch
_NEEDS = dict.fromkeys(("log", "log2", "log10"), "a log needs a positive value") | {
    "log1p": "log1p needs a value above -1",
    "sqrt": "a square root needs a value that is not negative",
    "/": "it divides by zero, or overflows",
}


def evaluate(expression: Expression, columns: Mapping[str, Floats]) -> Any:
    """NaN wherever any step has no finite value."""
    if not isinstance(expression, tuple):
        return columns[expression] if isinstance(expression, str) else np.float64(expression)
    name, arguments = expression[0], [evaluate(one, columns) for one in expression[1:]]
    operation = OPERATORS[name][0] if name in OPERATORS else FUNCTIONS.get(name, np.negative)
    with np.errstate(all="ignore"):
        values = operation(*arguments) + 0.0
    failed = ~np.isfinite(values)
    for argument in arguments:  # A comparison or a power can hide a NaN.
        failed = failed | np.isnan(argument)
    return np.where(failed, np.nan, values)


def failing_step(expression: Expression, row: Mapping[str, Any]) -> tuple[Any, ...] | None:
    """The innermost operation that has no value in this row."""
    if not isinstance(expression, tuple) or not np.isnan(evaluate(expression, row)):
        return None
    return next(filter(None, (failing_step(one, row) for one in expression[1:])), expression)


def why_it_fails(step: tuple[Any, ...] | None) -> str:
    return _NEEDS.get(step[0] if step else "", "the result is not a finite number")


def names_in(expression: Expression) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, tuple):
        for argument in expression[1:]:
            yield from names_in(argument)


def renamed(expression: Expression, find: Callable[[str], str]) -> Expression:
    if isinstance(expression, tuple):
        return (expression[0], *(renamed(one, find) for one in expression[1:]))
    return find(expression) if isinstance(expression, str) else expression


def spell(expression: Expression) -> str:
    """An expression as a formula has it: `age`, `log(price)`, `I(age**2)`."""
    if isinstance(expression, str):
        return expression
    text, binds = _spelt(expression)
    return text if binds == _ATOM_BINDS else f"I({text})"


def checked(data: object, depth: int = 0) -> Expression:
    """An expression from JSON, or a `ValueError`."""
    if isinstance(data, str):
        return data
    if isinstance(data, int | float) and type(data) is not bool and abs(data) <= sys.float_info.max:
        return float(data)
    if not (isinstance(data, list) and data and isinstance(data[0], str)) or depth > DEEPEST:
        raise ValueError("a transform must be a name, a number, or an operation with its arguments")
    name, arguments = data[0], data[1:]
    if name not in (*OPERATORS, *FUNCTIONS, NEGATE):
        raise ValueError(f"{name[:60]!r} is not among the transforms that a file may name")
    if len(arguments) != 1 + (name in OPERATORS):
        raise ValueError(f"the transform {name!r} has the wrong number of arguments")
    return (name, *(checked(one, depth + 1) for one in arguments))


def _spelt(expression: Expression) -> tuple[str, int]:
    if isinstance(expression, str):
        return expression if _IS_PLAIN_NAME(expression) else f"`{expression}`", _ATOM_BINDS
    if not isinstance(expression, tuple):
        return repr(expression).removesuffix(".0"), _NEGATE_BINDS if expression < 0 else _ATOM_BINDS

    def operand(at: int, least: int) -> str:
        text, binds = _spelt(expression[at])
        return text if binds >= least else f"({text})"

    name = expression[0]
    if name in FUNCTIONS:
        return f"{name}({operand(1, 0)})", _ATOM_BINDS
    if name == NEGATE:
        return f"-{operand(1, _NEGATE_BINDS + 1)}", _NEGATE_BINDS
    binds = OPERATORS[name][1]
    return f"{operand(1, binds + (binds in (0, 4)))}{name}{operand(2, binds + 1)}", binds
