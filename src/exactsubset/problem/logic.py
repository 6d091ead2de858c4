"""Rules that tie units together: one requires another, and at most so many of a set."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactsubset.arrays import Indices, Mask
from exactsubset.problem.checks import check_columns, check_count

# The entries of a clause: unless its guard is in, at most so many of its members are.
LENGTH, GUARD, MOST, FIRST_MEMBER = range(4)
NO_GUARD = -1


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

    def arrange(self, order: Iterable[int]) -> list[int]:
        """These units, each after what it requires, and without those that would pass a limit."""
        arranged: list[int] = []
        for unit in order:
            needed = np.flatnonzero(self.with_parents(self.mask([unit]))).tolist()
            needed.sort(key=lambda other: self.with_parents(self.mask([other])).sum())
            longer = list(dict.fromkeys([*arranged, *needed]))
            arranged = longer if self.allows(longer) else arranged
        return arranged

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

    def clauses(self, taken: Sequence[int], free: Indices, constant: Mask) -> Indices:
        """What the logic asks of a node's free units, by their places, one clause after another.

        A `constant` unit has no column, so whatever requires one is let in.
        """
        listed: list[int] = []
        if self:
            held, places = self.mask(taken), np.full(self.n_units, NO_GUARD)
            places[free] = np.arange(len(free))
            live = held | (places >= 0)
            waiting = np.unique(
                self.parents[live[self.children] & ~(held | constant)[self.parents]]
            )
            rules = [(places[unit], self.children[self.parents == unit], 0) for unit in waiting]
            for guard, units, most in [*rules, *((NO_GUARD, *limit) for limit in self.limits)]:
                members, spare = places[units][places[units] >= 0], most - held[units].sum()
                if len(members) > spare:
                    listed += [FIRST_MEMBER + len(members), guard, spare, *members]
        return np.array(listed, dtype=np.int64)


def make_logic(requires: Any, at_most: Any, unit_of: Indices) -> Logic:
    """From rules on columns."""
    pairs = [
        unit_of[check_columns("requires", pair, len(unit_of))]
        for pair in _pairs("requires", requires, "(column, the column that it requires)")
    ]
    links = sorted({(child, parent) for child, parent in pairs if child != parent})
    children, parents = np.array(links, dtype=np.int64).reshape(-1, 2).T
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
