"""The instructions and the leaves of a proof for the logistic or the Poisson loss."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from exactsubset.numerics.clauses import FREE, IN, OUT
from exactsubset.numerics.likelihood.careful import fit_subset, independent
from exactsubset.numerics.likelihood.conditioning import Columns, condition
from exactsubset.numerics.likelihood.design import MOST_FITTED, SLACK, Design
from exactsubset.numerics.likelihood.levels import make_stack
from exactsubset.numerics.likelihood.tangent import Tangent
from exactsubset.problem import Floats, Indices, Mask
from exactsubset.proof.checker import Checker, Weight
from exactsubset.proof.claim import Claim
from exactsubset.proof.likelihood import replay as kernel
from exactsubset.proof.likelihood.duality import FURTHEST_MOVE, checked_bound
from exactsubset.proof.node import Node, Terms, among
from exactsubset.proof.reader import Stream
from exactsubset.proof.reduced import Reduced
from exactsubset.proof.scaled import ROUNDOFF
from exactsubset.proof.tape import BACKWARD, DEFERRED, PROJECTED, PRUNED, SCANNED, Tokens
from exactsubset.proof.verdict import ProofError, Verdict, require

_MOST_SUBSET_COLUMNS = 4000


class LikelihoodChecker(Checker):
    def __init__(
        self, claim: Claim, stream: Stream, pulse: Callable[[], None], design: Design
    ) -> None:
        super().__init__(claim, stream, pulse)
        self.design, self._residuals = design, np.empty(design.length)

    def terms(self, node: Node, columns: Indices, values: Floats) -> Terms:
        claim, design = self.claim, self.design
        require(claim.problem.rho, "a bound needs a ridge that the proof does not state")
        require(
            np.abs(values).max(initial=0) < 1e100, "a bound has coefficients that would overflow"
        )
        base = self._bound(Tangent(design, columns, values).means, node.live[:0])
        reach = math.sqrt(design.length) * float(np.linalg.norm(self._residuals))
        products = np.abs(design.products(self._residuals, node.live))
        products += (design.length + 16) * ROUNDOFF * reach
        terms = np.nan_to_num(products**2 / design.data[2][node.live], nan=np.inf, posinf=np.inf)
        terms *= 0.5 + 1e-13
        units = node.free_units()
        sums = np.bincount(node.units, terms, self.rules.n_units)[units].astype(float)
        widths = np.bincount(node.units, minlength=self.rules.n_units)[units].astype(float)
        constant = base - math.fsum(terms[node.inside])
        return Terms(
            constant,
            units,
            sums,
            widths,
            claim.least_rank(node),
            node.taken,
            claim.room(node),
            1e-12,
        )

    def leaves(
        self, node: Node, chunks: Iterable[Tokens], flags: int
    ) -> Iterator[tuple[Node, int]]:
        claim, price, design, backward = (
            self.claim,
            self.claim.price,
            self.design,
            bool(flags & BACKWARD),
        )
        require(not flags or len(node.live) <= MOST_FITTED, "a search has too many columns")
        self._require_small(node.live[node.inside])
        units, (rank, ranks) = node.free_units(), self._ranks(node)
        free = node.live[~node.inside][np.argsort(node.units[~node.inside], kind="stable")]
        starts = np.append(
            0, np.cumsum(np.bincount(node.units, minlength=self.rules.n_units)[units])
        )
        own = Columns(design.data, design.live(node.live[node.inside]), free)
        data, *columns = condition(own)[0] if flags & PROJECTED else own
        sides, listed = np.full(len(units), FREE), np.empty(len(own.fixed) + len(free), np.int64)
        stack, work = make_stack(design.length, len(columns[0]), starts, backward)
        proposer = data, work, (columns[0], columns[1], starts, sides), stack
        truth = own.data, (own.fixed, free, starts, sides), 0 * sides, listed, self._residuals
        table = np.full((1, 1), -np.inf) if claim.reaches(node) else claim.cutoffs(node, rank)
        prices = (
            table, np.array([claim.costs(units), ranks], dtype=np.float64), price.penalty,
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
                    tokens, at, proposer, truth, prices, clauses, state, steps, bounds, doubts,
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
                    yield self.retry(leaf), DEFERRED
                else:
                    yield leaf, PRUNED
            require(at == len(tokens), "a search has tokens left over")
        require(event == kernel.FINISHED, "a search ends before all its subsets are covered")

    def retry(self, node: Node) -> Node:
        if len(node.live) > MOST_FITTED or self.claim.reaches(node):
            return node
        rank = self._ranks(node)[0]
        cutoff = float(self.claim.cutoffs(node, rank)[0, 0])
        below = fit_subset(self.design, self.precise, node.live, cutoff)[1]
        return self.claim.raised(node, self._bound(below.means, node.live), rank)

    def subset_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        self._require_small(columns)
        below = fit_subset(self.design, self.precise, columns)[1]
        kept = independent(self.design, self.precise, columns)
        self.conventional |= not kept[self.data.nonzero[columns]].all()
        # With signs, a dependent column may be needed in place of those that span it.
        yield self._bound(below.means, columns[kept] if self.rules.signs is None else columns), kept

    def best_fit(self, columns: Indices) -> tuple[float, Mask]:
        fit = fit_subset(self.design, self.precise, columns)[0]
        return fit.value * self.claim.scale, independent(self.design, self.precise, columns)

    def weigh(
        self, support: Indices, coef: Floats, intercept: float | None, columns: Indices
    ) -> Weight:
        fit, slack = (
            self.design.objective(support, coef, intercept or 0.0),
            SLACK * self.claim.scale,
        )
        kept = independent(self.design, self.precise, columns)
        return Weight(fit, slack, slack if fit <= slack else 0.0, kept)

    def _bound(self, means: Floats, columns: Indices) -> float:
        """A column that would move against its sign takes nothing off."""
        design, signs = self.design, self.rules.signs
        if signs is not None:
            residuals = design.residuals(means)
            margin = FURTHEST_MOVE * math.sqrt(design.length) * np.linalg.norm(residuals)
            columns = columns[~(signs[columns] * design.products(residuals, columns) < -margin)]
        return max(checked_bound(design.data, means, design.live(columns), self._residuals), -1e300)

    def _ranks(self, node: Node) -> tuple[int, Floats]:
        """The least rank of the units that are in, and the least that each free one adds."""
        claim, units = self.claim, node.free_units()
        rank, ranks = claim.least_rank(node), np.full(len(units), float(claim.price.least_rank))
        if claim.problem.rho:
            return rank, np.bincount(node.units, minlength=self.rules.n_units)[units].astype(float)
        if claim.price.criterion is None:
            return rank, ranks
        if len(node.live) > MOST_FITTED:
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
        if claim.reaches(node) or len(node.live) > MOST_FITTED:
            return claim.reaches(node)
        table = claim.cutoffs(node, rank)
        cutoff = table[min(2, len(table) - 1), min(2 * claim.price.least_rank, table.shape[1] - 1)]
        return bool(max(next(self.subset_bounds(node.live))[0], 0.0) >= cutoff)

    def _require_small(self, columns: Indices) -> None:
        if len(columns) > _MOST_SUBSET_COLUMNS:
            cause = f"a fit of {len(columns)} columns needs too much memory"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
