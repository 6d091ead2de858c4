"""`relax` and `certify` for the losses other than least squares, by PWG."""

import math

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.design import Design
from exactsubset.likelihood.tangent import Tangent
from exactsubset.problem import Problem
from exactsubset.relaxations.bracket import INSIDE, Limits
from exactsubset.relaxations.general_loss import iterate_pwg, split_bound
from exactsubset.relaxations.results import Certificate, Relaxation, RelaxationStatus
from exactsubset.relaxations.shortfall import Shortfall
from exactsubset.result import relative_gap

_MOST_PASSES = 1000
_PATIENCE = 4  # passes that narrow the gap by nothing
_PROVED_GAP, _TIE = 1e-6, 1e-7


def relax_likelihood(problem: Problem, k: int, tolerance: float, limits: Limits) -> Relaxation:
    design = Design(problem.prepared, problem.rho)
    columns, k = np.arange(design.p), min(k, design.p)
    penalty = problem.penalty / design.scale
    takes_all = k == design.p and not penalty
    support = columns[: k * takes_all]
    fit, z = design.fit(support), np.isin(columns, support).astype(np.float64)
    tangent, value, bound, idle = Tangent.at(design, fit), fit.value, max(fit.bound, 0.0), 0
    limit: RelaxationStatus | None = None
    if k and not takes_all:
        bound = _bound(*_terms(design, tangent), k, penalty)
        edges, every = np.append(0, np.arange(design.p + 1)), design.parameters(columns)
        passes = iterate_pwg(
            design, every, edges * design.n_predictors, np.zeros(len(every)), np.ones(design.p),
            k * INSIDE, penalty,
        )  # fmt: skip
        try:
            while relative_gap(value, bound, 0.0) > tolerance and idle < _PATIENCE:
                if limit := limits.reached(_MOST_PASSES):
                    break
                now, before = next(passes), value - bound
                if now.value < value:
                    tangent, value, z = now.tangent, now.value, now.z
                bound = max(bound, _bound(now.base, now.terms, k, penalty))
                idle, limits.iterations = (
                    (idle + 1) * (value - bound >= before),
                    limits.iterations + 1,
                )
        except KeyboardInterrupt:
            limit = RelaxationStatus.INTERRUPTED
        order = np.lexsort((_terms(design, tangent)[1], z))[::-1]
        guesses = {0, int((z > 0.5).sum()), *range(int(z.sum()) - 1, int(z.sum()) + 3)}
        sizes = sorted(size for size in guesses if 0 <= size <= k) if penalty else [k]
        fits = [(design.fit(chosen), chosen) for chosen in (np.sort(order[:n]) for n in sizes)]
        fit, support = min(fits, key=lambda pair: pair[0].value + penalty * len(pair[1]))
        if fit.value + penalty * len(support) < value:
            tangent, value = Tangent.at(design, fit), fit.value + penalty * len(support)
            z = np.isin(columns, support).astype(np.float64)
    objective = fit.value + penalty * len(support)
    bound, (coef, intercept) = min(bound, value), design.restore(fit)
    gap, status = relative_gap(value, bound, 0.0), limit or RelaxationStatus.NUMERICAL_LIMIT
    return Relaxation(
        method="pwg",
        solver="newton",
        status=RelaxationStatus.CONVERGED if gap <= tolerance else status,
        lower_bound=bound * design.scale,
        value=value * design.scale,
        gap=gap,
        support=support,
        objective=objective * design.scale,
        support_gap=relative_gap(objective, bound, 0.0),
        iterations=limits.iterations,
        seconds=limits.elapsed(),
        coef=design.restore(fit._replace(live=np.arange(len(tangent.coef)), coef=tangent.coef))[0],
        z=z,
        support_coef=coef,
        intercept=intercept,
    )


def certify_likelihood(problem: Problem, support: Indices) -> Certificate:
    """Theorem 1 of the note, with the residuals y − μ of the support's own fit."""
    design = Design(problem.prepared, problem.rho)
    fit = design.fit(support)
    (base, terms), (coef, intercept) = _terms(design, Tangent.at(design, fit)), design.restore(fit)
    outside = np.where(np.isin(np.arange(design.p), support), 0.0, terms)
    highest, lowest = float(outside.max()), float(terms[support].min(initial=math.inf))
    bound = min(_bound(base, terms, len(support)), fit.value)
    refuted, columns = highest > lowest * (1 + _TIE), tuple[int, ...]()
    exact = not refuted and relative_gap(fit.value, bound, 0.0) <= _PROVED_GAP
    # A term is (xᵀ(y − μ))²/2ρ, and λ lies between the two sides' products.
    lower, upper = (math.sqrt(2 * problem.rho * design.scale * end) for end in (highest, lowest))
    if refuted:
        reason = "a column outside the support has a larger |xᵀ(y − μ)| than one inside it"
        reason += f": {Shortfall((lower, upper)).sentence('pwg')}"
        columns = int(outside.argmax()), int(support[terms[support].argmin()])
    elif exact:
        reason = "no column outside the support has a larger |xᵀ(y − μ)| than one inside it"
    else:
        reason = "float64 cannot settle it: the ridge is too small"
    return Certificate(
        method="pwg",
        exact=exact,
        decided=exact or refuted,
        reason=reason,
        support=support,
        objective=fit.value * design.scale,
        coef=coef,
        columns=columns,
        lower_bound=bound * design.scale if exact else None,
        lam=(lower + min(upper, 3 * lower)) / 2 if exact else None,
        interval=(lower, upper) if refuted else None,
        intercept=intercept,
    )


def _terms(design: Design, tangent: Tangent) -> tuple[float, Floats]:
    every = design.parameters(np.arange(design.p))
    return split_bound(design, tangent, every, every // design.n_predictors)


def _bound(base: float, terms: Floats, k: int, penalty: float = 0.0) -> float:
    profits = (np.sort(terms)[len(terms) - k :] - penalty).clip(0.0)
    return max(base - math.fsum(profits), 0.0)
