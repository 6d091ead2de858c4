"""A formula as data. Formulaic expands its operators; each factor must be in `expressions`."""

import ast
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from exactsubset.tables import limits
from exactsubset.tables.expressions import DEEPEST, FUNCTIONS, NEGATE, Expression, names_in
from exactsubset.tables.names import quoted

Factors = tuple[Expression, ...]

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
}
_CATEGORY = re.compile(r"(?:C|factor|as\.factor)\((.*)\)", re.DOTALL).fullmatch
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*+)(\s*\()?")
_HINTS = {
    "poly": " Write the powers out: x + I(x**2).",
    "offset": " For counts over a time or size, use --exposure.",
}


@dataclass(frozen=True)
class Formula:
    """A formula, with its names as typed. In `skeleton`, f0 stands for `factors[0]`, and so on."""

    response: Expression
    factors: Factors
    categories: tuple[str, ...]  # the columns inside C()
    skeleton: str

    @property
    def target(self) -> str:
        return next(names_in(self.response))

    def expand(self, factors: Factors, others: Sequence[str]) -> tuple[list[Factors], bool]:
        """The terms, and whether there is an intercept.

        `factors` are its own, with the table's spelling, and a dot stands for `others`.
        """
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        label_of = {one: f"g{at}" for at, one in enumerate(dict.fromkeys([*factors, *others]))}
        text = re.sub(r"f(\d+)", lambda found: label_of[factors[int(found[1])]], self.skeleton)
        _check_size(text, len(others))
        context = {"__formulaic_variables_available__": [label_of[name] for name in others]}
        try:
            found: Any = DefaultFormulaParser(feature_flags=set()).get_terms(text, context=context)
        except (FormulaicError, RecursionError) as error:
            raise _unreadable(error) from None
        factor_of = {label: one for one, label in label_of.items()}
        terms = [[one.expr for one in term.factors] for term in found]
        products = [term for term in terms if term != ["1"]]
        for label in {label for term in products for label in term} - factor_of.keys():
            raise ValueError(f"--formula has the number {label} as a factor. Put it inside I().")
        return [tuple(factor_of[label] for label in term) for term in products], ["1"] in terms


def parse_formula(text: str) -> Formula:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    try:
        tokens = [(token.kind and token.kind.value, token.token) for token in tokenize(text)]
    except FormulaicError as error:
        raise _unreadable(error) from None
    factors: list[Expression] = []
    categories, pieces = [], []
    for kind, token in tokens:
        if kind == "python" and (inside := _CATEGORY(token)):
            if not isinstance(name := _expression(inside[1], token), str):
                raise ValueError(f"--formula has {quoted(token)}, but C() takes one column.")
            categories.append(name)
            factors.append(name)
        elif kind in ("name", "python"):
            factors.append(token if kind == "name" else _expression(token, token))
        elif kind == "value" and not re.fullmatch(r"[\d.]+", token):
            raise ValueError(f"--formula has the text {token}. Put an odd name in `backticks`.")
        pieces.append(f"f{len(factors) - 2}" if kind in ("name", "python") else token)
    left, tilde, right = " ".join(pieces).partition("~")
    if not tilde or not right.strip() or left.strip() != "f-1" or "~" in right:
        raise ValueError(
            f"--formula must have one target, a ~, and the terms, as in 'log(price) ~ . + a:b', "
            f"not {quoted(text)}. Put a name that has spaces or signs in `backticks`."
        )
    if len(set(names_in(factors[0]))) > 1:
        raise ValueError("The left side of --formula must be of one column, such as log(price).")
    return Formula(factors[0], tuple(factors[1:]), tuple(categories), right)


def _expression(code: str, shown: str) -> Expression:
    """Python's parser gives the tree, with a stand-in for each name. Nothing is evaluated."""
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        names[key := f"n{len(names)}"] = found[2] or found[1]
        return key + (found[3] or "")

    def refusal(hint: str = "") -> ValueError:
        return ValueError(
            f"--formula has {quoted(shown)}, which is not allowed. A term may use columns, "
            f"numbers, + - * / ** and comparisons inside I(), and {', '.join(FUNCTIONS)}.{hint}"
        )

    def convert(node: ast.expr, depth: int) -> Expression:
        def apply(name: str, *arguments: ast.expr) -> Expression:
            return (name, *(convert(one, depth + 1) for one in arguments))

        match node if depth < DEEPEST else None:
            case ast.Name(id=key) if key in names:
                return names[key]
            case ast.Constant(value=int() | float() as value) if value < 1e300:
                return float(value)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return apply(NEGATE, operand)
            case (
                ast.BinOp(left=left, op=operator, right=right)
                | ast.Compare(left=left, ops=[operator], comparators=[right])
            ) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]) if key in names:
                name = names[key].removeprefix("np.")
                if len(arguments) != 1 or name not in ("I", *FUNCTIONS):
                    raise refusal(_HINTS.get(name, ""))
                return convert(arguments[0], depth + 1) if name == "I" else apply(name, *arguments)
        raise refusal()

    try:
        tree = ast.parse(_NAME.sub(stand_in, code).replace("^", "**").strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal(" Put a name that has spaces or signs in `backticks`.") from None
    expression = convert(tree.body, 0)
    if not any(names_in(expression)):
        raise ValueError(f"--formula has {quoted(shown)}, which names no column.")
    return expression


def _check_size(skeleton: str, n_others: int) -> None:
    """The parser would try every product of a power such as (.)**6, however many there are."""
    for found in re.finditer(r"(?:\^|\*\*)[ (]*(\d+)", skeleton):
        before, depth = skeleton[: found.start()].split(), 0
        base = []
        for piece in reversed(before):
            base.append(piece)
            depth += (piece == ")") - (piece == "(")
            if depth <= 0:
                break
        width = sum(piece[0] == "g" for piece in base) + n_others * ("." in base)
        if int(found[1][:9]) * math.log(max(width, 2)) > math.log(limits.MOST_COLUMNS):
            raise ValueError(
                f"--formula raises {width:,} terms to the power {found[1]}, which makes too many "
                f"products; the limit is {limits.MOST_COLUMNS:,}."
            )


def _unreadable(error: BaseException) -> ValueError:
    cause = re.sub(r"`g\d+`", "a column", str(error).partition("\n")[0])
    return ValueError(
        f"--formula cannot be read. {cause.rstrip('.')}. Put a name that has spaces or signs in "
        "`backticks`."
    )
