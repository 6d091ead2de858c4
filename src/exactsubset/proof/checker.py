"""The walk over a proof's tree: every allowed subset must end in a leaf that reaches the target.

Nothing read from the file is believed. It only says where to branch and which d and b to try.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof import packing
from exactsubset.proof.claim import Claim
from exactsubset.proof.container import CHUNK, MAX_DEPTH, RECORD
from exactsubset.proof.node import NONE, Diagonal, Node, Terms, among
from exactsubset.proof.reader import Stream
from exactsubset.proof.tape import BACKWARD, DEFERRED, PROJECTED, SCANNED, Op, Tokens
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.waiting import Waiting

_TOKENS_BETWEEN_PULSES = CHUNK // 8
_UNDER_ANY_CONSTRAINTS = Op.BRANCH, Op.CLOSE, Op.DEFER, Op.FIX, Op.IMPLIED, Op.CURVATURE, Op.DUAL
_CONCEDED = 1e-11  # of the target: a leaf this near it lowers the bound, and does not fail


class Reached(NamedTuple):
    """The fit of a proof's own coefficients."""

    fit: float  # with its rounding error allowed for
    error: float  # by which the claimed one may differ
    slack: float  # what rounding alone could leave of a perfect fit
    kept: Mask  # the subset's columns that add to the rank, where a criterion needs that


