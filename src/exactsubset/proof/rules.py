"""The subsets that a proof's header allows. Masks have a flag for each unit."""

import math
from collections.abc import Sequence

import numpy as np

from exactsubset.arrays import Indices, Mask
from exactsubset.proof.header import Header
from exactsubset.proof.verdict import require

BUDGET_TOLERANCE = 1e-12
NO_GUARD = -1
Units = Sequence[int] | Indices


class Rules:
    """A unit is a group of columns, numbered in the order of their first columns."""

    def __init__(self, header: Header) -> None:
        self.unit_of = unit_of = np.arange(header.columns)
        if header.groups is not None:
            numbers: dict[int, int] = {}
            unit_of[:] = [numbers.setdefault(label, len(numbers)) for label in header.groups]
        self.widths = np.bincount(unit_of)
        self.n_units = len(self.widths)
        self.costs = np.bincount(unit_of, header.costs).astype(np.float64)
        self.budget = math.inf if header.budget is None else header.budget * (1 + BUDGET_TOLERANCE)
        self.k = self.n_units if header.k is None else min(header.k, self.n_units)
        self.signs = np.array(header.signs) if any(header.signs or ()) else None
        links = unit_of[np.array(header.requires, dtype=np.int64).reshape(-1, 2)]
        self.children, self.parents = np.unique(links[links[:, 0] != links[:, 1]], axis=0).T
        limits = ((np.unique(unit_of[list(columns)]), most) for columns, most in header.at_most)
        self.limits = [(members, most) for members, most in limits if most < len(members)]
        self.has_logic = bool(len(self.children) or self.limits)

        held, absent = (self.mask(unit_of[list(one)]) for one in (header.include, header.exclude))
        implied = (
            None
            if (held & absent).any()
            else self.implied(held, ~(held | absent), 2 * self.n_units)
        )
        require(implied is not None, "the settings are impossible: the rules allow no subset")
        assert implied is not None
        held, absent = held | implied[0], absent | implied[1]
        self.included, self.excluded = np.flatnonzero(held), np.flatnonzero(absent)
        self.free = np.flatnonzero(~(held | absent))
        self._order = np.argsort(unit_of, kind="stable")
        self._starts = np.append(0, self.widths.cumsum())

    def mask(self, units: Units) -> Mask:
        flags = np.zeros(self.n_units, dtype=bool)
        flags[np.asarray(units, dtype=np.int64)] = True
        return flags

    def columns_of(self, units: Units) -> Indices:
        """Sorted."""
        parts = (self._order[self._starts[unit] : self._starts[unit + 1]] for unit in units)
        return np.sort(np.concatenate([self._order[:0], *parts]))

    def spend(self, units: Units) -> float:
        return math.fsum(self.costs[np.asarray(units, dtype=np.int64)])

    def keeps_logic(self, units: Units) -> bool:
        held = self.mask(units)
        within = all(held[members].sum() <= most for members, most in self.limits)
        return within and bool((held[self.parents] >= held[self.children]).all())

    def ancestors(self, unit: int) -> Mask:
        """The units that this one requires, less any that require it in turn."""
        own = self.mask([unit])
        return _closure(own, self.children, self.parents) & ~_closure(
            own, self.parents, self.children
        )

    def implied(self, taken: Mask, available: Mask, room: int) -> tuple[Mask, Mask] | None:
        """Of the available units, those that must go in and out; None if no subset is left."""
        held, absent = _closure(taken, self.children, self.parents), ~(taken | available)
        room -= int((held & ~taken).sum())
        if room < 0 or (held & absent).any() or not self.keeps_logic(np.flatnonzero(held)):
            return None
        for members, most in self.limits:
            if held[members].sum() == most:
                absent[members[~held[members]]] = True
        lacking = np.bincount(self.children[~held[self.parents]], minlength=self.n_units)
        absent |= lacking >= max(room, 1)
        return held & ~taken, _closure(absent, self.parents, self.children) & available

    def clauses(self, taken: Units, free: Indices, constant: Mask) -> Indices:
        """The logic for a compiled replay, which knows the free units by their places.

        A clause is its length, a guard, a number and members: unless the guard is in, at most so
        many of the members are. Whatever requires a `constant` unit is let in.
        """
        listed: list[int] = []
        held, places = self.mask(taken), np.full(self.n_units, NO_GUARD)
        places[free] = np.arange(len(free))
        missing = np.unique(self.parents[~(held | constant)[self.parents]])
        guarded = [(places[unit], self.children[self.parents == unit], 0) for unit in missing]
        for guard, units, most in [*guarded, *((NO_GUARD, *limit) for limit in self.limits)]:
            members, left = places[units[places[units] >= 0]], most - held[units].sum()
            listed += [3 + len(members), guard, left, *members] * bool(len(members) > left)
        return np.array(listed, dtype=np.int64)


def _closure(flags: Mask, sources: Indices, targets: Indices) -> Mask:
    flags = flags.copy()
    while not flags[reached := targets[flags[sources]]].all():
        flags[reached] = True
    return flags
