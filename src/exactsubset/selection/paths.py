"""Good subsets of growing size at any ridge penalty, found quickly and with no proof."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem import Problem
from exactsubset.problem.preparing import INDICATORS, prepare
from exactsubset.problem.price import Price
from exactsubset.problem.rules import BUDGET_TOLERANCE, Rules
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Units
from exactsubset.search.heuristics.forward import select_forward
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.loading import load_family
from exactsubset.selection.held_out import Fold

_MOST_GRAM_COLUMNS = 1500
_FIRST_STEPS = 48
_POOL_COLUMNS = 200  # more are searched in the units that the residual points to
_LOOSENESS = 1e-5  # of a fit, as a share of the empty model's
_SPARE_UNITS = 3


class Step(NamedTuple):
    """A subset, and its held-out error if the path has a fold."""

    units: Units
    error: float


class Path(ABC):
    """The subsets of one problem, whose ridge penalty is only said to be 0 or not."""

    def __init__(self, problem: Problem, fold: Fold | None) -> None:
        self.problem, self.fold = problem, fold

    @abstractmethod
    def steps(
        self, rho: float, sizes: Sequence[int], rules: Rules, common_scale: bool = False
    ) -> Iterator[Step]:
        """For each of these ascending sizes, a subset of at most so many units under `rules`.

        With `common_scale`, the penalty is as if the problem had been scaled by INDICATORS.
        """

    def _penalties(self, rho: float, common_scale: bool) -> Floats:
        prepared = self.problem.prepared
        return rho * (
            prepared.common_scale_factors if common_scale else np.ones(len(prepared.divisors))
        )

    def _error(self, coef: Floats, intercept: Any) -> float:
        return np.nan if self.fold is None else self.fold.error(coef, intercept)


def path_of(problem: Problem, fold: Fold | None = None) -> Path:
    """Forward selection, unless the rules ask more than that can keep to."""
    assert not problem.prepared.reductions
    logic = problem.rules.logic
    in_rings = np.ones(len(logic.children), dtype=bool)  # links of units that require each other
    while (outer := in_rings & ~np.isin(logic.parents, logic.children[in_rings])).any():
        in_rings &= ~outer
    if problem.rules.limits_coefficients or in_rings.any():
        return _Searched(problem, fold)
    return (_Squares if problem.loss.is_quadratic else _Likelihood)(problem, fold)


class _Forward:
    """Forward selection among some units, whose parameters lie side by side in that order."""

    def __init__(self, rules: Rules, units: Indices, widths: Indices) -> None:
        self._units, self._widths, logic = units, widths, rules.logic
        self._places = places = np.full(rules.n_units, -1)
        places[units] = np.arange(len(units))
        links = places[np.array([logic.children, logic.parents])]
        uses: list[Any] = [logic.mask(members)[units] for members, _ in logic.limits]
        limits = [float(most) for _, most in logic.limits]
        if rules.budget is not None:
            uses, limits = (
                [*uses, rules.costs[units]],
                [*limits, rules.budget * (1 + BUDGET_TOLERANCE)],
            )
        table = np.array(uses, dtype=np.float64).reshape(len(limits), len(units))
        # An excluded unit uses up a limit of nothing.
        table = np.vstack([table, logic.mask(rules.excluded)[units]])
        links = np.ascontiguousarray(links[:, (links >= 0).all(axis=0)])
        self._rules = np.append(0, np.cumsum(widths)), links, table, np.array([*limits, 0.0])

    def run(
        self, matrix: Floats, is_gram: bool, ridge: Floats, correlations: Floats,
        given: Sequence[int], sizes: Sequence[int],
    ) -> tuple[list[int], Indices, Floats]:  # fmt: skip
        """The units in order; the parameters that they use; and for each size, those's values."""
        order = np.zeros(max(min(sizes[-1], len(self._units)), len(given)), dtype=np.int64)
        order[: len(given)] = self._places[list(given)]
        most = int(np.sort(self._widths)[::-1][: len(order)].sum())
        ends, taken = np.zeros(len(order) + 1, np.int64), np.zeros(most, np.int64)
        factor, reduced = np.empty((most, len(correlations))), np.empty(most)
        count = select_forward(
            matrix, is_gram, ridge, correlations, *self._rules, len(given),
            order, ends[1:], taken, factor, reduced,
        )  # fmt: skip
        rank = ends[count]
        wanted = np.arange(rank)[:, None] < ends[np.minimum(sizes, count)]
        triangle = np.triu(factor[:rank, taken[:rank]])
        values = np.linalg.solve(triangle, reduced[:rank, None] * wanted).T.astype(float)
        return self._units[order[:count]].tolist(), taken[:rank], values


