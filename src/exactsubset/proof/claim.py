"""What is to be shown, and what that asks of a node."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.accurate import Accurate
from exactsubset.proof.criterion import Criterion
from exactsubset.proof.dependences import Dependences
from exactsubset.proof.header import Header
from exactsubset.proof.huge_cells import ordinary_squares
from exactsubset.proof.node import Node
from exactsubset.proof.price import Price
from exactsubset.proof.region import Region
from exactsubset.proof.rows import Given, Rows
from exactsubset.proof.rules import Rules
from exactsubset.proof.scaled import ScaledData, cholesky
from exactsubset.proof.verdict import require

_MOST_FACTORED = 2000  # columns


class Claim:
    """That no allowed subset has a merit below `target`, which is a share of `scale`.

    The scale is about the fit of the empty model, whose intercepts are `level`.
    """

    def __init__(self, given: Given, header: Header) -> None:
        self.given, self.header, self.rho = given, header, header.rho
        self.rules = rules = Rules(header)
        self.rows = rows = Rows(given, header, rules)
        self.data, self.accurate = ScaledData(rows.X, rows.y, self.rho), Accurate(rows, self.rho)
        forced = rules.columns_of(rules.included)
        self.region = region = Region(header, rows, self.data, forced, given.linear)
        self.live = self.data.nonzero | region.needed  # the columns of the root
        self.level, self.scale = np.zeros(1), 0.5 * region.height * region.height
        if not rows.loss.is_quadratic:
            self.level, empty = rows.empty_model()
            self.scale = max(empty, 1e-9 * rows.rounding_deviance)
        require(1e-300 < self.scale < 1e300, "the fit of the empty model is past float64")
        # The coefficients have a row for each class, or one that all the intercepts share.
        n_rows = len(self.level) if rows.loss.has_row_for_each_class else 1
        require(
            len(header.coef) == n_rows * len(header.support),
            "the header has an impossible value of 'coef'",
        )
        require(
            len(header.intercept or self.level) == len(self.level),
            "the header has an impossible value of 'intercept'",
        )
        require(n_rows == 1 or rules.signs is None, "the header has an impossible value of 'signs'")
        self.coef = np.reshape(header.coef, (n_rows, len(header.support)))
        nonzero = rules.mask(rules.unit_of[self.data.nonzero])
        criterion = header.criterion and self._recomputed(header.criterion, nonzero)
        self.price = price = Price(header, rules, region, criterion, self.scale, nonzero)
        counted = nonzero[rules.parents].all() and not region.needed.any()
        if not price.plain and counted and self._is_independent():
            price.note_independent_units()
        self.lower_bound = max(header.lower_bound, 0.0)
        # A share too small for float64 must not pass for 0.
        share = max(self.lower_bound / self.scale, 1e-300) if self.lower_bound else 0.0
        self.target = share * (1 + price.rounding)
        require(self.target < math.inf, "the lower bound is past float64")
        require(not (header.dependences and self.rho), "under a ridge no column is dependent")
        self.dependences = Dependences(price, self.accurate, header.dependences)
        # Units that are allowed but have no live column. A rule may still require one.
        self._constant = ~(rules.mask(rules.unit_of[self.live]) | rules.mask(rules.excluded))
        # A basis may have more columns than any subset, since shared ones come free.
        self.most_columns = self.data.p if header.dependences else price.most_columns

    @property
    def allowed_columns(self) -> Indices:
        """Those that are neither constant nor excluded."""
        rules = self.rules
        return np.flatnonzero(self.data.nonzero & ~rules.mask(rules.excluded)[rules.unit_of])

    def costs(self, units: Indices) -> Floats:
        return self.rules.costs[units] if self.price.counts_spend else np.zeros(len(units))

    def least_rank(self, node: Node) -> int:
        """Under a ridge every column counts. A subset with a needless unit needs no bound."""
        if self.rho:
            return int(self.data.nonzero[node.live[node.inside]].sum())
        return self.price.chosen(node.taken) * self.price.least_rank

    def raised(self, node: Node, fits: float | Floats, rank: int = 0) -> Node:
        """With a bound on the fit, or one for each level, of subsets with this rank or more."""
        rank = max(rank, self.least_rank(node))
        return node.raised(self.price.least_merits(fits, rank, node.taken))

    def reaches(self, node: Node) -> bool:
        if not self.price.size_only:
            if self.price.spend(node.taken) > self.price.budget:
                return True
            node = self.raised(node, 0.0)
        return node.room < 0 or bool((node.bounds >= self.target).all())

    def room(self, node: Node) -> int:
        """The most further units of a subset that may be below the target."""
        price, room = self.price, max(node.room, 0)
        if price.criterion is not None and price.least_rank:
            highest = np.flatnonzero(node.bounds < self.target).max(initial=0)
            room = max(min(room, int(highest) - self.least_rank(node)), 0)
        if price.counts_spend:
            spends = (
                price.spend(node.taken) + np.sort(self.costs(node.free_units())).cumsum()[:room]
            )
            room = int(((spends <= price.budget) & (price.penalty * spends < self.target)).sum())
        return room

    def cutoffs(self, node: Node, rank: int) -> Floats:
        """The fits that would be below the target, for a node whose units have this rank."""
        alive, rank = node.bounds < self.target, max(rank, self.least_rank(node))
        return self.price.cutoffs(self.target, alive, rank, node.taken)

    def implied(self, node: Node) -> tuple[Mask, Mask] | None:
        """The units that the logic puts in and out; None if it leaves no subset."""
        taken, free = self.rules.mask(node.taken), self.rules.mask(node.free_units())
        room = min(node.room, self.price.room - self.price.chosen(node.taken))
        return self.rules.implied(taken, (free | self._constant) & ~taken, room)

    def clauses(self, node: Node) -> Indices:
        return self.rules.clauses(node.taken, node.free_units(), self._constant)

    def only_subset(self, node: Node) -> tuple[int, ...] | None:
        """The units of the subset that stands for the whole node, if there is one."""
        free, room = node.free_units(), self.room(node)
        if room and len(free):
            return (
                (*node.taken, *free.tolist())
                if self.price.size_only and len(free) <= room
                else None
            )
        return node.taken

    def _is_independent(self) -> bool:
        """Whether every allowed column adds to the rank of all the others."""
        columns = self.allowed_columns
        if self.rho or not 0 < len(columns) <= min(len(self.rows.y), _MOST_FACTORED):
            return bool(self.rho)
        shift = 1e-13 + len(columns) * self.data.error(len(columns))
        return (
            cholesky(self.data.gram(columns)[:-1, :-1] - shift * np.eye(len(columns))) is not None
        )

    def _recomputed(self, stated: Criterion, nonzero: Mask) -> Criterion:
        """The criterion, whose constants must be the data's. Only n has a choice of two."""
        rows, raw = self.rows, self.rows.raw
        share, quadratic = 0.5 * (1024 * rows.resolution[-1]) ** 2, rows.loss.is_quadratic
        most = share * ordinary_squares(rows) if quadratic else rows.negligible_fit
        floor = min(stated.floor, max(min(share * rows.rounding_deviance, most), 1e-300))
        total = max(rows.rounding_deviance if quadratic else 2 * self.scale, 2 * floor)
        saturated = rows.loss.saturated(
            raw.y, np.ones(len(raw.y)) if raw.weights is None else raw.weights
        )
        per_column, n_fixed = rows.loss.count_parameters(raw.y, rows.intercept)
        pairs: dict[str, tuple[Any, Any]] = {
            "n": (stated.n, min(rows.observations, key=lambda n: abs(n - stated.n))),
            "n_fixed": (stated.n_fixed, n_fixed),
            "per_column": (stated.per_column, per_column),
            "n_free": (stated.n_free, int(nonzero[self.rules.free].sum())),
            "saturated": (stated.saturated, saturated),
            "total": (stated.total, total if stated.name == "adjr2" else stated.total),
            "variance": (stated.variance, self._variance(stated, floor)),
        }
        for name, (given, own) in pairs.items():
            same = given is own or (
                None not in (given, own) and math.isclose(given, own, rel_tol=1e-9)
            )
            require(same, f"the criterion's {name!r} is {given}, and not the data's {own}")
        return replace(stated, floor=floor, total=stated.total if stated.name == "adjr2" else total)

    def _variance(self, stated: Criterion, floor: float) -> float:
        """Cp's, from all the allowed columns; or from none, if those leave no distinct row over."""
        if stated.name != "cp":
            return stated.variance
        rows, columns, n_distinct = self.rows, self.allowed_columns, self.rows.n_rows
        if not rows.raw.summary:
            n_distinct = len(np.unique(np.column_stack([rows.raw.X, rows.raw.y]), axis=0))
        misfit, d = rows.rounding_deviance, int(rows.intercept)
        if len(columns) < 2 * n_distinct:
            signs = None if self.region.is_stated else self.rules.signs
            fit = self.accurate.fit_with_signs(columns, signs)
            if (rank := len(columns) if self.rho else int(fit.kept.sum())) + d < n_distinct:
                misfit, d = 2 * fit.bound, rank + d
        variance = max(misfit, 2 * floor) / max(stated.n - d, 1)
        # Coefficients in float64, which the solver's estimate is from, leave up to the floor more.
        blur = 2 * (floor + math.sqrt(floor * misfit)) / max(stated.n - d, 1)
        return stated.variance if abs(stated.variance - variance) <= blur else variance
