"""The dependences that a proof declares, and what is left of them at a node."""

from collections.abc import Sequence

import numpy as np

from exactsubset.arrays import Indices, Mask
from exactsubset.proof.accurate import Accurate
from exactsubset.proof.node import Node
from exactsubset.proof.price import Price
from exactsubset.proof.proposals.spare import ABSENT, SPARE_FIRST, SPARE_LAST, make_spare
from exactsubset.proof.spanning import (
    FURTHEST_MOVE,
    FURTHEST_REDUNDANT_MOVE,
    NEEDED,
    SPARE,
    Declared,
    mark_spare,
)
from exactsubset.proof.verdict import require

MOST_COLUMNS = 1600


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
        null, errors = np.zeros((len(spare), len(self._columns))), np.zeros(len(spare))
        for i, (column, basis) in enumerate(declared):
            sorted_basis = np.unique(np.array(basis, dtype=np.int64))
            found = accurate.combination(column, sorted_basis)
            require(found, f"column {column} is not a combination of the columns given")
            assert found is not None
            null[i, np.searchsorted(self._columns, sorted_basis)] = -found.weights
            null[i, np.searchsorted(self._columns, column)], errors[i] = 1.0, found.error
        rounding = (len(null) + 2) * 2.0**-53 * np.abs(null).sum(axis=1)
        roles, marks = np.zeros((2, len(self._columns)), np.int64)
        self.declared = Declared(
            null, np.searchsorted(self._columns, spare), errors + rounding, roles, marks,
            np.empty(len(roles)), make_spare(null.copy(), errors.copy()),
        )  # fmt: skip
        self._places = np.full(len(rules.unit_of), -1)
        self._places[self._columns.astype(np.int64)] = np.arange(len(self._columns))
        self._dependent_units = set(rules.unit_of[spare].tolist())
        self._ties, used = [], null != 0
        for column, row, error in zip(spare, used, errors, strict=True):
            unit, units = int(rules.unit_of[column]), rules.unit_of[self._columns[row]]
            alone = (used[:, row].sum(axis=0) == 1).all() and (rules.widths[units] == 1).all()
            allowed = unit not in rules.included and not np.isin(units, rules.excluded).any()
            earlier = all(self.precedes(other, unit) for other in units.tolist() if other != unit)
            if alone and allowed and earlier and error <= FURTHEST_REDUNDANT_MOVE:
                self._ties.append((unit, set(units.tolist())))

    def __bool__(self) -> bool:
        return bool(len(self.declared.null))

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
        if not self:
            return np.zeros(len(columns), dtype=bool), np.zeros(len(columns), dtype=bool)
        self.declared.roles[:] = self.roles(columns, first)
        mark_spare(self.declared, limit)
        places = self.places(columns)
        marks = np.where(places >= 0, self.declared.marks[places], -1)
        return marks == SPARE, marks == NEEDED

    def places(self, columns: Indices) -> Indices:
        """Of these columns among those that are in a dependence, or −1."""
        return self._places[columns]

    def roles(self, columns: Indices, first: Mask | bool) -> Indices:
        """Of the columns that are in a dependence, where only these are present."""
        roles = np.full(len(self._columns) + 1, ABSENT)
        roles[self.places(columns)] = np.where(first, SPARE_FIRST, SPARE_LAST)
        return roles[:-1]

    def tie_clauses(self, node: Node) -> Indices:
        """The first test of `dominated`, as clauses that a replay's in-units then break."""
        places, listed = {unit: i for i, unit in enumerate(node.free_units().tolist())}, []
        for unit, members in self._ties if self._price.plain else ():
            for other in members - {unit}:
                if (rest := members - {other, *node.taken}) <= places.keys():
                    listed += [3 + len(rest), -1, len(rest) - 1, *(places[u] for u in rest)]
        return np.array(listed, dtype=np.int64)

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