class Checker(ABC):
    """Checks one proof, and raises `ProofError` at the first step that fails.

    `pulse` is called before every step, and may raise to end the check. A subclass knows the
    bounds of one kind of loss.
    """

    most_flags = BACKWARD + PROJECTED  # of a search

    def __init__(self, claim: Claim, stream: Stream, pulse: Callable[[], None]) -> None:
        self.claim, self.stream, self.pulse = claim, stream, pulse
        self.data, self.rules, self.accurate = claim.data, claim.rules, claim.accurate
        self.ridge = Diagonal(np.arange(self.data.p), self.data.ridge, 0.0)
        self.waiting = Waiting(self.rules.unit_of)  # deferred nodes by id; out-children by −depth
        self.last_id = self.depth = 0
        self.conventional = bool(claim.dependences)
        self.shown = claim.target  # less, if a leaf falls short by a rounding error

    def check(self) -> None:
        claim, rules, stream, end = self.claim, self.rules, self.stream, self.stream.limit
        live, bounds = np.flatnonzero(claim.live), np.zeros(claim.price.n_levels)
        root = Node(live, rules.unit_of[live], live < 0, (), rules.k, self.ridge, bounds)
        root = claim.raised(root.deciding(rules.included, rules.excluded), 0.0)
        # The price's limit on the size rests on this.
        if claim.price.criterion is None and not claim.region.is_stated:
            highest = claim.price.merit(1 + 1e-10, 0, 0, root.taken)
            require(
                claim.target <= highest * (1 + 1e-12),
                "the lower bound is above the objective of β = 0",
            )
        self.waiting.put(0, root)
        while stream.position < end:
            node_id, length = stream.numbers(RECORD.format)
            require(node_id in self.waiting, f"a record resumes node {node_id}, which is not open")
            stream.limit = stream.position + length
            require(stream.limit <= end, "a record is longer than the file")
            self.walk(self.waiting.take(node_id))
            require(stream.position == stream.limit, "a record goes on after its last leaf")
            stream.limit = end
        stream.finish()
        for node in self.waiting.short_of(claim.target):
            self.close(node, "a node that is never resumed")

    def walk(self, node: Node) -> None:
        while True:
            if (following := self.step(node)) is not None:
                node = following
            elif self.depth:
                node = self.waiting.take(-self.depth)
                self.depth -= 1
            else:
                return

    def step(self, node: Node) -> Node | None:
        """Apply one instruction. Returns the node to go on with, or None after a leaf."""
        claim, stream, p = self.claim, self.stream, self.data.p
        self.pulse()
        op = stream.take(1)[0]
        usable = claim.region.keeps_plain_bounds or op in _UNDER_ANY_CONSTRAINTS
        require(usable, f"instruction {op} does not suit these constraints")
        match op:
            case Op.BRANCH:
                unit = self.free(node, np.array(stream.numbers("<I")))
                self.put_off(node.deciding(NONE, unit))
                return node.deciding(unit)
            case Op.BOUND:
                return self.bounded(node, self.terms(node, *stream.vector(p * len(claim.coef))))
            case Op.FIX:
                return self.fix(node, stream.members(p), stream.members(p))
            case Op.IMPLIED:
                return self.follow_logic(node, stream.members(p), stream.members(p))
            case Op.SIGNED:
                require(self.rules.signs is not None, "a step uses signs that are not stated")
                return claim.raised(node, self.signed_bound(node.live))
            case Op.CLOSE:
                self.close(node, "a leaf")
            case Op.DEFER:
                self.defer(node)
            case Op.SEARCH:
                self.search(node, *stream.numbers("<BBI"))
            case _:
                return self.own_step(op, node)
        return None

    def own_step(self, op: int, node: Node) -> Node | None:
        """As `step`, for an instruction that only this loss has."""
        raise ProofError(f"there is no instruction {op}")

    def bounded(self, node: Node, terms: Terms) -> Node:
        merits = packing.merits(self.claim, terms)[0]
        return replace(node, terms=terms).raised(merits, terms.allowance)

    def signed_bound(self, columns: Indices) -> float:
        return max(bound for bound, _ in self.subset_bounds(columns))

    @abstractmethod
    def terms(self, node: Node, columns: Indices, values: Floats) -> Terms:
        """The bound that these coefficients give."""

    @abstractmethod
    def leaves(
        self, node: Node, chunks: Iterable[Tokens], flags: int
    ) -> Iterator[tuple[Node, int]]:
        """Replay a search. Yields each leaf that it leaves open, with its token."""

    @abstractmethod
    def retry(self, node: Node) -> Node:
        """A node that falls short, with the bounds that its columns give afresh."""

    @abstractmethod
    def subset_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        """Bounds on these columns' fit, ever dearer, with the columns that add to the rank."""

    @abstractmethod
    def best_fit(self, columns: Indices) -> tuple[float, Mask]:
        """About the best fit of these columns, as a share of the scale. It only words a refusal."""

    @abstractmethod
    def evaluate(self, support: Indices, columns: Indices) -> Reached:
        """Of the claimed model, whose units have these columns."""

    def free(self, node: Node, units: Indices) -> Indices:
        """These units, which must be distinct and free."""
        in_range = units.max(initial=0) < self.rules.n_units
        free = in_range and among(units, node.units[~node.inside]).all()
        require(
            free and np.bincount(units).max(initial=0) <= 1, "a step names a unit that is not free"
        )
        return units

    def fix(self, node: Node, forced_in: Indices, forced_out: Indices) -> Node:
        self.free(node, np.append(forced_in, forced_out))
        if node.terms is None:
            raise ProofError("columns are fixed with no bound before them")
        opposite = packing.merits(self.claim, node.terms, forced_in, forced_out)[1:]
        worst, target = np.fmax(opposite, node.bounds).min(initial=np.inf), self.claim.target
        if not (worst >= target or self.claim.reaches(node)):
            if worst + node.terms.allowance >= target:
                raise ProofError("a column is fixed within rounding error", Verdict.CANNOT_VERIFY)
            raise ProofError("a column is fixed without cause")
        return node.deciding(forced_in, forced_out)

    def follow_logic(self, node: Node, forced_in: Indices, forced_out: Indices) -> Node:
        implied, named = self.claim.implied(node), np.append(forced_in, forced_out)
        require(named.max(initial=0) < self.rules.n_units, "a step names a unit that is not free")
        if implied is None:
            return node.raised(np.inf)
        follows = implied[0][forced_in].all() and implied[1][forced_out].all()
        require(follows, "a unit is decided that the rules leave open")
        return node.deciding(forced_in, forced_out)

    def put_off(self, child: Node) -> None:
        """Its program follows that of the child in hand."""
        self.depth += 1
        require(self.depth <= MAX_DEPTH, f"the tree is past the depth limit of {MAX_DEPTH}")
        self.waiting.put(-self.depth, child)

    def defer(self, node: Node) -> None:
        self.last_id += 1
        self.waiting.put(self.last_id, replace(node, terms=None))

    def search(self, node: Node, flags: int, width: int, count: int) -> None:
        known = flags <= self.most_flags and width in (1, 2)
        require(known and node.room >= 0, "a search is malformed")

        def chunks() -> Iterator[Tokens]:
            for start in range(0, count, _TOKENS_BETWEEN_PULSES):
                self.pulse()
                piece = self.stream.take(width * min(_TOKENS_BETWEEN_PULSES, count - start))
                yield np.frombuffer(piece, f"<u{width}").astype(np.uint16)

        for leaf, token in self.leaves(node, chunks(), flags):
            if token == DEFERRED:
                self.defer(leaf)
            elif token == SCANNED and self.claim.price.size_only:
                # It answers for its parts too, so a needless unit in it is no excuse.
                if not self.claim.reaches(leaf):
                    self.settle_subset(leaf.taken)
            else:
                self.close(leaf, "a pruned node")

    def close(self, node: Node, what: str) -> None:
        """Require the target of a node. One that falls short is bounded afresh."""
        claim = self.claim
        self.pulse()
        if claim.reaches(node) or claim.dependences.dominated(node):
            return
        if self.rules.has_logic and claim.implied(node) is None:
            return
        if (subset := claim.only_subset(node)) is not None:
            return self.settle_subset(subset)
        if not (claim.reaches(node := self.retry(node)) or self.concedes(node.bounds.min())):
            reached = node.bounds.min() * claim.scale
            self.fall_short(
                node,
                f"{what} has a bound of {reached:.12g}, not the {claim.lower_bound:.12g} claimed",
            )

    def fall_short(self, node: Node, cause: str) -> None:
        near = node.hope >= self.claim.target * (1 - 1e-9)
        raise ProofError(cause, Verdict.CANNOT_VERIFY if near else Verdict.REJECTED)

    def concedes(self, bound: float) -> bool:
        if near := bound >= self.claim.target * (1 - _CONCEDED):
            self.shown = min(self.shown, float(bound))
        return near

    def settle_subset(self, units: tuple[int, ...]) -> None:
        self.pulse()
        if self.concedes(self.subset_merit(units)):
            return
        claim, columns = self.claim, self.rules.columns_of(units)
        fit, kept = self.best_fit(columns)
        rank = self.rank(columns, kept)
        merit = claim.scale * claim.price.merit(fit, rank, self.counted(units, rank), units)
        listed = ", ".join(map(str, columns[:30])) + (", ..." if len(columns) > 30 else "")
        name = "an objective" if claim.price.criterion is None else "a merit"
        cause = f"columns [{listed}] have {name} of {merit:.12g}"
        if merit < claim.lower_bound * (1 - _CONCEDED):
            raise ProofError(f"{cause}, below the lower bound of {claim.lower_bound:.12g}")
        raise ProofError(f"{cause}, which rounding error hides", Verdict.CANNOT_VERIFY)

    def subset_merit(self, units: tuple[int, ...]) -> float:
        """A bound, from all the subset's columns. It is infinite if the subset needs none."""
        claim, price, columns = self.claim, self.claim.price, self.rules.columns_of(units)
        merit = price.merit(0.0, 0, 0, units)
        if price.spend(units) > self.rules.budget:
            return np.inf
        for bound, kept in self.subset_bounds(columns) if merit < claim.target else ():
            needed = {*self.rules.unit_of[columns[kept]].tolist(), *self.rules.included}
            if len(needed) < len(units) and price.plain and not (price.size_only or claim.rho):
                return np.inf  # the same fit comes with a unit fewer, in another leaf
            rank = self.rank(columns, kept)
            merit = max(merit, price.merit(bound, rank, self.counted(units, rank), units))
            if merit >= claim.target:
                break
        return merit

    def counted(self, units: tuple[int, ...], rank: int) -> int:
        """The j of extended BIC, which stops at P/2 if a unit adds nothing to the rank.

        That only raises a merit, so bounds on nodes may leave it out.
        """
        price, columns = self.claim.price, self.rules.columns_of(units)
        chosen, half = price.chosen(units), price.criterion.n_free // 2 if price.criterion else 0
        if price.by_size and chosen > half and rank < self.data.nonzero[columns].sum():
            for unit in (unit for unit in units if price.chosen([unit])):
                others = columns[self.rules.unit_of[columns] != unit]
                if self.accurate.fit(others, drop=True).kept.sum() == rank:
                    return half
        return chosen

    def rank(self, columns: Indices, kept: np.ndarray) -> int:
        return int(np.count_nonzero(self.data.nonzero[columns] if self.claim.rho else kept))
