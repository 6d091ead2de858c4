"""Seeded problems with bounds and constraints, and their optima by enumeration.

Each subset is fitted by trying every set of active bounds and constraints, or by CVXPY.
For a long run: PYTHONPATH=tests python tests/constrained_reference.py 2000
"""

import itertools
import sys

import numpy as np
from scipy.optimize import LinearConstraint

from exactsubset import InfeasibleError, solve, solve_quadratic, verify


def fit_by_clarabel(Q, c, low, high, A, lb, ub):
    """The least of ½βᵀQβ − cᵀβ, by the solver behind CVXPY; infinite if there is no point."""
    if not len(c):
        return 0.0 if (lb <= 0).all() and (ub >= 0).all() else np.inf
    import clarabel
    from scipy.sparse import csc_matrix

    scale = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1.0))
    equal, eye = lb == ub, np.eye(len(c))
    rows = np.vstack([A[equal], A[~equal], -A[~equal], eye, -eye])
    limits = np.concatenate([ub[equal], ub[~equal], -lb[~equal], high, -low])
    rows, limits = rows[np.isfinite(limits)] / scale, limits[np.isfinite(limits)]
    settings, n_equal = clarabel.DefaultSettings(), int(equal.sum())
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.ZeroConeT(n_equal), clarabel.NonnegativeConeT(len(limits) - n_equal)]
    unit = csc_matrix(np.triu(Q / scale / scale[:, None]))
    found = clarabel.DefaultSolver(
        unit, -c / scale, csc_matrix(rows), limits, cones, settings
    ).solve()
    status = str(found.status)
    if "Infeasible" in status:
        return np.inf if "Primal" in status else -np.inf
    return found.obj_val if "Solved" in status else np.nan


def ranked_subsets(Q, c, k, options, constant=0.0):
    """Every allowed subset's objective and columns, best first."""
    p, get = len(c), options.get
    Q = Q + get("rho", 0.0) * np.eye(p)
    low, high = (np.broadcast_to(end, p) for end in get("bounds") or (-np.inf, np.inf))
    signs = np.array(get("signs", np.zeros(p)))
    low, high = np.where(signs > 0, low.clip(0), low), np.where(signs < 0, high.clip(max=0), high)
    listed = get("constraints") or []
    A = np.vstack([np.empty((0, p)), *(one.A for one in listed)])
    lb, ub = (np.concatenate([[], *(getattr(one, e) for one in listed)]) for e in ("lb", "ub"))
    groups, costs = np.array(get("groups", range(p))), np.array(get("costs", np.ones(p)))
    labels, found = np.unique(groups), []
    for size in range(len(labels) + 1 if k is None else k + 1):
        for units in itertools.combinations(labels, size):
            held = np.isin(groups, units)
            if (
                held[list(get("include", []))].all()
                and not held[list(get("exclude", []))].any()
                and costs[held].sum() <= get("budget", np.inf)
                and all(held[a] <= held[b] for a, b in get("requires", []))
                and all(len(set(groups[s][held[s]])) <= n for s, n in get("at_most", []))
            ):
                own = Q[np.ix_(held, held)], c[held], low[held], high[held], A[:, held], lb, ub
                value = constant + fit_by_clarabel(*own) + get("penalty", 0.0) * costs[held].sum()
                found += [(value, tuple(np.flatnonzero(held)))] * bool(value != np.inf)
    return sorted(found)


