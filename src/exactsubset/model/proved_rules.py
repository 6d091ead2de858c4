"""The rules that a proof states, by the table's names. None that narrows the claim is left out."""

import math
from collections.abc import Iterable

from exactsubset.model.rules import NamedRules, Names
from exactsubset.proof.verdict import require
from exactsubset.proof.verification import Verification
from exactsubset.tables.design.terms import hierarchy
from exactsubset.tables.recipe import Recipe


def proved_rules(shown: Verification, recipe: Recipe) -> tuple[NamedRules, int | None]:
    """The inverse of `NamedRules.on_columns`; and the most columns, of which a curve is one."""
    owners, bends = recipe.owners, recipe.bends

    def named(numbers: Iterable[int]) -> Names:
        return tuple(dict.fromkeys(owners[j] for j in sorted(numbers)))

    pairs, parents = {(owners[a], owners[b]) for a, b in shown.requires}, hierarchy(recipe)
    require(pairs.issuperset(bends.items()), "it lets a curve enter without its column")
    parents = parents if pairs.issuperset(parents) else ()
    costs = dict.fromkeys(owners, 0.0)
    for name, cost in zip(owners, shown.costs or [1.0] * len(owners), strict=True):
        costs[name] += cost
    if shown.budget is None:
        costs = {}
    require(not any(costs.pop(bend, 0.0) for bend in bends), "it charges for a curve")

    limits = [(named(members), most) for members, most in shown.at_most]
    excluded = named(shown.exclude or ())
    straight = [bends[name] for name in excluded if name in bends]
    size, most_curves = shown.k, None
    if bends:
        size, limits = _take_limit(limits, set(recipe.names) - set(bends))
        most_curves, limits = _take_limit(limits, set(bends))
        n_lines = len(recipe.names) - len(bends) if size is None else size
        n_curves = min(n_lines, len(bends) - len(straight))
        if most_curves is not None and most_curves < n_curves:
            n_curves = most_curves
        else:
            most_curves = None
        # The proof's own k counts a line and its bend as two.
        if shown.k is not None and shown.k < n_lines + n_curves:
            if n_curves:
                limits.append((recipe.names, shown.k))
            else:
                size = shown.k
    rules = NamedRules(
        include=named(shown.include or ()),
        hierarchy=parents,
        requires=tuple(sorted(pairs.difference(parents, bends.items()))),
        at_most=tuple(limits),
        positive=tuple(_marked(recipe, [sign > 0 for sign in shown.signs or ()])),
        negative=tuple(_marked(recipe, [sign < 0 for sign in shown.signs or ()])),
        costs={name: cost for name, cost in costs.items() if cost != 1},
        budget=shown.budget,
        bounds=_bounds(shown, recipe),
        sum_to=_total(shown, len(owners)),
        bends=tuple(bends.items()),
        straight=tuple(line for line in straight if line not in excluded),
        most_curves=most_curves,
    )
    return rules, size


def _take_limit(
    limits: list[tuple[Names, int]], names: set[str]
) -> tuple[int | None, list[tuple[Names, int]]]:
    """The least limit on just these candidates, and the other limits."""
    least = min((most for members, most in limits if set(members) == names), default=None)
    return least, [limit for limit in limits if set(limit[0]) != names]


def _marked(recipe: Recipe, marks: list[bool]) -> dict[str, None]:
    """The candidates whose columns are marked; or of one that is marked in part, those columns."""
    columns = list(zip(recipe.owners, recipe.column_names, marks, strict=False))
    partial = {owner for owner, _, mark in columns if not mark}
    return {name if owner in partial else owner: None for owner, name, mark in columns if mark}


def _bounds(shown: Verification, recipe: Recipe) -> dict[str, tuple[float, float]]:
    ranges = list(zip(*shown.bounds or (), strict=True))
    return {
        name: ends
        for ends in dict.fromkeys(ranges)
        if ends != (-math.inf, math.inf)
        for name in _marked(recipe, [own == ends for own in ranges])
    }


def _total(shown: Verification, width: int) -> float | None:
    if not shown.constraints:
        return None
    (columns, weights, low, high), *others = shown.constraints
    is_sum = sorted(columns) == list(range(width)) and set(weights) == {1.0} and low == high
    require(is_sum and not others, "it has constraints that a proof from fit never does")
    return low
