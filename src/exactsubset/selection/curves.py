"""The rules that make a line and its bend one column of a model.

A bend is a unit that requires its line. A size counts the other units, by a quota over them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactsubset.problem.data import Curve
from exactsubset.problem.rules import Rules, _follow_logic


def bends_of(curves: Sequence[Curve], rules: Rules) -> tuple[int, ...]:
    return tuple(sorted(int(rules.unit_of[curve.columns[0]]) for curve in curves))


def with_bends_on_lines(rules: Rules, curves: Sequence[Curve]) -> Rules:
    if not curves:
        return rules
    logic, unit_of = rules.logic, rules.unit_of
    links = {(unit_of[curve.columns[0]], unit_of[curve.line]) for curve in curves}
    children, parents = np.array(
        sorted(links.union(zip(logic.children, logic.parents, strict=True)))
    ).T
    linked = replace(logic, children=children.copy(), parents=parents.copy())
    return _follow_logic(replace(rules, logic=linked))


def with_size(rules: Rules, k: int | None, bends: Sequence[int], most_bends: int | None) -> Rules:
    """At most k units that are no bends, and at most so many that are. None is any number."""
    if not bends:
        return replace(rules, k=k)
    own = np.array(bends, dtype=np.int64)
    quotas = (
        (np.setdiff1d(np.arange(rules.n_units), own), None if most_bends == 0 else k),
        (own, most_bends),
    )
    limits = [(units, most) for units, most in quotas if most is not None and most < len(units)]
    logic = replace(rules.logic, limits=(*rules.logic.limits, *limits))
    total = None if k is None else k + min(k, len(own) if most_bends is None else most_bends)
    return _follow_logic(replace(rules, logic=logic, k=total))
