"""PWG and DCL where k counts groups of columns, such as the dummies of a category.

DCL's dual then has a block tᵤtᵤᵀ/λ for each group in place of dᵢ = tᵢ²/λ, so the bound does not
depend on how a group is coded. It is solved where Q is the identity. There tᵤ becomes a vector aᵤ
in the part of the columns' span that no other group reaches, and with A = [a₁ …] the dual is

    minimise vᵀM⁻¹v + kλ,   v = (c + A1, 0),   M = [I A; Aᵀ λI] ≻ 0.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsubset.arrays import Floats, Indices
from exactsubset.problem import Problem, check_nonnegative
from exactsubset.relaxations.bounds import allow_for_drift
from exactsubset.relaxations.bracket import Limits
from exactsubset.relaxations.methods import check_method
from exactsubset.relaxations.perspective import maximise_bound
from exactsubset.relaxations.results import Certificate, Relaxation, RelaxationStatus
from exactsubset.relaxations.scaled import ROUNDOFF, Point, Scaled
from exactsubset.result import relative_gap
from exactsubset.runtime.blas import one_blas_thread

MOST_COLUMNS = 2000
_TOLERANCE, _PROVED_GAP = 1e-7, 1e-6
_MOST_STEPS = 300


class _Iterate(NamedTuple):
    """In the scaled units: a true bound, and the value of a feasible point."""

    bound: float
    value: float
    coef: Floats
    z: Floats  # by group


@one_blas_thread()
def relax_groups(
    problem: Problem,
    *,
    method: str,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Relaxation:
    """As `relax_problem`, for groups of adjacent columns. Each column has its group's z."""
    check_method(method, problem.rho)
    if problem.X.shape[1] > MOST_COLUMNS:
        raise ValueError(
            f"with categories the relaxations take up to {MOST_COLUMNS:,} columns, and the table "
            f"makes {problem.X.shape[1]:,}"
        )
    rules, limits = problem.rules, Limits(time_limit, None)
    scaled, k = Scaled(problem.X, problem.y, problem.rho), min(rules.k or 0, rules.n_units)
    empty = 0.5 * float(scaled.y @ scaled.y)
    best = _Iterate(0.0 if k else empty, empty, np.zeros(scaled.p), np.zeros(rules.n_units))
    wanted, status = (
        check_nonnegative("tolerance", _TOLERANCE if tolerance is None else tolerance),
        None,
    )
    try:
        for found in (_pwg if method == "pwg" else _dcl)(scaled, problem, k) if k else ():
            bound = max(best.bound, found.bound)
            best = min(best, found, key=lambda one: one.value)._replace(bound=bound)
            limits.iterations += 1
            if best.value - bound <= wanted * best.value or (status := limits.reached(_MOST_STEPS)):
                break
    except KeyboardInterrupt:
        status = RelaxationStatus.INTERRUPTED
    support, fit = _round(scaled, problem, k, best.z, limits)
    value, squared = min(best.value, fit.objective), scaled.unit**2
    bound = min(best.bound, value)
    gap = relative_gap(value, bound, scaled.slack(fit))
    status = RelaxationStatus.CONVERGED if gap <= wanted else status
    return Relaxation(
        method=method,
        solver="newton",
        status=status or RelaxationStatus.NUMERICAL_LIMIT,
        lower_bound=bound * squared,
        value=value * squared,
        gap=gap,
        support=support,
        objective=fit.objective * squared,
        support_gap=relative_gap(fit.objective, bound, scaled.slack(fit)),
        iterations=limits.iterations,
        seconds=limits.elapsed(),
        coef=scaled.unscale(best.coef),
        z=best.z[rules.unit_of],
        support_coef=scaled.unscale(fit.coef),
    )


def certify_groups(problem: Problem, units: list[int], method: str) -> Certificate:
    """No test like the note's is known for groups, so the relaxation is solved."""
    relaxed = relax_groups(problem.with_size(len(units)), method=method)
    scaled, support = Scaled(problem.X, problem.y, problem.rho), problem.rules.columns_of(units)
    fit, squared = scaled.fit(support), scaled.unit**2
    objective, slack = fit.objective * squared, scaled.slack(fit) * squared
    exact = bool(relative_gap(objective, relaxed.lower_bound, slack) <= _PROVED_GAP)
    beaten = bool(relative_gap(objective, relaxed.value, slack) > _PROVED_GAP / 2)
    reason = "the relaxation was not solved closely enough to tell"
    if exact or beaten:
        reason = f"its value {'meets' if exact else 'is below'} the support's objective"
    bound = min(relaxed.lower_bound, objective) if exact else None
    coef = scaled.unscale(fit.coef)
    return Certificate(method, exact, exact or beaten, reason, support, objective, coef, (), bound)


