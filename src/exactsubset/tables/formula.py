"""A formula as data. Formulaic expands its operators; `calls` reads each factor."""

import ast
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from exactsubset.tables import limits
from exactsubset.tables.bases import has_levels
from exactsubset.tables.calls import QUOTED, Parsed
from exactsubset.tables.expressions import Expression, is_condition, names_in
from exactsubset.tables.names import quoted

Factors = tuple[Expression, ...]

# A factor that is one of these calls, round a name or an expression, lasts only until the formula
# is expanded.
CATEGORY, OFFSET, STRATA = "factor", "offset", "strata"
_CATEGORY_CALLS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")
_PACKAGE = re.compile(rf"({QUOTED})|\b(?:base|stats|splines|survival)::")
_PIECE = re.compile(rf"{QUOTED}|[\w.]\s*\(|%in%\s*(?=c\(|[\d\"'])|.", re.DOTALL)


@dataclass
class Levels:
    """What a formula says of a column's categories."""

    order: tuple[str, ...] = ()
    reference: str | None = None
    ordered: bool = False


@dataclass
class Formula:
    """A formula, with its names as typed. In `skeleton`, f0 stands for `factors[0]`, and so on.

    `response` is its left side: the successes of `cbind`, or the time of `Surv`.
    """

    response: Expression = ""
    failures: Expression | None = None
    status: Expression | None = None
    factors: Factors = ()
    categories: dict[str, Levels] = field(default_factory=dict)  # the columns inside factor()
    skeleton: str = ""

    @property
    def target(self) -> str:
        return next(names_in(self.response))

    def expand(self, factors: Factors, others: Sequence[Expression]) -> tuple[list[Factors], bool]:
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
    plain = _PACKAGE.sub(lambda found: found[1] or "", text)
    tildes = [found.start() for found in _PIECE.finditer(plain) if found[0] == "~"]
    left, right = (plain[: tildes[0]], plain[tildes[0] + 1 :]) if len(tildes) == 1 else ("", "")
    formula = Formula()
    if not (left.strip() and right.strip() and _read_left_side(formula, left)):
        raise ValueError(
            f"--formula must have one target, a ~, and the terms, as in 'log(price) ~ . + a:b', "
            f"not {quoted(text)}. Put a name that has spaces or signs in `backticks`."
        )
    factors: list[Expression] = []
    pieces = []
    for kind, token in _tokens(right):
        if kind in ("name", "python"):
            factors.append(token if kind == "name" else _factor(formula, Parsed(token)))
        elif re.search("[<>=!]", token) and kind == "operator":
            raise ValueError("Put each condition of --formula in brackets, as in x + (grade == 2).")
        elif kind == "value" and not re.fullmatch(r"[\d.]+", token):
            raise ValueError(f"--formula has the text {token}. Put an odd name in `backticks`.")
        pieces.append(f"f{len(factors) - 1}" if kind in ("name", "python") else token)
    formula.factors, formula.skeleton = tuple(factors), " ".join(pieces)
    return formula


def _read_left_side(formula: Formula, text: str) -> bool:
    """Whether it is one target. R would add up `a + b`, but its writer may have meant two."""
    if re.fullmatch(r"[^`'\"(){}<>=!/*^%+:|-]*", text):  # a name, even one such as 2020
        formula.response = text.strip()
        return len(text.split()) == 1
    parsed = Parsed(re.sub(r"^\s*\{(.*)\}\s*$", r"I(\1)", text))
    node, function = parsed.root, parsed.function(parsed.root)
    if function == "cbind":
        given = parsed.arguments(node, ("successes", "failures"), 2)
        formula.response = parsed.expression(given["successes"])
        formula.failures = parsed.expression(given["failures"])
    elif function == "Surv":
        given = parsed.arguments(node, ("time", "event"), 2)
        formula.response, formula.status = (parsed.expression(given[k]) for k in ("time", "event"))
    elif function in _CATEGORY_CALLS:
        formula.response = _category(formula, parsed, node)
    else:
        formula.response = parsed.expression(node)
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return not is_sum or text.strip().startswith("(")


def _tokens(text: str) -> list[tuple[str | None, str]]:
    """Formulaic's tokens, with their kinds. It is not shown levels, which may hold brackets."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    levels: list[str] = []

    def hidden(found: re.Match[str]) -> str:
        levels.append(found[0])
        return found[0] if found[0][0] == "`" else f'"{len(levels) - 1}"'

    def restored(found: re.Match[str]) -> str:
        return found[0] if found[0][0] == "`" else levels[int(found[0][1:-1])]

    try:
        tokens = list(tokenize(_guarded(re.sub(QUOTED, hidden, text))))
    except FormulaicError as error:
        raise _unreadable(error) from None
    kinds = [one.kind and one.kind.value for one in tokens]
    return [
        (kind, one.token if kind == "name" else re.sub(r'`[^`]*`|"\d+"', restored, one.token))
        for kind, one in zip(kinds, tokens, strict=True)
    ]


def _guarded(text: str) -> str:
    """With an I before each bracket that holds a condition, which Formulaic would take apart."""
    pieces, opened = _PIECE.findall(text), list[int]()
    conditions: set[int] = set()
    for at, piece in enumerate(pieces):
        if piece.endswith("(") and piece[0] not in "`\"'":
            opened.append(at)
        elif piece == ")" and opened:
            opened.pop()
        elif opened:
            # A bar with no comparison before it would be a random effect, which is refused.
            is_or = piece == "|" and re.search("[<>=!%]", "".join(pieces[opened[-1] : at]))
            if is_or or piece in "<>=!&" or piece.startswith("%in%"):
                conditions.add(opened[-1])
    return "".join(
        "I(" if at in conditions and one == "(" else one for at, one in enumerate(pieces)
    )


def _factor(formula: Formula, parsed: Parsed) -> Expression:
    node, function = parsed.root, parsed.function(parsed.root)
    if function in _CATEGORY_CALLS:
        inside = _category(formula, parsed, node)
        return (CATEGORY, inside) if isinstance(inside, str) else inside
    if function == OFFSET:
        return (OFFSET, parsed.expression(parsed.arguments(node, ("x",))["x"]))
    if function == STRATA:
        return (STRATA, parsed.column(parsed.arguments(node, ("one column",))["one column"]))
    return parsed.factor(node)


def _category(formula: Formula, parsed: Parsed, node: ast.expr) -> Expression:
    """The column of a call such as `relevel(factor(g), "a")`, whose levels are noted."""
    function = parsed.function(node) or ""
    given = parsed.arguments(node, ("x", "ref" if function == "relevel" else "levels"))
    is_nested = parsed.function(given["x"]) in _CATEGORY_CALLS
    inside = _category(formula, parsed, given["x"]) if is_nested else parsed.factor(given["x"])
    if not isinstance(inside, str):
        if len(given) > 1 or not (is_condition(inside) or has_levels(inside)):
            raise parsed.fault(f"{function}() takes one column")
        return inside
    levels = formula.categories.setdefault(inside, Levels())
    levels.ordered |= function.endswith("ordered")
    if "levels" in given:
        levels.order = tuple(map(parsed.level, parsed.entries(given["levels"])))
    if "ref" in given:
        levels.reference = parsed.level(given["ref"])
    return inside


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
