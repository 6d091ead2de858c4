"""The walk over a proof's tree: every allowed subset must end in a leaf that reaches the target.

Nothing read from the file is believed. It only says where to branch and which d and b to try.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exactsubset.numerics.precise import SPARE, PreciseData
from exactsubset.problem import Indices, Problem
from exactsubset.proof import inequality
from exactsubset.proof.container import CHUNK, MAX_DEPTH, RECORD
from exactsubset.proof.node import Diagonal, Node, among
from exactsubset.proof.reader import Stream
from exactsubset.proof.scaled import ScaledData
from exactsubset.proof.subtrees import Tokens, scan_doubts, search_leaves
from exactsubset.proof.tape import PRUNED, Op
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.waiting import Waiting

_NONE = np.zeros(0, dtype=np.int64)
_MAX_PRECISE_ENTRIES = 50_000_000
_MAX_RETRY_COLUMNS = 2_500


class Checker:
    """Checks one proof of `lower_bound`, and raises `ProofError` at the first step that fails."""

    def __init__(self, problem: Problem, lower_bound: float, stream: Stream) -> None:
        self.problem, self.stream, self.lower_bound = problem, stream, lower_bound
        self.data = ScaledData(problem.X, problem.y, problem.rho)
        self.precise = PreciseData(problem.X, problem.y, problem.rho, problem.resolution)
        self.target = lower_bound / self.data.null_objective
        # A share too small for float64 must not pass for 0.
        self.target = max(self.target, 1e-290) if lower_bound > 0 else 0.0
        self.ridge = Diagonal(np.arange(self.data.p), self.data.ridge, 0.0)
        self.waiting = Waiting(problem.unit_of)  # deferred nodes by id; out-children by −depth
        self.last_id = self.depth = 0
        self.conventional = False

    def check(self) -> None:
        problem, stream, end = self.problem, self.stream, self.stream.limit
        require(self.target <= 1 + 1e-9, "the lower bound is above the objective of β = 0")
        live = np.flatnonzero(self.data.nonzero)
        room = min(problem.k, problem.n_units)
        root = Node(live, problem.unit_of[live], np.zeros(len(live), dtype=bool), room, self.ridge)
        self.waiting.put(0, root.deciding(problem.included, problem.excluded))
        while stream.position < end:
            node_id, length = stream.numbers(RECORD.format)
            require(node_id in self.waiting, f"a record resumes node {node_id}, which is not open")
            stream.limit = stream.position + length
            require(stream.limit <= end, "a record is longer than the file")
            self.walk(self.waiting.take(node_id))
            require(stream.position == stream.limit, "a record goes on after its last leaf")
            stream.limit = end
        stream.finish()
        for node in self.waiting.short_of(self.target):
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
        stream, data, most_columns = self.stream, self.data, self.problem.most_columns
        match stream.take(1)[0]:
            case Op.BRANCH:
                unit = self.free(node, np.array(stream.numbers("<I")))
                self.depth += 1
                require(self.depth <= MAX_DEPTH, f"the tree is past the depth limit of {MAX_DEPTH}")
                self.waiting.put(-self.depth, node.deciding(_NONE, unit))
                return node.deciding(unit, _NONE)
            case Op.DIAGONAL:
                diagonal = inequality.check_diagonal(data, node, *stream.vector(data.p))
                return replace(node, diagonal=diagonal)
            case Op.RIDGE_DIAGONAL:
                return replace(node, diagonal=self.ridge)
            case Op.BOUND:
                terms = inequality.evaluate(data, node, *stream.vector(data.p), most_columns)
                return replace(node, terms=terms).raised(inequality.value(terms), terms.allowance)
            case Op.FIX:
                return self.fix(node, stream.members(data.p), stream.members(data.p))
            case Op.PRECISE:
                return self.raise_precisely(node)
            case Op.REDUNDANT:
                return self.redundant(node, stream.numbers("<I")[0], stream.members(data.p))
            case Op.DUPLICATE:
                return self.duplicate(node, self.free(node, np.array(stream.numbers("<II"))))
            case Op.CLOSE:
                self.close(node, "a leaf")
            case Op.DEFER:
                self.defer(node)
            case Op.SCAN:
                require(node.room <= 1, "a scan is of a node with room for more than one unit")
                if not self.reaches(node):
                    for subset in scan_doubts(data, node, self.target, most_columns):
                        self.settle_subset(subset)
            case Op.SEARCH:
                self.search(node, *stream.numbers("<BBI"))
            case unknown:
                raise ProofError(f"there is no instruction {unknown}")
        return None

    def free(self, node: Node, units: Indices) -> Indices:
        """These units, which must be distinct and free."""
        in_range = units.max(initial=0) < self.problem.n_units
        free = in_range and among(units, node.units[~node.inside]).all()
        require(
            free and np.bincount(units).max(initial=0) <= 1, "a step names a unit that is not free"
        )
        return units

    def fix(self, node: Node, forced_in: Indices, forced_out: Indices) -> Node:
        self.free(node, np.append(forced_in, forced_out))
        if node.terms is None:
            raise ProofError("columns are fixed with no bound before them")
        worst = inequality.opposite_values(node.terms, forced_in, forced_out).min(initial=np.inf)
        if not (worst >= self.target or self.reaches(node)):
            if worst + node.terms.allowance >= self.target:
                raise ProofError("a column is fixed within rounding error", Verdict.CANNOT_VERIFY)
            raise ProofError("a column is fixed without cause")
        return node.deciding(forced_in, forced_out)

    def redundant(self, node: Node, column: int, basis: Indices) -> Node:
        others = node.live != column
        require(not others.all(), "a column called redundant is not live")
        companions = others & (node.inside | (node.units == self.problem.unit_of[column]))
        require(among(basis, node.live[companions]).all(), "a basis may be absent from a subset")
        self.require_combination(column, basis)
        return node.keeping(others)

    def duplicate(self, node: Node, pair: Indices) -> Node:
        columns, twins = (node.live[node.units == unit] for unit in pair)
        require(len(columns) == len(twins) == 1, "a duplicate is not of one column")
        self.require_combination(int(columns[0]), twins)
        return node.deciding(_NONE, pair[:1])

    def require_combination(self, column: int, basis: Indices) -> None:
        self.require_small(basis)
        cause = f"column {column} is not a combination of the columns given"
        require(self.precise.is_combination(column, basis), cause)
        self.conventional = True

    def defer(self, node: Node) -> None:
        self.last_id += 1
        self.waiting.put(self.last_id, replace(node, terms=None))

    def search(self, node: Node, backward: int, width: int, count: int) -> None:
        require(backward in (0, 1) and width in (1, 2) and node.room >= 0, "a search is malformed")

        def chunks() -> Iterator[Tokens]:
            for start in range(0, count, CHUNK):
                piece = self.stream.take(width * min(CHUNK, count - start))
                yield np.frombuffer(piece, f"<u{width}").astype(np.uint16)

        arguments = self.target, self.problem.most_columns, chunks(), bool(backward)
        for leaf, deferred in search_leaves(self.data, node, *arguments):
            if deferred:
                self.defer(leaf)
            else:
                self.close(leaf, "a pruned node")

    def reaches(self, node: Node) -> bool:
        return node.room < 0 or node.bound >= self.target

    def close(self, node: Node, what: str) -> None:
        """Require the target of a node. One that falls short gets its RSS bound afresh."""
        if self.reaches(node):
            return
        if (subset := node.only_subset()) is not None:
            return self.settle_subset(subset)
        if len(node.live) <= _MAX_RETRY_COLUMNS:
            arguments = self.target, self.problem.most_columns, [np.array([PRUNED], np.uint16)]
            if not any(search_leaves(self.data, node, *arguments, backward=True)):
                return
            node = self.raise_precisely(node)
        if not self.reaches(node):
            reached = node.bound * self.data.null_objective
            cause = f"{what} has a bound of {reached:.12g}, not the {self.lower_bound:.12g} claimed"
            near = node.hope >= self.target * (1 - 1e-12)
            raise ProofError(cause, Verdict.CANNOT_VERIFY if near else Verdict.REJECTED)

    def settle_subset(self, columns: Indices) -> None:
        if self.precise_bound(columns, drop=True) >= self.target:
            return
        objective = self.precise.fit(columns)[1]
        listed = ", ".join(map(str, columns[:30])) + (", ..." if len(columns) > 30 else "")
        cause = f"columns [{listed}] have an objective of {objective:.12g}"
        if objective < self.lower_bound * (1 - 1e-14):
            raise ProofError(f"{cause}, below the lower bound of {self.lower_bound:.12g}")
        raise ProofError(
            f"{cause}, within rounding error of the lower bound", Verdict.CANNOT_VERIFY
        )

    def raise_precisely(self, node: Node) -> Node:
        if (subset := node.only_subset()) is not None:
            return node.raised(self.precise_bound(subset, drop=True))
        return node.raised(self.precise_bound(node.live, drop=False))

    def precise_bound(self, columns: Indices, drop: bool) -> float:
        """The two routes to it differ in their margins, and the solver may have taken either."""
        self.require_small(columns)
        bound = self.precise.bound(columns, drop=drop)
        if bound.value * SPARE / self.data.null_objective < self.target:
            bound = max(bound, self.precise.bound(columns, drop=drop, often=False))
        self.conventional |= bound.conventional and self.target > 0
        return bound.value * SPARE / self.data.null_objective

    def require_small(self, columns: Indices) -> None:
        rows = min(len(self.problem.y), 4 * len(columns)) + len(columns) * (self.problem.rho > 0)
        if rows * len(columns) > _MAX_PRECISE_ENTRIES:
            cause = f"a precise step on {len(columns)} columns needs too much memory"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
