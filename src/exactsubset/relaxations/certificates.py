"""The public `certify`: Theorem 1 of Dong's note for PWG, and Theorem 2 for DCL."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import LEAST_SQUARES
from exactsubset.problem import Problem, check_columns, make_problem
from exactsubset.relaxations.bisection import TIE, Outcome, bisect
from exactsubset.relaxations.bounds import allow_for_drift, checked_bound
from exactsubset.relaxations.curvature import Curvature, DenseCurvature, WideCurvature, lifted_ridge
from exactsubset.relaxations.dependence import Reduction, reduce
from exactsubset.relaxations.methods import check_method
from exactsubset.relaxations.results import Certificate
from exactsubset.relaxations.scaled import ROUNDOFF, Point, Scaled
from exactsubset.relaxations.shortfall import find_shortfall
from exactsubset.result import relative_gap

# Multipliers count only if the bound they prove, allowing for rounding, comes this close.
_PROVED_GAP = 1e-6
_ONLY_ONE = "the empty support is the only one of its size"
_TOO_CLOSE = "float64 cannot settle it: the columns are nearly dependent, or it is nearly a tie"


@dataclass(frozen=True, eq=False)
class _Finding:
    """In the units of the scaled problem. The answer is yes if there is a bound."""

    reason: str
    columns: tuple[int, ...] = ()
    decided: bool = True
    bound: float | None = None
    multiplier: float | None = None
    diagonal: Floats | None = None


def certify(
    X: ArrayLike,
    y: ArrayLike,
    support: Iterable[int],
    *,
    family: str = LEAST_SQUARES.name,
    intercept: bool = False,
    rho: float = 0.0,
    method: str = "dcl",
) -> Certificate:
    """Test whether a relaxation proves this support the best of its size, without solving it.

    A no says only that the relaxation does not prove it: the support may still be optimal.

    Args:
        support: Column numbers, from 0. Their count is k.
        family: As in `solve`. Beyond least squares there is only the method "pwg".
        intercept: Whether to fit one, which has no ridge and does not count toward k.
        rho: The ridge penalty ρ.
        method: "dcl", or "pwg", which needs ρ > 0.
    """
    problem = make_problem(X, y, 0, family=family, intercept=intercept, rho=rho)
    return certify_problem(problem, support, method)


def certify_problem(
    problem: Problem, support: Iterable[int], method: str, explained: bool = True
) -> Certificate:
    """`certify` on checked data. A no that is `explained` takes longer, and has its numbers."""
    check_method(method, problem.rho, problem.loss)
    if support is None:
        raise TypeError("support must be a list of column numbers, not None")
    columns = np.sort(check_columns("support", support, problem.X.shape[1]))
    for column in columns[1:][columns[1:] == columns[:-1]]:
        raise ValueError(f"support repeats column {column}; name each column once")
    if not problem.loss.is_quadratic:
        from exactsubset.relaxations.likelihood import certify_likelihood  # compiled only if needed

        return certify_likelihood(problem, columns)
    scaled = Scaled(problem.X, problem.y, problem.rho)
    fit = scaled.fit(columns)
    if method == "pwg":
        finding = _test_pwg(scaled, columns, fit)
    else:
        finding = _test_dcl(scaled, columns, fit, problem.prepared.resolution)
    if finding.bound is not None and (
        relative_gap(fit.objective, finding.bound, scaled.slack(fit)) > _PROVED_GAP
    ):
        finding = _Finding(_TOO_CLOSE, decided=False)
    found = _report(scaled, columns, fit, method, finding)
    if explained and found.decided and not found.exact:
        short = find_shortfall(scaled, columns, fit, method)
        found = replace(
            found, reason=f"{found.reason}: {short.sentence(method)}", **short._asdict()
        )
    return replace(found, intercept=problem.prepared.intercept_of(found.coef))


def _test_pwg(problem: Scaled, support: Indices, fit: Point) -> _Finding:
    """Theorem 1, on the terms gᵢ²/ρ of the bound."""
    ridge = np.maximum(problem.ridge, 1e-300)
    inside = ridge[support] * fit.coef[support] ** 2
    outside = _demand(problem, fit) ** 2 / ridge
    outside[support] = 0.0
    highest, lowest = float(outside.max()), float(inside.min(initial=math.inf))
    if highest > lowest * (1 + TIE):
        weakest, strongest = int(support[inside.argmin()]), int(outside.argmax())
        return _zero_coefficient(problem, support, fit) or _Finding(
            "a column outside the support has a larger |xᵀ(y − Xb)| than one inside it",
            (strongest, weakest),
        )
    reason = "every column of the support has a larger |xᵀ(y − Xb)| than every other column"
    multiplier = ((math.sqrt(highest) + math.sqrt(lowest)) / 2) ** 2
    if not len(support):
        reason, multiplier = _ONLY_ONE, 4 * highest
    elif highest >= lowest * (1 - TIE):
        reason = "the relaxation meets the objective, with a tie: its solution may not be unique"
    feasible = problem.ridge * (1 - 8 * ROUNDOFF)
    bound = _bound(problem, support, fit, feasible, None)
    if fit.objective - bound > _PROVED_GAP * fit.objective:
        bound = _bound(problem, support, fit, feasible, lifted_ridge(problem))
    return _Finding(reason, bound=bound, multiplier=multiplier)


def _test_dcl(problem: Scaled, support: Indices, fit: Point, resolution: Floats) -> _Finding:
    """Theorem 2, without its division by ρ."""
    wide = problem.p > problem.n
    curvature: Curvature
    if problem.rho > 0:
        weaker = _test_pwg(problem, support, fit)
        if weaker.bound is not None:
            return _from_pwg(problem, support, fit, weaker)
        curvature = WideCurvature(problem) if wide else DenseCurvature(problem)
    else:
        dense = None if wide else DenseCurvature(problem)
        if not (dense and dense.resolved) and (reduction := reduce(problem, resolution)):
            return _test_reduced(problem, support, fit, resolution, reduction)
        curvature = dense or DenseCurvature(problem)

    if not len(support):
        finding = _Finding(_ONLY_ONE, bound=fit.objective)
        if curvature.interior.min() == 0:
            return finding
        multiplier = float(np.max(fit.gradient**2 / curvature.interior))
        return replace(finding, multiplier=multiplier, diagonal=curvature.interior)
    if not np.delete(_demand(problem, fit), support).any():
        zeros = np.zeros(problem.p)
        return _as_good_as_all(problem, _bound(problem, support, fit, zeros, curvature.interior))
    return _zero_coefficient(problem, support, fit) or _search(problem, support, fit, curvature)


def _search(problem: Scaled, support: Indices, fit: Point, curvature: Curvature) -> _Finding:
    probes = []

    def test(diagonal: Floats) -> tuple[Floats, float] | None:
        probes.append(probe := curvature.probe(diagonal))
        if not probe.excess > 1 + 2 * TIE:
            return None
        return probe.direction, problem.curvature(probe.direction)

    search = bisect(test, support, fit.coef, _demand(problem, fit))
    if search.outcome is Outcome.FOUND and not math.isnan(probes[-1].excess):
        return _Finding(
            "multipliers exist that meet the conditions of Theorem 2",
            bound=_bound(problem, support, fit, probes[-1].diagonal, curvature.interior),
            multiplier=search.multiplier,
            diagonal=search.diagonal,
        )
    if search.outcome is Outcome.EMPTY_START:
        strongest = int(np.abs(np.where(fit.coef == 0, fit.gradient, 0.0)).argmax())
        weakest = int(support[np.abs(fit.coef[support]).argmin()])
        return _Finding(
            "no λ suits both the strongest column outside the support and the weakest inside it",
            (strongest, weakest),
        )
    if search.outcome is Outcome.NO_MULTIPLIER:
        return _Finding("no λ makes XᵀX + ρI − D(d) positive semidefinite")
    return _Finding(_TOO_CLOSE, decided=False)


def _from_pwg(problem: Scaled, support: Indices, fit: Point, weaker: _Finding) -> _Finding:
    """Remark 1, with the minimum over the support where the note prints the maximum."""
    terms = problem.ridge[support] * fit.coef[support] ** 2
    multiplier = float(terms.min()) if len(support) else weaker.multiplier
    diagonal = problem.ridge.copy()
    diagonal[support] *= multiplier / np.where(terms > 0, terms, 1.0)
    reason = "the weaker PWG relaxation is exact already" if len(support) else weaker.reason
    return replace(weaker, reason=reason, multiplier=multiplier, diagonal=diagonal)


def _test_reduced(
    problem: Scaled, support: Indices, fit: Point, resolution: Floats, reduction: Reduction
) -> _Finding:
    """Dependent columns must have d = 0, so they can be neither in the support nor wanted."""
    if not len(support):
        return _Finding(_ONLY_ONE, bound=fit.objective)
    settled = _demand(problem, fit) == 0
    settled[support] = True
    free = ~problem.empty
    free[reduction.kept] = False
    if settled.all():
        rest = reduction.y
        if len(reduction.kept):
            rest = rest - reduction.X @ np.linalg.lstsq(reduction.X, rest)[0]
        return _as_good_as_all(problem, allow_for_drift(0.5 * float(rest @ rest), reduction.drift))
    if zero := _zero_coefficient(problem, support, fit):
        return zero
    for column in (*support[free[support]], *np.flatnonzero(free & ~settled)[:1]):
        return _Finding(
            "a column that matters is a combination of others, and without a ridge the "
            "relaxation uses such columns at no cost; give a ridge penalty",
            (int(column),),
        )
    small, places = Scaled(reduction.X, reduction.y, 0.0), np.searchsorted(reduction.kept, support)
    inner = _test_dcl(small, places, small.fit(places), resolution[reduction.kept])
    if inner.bound is None or inner.multiplier is None or inner.diagonal is None:
        return replace(inner, columns=tuple(int(reduction.kept[j]) for j in inner.columns))
    diagonal = np.zeros(problem.p)
    diagonal[reduction.kept] = inner.diagonal * small.lengths**2
    bound = allow_for_drift(inner.bound * small.unit**2, reduction.drift)
    return replace(
        inner, bound=bound, multiplier=inner.multiplier * small.unit**2, diagonal=diagonal
    )


def _as_good_as_all(problem: Scaled, bound: float) -> _Finding:
    reason = "the support fits as well as all the columns together"
    return _Finding(reason, bound=bound, multiplier=0.0, diagonal=np.zeros(problem.p))


def _zero_coefficient(problem: Scaled, support: Indices, fit: Point) -> _Finding | None:
    wasted = support[(np.abs(fit.coef) <= _noise(problem, fit))[support]]
    reason = "a column of the support has a zero coefficient, while another would improve the fit"
    return _Finding(reason, tuple(wasted.tolist())) if len(wasted) else None


def _demand(problem: Scaled, fit: Point) -> Floats:
    """|c − Qb| less its rounding error, so that ties and zeros count as such."""
    return np.maximum(np.abs(fit.gradient) - _noise(problem, fit), 0.0)


def _noise(problem: Scaled, fit: Point) -> Floats:
    return 16 * ROUNDOFF * (1 + np.abs(fit.coef).sum()) * problem.sizes


def _bound(
    problem: Scaled, support: Indices, fit: Point, diagonal: Floats, interior: Floats | None
) -> float:
    if not len(support):
        return fit.objective
    return checked_bound(problem, len(support), fit, diagonal, interior).value


def _report(
    problem: Scaled, support: Indices, fit: Point, method: str, finding: _Finding
) -> Certificate:
    squared, rho = problem.unit**2, problem.rho or 1.0
    lam = d = bound = None
    if finding.bound is not None:
        bound = min(finding.bound, fit.objective * (1 - min(problem.error, 1e-13))) * squared
    if finding.multiplier is not None:
        lam = finding.multiplier * squared * rho
        lam = math.sqrt(lam) if method == "pwg" else lam
    if finding.diagonal is not None:
        d = finding.diagonal * problem.lengths**2 / rho * ~problem.empty
    return Certificate(
        method=method,
        exact=bound is not None,
        decided=finding.decided,
        reason=finding.reason,
        support=support,
        objective=fit.objective * squared,
        coef=problem.unscale(fit.coef),
        columns=finding.columns,
        lower_bound=bound,
        lam=lam,
        d=d,
    )
