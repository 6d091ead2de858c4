"""Rules that tie units together: one requires another, and at most so many of a set."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactsubset.problem.checks import Indices, Mask, check_columns, check_count


@dataclass(frozen=True, eq=False)
class Logic:
    """`children[i]` may be in only if `parents[i]` is. Masks have one flag for each unit."""

    n_units: int
    children: Indices
    parents: Indices
    limits: tuple[tuple[Indices, int], ...]

    def __bool__(self) -> bool:
        return bool(len(self.children) or self.limits)

    def mask(self, units: Sequence[int] | Indices) -> Mask:
        flags = np.zeros(self.n_units, dtype=bool)
        flags[np.asarray(units, dtype=np.int64)] = True
        return flags

    def allows(self, units: Sequence[int]) -> bool:
        if not self:
            return True
        held = self.mask(units)
        orphans = held[self.children] & ~held[self.parents]
        return not orphans.any() and all(held[members].sum() <= n for members, n in self.limits)

    def with_parents(self, held: Mask) -> Mask:
        return _spread(held, self.children, self.parents)

    def with_children(self, absent: Mask) -> Mask:
        return _spread(absent, self.parents, self.children)

    def implied(self, taken: Mask, available: Mask, room: int) -> tuple[Mask, Mask] | None:
        """Of a node's available units, those that must go in and out; None if no subset is left."""
        held = self.with_parents(taken)
        absent, room = ~(taken | available), room - int((held & ~taken).sum())
        if room < 0 or (held & absent).any():
            return None
        for members, most in self.limits:
            if (count := held[members].sum()) > most:
                return None
            absent[members] |= (count == most) & ~held[members]
        lacking = np.bincount(self.children, ~held[self.parents], self.n_units)
        absent |= (lacking > 0) & (lacking >= room)
        return held & ~taken, self.with_children(absent) & available

    def binding(self, taken: Mask, free: Mask, room: int) -> Mask:
        """The free units to decide, before any choice among the others is allowed."""
        found = np.zeros(self.n_units, dtype=bool)
        waiting = free[self.children] & ~taken[self.parents]
        found[np.where(free[self.parents], self.parents, self.children)[waiting]] = True
        for members, most in self.limits:
            if taken[members].sum() + min(free[members].sum(), room) > most:
                found[members] |= free[members]
        return found


def make_logic(requires: Any, at_most: Any, unit_of: Indices) -> Logic:
    """From rules on columns."""
    pairs = [
        unit_of[check_columns("requires", pair, len(unit_of))]
        for pair in _pairs("requires", requires, "(column, the column that it requires)")
    ]
    links = np.unique(np.array(pairs, dtype=np.int64).reshape(-1, 2), axis=0)
    children, parents = links[links[:, 0] != links[:, 1]].T
    limits = []
    for columns, most in _pairs("at_most", at_most, "(columns, how many of them may be in)"):
        members = np.unique(unit_of[check_columns("at_most", columns, len(unit_of))])
        if (count := check_count("the number in at_most", most)) < len(members):
            limits.append((members, count))
    return Logic(int(unit_of.max()) + 1, children.copy(), parents.copy(), tuple(limits))


def _pairs(name: str, given: Any, form: str) -> list[tuple[Any, ...]]:
    def listed(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str | bytes | dict | numbers.Number) or not isinstance(
            value, Iterable
        ):
            raise TypeError(f"{name} must be a list of pairs {form}, not {given!r}")
        return tuple(value)

    pairs = [listed(pair) for pair in listed(() if given is None else given)]
    for pair in pairs:
        if len(pair) != 2:
            raise ValueError(f"{name} must be a list of pairs {form}, but holds {pair!r}")
    return pairs


def _spread(flags: Mask, sources: Indices, targets: Indices) -> Mask:
    flags = flags.copy()
    while (reached := flags[sources] & ~flags[targets]).any():
        flags[targets[reached]] = True
    return flags