class _Squares(Path):
    def __init__(self, problem: Problem, fold: Fold | None) -> None:
        super().__init__(problem, fold)
        prepared = problem.prepared
        self._columns = np.argsort(problem.rules.unit_of, kind="stable")
        columns = prepared.X.T
        if (np.diff(self._columns) < 0).any():
            columns = columns[self._columns]
        self._is_gram = len(columns) <= min(_MOST_GRAM_COLUMNS, 4 * len(prepared.y))
        self._matrix = columns @ columns.T if self._is_gram else np.array(columns, order="C")
        self._correlations = columns @ prepared.y
        self._means, self._divisors = prepared.means, prepared.divisors

    def steps(
        self, rho: float, sizes: Sequence[int], rules: Rules, common_scale: bool = False
    ) -> Iterator[Step]:
        forward, done = _Forward(rules, np.arange(rules.n_units), rules.widths), 0
        ridge, given = self._penalties(rho, common_scale)[self._columns], rules.included.tolist()
        while done < len(sizes):
            most = max(_FIRST_STEPS, 2 * sizes[done])
            wanted = [size for size in sizes[done:] if size <= most]
            order, taken, values = forward.run(
                self._matrix, self._is_gram, ridge, self._correlations, given, wanted
            )
            columns, errors = self._columns[taken], np.full(len(wanted), np.nan)
            if self.fold is not None:
                coefs = values / self._divisors[columns]
                intercepts = self._means[-1] - coefs @ self._means[columns]
                errors = self.fold.squared_errors(columns, coefs, intercepts)
            for size, error in zip(wanted, errors.tolist(), strict=True):
                yield Step(tuple(order[:size]), error)
            done += len(wanted)


class _Likelihood(Path):
    """Each step is forward selection on the quadratic of the last fit, and then Newton's method."""

    def __init__(self, problem: Problem, fold: Fold | None) -> None:
        from exactsubset.likelihood.design import Design  # least squares has no use for its kernels

        super().__init__(problem, fold)
        self._design = Design(problem.prepared, float(bool(problem.rho)))
        self._data = self._design.data

    def steps(
        self, rho: float, sizes: Sequence[int], rules: Rules, common_scale: bool = False
    ) -> Iterator[Step]:
        from exactsubset.likelihood.design import fit_live
        from exactsubset.likelihood.tangent import Tangent

        design, ridge = self._design, self._data.ridge.copy()
        units, step = rules.included.tolist(), design.n_predictors
        ridge[: design.p * step] *= np.repeat(self._penalties(rho, common_scale), step)
        design.data = data = self._data._replace(ridge=ridge)
        allowed = np.setdiff1d(np.arange(rules.n_units), rules.excluded)
        fit = design.fit(rules.columns_of(units))
        by_unit, forward = np.argsort(rules.unit_of, kind="stable"), None
        for size in sizes:
            if size > len(units) and len(allowed) and not should_stop():
                tangent, pool = Tangent.at(design, fit), allowed
                if is_pooled := rules.widths[allowed].sum() * step > _POOL_COLUMNS:
                    slopes = design.products(tangent.residuals, design.parameters(by_unit))
                    pool = _promising(rules, slopes.reshape(-1, step), units, size)
                if is_pooled or forward is None:
                    forward = _Forward(rules, pool, step * rules.widths[pool])
                    parameters = design.parameters(by_unit[np.isin(rules.unit_of[by_unit], pool)])
                model = tangent.quadratic(parameters)
                units, taken, values = forward.run(
                    model.gram, True, 0 * model.ridge, model.correlations, units, [size]
                )
                start = np.zeros(len(design.sizes))
                start[parameters[taken]] = values[0] / model.factors[taken]
                start[design.shared] = fit.coef[: len(design.shared)]
                live = design.live(np.unique(parameters[taken] // step))
                fit = fit_live(data, live, start[live], 2.0, _LOOSENESS)
            coef, intercept = design.restore(fit)
            yield Step(tuple(units), self._error(design.prepared.restore(coef), intercept))


def _promising(rules: Rules, slopes: Floats, held: Sequence[int], size: int) -> Indices:
    """The units held, those with the steepest slopes, and what they require. Slopes are by unit."""
    scores = np.add.reduceat(np.square(slopes).sum(axis=1), np.cumsum(rules.widths) - rules.widths)
    scores[[*held, *rules.excluded]] = -1.0
    order = np.argsort(-scores, kind="stable")
    most = _POOL_COLUMNS // (2 * slopes.shape[1])
    count = np.searchsorted(np.cumsum(rules.widths[order]), most) + 2 * (size - len(held)) + 1
    return np.flatnonzero(rules.logic.with_parents(rules.logic.mask([*held, *order[:count]])))


class _Searched(Path):
    """Each step is a local search on true fits, which keeps to every rule."""

    def steps(
        self, rho: float, sizes: Sequence[int], rules: Rules, common_scale: bool = False
    ) -> Iterator[Step]:
        own = self.problem.prepared
        prepared = prepare(
            own.given, own.loss, intercept=own.intercept,
            scale=INDICATORS if common_scale else own.scaled, counts=own.counts,
        )  # fmt: skip
        problem = Problem(prepared, rho, rules)
        family = load_family(own.loss, rules.limits_coefficients)(problem)
        units = tuple(rules.included.tolist())
        for size in sizes:
            incumbents = Incumbents(Price(problem.with_size(size), family.scale), 1, _LOOSENESS)
            incumbents.offer(family, units)
            # Forward selection ignores the rules, so each of its next few units gets a true fit.
            order = family.grow(units, size + _SPARE_UNITS)
            for last in order[size - 1 :] if size > len(units) else ():
                with_parents = rules.logic.with_parents(
                    rules.logic.mask([*order[: size - 1], last])
                )
                incumbents.offer(family, np.flatnonzero(with_parents).tolist())
            family.improve(incumbents, incumbents.best.units, 0, 1)
            units, solution = incumbents.best.units, family.solve(incumbents.best.units)
            error = self._error(prepared.restore(solution.coef), solution.intercept)
            yield Step(units, error if solution.evaluation.fit < np.inf else np.inf)