def _pwg(scaled: Scaled, problem: Problem, k: int) -> Iterator[_Iterate]:
    unit_of, starts = problem.rules.unit_of, np.append(0, np.cumsum(problem.rules.widths))
    gram, coef, c = scaled.gram(np.arange(scaled.p)), np.zeros(scaled.p), scaled.correlations
    ridge = np.maximum(scaled.ridge, 1e-300)
    for _ in range(10):
        found = maximise_bound(gram, c, ridge, k, coef, starts=starts, tolerance=1e-13, steps=100)
        coef, z = found.coef, found.z * min(1.0, k / max(found.z.sum(), 1.0))
        # Any vector r bounds every subset by rᵀy − ½‖r‖² − ½Σ(xᵀr)²/ρ over its columns.
        r = scaled.y - scaled.images(coef)
        reach = np.abs(r @ scaled.X / scaled.lengths) + scaled.error * math.sqrt(r @ r)
        charged = np.sort(np.bincount(unit_of, reach**2 / ridge))[-k:].sum()
        bound = r @ scaled.y - 0.5 * (r @ r + charged)
        bound -= scaled.error * (math.sqrt(r @ r) + r @ r + charged)
        penalty = np.bincount(unit_of, ridge * coef**2) / np.maximum(z, 1e-300)
        yield _Iterate(float(bound), 0.5 * float(r @ r + penalty.sum()), coef, z)


def _dcl(scaled: Scaled, problem: Problem, k: int) -> Iterator[_Iterate]:
    rules, p = problem.rules, scaled.p
    rows = np.column_stack([scaled.columns(slice(None)), scaled.y])
    factor = _triangle(np.vstack([rows, np.sqrt(scaled.ridge)[:, None] * np.eye(p, p + 1)]))
    left, values, right = np.linalg.svd(factor[:, :-1], full_matrices=False)
    kept = values > np.abs(right) @ problem.prepared.resolution[:-1] + 8 * ROUNDOFF * values[0]
    c = factor[:, -1] @ left[:, kept]
    rest = float(np.square(factor[:, -1] - left[:, kept] @ c).sum())
    # How far the change of coordinates may have moved a residual.
    drift = 32 * ROUNDOFF * math.sqrt(p) * values[0] / values[kept].min()
    back, bases = right[kept].T / values[kept], []
    for unit in range(rules.n_units):
        columns = rules.columns_of([unit])
        _, ties, turned = np.linalg.svd(right[~kept][:, columns])
        own = turned[np.count_nonzero(ties > drift) :]
        bases.append(np.linalg.qr((own @ back[columns]).T)[0])
    owner = np.repeat(np.arange(rules.n_units), [basis.shape[1] for basis in bases])
    used = np.bincount(owner, minlength=rules.n_units) > 0
    if used.sum() <= k:
        yield _Iterate(allow_for_drift(rest / 2, drift), rest / 2, back @ c, used.astype(float))
        return
    for dual, primal, w, z in _follow_path(np.hstack(bases), owner, rules.n_units, c, k):
        yield _Iterate(allow_for_drift((rest + dual) / 2, drift), (rest + primal) / 2, back @ w, z)


