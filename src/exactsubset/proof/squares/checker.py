"""The instructions and the leaves of a proof for least squares."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtrs

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.accurate import Fit
from exactsubset.proof.checker import Checker, Reached
from exactsubset.proof.huge_cells import hidden_rank
from exactsubset.proof.node import Node, Terms, among
from exactsubset.proof.quotas import Quotas
from exactsubset.proof.rows import lengths_of
from exactsubset.proof.scaled import cholesky
from exactsubset.proof.squares import constrained, inequality
from exactsubset.proof.squares.subtrees import raise_by_staircase, scan_doubts, search_leaves
from exactsubset.proof.tape import BACKWARD, PROJECTED, PRUNED, Op, Tokens
from exactsubset.proof.verdict import require

_MAX_RETRY_COLUMNS = 2_500
_MAX_SIGNED_COLUMNS = 100
_CHAIN_WIDENING = 4.0  # of the resolutions, for a column whose basis has itself lost one
_LARGEST_BLUR = 1e-9  # of fitted values, as a share of the length of y
_CONSTRAINED_BLUR = 1e-12  # or of the height, where constraints may force large coefficients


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
            case Op.CURVATURE:
                curvature = constrained.check_curvature(claim, node, *stream.vector(p))
                return replace(node, curvature=curvature)
            case Op.DUAL:
                (columns, b), nu = stream.vector(p), np.zeros(len(claim.header.constraints))
                rows, multipliers = stream.vector(len(nu))
                nu[rows] = multipliers
                return self.bounded(node, constrained.evaluate(claim, node, columns, b, nu))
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
            case Op.DUPLICATE if claim.header.version < 3:
                pair = self.free(node, np.array(stream.numbers("<II")))
                columns, twins = (node.live[node.units == unit] for unit in pair)
                return self.redundant(node, int(columns[0]), twins)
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
        require(claim.rho > 0, "a quota is shared with no ridge")
        most = len(node.taken) + min(node.room, claim.price.room - claim.price.chosen(node.taken))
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
        if len(node.live) > _MAX_RETRY_COLUMNS or not self.claim.region.keeps_plain_bounds:
            return node
        for flags in (BACKWARD, BACKWARD + PROJECTED):
            if not any(self.leaves(node, [np.array([PRUNED], np.uint16)], flags)):
                return node.raised(np.inf)
        if self.rules.signs is not None and len(node.live) <= _MAX_SIGNED_COLUMNS:
            node = self.claim.raised(node, self.bound_signs_precisely(node.live))
        return self.raise_precisely(node)

    def signed_bound(self, columns: Indices) -> float:
        quick = self.claim.header.version < 3 and self.bound_signs_by_gram(columns)
        return quick[0] if quick else self.bound_signs_precisely(columns)

    def bound_signs_precisely(self, columns: Indices) -> float:
        """For every subset of these columns, so it must know nothing of ranges that leave out 0."""
        return max(bound for bound, _ in self.sign_bounds(columns))

    def bound_signs_by_gram(self, columns: Indices) -> tuple[float, int] | None:
        """The bound and the rank. None where precise bounds do better.

        Raising a column's product with y the way of its sign only lowers the fit of allowed
        coefficients. A column in a dependence is given either sign.
        """
        from scipy.optimize import nnls  # slow to import

        assert self.rules.signs is not None
        columns = columns[self.data.nonzero[columns]]
        spare, shared = self.claim.dependences.split(columns, np.ones(len(columns), dtype=bool))
        gram, signs = self.data.gram(columns[~spare]), (self.rules.signs[columns] * ~shared)[~spare]
        shift = len(gram) * np.eye(len(gram))
        if (factor := cholesky(gram - 4 * self.data.error(2 * self.data.p) * shift)) is None:
            return None
        if (held := signs != 0).any():
            pulls = dtrtrs(factor[:-1, :-1], np.diag(-signs)[:, held], lower=True)[0]
            with suppress(RuntimeError, ValueError):  # it did not converge, or overflowed
                gram[-1, :-1][held] += signs[held] * np.fmax(nnls(pulls, factor[-1, :-1])[0], 0.0)
        factor = cholesky(gram - self.data.error(len(gram)) * shift)
        return None if factor is None else (float(factor[-1, -1]) ** 2, len(signs))

    def subset_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        claim = self.claim
        if claim.region.is_stated:
            bound, conventional = constrained.bound_subset(claim, columns)
            self.conventional |= conventional and bound > 0
            counted = claim.price.criterion is not None
            yield bound, self.accurate.fit(columns, drop=True).kept if counted else columns >= 0
        if claim.given.linear is None:
            yield from self.sign_bounds(columns)

    def sign_bounds(self, columns: Indices) -> Iterator[tuple[float, Mask]]:
        """As `subset_bounds`, with no bounds and no constraints."""
        quick = None if self.rules.signs is None else self.bound_signs_by_gram(columns)
        if quick and quick[1] == len(columns):
            yield quick[0] * self.claim.region.y_share**2, np.ones(len(columns), dtype=bool)
        fit = self.accurate.fit_with_signs(columns, self.rules.signs)
        yield self.share_of(fit), fit.kept

    def best_fit(self, columns: Indices) -> tuple[float, Mask]:
        fit = self.accurate.fit_with_signs(columns, self.rules.signs)
        if self.claim.region.is_stated:
            return constrained.fit_subset(self.claim, columns), fit.kept
        return fit.bound / self.claim.scale if fit.blur < 1e-6 else math.inf, fit.kept

    def evaluate(self, support: Indices, columns: Indices) -> Reached:
        (coef,), intercept = self.claim.coef, self.claim.header.intercept
        rows, y_length = self.claim.rows, float(lengths_of(self.claim.rows.y[None])[0])
        if intercept is not None:
            parts = np.append(rows.means[-1], -rows.means[:-1] * rows.in_own_units(support, coef))
            agrees = abs(intercept[0] - parts.sum()) <= 1e-11 * np.abs(parts).sum() < math.inf
            require(agrees, "the intercept is not that of the coefficients")
        residuals, error = self.accurate.residuals(support, coef)
        ridge = 0.5 * float(np.square(math.sqrt(self.claim.rho) * coef).sum())
        length, resolution = math.sqrt(squares := np.square(residuals).sum()), rows.resolution
        # How far the rounding of the data could move the residuals.
        sizes = np.abs(coef) * lengths_of(rows.X[:, support].T)
        blur = own = resolution[-1] * y_length + float(resolution[support] @ sizes)
        kept = np.zeros(len(columns), dtype=bool)
        if self.claim.price.criterion is not None or not blur <= 1e-12 * length:
            fit = self.accurate.fit(columns, drop=True)
            own, kept = (
                y_length * (resolution[-1] + resolution[columns] @ abs(fit.weights)),
                fit.kept,
            )
            # Coefficients that are needlessly large must neither fit that, nor widen the slack.
            if (
                blur > 1e-10 * length
                and hidden_rank(rows, np.append(columns, self.data.p)) is not None
            ):
                own = 0.0
            forced = (
                self.claim.region.is_stated and blur <= _CONSTRAINED_BLUR * self.claim.region.height
            )
            error += blur * (not (blur <= 1e3 * own or (forced and (own > 0 or not y_length))))
        slack = 0.5 * min(blur, 4 * own, _LARGEST_BLUR * y_length) ** 2
        value = 0.5 * float(squares + error * (2 * length + error)) + ridge
        if (region := self.claim.region).is_stated:
            value = max(value - region.check_point(columns, support, coef), 0.0)
            slack = max(
                slack,
                0.5 * min(blur, _CONSTRAINED_BLUR * region.height) ** 2 * (own > 0 or not y_length),
            )
        return Reached(value, 2 * blur * (length + 2 * blur), float(slack), kept)

    def redundant(self, node: Node, column: int, basis: Indices) -> Node:
        """Columns that were left out and leant on this one must hold without it, and afresh."""
        claim, unit_of, others = self.claim, self.rules.unit_of, node.live != column
        require(not others.all(), "a column called redundant is not live")
        require(claim.price.plain, "a column is called redundant that a rule may need")
        require(not (claim.price.criterion and claim.rho), "a ridge counts every column")
        companions = node.live[others & (node.inside | (node.units == unit_of[column]))]
        if among(basis, companions).all():
            require(not claim.dependences, "a column is called redundant beside the dependences")
        else:
            pair = np.append(basis, column)
            alone = np.array_equal(node.live[among(node.units, unit_of[pair])], np.sort(pair))
            require(len(basis) == 1 and alone, "a basis may be absent from a subset")
            earlier = claim.dependences.precedes(*self.free(node, unit_of[pair]).tolist())
            require(earlier, "a column is left out for a twin that is dearer, or later")
            require(node.quotas is None, "a column is left out whose twin may have no quota")
        spanned, cause = [(column, basis)], "is not a combination of the columns given"
        require(self.accurate.combination(column, basis), f"column {column} {cause}")
        for other, own in node.spanned:
            if column in own:
                self.pulse()
                own = np.union1d(own[own != column], basis)
                holds = self.accurate.combination(other, own, _CHAIN_WIDENING)
                require(holds, f"column {other} {cause}, once column {column} is left out too")
            spanned.append((other, own))
        self.conventional = True
        return replace(node, spanned=tuple(spanned)).keeping(others)

    def raise_precisely(self, node: Node) -> Node:
        if (subset := self.claim.only_subset(node)) is not None:
            return node.raised(self.subset_merit(subset))
        if self.claim.reaches(node):
            return node
        return self.claim.raised(node, self.share_of(self.accurate.fit(node.live, drop=False)))

    def share_of(self, fit: Fit) -> float:
        self.conventional |= fit.conventional and self.claim.target > 0
        return fit.bound / self.claim.scale
