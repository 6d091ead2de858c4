"""The terms on offer: those of a formula, products of two columns, curves, and gaps."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.numerics.splines import CURVE, Basis
from exactsubset.tables import limits
from exactsubset.tables.bases import Call, has_levels
from exactsubset.tables.design.classes import match_level
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.design.knots import learn_bases
from exactsubset.tables.design.planning import Plan
from exactsubset.tables.expressions import (
    AMONG,
    IS_MISSING,
    NOT,
    Expression,
    is_basis_call,
    is_cell_test,
    is_condition,
    names_in,
    operands,
    rewritten,
    spell,
    spell_number,
)
from exactsubset.tables.formula import Factors
from exactsubset.tables.names import listing, make_unique, quoted
from exactsubset.tables.options import TableOptions
from exactsubset.tables.recipe import Predictor, Recipe, Term, term_name
from exactsubset.tables.spelling.dates import parse_date
from exactsubset.tables.spelling.levels import TRUTH_VALUES
from exactsubset.tables.spelling.numbers import parse_number


def with_terms(
    encoder: Encoder,
    plan: Plan,
    products: Iterable[Factors] | None,
    options: TableOptions,
    counts: bool | None,
) -> Recipe:
    """The plan's recipe, with the terms asked for. `products` are a formula's."""
    recipe = plan.recipe
    inputs = {one.name: one for one in recipe.predictors}
    if products is None:
        needs_every_level = not recipe.intercept and any(one.levels for one in inputs.values())
        if not (options.interactions or options.curves or plan.marked or needs_every_level):
            return recipe
        products = [(name,) for name in inputs]
    if recipe.offset is not None:
        recipe = replace(recipe, offset=_suited(encoder, inputs, recipe.offset, is_factor=False))
    encoder = replace(encoder, recipe=replace(recipe, offset=None))
    # A column that was set aside takes its terms with it.
    offered = [one for one in products if all(name in inputs for name in _names(one))]
    offered = [tuple(_suited(encoder, inputs, factor) for factor in one) for one in offered]
    if not offered:
        raise ValueError("No term of --formula is left to predict with.")
    mains = [one[0] for one in offered if len(one) == 1]
    if options.interactions:
        offered += _second_order(encoder, mains)
    offered += [((IS_MISSING, name),) for name in plan.marked]
    distinct: dict[frozenset[object], Factors] = {}
    for factors in sorted(offered, key=len):
        distinct.setdefault(frozenset(factors), factors)
    lines = [one for one in mains if options.curves and one in inputs and not inputs[one].levels]
    calls = [one for factors in distinct.values() for one in factors if is_basis_call(one)]
    calls = [*dict.fromkeys([*calls, *((CURVE, line) for line in lines)])]
    learnt = learn_bases(encoder, calls, plan.rows_used, counts)
    present, terms = {*distinct, *([frozenset()] if recipe.intercept else [])}, []
    for factors in distinct.values():
        terms.append(_coded(factors, inputs, present, learnt))
        if len(factors) == 1 and learnt.get(bend := (CURVE, factors[0])):
            terms.append(_coded((bend,), inputs, present, learnt))
    width = sum(math.prod(map(len, term.parts(inputs))) for term in terms)
    _check_width(width)
    names = make_unique(term.name for term in terms)
    columns = [list(map(":".join, itertools.product(*term.parts(inputs)))) for term in terms]
    unique = iter(make_unique(itertools.chain(*columns)))
    named = (
        replace(term, name=name, columns=tuple(itertools.islice(unique, len(own))))
        for term, name, own in zip(terms, names, columns, strict=True)
    )
    return replace(recipe, terms=tuple(named))


def hierarchy(recipe: Recipe) -> tuple[tuple[str, str], ...]:
    """(term, parent) for each product or power, and each term on offer that divides it."""
    terms = [term for term in recipe.terms or () if term.line is None]
    name_of = {_powers(term.factors): term.name for term in terms}
    pairs = []
    for term in terms:
        own = dict(_powers(term.factors))
        if math.prod(power + 1 for power in own.values()) <= len(name_of):
            lower = itertools.product(*(range(power + 1) for power in own.values()))
            keys: Iterable[frozenset[tuple[object, int]]] = (
                frozenset(pair for pair in zip(own, powers, strict=True) if pair[1])
                for powers in lower
            )
        else:
            keys = (key for key in name_of if all(own.get(base, 0) >= n for base, n in key))
        pairs += [(term.name, name_of[key]) for key in keys if key in name_of and dict(key) != own]
    return tuple(pairs)


def _names(factors: Factors) -> list[str]:
    return [name for factor in factors for name in names_in(factor)]


def _powers(factors: Factors) -> frozenset[tuple[object, int]]:
    """A term as a product of whole powers, however it is written."""
    powers: dict[object, int] = {}
    waiting = [(factor, 1) for factor in reversed(factors)]
    while waiting:
        match waiting.pop():
            case (("*", left, right), power):
                waiting += [(right, power), (left, power)]
            case (("**", base, float(exponent)), power) if exponent.is_integer() and exponent > 0:
                waiting.append((base, power * int(exponent)))
            case (base, power) if not isinstance(base, float):
                powers[base] = powers.get(base, 0) + power
    return frozenset(powers.items())


def _second_order(encoder: Encoder, mains: Sequence[Expression]) -> list[Factors]:
    _check_width(math.comb(len(mains) + 1, 2))
    flat = {one.name for one in encoder.recipe.predictors} - _with_three_values(encoder)
    curved = [one for one in mains if one not in flat and _has_square(one)]
    return [*((("**", one, 2.0),) for one in curved), *itertools.combinations(mains, 2)]


def _has_square(factor: Expression) -> bool:
    is_power = isinstance(factor, tuple) and factor[0] == "**"
    return not (is_power or is_condition(factor) or is_basis_call(factor))


def _with_three_values(encoder: Encoder) -> set[str]:
    """The square of a column with two values says nothing new."""
    recipe, found = encoder.recipe, set[str]()
    spans = {one.name: one.span for one in recipe.predictors if one.span}
    column_of = dict(zip(recipe.groups, itertools.count()))
    for chunk in encoder.complete_rows():
        for at, name in enumerate(recipe.names):
            if name in spans and not np.isin(chunk.X[:, column_of[at]], spans[name]).all():
                found.add(name)
        if len(found) == len(spans):
            break
    return found


def _suited(
    encoder: Encoder, inputs: Mapping[str, Predictor], factor: Expression, is_factor: bool = True
) -> Expression:
    """A factor with its levels as the recipe spells them. Refuses arithmetic on categories."""

    def suited(leaf: Any) -> Any:
        if isinstance(leaf, str):
            if set(inputs[leaf].levels) == TRUTH_VALUES.keys():
                return (AMONG, leaf, "true")
            if inputs[leaf].levels:
                raise ValueError(
                    f"--formula has {quoted(spell(factor))}, but {quoted(leaf)} holds categories, "
                    "not numbers."
                )
            return leaf
        if leaf[0] == IS_MISSING:
            return tuple(leaf)
        name, levels = leaf[1], inputs[leaf[1]].levels
        found = [
            match_level(encoder.reader, name, levels, typed) if levels else _as_number(typed)
            for typed in leaf[2:]
        ]
        if not any(found):
            holds = f"only {listing([quoted(one) for one in levels], 20)}" if levels else "numbers"
            raise ValueError(
                f"--formula compares {quoted(name)} with {quoted(leaf[2])}, but it holds {holds}."
            )
        return (AMONG, name, *dict.fromkeys(filter(None, found)))

    def with_levels(one: Any) -> Any:
        """Categories are compared as levels, and numbers as numbers, however that was written."""
        match one:
            case (("==" | "!=") as sign, str(name), float(number)) if inputs[name].levels:
                among = (AMONG, name, spell_number(number))
                return among if sign == "==" else (NOT, among)
            case ("%in%", name, _) | ("!", ("%in%", name, _)) if not inputs[name].levels:
                is_equal = one[0] == AMONG
                number = suited(one if is_equal else one[1])[2]
                return ("==" if is_equal else "!=", name, float(number))
            case (name, *others) if not is_cell_test(one):
                count = len(operands(one))
                return (name, *map(with_levels, others[:count]), *others[count:])
        return one

    return (
        factor if is_factor and isinstance(factor, str) else rewritten(with_levels(factor), suited)
    )


def _as_number(text: str) -> str | None:
    """A number, a truth value or a date, as a plain number."""
    parsed = parse_number(text, ".")
    number = parsed[0] if parsed else TRUTH_VALUES.get(text, parse_date(text, False))
    return None if number is None else spell_number(float(number))


def _coded(
    factors: Factors,
    inputs: Mapping[str, Predictor],
    present: set[frozenset[object]],
    learnt: Mapping[Call, Basis | None],
) -> Term:
    """As in R, a category drops its first level only if the term without it is there too."""
    every_level, bases = [], []
    for factor in factors:
        is_category = inputs[factor].levels if isinstance(factor, str) else has_levels(factor)
        if is_category and frozenset(factors) - {factor} not in present:
            every_level.append(spell(factor))
        if is_basis_call(factor):
            bases.append(_checked(factor, learnt[factor]))
    return Term(term_name(factors), factors, (), tuple(every_level), tuple(bases))


def _checked(call: Call, basis: Basis | None) -> Basis:
    try:
        if basis is None:
            raise ValueError("the rows used give it too few different values")
        basis.check()
    except ValueError as error:
        raise ValueError(f"--formula has {quoted(spell(call))}, but {error}.") from None
    return basis


def _check_width(width: int) -> None:
    if width > limits.MOST_COLUMNS:
        raise ValueError(
            f"The terms make at least {width:,} columns, and the limit is "
            f"{limits.MOST_COLUMNS:,}. Name the products that you want in --formula."
        )
