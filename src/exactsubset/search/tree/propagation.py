"""What the rules do to a node, whatever its family.

The searches by RSS and by likelihood follow the logic themselves. Before any other plan, the units
that it ties together are decided, and what is left below is a plain problem with fewer units.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from exactsubset.search.tree.basis import basis_of, only_ties
from exactsubset.search.tree.visit import Bound, Plan, Visit

_MOST_SIGNED = 100  # live columns
_TELLING = 0.1  # signs are branched on while they close this share of the gap


def follow_logic(visit: Visit) -> bool:
    """Decide the units that the logic leaves no choice in, and say whether there were any."""
    if not visit.price.rules.logic:
        return False
    if (implied := visit.implied()) is None:
        visit.close()
        return True
    entering, leaving = implied
    if not (entering.any() or leaving.any()):
        return False
    if visit.tape is not None:
        visit.tape.implied(np.flatnonzero(entering), np.flatnonzero(leaving))
    node = visit.child(entering[visit.units], ~(entering | leaving)[visit.units])
    constant = tuple(np.flatnonzero(entering & visit.task.family.constant_units).tolist())
    idle = tuple(unit for unit in node.idle if unit not in constant)
    visit.move_to(
        replace(node, taken=node.taken + constant, room=node.room - len(constant), idle=idle)
    )
    return True


def plan_of(visit: Visit) -> Plan:
    """The cheapest plan that keeps to the rules."""
    if follow_logic(visit):
        return Plan(0.0, (lambda: None) if visit.over else visit.defer)
    if not visit.price.rules.logic or visit.is_leaf or not (binding := visit.binding).any():
        return visit.cheapest_plan
    logic, promise = visit.price.rules.logic, np.zeros(visit.price.rules.n_units)
    # A compiled search cannot take a unit that has no column, which another may require.
    if (
        visit.cheapest_plan.follows_logic
        and not visit.task.family.constant_units[logic.parents].any()
    ):
        return visit.cheapest_plan
    promise[visit.units] = np.fmax(visit.promise(), 0.0)
    np.maximum.at(promise, logic.parents, promise[logic.children])
    return Plan(
        0.0, partial(visit.branch, int(np.where(binding, promise[visit.units], -1).argmax()))
    )


class Dominance(Bound[Visit]):
    """Close a node each of whose subsets spans the same space as one that is no dearer."""

    def applies(self, visit: Visit) -> bool:
        return bool(visit.task.family.dependences) and visit.price.skips_needless

    def apply(self, visit: Visit) -> None:
        if basis_of(visit).redundant or only_ties(visit):
            visit.close()


class Signs(Bound[Visit]):
    """No subset fits better than all the node's columns do with the right signs."""

    def applies(self, visit: Visit) -> bool:
        family, signs = visit.task.family, visit.price.rules.signs
        if signs is None or visit.is_leaf or not signs[visit.columns].any():
            return False
        return len(visit.columns) <= min(_MOST_SIGNED, len(family.data.y))

    def apply(self, visit: Visit) -> None:
        family, columns = visit.task.family, np.sort(visit.columns)
        plain, bound, by_column, ticks = family.bound_signed(columns)
        visit.task.ticks += ticks
        rules = visit.price.rules
        weights = np.bincount(rules.unit_of[columns], by_column, rules.n_units)[visit.units]
        if np.count_nonzero(weights) <= visit.room:  # the fit is then one of the node's subsets
            visit.incumbents.offer(family, [*visit.node.taken, *visit.units[weights > 0]])
        if visit.tape is not None:
            visit.tape.signed()
        visit.raise_fit(bound)
        if visit.over or visit.is_leaf:
            return
        gap = visit.cutoffs(visit.least_rank)[1][0, 0] - plain
        if bound - plain > _TELLING * gap:
            visit.plans["signs"] = Plan(-2.0, partial(visit.branch, int(weights.argmax())))