def draw(seed, p=7):
    """X, y, k and the options of `solve`."""
    random = np.random.default_rng(seed)

    def chance(share):
        return random.random() < share

    n = random.choice([5, 12, 40])
    X = random.standard_normal((n, p)) + random.choice([0, 1, 4]) * random.standard_normal((n, 1))
    if chance(0.15):
        X[:, 1] = X[:, 0] if chance(0.5) else X[:, 2] - X[:, 3]
    if chance(0.12):
        X[:, 4] = 0.0
    if chance(0.2):
        X *= 2.0 ** random.integers(-4, 5, p)
    y = X @ (random.standard_normal(p) * (random.random(p) < 0.5)) + random.standard_normal(n)
    y *= random.choice([0.0, 0.02, 1.0, 1.0, 1.0])
    lows = [-np.inf, 0.0, 0.0, -0.3, 0.15, -0.6, 0.4]
    highs = [np.inf, np.inf, 0.45, 0.5, 0.6, -0.1, 0.4]
    kinds = random.integers(0, 7, p) if chance(0.4) else np.full(p, random.integers(0, 5))
    options = {"bounds": (np.take(lows, kinds), np.take(highs, kinds)), "constraints": []}
    if chance(0.55):
        options["constraints"].append(LinearConstraint(np.ones((1, p)), 1, 1))
    for _ in range(random.choice([0, 0, 1, 2])):
        row = random.standard_normal((1, p)) * (random.random(p) < 0.6)
        row[0, random.integers(p)], middle = 1.0, 0.4 * random.standard_normal()
        ends = [(middle, np.inf), (-np.inf, middle), (middle, middle + 0.2), (0, 0), (middle,) * 2]
        options["constraints"].append(LinearConstraint(row, *ends[random.integers(5)]))
    k, size = int(random.integers(1, 5)), 0.5 * (y @ y) or 1.0
    extras = {
        "rho": 0.5,
        "penalty": 0.03 * size,
        "costs": random.integers(0, 4, p) / 2,
        "budget": 2.5,
        "groups": [0, 1, 1, 2, 3, 3, *range(4, p - 2)],
        "include": [0],
        "exclude": [6],
        "requires": [(2, 5), (3, 4)],
        "at_most": [([0, 1, 3], 1)],
    }
    options |= {name: value for name, value in extras.items() if chance(0.2)}
    k = None if "penalty" in options and chance(0.5) else k
    if chance(0.2):
        options["signs"] = np.take([1, 1, 0, -1, 1, -1, 0], kinds) * (random.random(p) < 0.5)
    return X, y, k, options


def check_point(result, options):
    """That the coefficients meet the bounds exactly, and the constraints to their tolerance."""
    coef = result.coef.ravel()
    low, high = (
        np.broadcast_to(end, coef.shape) for end in options.get("bounds", (-np.inf, np.inf))
    )
    assert ((coef == 0) | ((low <= coef) & (coef <= high))).all()
    for one in options.get("constraints", []):
        tolerance = 1e-9 * np.abs(one.A) @ np.abs(coef)
        assert (one.lb - tolerance <= one.A @ coef).all()
        assert (one.A @ coef <= one.ub + tolerance).all()


def check(solver, first, second, k, options, ranked, size):
    """The solver's answer and its proof, against an enumeration. Returns the result, or None."""
    # An inequality may leave a flat direction with no end, along which no bound can be shown.
    ends = np.array(options.get("bounds", np.inf))
    flat = np.linalg.matrix_rank(first) < first.shape[1] and np.isinf(ends).any()
    flat &= solver is solve_quadratic or bool(options["constraints"])
    if any(np.isnan(value) for value, _ in ranked):
        return None
    try:
        result = solver(first, second, k, proof=True, **options)
    except ValueError as error:
        result = error
    if isinstance(result, ValueError):
        assert not ranked or (ranked[0][0] == -np.inf and "no minimum" in str(result)), result
        assert not isinstance(result, InfeasibleError) or result.status == "infeasible" or flat
        return None
    best = ranked[0][0]
    blur = 1e-8 * (size + abs(best))
    assert result.lower_bound <= best + blur, (result, best)
    assert abs(result.objective - best) <= 2e-6 * abs(best) + blur, (result, best)
    assert result.status == "optimal" or (flat and result.status == "numerical_limit"), result
    check_point(result, options)
    checked = verify(first, second, result.proof)
    assert checked.valid, checked.reason
    assert checked.optimal or result.status != "optimal", checked.reason
    assert abs(checked.objective - result.objective) <= blur
    assert checked.lower_bound <= best + blur
    return result


def check_rows(seed):
    X, y, k, options = draw(seed)
    ranked = ranked_subsets(X.T @ X, X.T @ y, k, options, 0.5 * y @ y)
    return check(solve, X, y, k, options, ranked, 1 + y @ y)


def check_quadratic(seed):
    X, y, k, options = draw(seed)
    random, Q = np.random.default_rng(seed), X.T @ X
    c = X.T @ y if seed % 2 else random.standard_normal(len(Q)) * np.sqrt(Q.diagonal() + 1)
    if seed % 5 == 0:
        del options["bounds"], options["constraints"]
    return check(solve_quadratic, Q, c, k, options, ranked_subsets(Q, c, k, options), 1 + y @ y)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        for one in (check_rows, check_quadratic):
            try:
                if (found := one(seed)) and found.status != "optimal":
                    print(one.__name__, seed, found.status)
            except Exception as error:  # so that a long run lists every failure
                print(one.__name__, seed, repr(error)[:330], flush=True)
