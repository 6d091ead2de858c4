"""The dependences that a proof declares, and what is left of them at a node.

Elimination only proposes a node's dependences. Each is then measured against the declared ones, so
no chain of them can move a column by more than the limit.
"""

from collections.abc import Sequence

import numpy as np

from exactsubset.arrays import Indices, Mask
from exactsubset.proof.accurate import Accurate
from exactsubset.proof.node import Node
from exactsubset.proof.price import Price
from exactsubset.proof.proposals.squares import spare_columns
from exactsubset.proof.verdict import require

MOST_COLUMNS = 1600
_MOST_REMEMBERED = 200_000
# As shares of a column's length: to bound a node, and to pass a subset by for another.
FURTHEST_MOVE, FURTHEST_REDUNDANT_MOVE = 1e-9, 1e-11


class Dependences:
    def __init__(
        self, price: Price, accurate: Accurate, declared: Sequence[tuple[int, Sequence[int]]]
    ) -> None:
        self._price, self._rules = price, price.rules
        rules = price.rules
        spare = [column for column, _ in declared]
        self._columns = np.unique([j for column, basis in declared for j in (column, *basis)])
        require(len(self._columns) <= MOST_COLUMNS, "the dependences have too many columns")
        bases = {j for _, basis in declared for j in basis}
        require(len(set(spare) - bases) == len(spare), "a dependence rests on another")
        self._spare = np.searchsorted(self._columns, spare)
        self._null = np.zeros((len(spare), len(self._columns) + 1))
        for row, (column, basis) in zip(self._null, declared, strict=True):
            sorted_basis = np.unique(np.array(basis, dtype=np.int64))
            found = accurate.combination(column, sorted_basis)
            require(found, f"column {column} is not a combination of the columns given")
            assert found is not None
            row[np.searchsorted(self._columns, sorted_basis)] = -found.weights
            row[np.searchsorted(self._columns, column)], row[-1] = 1.0, found.error
        self._dependent_units = set(rules.unit_of[spare].tolist())
        self._ties = []
        self._additions: dict[tuple[int, int], tuple[Mask, bool, int]] = {}
        used = self._null[:, :-1] != 0
        for column, row, error in zip(spare, used, self._null[:, -1], strict=True):
            unit, units = int(rules.unit_of[column]), rules.unit_of[self._columns[row]]
            alone = (used[:, row].sum(axis=0) == 1).all() and (rules.widths[units] == 1).all()
            allowed = unit not in rules.included and not np.isin(units, rules.excluded).any()
            earlier = all(self.precedes(other, unit) for other in units.tolist() if other != unit)
            if alone and allowed and earlier and error <= FURTHEST_REDUNDANT_MOVE:
                self._ties.append((unit, set(units.tolist())))

    def __bool__(self) -> bool:
        return bool(len(self._null))

    def precedes(self, first: int, second: int) -> bool:
        """The one order of units: by cost, then those with no dependent column, then by number.

        A subset may be passed by only for one that does as well with a unit fewer, or with an
        earlier unit in place of a later. So the first of the best subsets is never passed by.
        """
        keys = [(self._price.spend([u]), u in self._dependent_units, u) for u in (first, second)]
        return keys[0] < keys[1]

    def split(
        self, columns: Indices, first: Mask, limit: float = FURTHEST_MOVE
    ) -> tuple[Mask, Mask]:
        """Of these sorted columns, some that the others span; and the others that they need.

        The spare ones are taken from `first` where that can be done.
        """
        spare, needed = np.zeros(len(columns), dtype=bool), np.zeros(len(columns), dtype=bool)
        if not self:
            return spare, needed
        _, places, own = np.intersect1d(self._columns, columns, True, return_indices=True)
        present = np.zeros(len(self._columns), dtype=bool)
        present[places] = True
        rows, pivots = spare_columns(self._null, places.copy(), first[own])
        rows, count = rows * present, len(pivots)
        require(len(set(pivots.tolist())) == count, "a column is spare twice")
        entries = rows[np.arange(count), pivots]
        rows[:, pivots] = np.diag(entries)
        # A row is a sum of the declared ones, but for a remainder that is measured here.
        shares, declared = rows[:, self._spare], self._null[:, :-1]
        rounding = (len(declared) + 2) * 2.0**-53 * np.abs(declared).sum(axis=1)
        lengths = np.abs(rows - shares @ declared).sum(axis=1)
        lengths += np.abs(shares) @ (self._null[:, -1] + rounding)
        good = lengths < limit * np.abs(entries)
        is_spare = np.zeros(len(present), dtype=bool)
        is_spare[pivots[good]] = True
        spare[own], needed[own] = is_spare[places], (rows[good].any(axis=0) & ~is_spare)[places]
        return spare, needed

    def bits(self, columns: Indices) -> int:
        """Those of these columns that are in a dependence, as one bit each."""
        return int.from_bytes(
            np.packbits(np.isin(self._columns, columns), bitorder="little"), "little"
        )

    def add(self, kept: int, columns: Indices) -> tuple[Mask, bool, int]:
        """A unit's columns join those with these bits. The same ones meet again and again.

        Returns which are spanned, whether that makes the unit needless, and the bits of the rest.
        """
        key = kept, int(columns[0])
        if key not in self._additions:
            if len(self._additions) > _MOST_REMEMBERED:
                self._additions.clear()
            before = [j for place, j in enumerate(self._columns.tolist()) if kept >> place & 1]
            together = np.union1d(np.array(before, dtype=np.int64), columns)
            new = np.isin(together, columns)
            spanned = self.split(together, new)[0][new]
            needless = self._price.plain and spanned.all()
            needless = needless and self.split(together, new, FURTHEST_REDUNDANT_MOVE)[0][new].all()
            self._additions[key] = spanned, bool(needless), self.bits(columns[~spanned])
        return self._additions[key]

    def dominated(self, node: Node) -> bool:
        """Whether each subset spans the same as one that is no dearer and lacks a unit of it."""
        if not self._price.plain:
            return False
        taken = set(node.taken)
        if any(unit in taken and len(members - taken) <= 1 for unit, members in self._ties):
            return True
        columns, units = node.live[node.inside], node.units[node.inside]
        spare, needed = self.split(columns, np.ones(len(columns), dtype=bool))
        for unit in np.setdiff1d(units[spare | needed], self._rules.included):
            if self.split(columns, units == unit, FURTHEST_REDUNDANT_MOVE)[0][units == unit].all():
                return True
        return False
