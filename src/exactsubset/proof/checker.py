"""The walk over a proof's tree: every allowed subset must end in a leaf that reaches the target.

Nothing read from the file is believed. It only says where to branch and which d and b to try.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from exactsubset.numerics.precise import CHAIN_WIDENING, SPARE, Bound
from exactsubset.problem import Indices
from exactsubset.proof import inequality, packing
from exactsubset.proof.claim import Claim
from exactsubset.proof.container import CHUNK, MAX_DEPTH, RECORD
from exactsubset.proof.node import NONE, Diagonal, Node, among
from exactsubset.proof.reader import Stream
from exactsubset.proof.subtrees import Tokens, raise_by_staircase, scan_doubts, search_leaves
from exactsubset.proof.tape import BACKWARD, DEFERRED, PROJECTED, PRUNED, SCANNED, Op
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.waiting import Waiting

_MAX_PRECISE_ENTRIES = 50_000_000
_MAX_RETRY_COLUMNS = 2_500
_TOKENS_BETWEEN_PULSES = CHUNK // 8


class Checker:
    """Checks one proof, and raises `ProofError` at the first step that fails.

    `pulse` is called before every step, and may raise to end the check.
    """

    def __init__(self, claim: Claim, stream: Stream, pulse: Callable[[], None]) -> None:
        self.claim, self.stream, self.pulse = claim, stream, pulse
        self.data, self.rules, self.precise = claim.data, claim.rules, claim.precise
        self.ridge = Diagonal(np.arange(self.data.p), self.data.ridge, 0.0)
        self.waiting = Waiting(self.rules.unit_of)  # deferred nodes by id; out-children by −depth
        self.last_id = self.depth = 0
        self.conventional = bool(claim.dependences)

    def check(self) -> None:
        claim, rules, stream, end = self.claim, self.rules, self.stream, self.stream.limit
        live, bounds = np.flatnonzero(self.data.nonzero), np.zeros(claim.price.n_levels)
        room = rules.n_units if rules.k is None else min(rules.k, rules.n_units)
        root = Node(live, rules.unit_of[live], live < 0, (), room, self.ridge, bounds)
        root = claim.raised(root.deciding(rules.included, rules.excluded), 0.0)
        if claim.price.criterion is None:  # the price's limit on the size rests on this
            highest = claim.price.merit(1 + 1e-10, 0, 0, claim.price.spend(root.taken))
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
        match stream.take(1)[0]:
            case Op.BRANCH:
                unit = self.free(node, np.array(stream.numbers("<I")))
                self.depth += 1
                require(self.depth <= MAX_DEPTH, f"the tree is past the depth limit of {MAX_DEPTH}")
                self.waiting.put(-self.depth, node.deciding(NONE, unit))
                return node.deciding(unit)
            case Op.DIAGONAL:
                return replace(
                    node, diagonal=inequality.check_diagonal(claim, node, *stream.vector(p))
                )
            case Op.RIDGE_DIAGONAL:
                return replace(node, diagonal=self.ridge)
            case Op.BOUND:
                terms = inequality.evaluate(claim, node, *stream.vector(p))
                return replace(node, terms=terms).raised(
                    packing.merits(claim, terms)[0], terms.allowance
                )
            case Op.FIX:
                return self.fix(node, stream.members(p), stream.members(p))
            case Op.PRECISE:
                return self.raise_precisely(node)
            case Op.STAIRCASE:
                flags = stream.numbers("<B")[0]
                require(flags in (0, PROJECTED), "a staircase is malformed")
                return raise_by_staircase(claim, node, bool(flags))
            case Op.REDUNDANT:
                return self.redundant(node, stream.numbers("<I")[0], stream.members(p))
            case Op.DUPLICATE:
                return self.duplicate(node, self.free(node, np.array(stream.numbers("<II"))))
            case Op.CLOSE:
                self.close(node, "a leaf")
            case Op.DEFER:
                self.defer(node)
            case Op.SCAN:
                require(
                    claim.room(node) <= 1, "a scan is of a node with room for more than one unit"
                )
                for subset in () if claim.reaches(node) else scan_doubts(claim, node):
                    self.settle_subset(subset)
            case Op.SEARCH:
                self.search(node, *stream.numbers("<BBI"))
            case unknown:
                raise ProofError(f"there is no instruction {unknown}")
        return None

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

    def redundant(self, node: Node, column: int, basis: Indices) -> Node:
        others = node.live != column
        require(not others.all(), "a column called redundant is not live")
        require(not self.claim.dependences, "a column is called redundant beside the dependences")
        companions = others & (node.inside | (node.units == self.rules.unit_of[column]))
        require(among(basis, node.live[companions]).all(), "a basis may be absent from a subset")
        return self.spanning(node, column, basis).keeping(others)

    def duplicate(self, node: Node, pair: Indices) -> Node:
        columns, twins = (node.live[node.units == unit] for unit in pair)
        require(len(columns) == len(twins) == 1, "a duplicate is not of one column")
        cost, twin_cost = self.claim.costs(pair)
        require(twin_cost <= cost, "a duplicate is cheaper than its twin")
        return self.spanning(node, int(columns[0]), twins).deciding(NONE, pair[:1])

    def spanning(self, node: Node, column: int, basis: Indices) -> Node:
        """Note a combination. Those that leant on the column must hold without it, and afresh."""
        spanned, cause = [(column, basis)], "is not a combination of the columns given"
        require(
            not (self.claim.price.criterion and self.precise.rho), "a ridge counts every column"
        )
        self.require_small(basis)
        require(self.precise.is_combination(column, basis), f"column {column} {cause}")
        for other, own in node.spanned:
            if column in own:
                self.pulse()
                own = np.union1d(own[own != column], basis)
                self.require_small(own)
                holds = self.precise.is_combination(other, own, CHAIN_WIDENING)
                require(holds, f"column {other} {cause}, once column {column} is left out too")
            spanned.append((other, own))
        self.conventional = True
        return replace(node, spanned=tuple(spanned))

    def defer(self, node: Node) -> None:
        self.last_id += 1
        self.waiting.put(self.last_id, replace(node, terms=None))

    def search(self, node: Node, flags: int, width: int, count: int) -> None:
        known = flags <= BACKWARD + PROJECTED and width in (1, 2)
        require(known and node.room >= 0, "a search is malformed")

        def chunks() -> Iterator[Tokens]:
            for start in range(0, count, _TOKENS_BETWEEN_PULSES):
                self.pulse()
                piece = self.stream.take(width * min(_TOKENS_BETWEEN_PULSES, count - start))
                yield np.frombuffer(piece, f"<u{width}").astype(np.uint16)

        ways = bool(flags & BACKWARD), bool(flags & PROJECTED)
        for leaf, token in search_leaves(self.claim, node, chunks(), *ways):
            if token == DEFERRED:
                self.defer(leaf)
            elif token == SCANNED and self.claim.price.size_only:
                # It answers for its parts too, so a needless unit in it is no excuse.
                if not self.claim.reaches(leaf):
                    self.settle_subset(leaf.taken)
            else:
                self.close(leaf, "a pruned node")

    def close(self, node: Node, what: str) -> None:
        """Require the target of a node. One that falls short gets its RSS bound afresh."""
        claim = self.claim
        self.pulse()
        if claim.reaches(node) or claim.dependences.dominated(node):
            return
        if (subset := claim.only_subset(node)) is not None:
            return self.settle_subset(subset)
        if len(node.live) <= _MAX_RETRY_COLUMNS:
            for projected in (False, True):
                if not any(
                    search_leaves(claim, node, [np.array([PRUNED], np.uint16)], True, projected)
                ):
                    return
            node = self.raise_precisely(node)
        if not claim.reaches(node):
            reached = node.bounds.min() * claim.scale
            cause = (
                f"{what} has a bound of {reached:.12g}, not the {claim.lower_bound:.12g} claimed"
            )
            near = node.hope >= claim.target * (1 - 1e-12)
            raise ProofError(cause, Verdict.CANNOT_VERIFY if near else Verdict.REJECTED)

    def settle_subset(self, units: tuple[int, ...]) -> None:
        self.pulse()
        if self.subset_merit(units) >= self.claim.target:
            return
        claim, columns = self.claim, self.rules.columns_of(units)
        fit = self.precise.fit(columns)
        rank, spend = self.rank(columns, fit.kept), claim.price.spend(units)
        merit = claim.scale * claim.price.merit(
            fit.objective / claim.scale, rank, claim.chosen(units), spend
        )
        listed = ", ".join(map(str, columns[:30])) + (", ..." if len(columns) > 30 else "")
        name = "an objective" if claim.price.criterion is None else "a merit"
        cause = f"columns [{listed}] have {name} of {merit:.12g}"
        if merit < claim.lower_bound * (1 - 1e-14 - 2 * claim.price.rounding):
            raise ProofError(f"{cause}, below the lower bound of {claim.lower_bound:.12g}")
        raise ProofError(
            f"{cause}, within rounding error of the lower bound", Verdict.CANNOT_VERIFY
        )

    def subset_merit(self, units: tuple[int, ...]) -> float:
        """A bound, from all the subset's columns. It is infinite if the subset needs none."""
        claim, price, columns = self.claim, self.claim.price, self.rules.columns_of(units)
        spend, chosen, merit = price.spend(units), claim.chosen(units), 0.0
        if not self.rules.affords(spend):
            return np.inf
        for bound in self.precise_bounds(columns, drop=True):
            needed = {*self.rules.unit_of[columns[bound.kept]].tolist(), *self.rules.included}
            if len(needed) < len(units) and not (price.size_only or self.precise.rho):
                return np.inf  # the same fit comes cheaper, in another leaf
            rank = self.rank(columns, bound.kept)
            merit = max(merit, price.merit(bound.value, rank, chosen, spend))
            if merit >= claim.target:
                break
        return merit

    def rank(self, columns: Indices, kept: np.ndarray) -> int:
        return int(np.count_nonzero(self.data.nonzero[columns] if self.precise.rho else kept))

    def raise_precisely(self, node: Node) -> Node:
        if (subset := self.claim.only_subset(node)) is not None:
            return node.raised(self.subset_merit(subset))
        for bound in self.precise_bounds(node.live, drop=False):
            if self.claim.reaches(node := self.claim.raised(node, bound.value)):
                break
        return node

    def precise_bounds(self, columns: Indices, drop: bool) -> Iterator[Bound]:
        """The two routes to it differ in their margins, and the solver may have taken either."""
        self.require_small(columns)
        for often in (True, False):
            bound = self.precise.bound(columns, drop=drop, often=often)
            self.conventional |= bound.conventional and self.claim.target > 0
            yield bound._replace(value=bound.value * SPARE / self.claim.scale)

    def require_small(self, columns: Indices) -> None:
        rows = min(len(self.precise.y), 4 * len(columns)) + len(columns) * (self.precise.rho > 0)
        if rows * len(columns) > _MAX_PRECISE_ENTRIES:
            cause = f"a precise step on {len(columns)} columns needs too much memory"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
