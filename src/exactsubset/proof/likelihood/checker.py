"""The instructions and the leaves of a proof for a loss that is bounded by dual points."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.accurate import combine
from exactsubset.proof.checker import Checker, Reached
from exactsubset.proof.claim import Claim
from exactsubset.proof.clauses import FREE, IN, OUT
from exactsubset.proof.likelihood import replay as kernel
from exactsubset.proof.likelihood.duality import checked_bound, make_dual
from exactsubset.proof.likelihood.minorant import Minorant, has_minorants, quadratic_below
from exactsubset.proof.node import NONE, Node, Terms, among
from exactsubset.proof.proposals.likelihood import Proposer
from exactsubset.proof.reader import Stream
from exactsubset.proof.rows import lengths_of
from exactsubset.proof.scaled import ROUNDOFF, cholesky
from exactsubset.proof.squares.reduced import Reduced
from exactsubset.proof.tape import (
    BACKWARD,
    DEFERRED,
    PROJECTED,
    PRUNED,
    QUADRATIC,
    SCANNED,
    Op,
    Tokens,
)
from exactsubset.proof.verdict import ProofError, Verdict, require

_MOST_FREE, _MOST_FITTED = 200, 2500  # columns, of a node
_MOST_SUBSET_COLUMNS = 4000
_MOST_OWN_BRANCHES = 300


def _can_be_fitted(node: Node) -> bool:
    return len(node.live) <= _MOST_FITTED and int((~node.inside).sum()) <= _MOST_FREE


class LikelihoodChecker(Checker):
    most_flags = BACKWARD + PROJECTED + QUADRATIC

    def __init__(self, claim: Claim, stream: Stream, pulse: Callable[[], None]) -> None:
        super().__init__(claim, stream, pulse)
        given, self._own_branches = claim.given, 0
        self.dual = make_dual(claim.rows, claim.level, claim.rho, claim.scale)
        self._intercepts = np.arange(self.data.p, len(self.dual.columns))
        rows = given.X, given.y, given.weights, given.offset
        self._proposer = Proposer(rows, claim.header, self.rules.signs)

    def own_step(self, op: int, node: Node) -> Node | None:
        if op != Op.MINORANT:
            return super().own_step(op, node)
        (ceiling,), near = self.stream.numbers("<d"), self.stream.members(self.data.p)
        fits = len(node.live) <= _MOST_FREE and among(near, node.live).all()
        require(fits and has_minorants(self.dual), "a minorant is malformed")
        columns, dual = np.append(node.live, self._intercepts), None
        if proposed := self._proposer.minorant(node.live, near, ceiling):
            dual = quadratic_below(self.dual, columns, *proposed[1:])
        # Without one, its searches are replayed on the loss itself.
        return replace(
            node, minorant=Minorant(dual, columns, proposed[0]) if proposed and dual else None
        )

    def terms(self, node: Node, columns: Indices, values: Floats) -> Terms:
        claim, dual, header = self.claim, self.dual, self.claim.header
        require(claim.rho, "a bound needs a ridge that the proof does not state")
        if header.version < 3:
            values = self._proposer.from_version_2(columns, values, header.rows)
        base, residuals = (
            self._bound(self._proposer.point_at(columns, values), NONE),
            dual.form.residuals,
        )
        block = dual.columns[node.live] if 4 * len(node.live) < self.data.p else dual.columns
        sizes = np.sqrt(
            np.einsum("ij,ij->i", block, block) * np.square(residuals).sum(axis=1)[:, None]
        )
        products = np.abs(residuals @ block.T) + (block.shape[1] + 16) * ROUNDOFF * sizes
        squares = np.square(products[:, node.live] if block is dual.columns else products).sum(
            axis=0
        )
        terms = np.nan_to_num(squares / dual.ridge[node.live], nan=np.inf, posinf=np.inf)
        terms *= 0.5 + 1e-13
        units, n_units = node.free_units(), self.rules.n_units
        sums = np.bincount(node.units, terms, n_units)[units].astype(float)
        widths = np.bincount(node.units, minlength=n_units)[units].astype(float)
        constant, rank = base - math.fsum(terms[node.inside]), claim.least_rank(node)
        return Terms(constant, units, sums, widths, rank, node.taken, claim.room(node), 1e-12)

    def leaves(
        self, node: Node, chunks: Iterable[Tokens], flags: int
    ) -> Iterator[tuple[Node, int]]:
        claim, price, backward = self.claim, self.claim.price, bool(flags & BACKWARD)
        require(not flags or _can_be_fitted(node), "a search has too many columns")
        self._require_small(node.live[node.inside])
        units, (rank, ranks) = node.free_units(), self._ranks(node)
        free = node.live[~node.inside][np.argsort(node.units[~node.inside], kind="stable")]
        starts = np.append(
            0, np.cumsum(np.bincount(node.units, minlength=self.rules.n_units)[units])
        )
        inside, sides = node.live[node.inside], np.full(len(units), FREE)
        minorant = node.minorant if flags & QUADRATIC else None
        fits = self._proposer.begin_search(
            inside, free, starts, backward, bool(flags & PROJECTED), minorant and minorant.proposed
        )
        dual, fixed = self.dual, np.append(self._intercepts, inside)
        if minorant:
            dual, (fixed, free) = (
                minorant.dual,
                (minorant.columns.searchsorted(one) for one in (fixed, free)),
            )
        listed = np.empty(len(fixed) + len(free), np.int64)
        walk = kernel.Walk(dual, fixed, free, starts, sides, 0 * sides, listed, np.empty(0))
        table = np.full((1, 1), -np.inf) if claim.reaches(node) else claim.cutoffs(node, rank)
        prices = kernel.Price(
            table, claim.costs(units), ranks.astype(np.float64), price.penalty,
            price.budget - price.spend(node.taken), claim.room(node), price.least_rank,
        )  # fmt: skip
        state, steps = np.zeros(4, np.int64), np.full((len(units) + 1, 2), -1)
        bounds, doubts = np.zeros(len(units) + 1), np.empty(len(units) + 2, np.int64)
        event, clauses = kernel.PAUSED, claim.clauses(node)
        for tokens in chunks:
            at = 0
            while event != kernel.FINISHED:
                self.pulse()
                event, at = kernel.replay(
                    tokens, at, fits, walk, prices, clauses, state, steps, bounds, doubts,
                    backward,
                )  # fmt: skip
                require(event != kernel.MALFORMED, "a search has a token that is not allowed there")
                if event == kernel.PAUSED and at == len(tokens):
                    break
                if event in (kernel.PAUSED, kernel.FINISHED):
                    continue
                leaf = node.deciding(units[sides == IN], units[sides == OUT])
                bound = bounds[state[kernel.DEPTH]]
                leaf = claim.raised(leaf, bound, rank + int(ranks[sides == IN].sum()))
                if event == kernel.DOUBTS:
                    yield from self._doubts(leaf, units, doubts[: state[kernel.N_DOUBTS]])
                elif event == kernel.DEFER:  # the solver's bound may be a little above this one
                    yield leaf if minorant else self.retry(leaf), DEFERRED
                else:
                    yield leaf, PRUNED
            require(at == len(tokens), "a search has tokens left over")
        require(event == kernel.FINISHED, "a search ends before all its subsets are covered")

    def retry(self, node: Node) -> Node:
        if not _can_be_fitted(node) or self.claim.reaches(node):
            return node
        rank = self._ranks(node)[0]
        cutoff = float(self.claim.cutoffs(node, rank)[0, 0])
        point = self._proposer.fit(node.live, cutoff)[0]
        return self.claim.raised(node, self._bound(point, node.live), rank)

    def fall_short(self, node: Node, cause: str) -> None:
        """The solver may have had a dual point that is not found here, so branch for a while.

        Only a subset that beats the bound then shows a proof to be false.
        """
        self._own_branches += 1
        if self._own_branches > _MOST_OWN_BRANCHES or not _can_be_fitted(node):
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        weights = np.abs(self._proposer.fit(node.live)[1]).sum(axis=0) * lengths_of(
            self.claim.rows.X[:, node.live].T
        )
        unit = node.units[~node.inside][[np.nan_to_num(weights[~node.inside]).argmax()]]
        self.close(node.deciding(unit), "a node")
        self.close(node.deciding(NONE, unit), "a node")

    def subset_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        self._require_small(columns)
        point, kept = self._proposer.fit(columns)[0], self._independent(columns)
        self.conventional |= not kept[self.data.nonzero[columns]].all()
        # With signs, a dependent column may be needed in place of those that span it.
        yield self._bound(point, columns[kept] if self.rules.signs is None else columns), kept

    def best_fit(self, columns: Indices) -> tuple[float, Mask]:
        _, coef, intercept = self._proposer.fit(columns)
        return self._fit_of(columns, coef, intercept)[0] / self.claim.scale, self._independent(
            columns
        )

    def evaluate(self, support: Indices, columns: Indices) -> Reached:
        intercepts = np.array(self.claim.header.intercept or 0 * self.claim.level)
        fit, error = self._fit_of(support, self.claim.coef, intercepts)
        # An infimum of 0 is never reached.
        slack = min(1e-11 * self.claim.scale, self.claim.rows.negligible_fit)
        return Reached(fit, slack + error, slack * (fit <= slack), self._independent(columns))

    def _fit_of(self, columns: Indices, coef: Floats, intercepts: Floats) -> tuple[float, float]:
        """A fit that is reached; and about how far off plain float64 would have it."""
        rows, raw = self.claim.rows, self.claim.rows.raw
        ones = np.ones(len(raw.y))
        block = np.vstack(
            [raw.X[:, columns].T, ones, 0 * ones if raw.offset is None else raw.offset]
        )
        coefs = np.broadcast_to(coef / rows.divisors[columns], (len(intercepts), len(columns)))
        weights = np.column_stack([coefs, intercepts, np.ones(len(intercepts))])
        (eta, error), sizes = combine(block, weights), np.abs(weights) @ np.abs(block)

        def worst(blur: Floats) -> float:
            assert raw.weights is not None
            return rows.loss.highest_fit(raw.y, raw.weights, eta, blur)

        fit = worst(error * sizes + 2 * ROUNDOFF * np.abs(eta))
        ridge = 0.5 * float(np.square(math.sqrt(self.claim.rho) * coef).sum())
        return fit + ridge, worst(len(block) * ROUNDOFF * sizes) - fit

    def _independent(self, columns: Indices) -> Mask:
        """The columns that count toward the rank."""
        nonzero = self.data.nonzero[columns]
        if self.claim.rho or not (count := int(nonzero.sum())):
            return nonzero
        shift = (1e-10 + count * self.data.error(count)) * np.eye(count)
        if cholesky(self.data.gram(columns[nonzero])[:-1, :-1] - shift) is None:
            return self.accurate.fit(columns, drop=True).kept
        return nonzero

    def _bound(self, point: Floats, columns: Indices) -> float:
        signs = np.empty(0) if self.rules.signs is None else self.rules.signs
        live, point = np.append(self._intercepts, columns), np.ascontiguousarray(point, np.float64)
        return max(checked_bound(self.dual, point, live, signs), -1e300)

    def _ranks(self, node: Node) -> tuple[int, Floats]:
        """The least rank of the units that are in, and the least that each free one adds."""
        claim, units = self.claim, node.free_units()
        rank, ranks = claim.least_rank(node), np.full(len(units), float(claim.price.least_rank))
        if claim.rho:
            return rank, np.bincount(node.units, minlength=self.rules.n_units)[units].astype(float)
        if claim.price.criterion is None:
            return rank, ranks
        if not _can_be_fitted(node):
            return max(rank, Reduced(claim, node.keeping(node.inside), False, False).rank), ranks
        reduced = Reduced(claim, node, False, True)
        return max(rank, reduced.rank), reduced.ranks

    def _doubts(self, leaf: Node, units: Indices, doubts: Indices) -> Iterator[tuple[Node, int]]:
        free = leaf.free_units()
        for index in doubts.tolist():
            if index == kernel.LARGER:
                cause = "a scan is of a node with room for more than one unit"
                require(
                    self.claim.room(closer := self.retry(leaf)) <= 1 or self._fills(closer), cause
                )
            else:
                taken = units[index : index + 1] if index >= 0 else free[:0]
                yield leaf.deciding(taken, free[~among(free, taken)]), SCANNED

    def _fills(self, node: Node) -> bool:
        """Whether a fresh fit leaves no subset with two more units below the target."""
        claim, (rank, _) = self.claim, self._ranks(node)
        if claim.reaches(node) or not _can_be_fitted(node):
            return claim.reaches(node)
        table = claim.cutoffs(node, rank)
        cutoff = table[min(2, len(table) - 1), min(2 * claim.price.least_rank, table.shape[1] - 1)]
        return bool(max(next(self.subset_bounds(node.live))[0], 0.0) >= cutoff)

    def _require_small(self, columns: Indices) -> None:
        if len(columns) > _MOST_SUBSET_COLUMNS:
            cause = f"a fit of {len(columns)} columns needs too much memory"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
