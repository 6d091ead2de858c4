"""Which subsets are allowed."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.checks import check_columns, check_count, check_nonnegative
from exactsubset.problem.logic import Logic, make_logic
from exactsubset.problem.region import Region, make_region

# Costs of 0.1 and 0.2 fit a budget of 0.3, although their sum in float64 is above it.
BUDGET_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Rules:
    """A unit is a group of columns that enter together, or a column on its own.

    Units are numbered in the order of their first columns. A subset has at most `k` of them, and
    its columns' costs add up to at most `budget`. `included` and `excluded` hold what the logic
    adds to them.
    """

    unit_of: Indices
    included: Indices  # units
    excluded: Indices  # units
    logic: Logic
    k: int | None = None
    column_costs: Floats | None = None  # None is 1 for each
    budget: float | None = None
    signs: Floats | None = None  # of each column's coefficient, 0 for either; None if all are 0
    region: Region | None = None  # in the data's own units; None if signs say it all

    @property
    def limits_coefficients(self) -> bool:
        """Whether there are signs, bounds or linear constraints."""
        return self.signs is not None or self.region is not None

    @property
    def plain(self) -> bool:
        """Whether a unit may always be left out, or swapped for one that spans the same."""
        return not (self.limits_coefficients or self.logic)

    def allows(self, units: Sequence[int]) -> bool:
        """Whether a subset is allowed, given that it has the included units and no excluded one."""
        small = self.k is None or len(units) <= self.k
        cheap = self.budget is None or self.affords(self.spend(units))
        return small and cheap and self.logic.allows(units)

    def without(self, unit: int) -> "Rules":
        """These rules with one more unit excluded, and so whatever requires it."""
        return _follow_logic(replace(self, excluded=np.union1d(self.excluded, [unit])))

    @cached_property
    def widths(self) -> Indices:
        return np.bincount(self.unit_of)

    @cached_property
    def costs(self) -> Floats:
        """The cost of each unit."""
        return np.bincount(self.unit_of, self.column_costs).astype(np.float64)

    @property
    def n_units(self) -> int:
        return len(self.widths)

    @cached_property
    def free(self) -> Indices:
        """The units that are neither included nor excluded."""
        free = np.ones(self.n_units, dtype=bool)
        free[self.included] = free[self.excluded] = False
        return np.flatnonzero(free)

    def spend(self, units: ArrayLike) -> float:
        return math.fsum(self.costs[np.asarray(units, dtype=np.int64)])

    def affords(self, spend: float) -> bool:
        return self.budget is None or spend <= self.budget * (1 + BUDGET_TOLERANCE)

    def columns_of(self, units: ArrayLike) -> Indices:
        """The columns of these units, sorted, in time that does not grow with X."""
        chosen = np.asarray(units, dtype=np.int64)
        if self.n_units == len(self.unit_of) or not len(chosen):
            return np.sort(chosen)
        order, starts = self._columns_by_unit
        return np.sort(np.concatenate([order[starts[u] : starts[u + 1]] for u in chosen]))

    @cached_property
    def _columns_by_unit(self) -> tuple[Indices, Indices]:
        return np.argsort(self.unit_of, kind="stable"), np.append(0, np.cumsum(self.widths))


def make_rules(
    n_columns: int,
    k: int | None = None,
    *,
    include: Iterable[int] | None = (),
    exclude: Iterable[int] | None = (),
    groups: Iterable[Hashable] | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    requires: Iterable[tuple[int, int]] | None = (),
    at_most: Iterable[tuple[Iterable[int], int]] | None = (),
    signs: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = None,
) -> Rules:
    """Check the arguments, and that some subset meets those that are not about coefficients."""
    unit_of = _number_units(groups, n_columns)
    forced_in = check_columns("include", include, n_columns)
    forced_out = check_columns("exclude", exclude, n_columns)
    _check_no_conflict(forced_in, forced_out, unit_of)
    region, signs = None, None if signs is None else _check_signs(signs, n_columns)
    if bounds is not None or constraints is not None:
        region, signs = make_region(bounds, constraints, signs, n_columns)
    rules = Rules(
        unit_of,
        np.unique(unit_of[forced_in]),
        np.unique(unit_of[forced_out]),
        make_logic(requires, at_most, unit_of),
        None if k is None else check_count("k", k),
        None if costs is None else _check_costs(costs, n_columns),
        None if budget is None or budget == math.inf else check_nonnegative("budget", budget),
        signs,
        region,
    )
    named, rules = len(rules.included), _follow_logic(rules)
    if rules.k is not None and len(rules.included) > rules.k:
        noun, needed = "columns" if groups is None else "groups", len(rules.included) - named
        raise ValueError(
            f"include names {named} {noun}{f' that require {needed} more' if needed else ''}, "
            f"more than k = {rules.k}; included {noun} count toward k"
        )
    if not rules.affords(spend := rules.spend(rules.included)):
        raise ValueError(
            f"the included columns cost {spend:g}, more than the budget of {rules.budget:g}"
        )
    return rules


def _follow_logic(rules: Rules) -> Rules:
    """Include what the included units require, and exclude what can then never be in."""
    logic = rules.logic
    if not logic:
        return rules
    held, absent = logic.with_parents(logic.mask(rules.included)), logic.mask(rules.excluded)
    for link in np.flatnonzero(held[logic.children] & absent[logic.parents]):
        child, parent = (rules.columns_of([u[link]])[0] for u in (logic.children, logic.parents))
        raise ValueError(
            f"column {child} must be in, but requires column {parent}, which is excluded"
        )
    for members, most in logic.limits:
        if (count := held[members].sum()) > most:
            columns = ", ".join(f"column {j}" for j in rules.columns_of(members[held[members]]))
            raise ValueError(f"at_most allows {most} of a set, but {count} must be in: {columns}")
    implied = logic.implied(held, ~(held | absent), 2 * logic.n_units)
    assert implied is not None
    return replace(
        rules, included=np.flatnonzero(held), excluded=np.flatnonzero(absent | implied[1])
    )


def _check_signs(signs: Any, n_columns: int) -> Floats | None:
    if isinstance(signs, str | bytes | dict | set) or not isinstance(signs, Iterable):
        raise TypeError(f"signs must be a list with -1, 0 or 1 for each column, not {signs!r}")
    listed = list(signs)
    if len(listed) != n_columns:
        raise ValueError(f"signs has {len(listed)} numbers, but X has {n_columns} columns")
    for column, sign in enumerate(listed):
        if isinstance(sign, Iterable) or sign not in (-1, 0, 1):
            raise ValueError(f"signs must hold -1, 0 or 1, but has {sign!r} for column {column}")
    return np.array(listed, dtype=np.float64) if any(listed) else None


def _check_costs(costs: Any, n_columns: int) -> Floats:
    if isinstance(costs, str | bytes | dict | set) or not isinstance(costs, Iterable):
        raise TypeError(f"costs must be a list with one number for each column, not {costs!r}")
    listed = list(costs)
    if len(listed) != n_columns:
        raise ValueError(f"costs has {len(listed)} numbers, but X has {n_columns} columns")
    checked = np.array(
        [check_nonnegative(f"costs[{j}], the cost of column {j},", c) for j, c in enumerate(listed)]
    )
    if checked.max() > 1e300 / n_columns:
        raise ValueError("the costs are too large for float64 to hold their sum; rescale them")
    return checked


def _number_units(groups: Any, n_columns: int) -> Indices:
    if groups is None:
        return np.arange(n_columns)
    if isinstance(groups, str | bytes | dict | set) or not isinstance(groups, Iterable):
        raise TypeError(f"groups must be a list with one label for each column, not {groups!r}")
    labels = list(groups)
    if len(labels) != n_columns:
        raise ValueError(f"groups has {len(labels)} labels, but X has {n_columns} columns")
    numbers_by_label: dict[Hashable, int] = {}
    for column, label in enumerate(labels):
        if not isinstance(label, Hashable):
            raise TypeError(f"groups must hold one label a column; column {column} has {label!r}")
        if isinstance(label, float | np.floating) and math.isnan(label):
            raise ValueError(f"groups has NaN as the label of column {column}")
        numbers_by_label.setdefault(label, len(numbers_by_label))
    return np.array([numbers_by_label[label] for label in labels], dtype=np.int64)


def _check_no_conflict(forced_in: Indices, forced_out: Indices, unit_of: Indices) -> None:
    if not (len(forced_in) and len(forced_out)):
        return
    for column in np.intersect1d(forced_in, forced_out):
        raise ValueError(f"column {column} is both included and excluded")
    for column in forced_in:
        for other in forced_out[unit_of[forced_out] == unit_of[column]]:
            raise ValueError(
                f"column {column} is included and column {other} is excluded, "
                "but both are in one group"
            )
