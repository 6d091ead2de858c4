"""One factor of a formula, from R's notation to a tree. Nothing is evaluated."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from exactsubset.tables.bases import fault_in_options
from exactsubset.tables.expressions import (
    AMONG,
    BASIS_OPTIONS,
    DEEPEST,
    ENDLESS,
    FUNCTIONS,
    IS_MISSING,
    N_ARGUMENTS,
    NEGATE,
    NOT,
    OPTION,
    SWITCHES,
    Expression,
    is_condition,
    names_in,
    spell_number,
)
from exactsubset.tables.names import quoted

QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_TOKEN = re.compile(rf"({QUOTED})|%in%|(?<![\w.])([^\W\d][\w.]*+)|&&?|\|\|?|!(?!=)|\^")
_RANGE = re.compile(r"(?<![\w.])(\d{1,9}) *: *(\d{1,9})(?![\w.])")
_PYTHON = {"%in%": " in ", "&": " and ", "|": " or ", "!": " not ", "^": "**"}
_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "&",
    ast.Or: "|",
}
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_CASTS = ("as.numeric", "as.integer", "as.double")
_BASES = tuple(name for name, options in BASIS_OPTIONS.items() if options)
_WHOLE_FACTORS = (*_BASES, "C", "factor", "as.factor", "relevel", "offset", "strata")
_SPLINE_HINT = " For a smooth curve, write ns(x, 3), or add --curves."
_HINTS = dict.fromkeys(("s", "rcs", "cr", "pspline", "lo"), _SPLINE_HINT)
_LOGS = {2.0: "log2", 10.0: "log10"}
_IS_DATE = re.compile(r"\d{4}-\d\d-\d\d").fullmatch
_MOST_IN_RANGE = 1000


class Parsed:
    """A piece of a formula as Python's parser sees it, with a stand-in for each name and text."""

    def __init__(self, code: str) -> None:
        self.shown, self._typed = code.strip(), dict[str, str]()
        try:
            python = _RANGE.sub(_spelt_out, _TOKEN.sub(self._stand_in, code))
            self.root = ast.parse(python.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal(" Put a name that has spaces or signs in `backticks`.") from None

    def fault(self, cause: str) -> ValueError:
        return ValueError(f"--formula has {quoted(self.shown)}, but {cause}.")

    def function(self, node: ast.expr) -> str | None:
        """The name of the function that a node calls."""
        name = self._word(node.func) if isinstance(node, ast.Call) else None
        return name and name.removeprefix("np.")

    def arguments(
        self, node: ast.expr, keys: Sequence[str], n_needed: int = 1
    ) -> dict[str, ast.expr]:
        """A call's arguments by their keys, matched as R does: by key first, and then in order."""
        assert isinstance(node, ast.Call)
        given = {self._typed[one.arg] if one.arg else "": one.value for one in node.keywords}
        if self.function(node) == "cut":
            # The outer breaks are always included, and the intervals are named by their ends.
            given.pop("include.lowest", None)
            if self.function(given.get("labels", node)) == "c":
                del given["labels"]
        free = [key for key in keys if key not in given]
        given |= dict(zip(free, node.args, strict=False))
        if len(node.args) > len(free) or not {*keys[:n_needed]} <= given.keys() <= {*keys}:
            raise self.fault(f"{self.function(node)}() takes {', '.join(keys)}")
        return given

    def column(self, node: ast.expr) -> str:
        if not isinstance(name := self.expression(node), str):
            raise self.fault("only a column's name may stand there")
        return name

    def level(self, node: ast.expr) -> str:
        """A text, number or truth value, as a category."""
        word = self._word(node) or " "
        if word[0] in "\"'":
            return word[1:-1]
        return word.lower() if word in _TRUTHS else spell_number(self._number(node))

    def entries(self, node: ast.expr) -> list[ast.expr]:
        """Those of c(...) or seq(...), or else the node itself."""
        if self.function(node) == "seq":
            given = self.arguments(node, ("from", "to", "by"), 2)
            start, end = self._number(given["from"]), self._number(given["to"])
            step = self._number(given["by"]) if "by" in given else 1.0
            if not (step > 0 and 0 <= (end - start) / step < _MOST_IN_RANGE):
                raise self.fault(f"seq() must rise, in at most {_MOST_IN_RANGE:,} steps")
            count = int((end - start) / step + 1e-9) + 1
            return [ast.Constant(float(f"{start + at * step:.15g}")) for at in range(count)]
        if isinstance(node, ast.Call) and self.function(node) == "c" and node.args:
            return [entry for one in node.args for entry in self.entries(one)]
        is_list = isinstance(node, ast.List) and node.elts
        return node.elts if isinstance(node, ast.List) and is_list else [node]

    def factor(self, node: ast.expr) -> Expression:
        """An expression, or a basis call."""
        if (name := self.function(node)) not in _BASES:
            return self.expression(node)
        keys = BASIS_OPTIONS[name]
        given = self.arguments(node, ("x", *keys))
        call = (name, self.expression(given.pop("x")), *self._options(keys, given))
        if cause := fault_in_options(call):
            raise self.fault(cause)
        return call

    def expression(self, node: ast.expr) -> Expression:
        if not any(names_in(expression := self._converted(node, 0))):
            raise ValueError(f"--formula has {quoted(self.shown)}, which names no column.")
        return expression

    def _stand_in(self, found: re.Match[str]) -> str:
        if found[1] is None and found[2] is None:
            return _PYTHON.get(found[0]) or _PYTHON[found[0][0]]
        self._typed[key := f"n{len(self._typed)}"] = found[0]
        return key

    def _word(self, node: ast.expr) -> str | None:
        """A name or a text as it was typed, with any quotes."""
        return self._typed.get(node.id) if isinstance(node, ast.Name) else None

    def _is_level(self, node: ast.expr) -> bool:
        word = self._word(node) or " "
        return word[0] in "\"'" or word in _TRUTHS

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as value) if value < 1e300:
                return float(value)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return 0.0 - self._number(operand)
        if self._word(node) in ("Inf", "np.inf"):
            return ENDLESS
        raise self.fault("a number or a quoted text is needed in place of a name or a call")

    def _options(self, keys: Sequence[str], given: Mapping[str, ast.expr]) -> list[Expression]:
        options: list[Expression] = []
        for key in filter(given.get, keys):
            if key not in SWITCHES:
                options.append((OPTION, key, *map(self._number, self.entries(given[key]))))
            elif (word := self._word(given[key])) in (*_TRUTHS, "T", "F"):
                options.append((OPTION, key, float(word[0] == "T")))
            else:
                raise self.fault(f"{key} must be TRUE or FALSE")
        return options

    def _converted(self, node: ast.expr, depth: int) -> Expression:
        def apply(name: str, *arguments: ast.expr) -> tuple[Any, ...]:
            return (name, *(self._converted(one, depth + 1) for one in arguments))

        match node if depth < DEEPEST else None:
            case ast.Name() if (word := self._word(node)) and word[0] not in "\"'":
                return float(_TRUTHS[word]) if word in _TRUTHS else word.strip("`")
            case ast.Name() if (word := self._word(node)) and _IS_DATE(word[1:-1]):
                with suppress(ValueError):  # Dates are read as days since 1970.
                    return float((date.fromisoformat(word[1:-1]) - date(1970, 1, 1)).days)
            case ast.Constant(value=int() | float() as value) if value < 1e300:
                return float(value)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as sign, operand=operand):
                return apply(NEGATE if isinstance(sign, ast.USub) else NOT, operand)
            case ast.BoolOp(op=joint, values=[*others, last]):
                rest = ast.BoolOp(joint, others) if len(others) > 1 else others[0]
                return apply(_OPERATORS[type(joint)], rest, last)
            case ast.Compare(left=left, ops=[ast.In()], comparators=[right]):
                return (AMONG, self.column(left), *map(self.level, self.entries(right)))
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as test], comparators=[right]):
                name, level = sorted([left, right], key=self._is_level)
                if not (self._is_level(level) and isinstance(name, ast.Name)):
                    return apply(_OPERATORS[type(test)], left, right)
                among = (AMONG, self.column(name), self.level(level))
                return among if isinstance(test, ast.Eq) else (NOT, among)
            case (
                ast.BinOp(left=left, op=operator, right=right)
                | ast.Compare(left=left, ops=[operator], comparators=[right])
            ) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.Call(args=arguments, keywords=keywords) if called := self.function(node):
                if called in _WHOLE_FACTORS:
                    raise self.fault(f"{called}() must be a whole factor of a term")
                if called in FUNCTIONS and len(arguments) == N_ARGUMENTS[called] and not keywords:
                    return apply(called, *arguments)
                if called == "log" and arguments:
                    given = self.arguments(node, ("x", "base"), 2)
                    if name_of_log := _LOGS.get(self._number(given["base"])):
                        return apply(name_of_log, given["x"])
                if len(arguments) == 1 and not keywords:
                    if called == IS_MISSING:
                        return (called, self.column(arguments[0]))
                    inside: Expression = apply(called, *arguments)[1]
                    if called in ("I", "as.Date") or (called in _CASTS and is_condition(inside)):
                        return inside
                raise self._refusal(_HINTS.get(called, ""))
        raise self._refusal()

    def _refusal(self, hint: str = "") -> ValueError:
        return ValueError(
            f"--formula has {quoted(self.shown)}, which is not allowed. A term may use columns, "
            "numbers, + - * / ** and conditions inside I(), and "
            f"{', '.join([*FUNCTIONS, IS_MISSING, *_BASES])}, factor, relevel and offset.{hint}"
        )


def _spelt_out(found: re.Match[str]) -> str:
    """R's 1:3 as a list."""
    numbers = range(int(found[1]), int(found[2]) + 1)
    return str(list(numbers)) if len(numbers) <= _MOST_IN_RANGE else found[0]