def _follow_path(
    E: Floats, owner: Indices, n_units: int, c: Floats, k: int
) -> Iterator[tuple[float, float, Floats, Floats]]:
    """Newton's method on the barrier. Gives twice the dual and primal values, the point and z."""
    size, members = len(c), np.eye(n_units)[owner]
    barrier = max(float(c @ c), 1e-30) / (size + n_units)

    def at(point: Floats) -> tuple[float, float, Floats, Floats] | None:
        """The objective, log det M, M's factor and M⁻¹v. The point is A's coordinates, and λ."""
        A = E @ (members * point[:-1, None])
        M = np.block([[np.eye(size), A], [A.T, point[-1] * np.eye(n_units)]])
        try:
            lower = np.linalg.cholesky(M)
        except np.linalg.LinAlgError:
            return None
        v = np.append(c + A.sum(axis=1), np.zeros(n_units))
        x = scipy.linalg.cho_solve((lower, True), v)
        # The solve is exact for an M that is a few roundings away.
        doubt = 4 * len(v) * ROUNDOFF * float(np.square(np.sqrt(M.diagonal()) * x).sum())
        return v @ x + k * point[-1] + doubt, 2 * np.log(lower.diagonal()).sum(), lower, x

    point = np.append(np.zeros(len(owner)), barrier * n_units / k)
    here = at(point)
    while here is not None and barrier > 1e-17:
        objective, log_det, lower, x = here
        K = scipy.linalg.cho_solve((lower, True), np.eye(len(x)))
        w, e, K22 = x[:size], x[size:], K[size:, size:]
        along, P, EKE = w @ E, E.T @ K[:size, size:], E.T @ K[:size, :size] @ E
        stretch, z = _feasible_stretch(along, EKE, owner, n_units, k, barrier)
        primal = float((c - w) @ (c - w) + stretch * K.diagonal()[:size].sum())
        yield float(c @ c - objective), primal, w, z

        J = np.block([[E * (1 - e[owner]), np.zeros((size, 1))], [-members.T * along, -e[:, None]]])
        curved = np.empty((len(point), len(point)))
        curved[:-1, :-1] = 2 * (EKE * K22[np.ix_(owner, owner)] + P[:, owner] * P[:, owner].T)
        curved[-1, :-1] = curved[:-1, -1] = 2 * (P @ K22 * members).sum(axis=1)
        curved[-1, -1] = np.square(K22).sum()
        pull = np.append(2 * (P * members).sum(axis=1), K22.trace())
        gradient = np.append(2 * along * (1 - e[owner]), k - e @ e) - barrier * pull
        hessian = 2 * J.T @ K @ J + barrier * curved
        scale = 1 / np.sqrt(hessian.diagonal())
        hessian = hessian * np.outer(scale, scale) + 1e-15 * np.eye(len(scale))
        step = -scale * np.linalg.solve(hessian, scale * gradient)
        decrease, merit = -float(gradient @ step), objective - barrier * log_det
        for length in 0.5 ** np.arange(30):
            there = at(point + length * step)
            if there and there[0] - barrier * there[1] <= merit - 0.1 * length * decrease:
                point, here = point + length * step, there
                break
        else:
            decrease = 0.0
        if decrease < 0.1 * barrier:
            barrier *= 0.3


def _feasible_stretch(
    along: Floats, spread: Floats, owner: Indices, n_units: int, k: int, start: float
) -> tuple[float, Floats]:
    """Nearly the least s for which B = wwᵀ + sK keeps Σz within k, and that z."""
    ratios = np.zeros(n_units)
    for unit in np.unique(owner):
        own = owner == unit
        ratios[unit] = along[own] @ np.linalg.lstsq(spread[np.ix_(own, own)], along[own])[0]
    low, high = 0.0, max(start, float(ratios.sum()) / k)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if (ratios / (ratios + middle)).sum() <= k else (middle, high)
    return high, ratios / (ratios + high)


def _round(
    scaled: Scaled, problem: Problem, k: int, z: Floats, limits: Limits
) -> tuple[Indices, Point]:
    """The groups of largest z, improved by swaps."""
    rules = problem.rules
    order = np.argsort(-z, kind="stable").tolist()
    chosen, rivals = order[:k], order[k : 3 * k + 20]
    factor = _triangle(np.column_stack([problem.X, problem.y]))
    short = Scaled(factor[:, :-1], factor[:, -1], problem.rho)
    best, improved = short.fit(rules.columns_of(chosen)), True
    while improved:
        improved = False
        for inside, outside in np.ndindex(k, len(rivals)):
            if limits.out_of_time():
                break
            trial = [*chosen[:inside], rivals[outside], *chosen[inside + 1 :]]
            if (fit := short.fit(rules.columns_of(trial))).objective < best.objective * (1 - 1e-9):
                best, improved, rivals[outside], chosen = fit, True, chosen[inside], trial
    return rules.columns_of(chosen), scaled.fit(rules.columns_of(chosen))


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))
