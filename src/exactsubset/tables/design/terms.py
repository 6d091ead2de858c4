"""The terms on offer: those of a formula, or every product of two columns."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from exactsubset.tables import limits
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.expressions import Expression, names_in, spell
from exactsubset.tables.formula import Factors
from exactsubset.tables.names import make_unique, quoted
from exactsubset.tables.recipe import Kind, Predictor, Recipe, Term, term_name


def with_terms(encoder: Encoder, products: Iterable[Factors] | None, interactions: bool) -> Recipe:
    """The encoder's recipe, with the terms asked for. `products` are a formula's."""
    recipe = encoder.recipe
    inputs = {one.name: one for one in recipe.predictors}
    if products is None:
        if not interactions and (recipe.intercept or not any(p.levels for p in inputs.values())):
            return recipe
        products = [(name,) for name in inputs]
    # A column that was set aside takes its terms with it.
    offered = [one for one in products if all(name in inputs for name in _names(one))]
    if not offered:
        raise ValueError("No term of --formula is left to predict with.")
    if interactions:
        offered += _second_order(encoder, [one[0] for one in offered if len(one) == 1])
    distinct: dict[frozenset[object], Factors] = {}
    for factors in sorted(offered, key=len):
        distinct.setdefault(frozenset(factors), factors)
    present = {*distinct, *([frozenset()] if recipe.intercept else [])}
    terms = [_coded(factors, inputs, present) for factors in distinct.values()]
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
    terms = recipe.terms or ()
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
    curved = [one for one in mains if one not in flat and not _is_step_or_power(one)]
    return [*((("**", one, 2.0),) for one in curved), *itertools.combinations(mains, 2)]


def _is_step_or_power(factor: object) -> bool:
    return isinstance(factor, tuple) and factor[0] in ("<", "<=", ">", ">=", "==", "**")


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


def _coded(factors: Factors, inputs: dict[str, Predictor], present: set[frozenset[object]]) -> Term:
    """As in R, a category drops its first level only if the term without it is there too."""
    every_level = []
    for factor in factors:
        for name in names_in(factor):
            if inputs[name].kind is not Kind.CATEGORY:
                continue
            if factor != name:
                raise ValueError(
                    f"--formula has {quoted(spell(factor))}, but {quoted(name)} holds categories, "
                    "not numbers."
                )
            if frozenset(factors) - {name} not in present:
                every_level.append(name)
    return Term(term_name(factors), factors, (), tuple(every_level))


def _check_width(width: int) -> None:
    if width > limits.MOST_COLUMNS:
        raise ValueError(
            f"The terms make at least {width:,} columns, and the limit is "
            f"{limits.MOST_COLUMNS:,}. Name the products that you want in --formula."
        )
