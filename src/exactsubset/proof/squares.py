"""The instructions and the leaves of a proof for least squares."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from exactsubset.numerics.precise import CHAIN_WIDENING, SPARE, Bound
from exactsubset.numerics.signs import GramBound, bound_by_gram, fit_squares
from exactsubset.problem import Floats, Indices, Mask
from exactsubset.proof import inequality
from exactsubset.proof.checker import Checker, Weight
from exactsubset.proof.node import NONE, Node, Terms, among
from exactsubset.proof.quotas import Quotas
from exactsubset.proof.subtrees import raise_by_staircase, scan_doubts, search_leaves
from exactsubset.proof.tape import BACKWARD, PROJECTED, PRUNED, Op, Tokens
from exactsubset.proof.verdict import ProofError, Verdict, require

_MAX_PRECISE_ENTRIES = 50_000_000
_MAX_RETRY_COLUMNS = 2_500
_MAX_SIGNED_COLUMNS = 100


class SquaresChecker(Checker):
    def own_step(self, op: int, node: Node) -> Node | None:
        claim, stream, p = self.claim, self.stream, self.data.p
        match op:
            case Op.DIAGONAL:
                return replace(
                    node, diagonal=inequality.check_diagonal(claim, node, *stream.vector(p))
                )
            case Op.RIDGE_DIAGONAL:
                return replace(node, diagonal=self.ridge)
            case Op.SHARE:
                return self.share(node, stream.numbers("<I")[0], self.free(node, stream.members(p)))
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
            case Op.SCAN:
                require(
                    claim.room(node) <= 1, "a scan is of a node with room for more than one unit"
                )
                for subset in () if claim.reaches(node) else scan_doubts(claim, node):
                    self.settle_subset(subset)
            case _:
                return super().own_step(op, node)
        return None

    def terms(self, node: Node, columns: Indices, values: Floats) -> Terms:
        terms = inequality.evaluate(self.claim, node, columns, values)
        if node.quotas is None:
            return terms
        total, smaller = node.quotas.charge(node.taken, terms.units, terms.values)
        return terms._replace(constant=terms.constant - total, values=smaller)

    def share(self, node: Node, quota: int, units: Indices) -> Node:
        """Returns the first child. A quota above the pool's own only makes the children larger."""
        claim = self.claim
        # With no ridge one subset may excuse another, and the quotas might rule the first one out.
        require(self.precise.rho > 0, "a quota is shared with no ridge")
        most = len(node.taken) + min(node.room, claim.price.room - claim.chosen(node.taken))
        quotas = node.quotas or Quotas.whole(self.rules.n_units, most)
        pools = np.unique(quotas.pools[units])
        require(len(pools) == 1, "a quota is shared among units that are not of one pool")
        excess = quota - int(quotas.left(node.taken)[pools[0]])
        require(excess >= 0, "less is shared than a pool's quota")
        for share in range(min(quota, len(units)), 0, -1):
            self.put_off(replace(node, quotas=quotas.split(units, share, excess)))
        return replace(node, quotas=quotas.split(units, 0, excess))

    def leaves(
        self, node: Node, chunks: Iterable[Tokens], flags: int
    ) -> Iterator[tuple[Node, int]]:
        return search_leaves(
            self.claim, node, chunks, bool(flags & BACKWARD), bool(flags & PROJECTED)
        )

    def retry(self, node: Node) -> Node:
        if len(node.live) > _MAX_RETRY_COLUMNS:
            return node
        for flags in (BACKWARD, BACKWARD + PROJECTED):
            if not any(self.leaves(node, [np.array([PRUNED], np.uint16)], flags)):
                return node.raised(np.inf)
        if self.rules.signs is not None and len(node.live) <= _MAX_SIGNED_COLUMNS:
            node = self.claim.raised(node, super().signed_bound(node.live))
        return self.raise_precisely(node)

    def signed_bound(self, columns: Indices) -> float:
        quick = self.bound_signs_by_gram(columns)
        return quick.signed if quick else super().signed_bound(columns)

    def bound_signs_by_gram(self, columns: Indices) -> GramBound | None:
        """A column in a dependence is given either sign. None where precise bounds do better."""
        if self.rules.signs is None:
            return None
        columns = columns[self.data.nonzero[columns]]
        spare, shared = self.claim.dependences.split(columns, np.ones(len(columns), dtype=bool))
        gram, signs = self.data.gram(columns[~spare]), (self.rules.signs[columns] * ~shared)[~spare]
        shift = len(gram) * np.eye(len(gram))
        if inequality.cholesky(gram - 4 * self.data.error(2 * self.data.p) * shift) is None:
            return None
        return bound_by_gram(gram - self.data.error(len(gram)) * shift, columns[~spare], signs)

    def subset_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        if (quick := self.bound_signs_by_gram(columns)) and quick.rank == len(columns):
            yield quick.signed, np.ones(len(columns), dtype=bool)
        yield from ((bound.value, bound.kept) for bound in self.precise_bounds(columns, drop=True))
        if self.rules.signs is not None:
            for often in (True, False):
                fit = fit_squares(self.precise, columns, self.rules.signs, often)
                self.conventional |= not fit.kept.all()
                yield fit.bound * SPARE / self.claim.scale, fit.kept

    def best_fit(self, columns: Indices) -> tuple[float, Mask]:
        precise, signs = self.precise, self.rules.signs
        fit = precise.fit(columns) if signs is None else fit_squares(precise, columns, signs, False)
        return fit.objective, fit.kept

    def weigh(
        self, support: Indices, coef: Floats, intercept: float | None, columns: Indices
    ) -> Weight:
        problem, precise = self.claim.problem, self.precise
        fit, slack = precise.objective(support, coef), precise.slack(support, coef)
        if intercept is not None and problem.uncentred is not None:
            means = problem.uncentred.means
            parts = np.append(means[-1], -means[support] * coef)
            agrees = abs(intercept - math.fsum(parts)) <= 1e-12 * np.abs(parts).sum()
            require(agrees, "the intercept is not that of the coefficients")
        if problem.criterion is None and slack <= 1e-13 * fit:
            return Weight(fit, slack, slack, np.zeros(len(columns), dtype=bool))
        # Claimed coefficients that are needlessly large must not widen the slack.
        own = precise.fit(columns)
        return Weight(fit, slack, min(slack, 4 * precise.slack(columns, own.coef)), own.kept)

    def redundant(self, node: Node, column: int, basis: Indices) -> Node:
        others = node.live != column
        require(not others.all(), "a column called redundant is not live")
        require(self.rules.plain, "a column is called redundant that a rule may need")
        require(not self.claim.dependences, "a column is called redundant beside the dependences")
        companions = others & (node.inside | (node.units == self.rules.unit_of[column]))
        require(among(basis, node.live[companions]).all(), "a basis may be absent from a subset")
        return self.spanning(node, column, basis).keeping(others)

    def duplicate(self, node: Node, pair: Indices) -> Node:
        columns, twins = (node.live[node.units == unit] for unit in pair)
        require(self.rules.plain, "a duplicate is left out that a rule may need")
        require(node.quotas is None, "a duplicate is left out whose twin may have no quota")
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
