"""The fit on one subset: from the Gram matrix where that is accurate, and else from X."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.precise import Fit
from exactsubset.search.presolve.near_dependence import flag_dependent
from exactsubset.search.presolve.workspace import Workspace

# Past this trace of Q⁻¹, squaring the condition number costs too many digits.
_ILL_CONDITIONED = 1e8
_DEPENDENT = 1e-10
# Up to this many multiplications, the double-double fit takes no longer than refinement.
_SMALL_FIT = 20_000
_NEARLY_PERFECT = 1e-18  # of ½yᵀy, where the last digit of each coefficient counts


class GramFit(NamedTuple):
    kept: Mask  # the columns that add to the rank
    factor: Floats
    coef: Floats  # scaled
    value: float
    error: float
    inverse_trace: float


def fit_by_gram(workspace: Workspace, columns: Indices) -> GramFit | None:
    """None unless the columns are well conditioned, but for the root's exact dependences."""
    kept = workspace.data.nonzero[columns]
    if not kept.any():
        return None
    gram, correlations, slack = gram_of(workspace, columns[kept])
    if n_spare := workspace.dependences.count_among(workspace.position[columns[kept]]):
        spare, no_units = np.zeros(len(gram), dtype=np.bool_), np.zeros(1, np.int64)
        flag_dependent(gram, np.arange(len(gram)), len(gram), no_units, _DEPENDENT, spare)
        if np.count_nonzero(spare) != n_spare:
            return None
        kept[kept], gram, correlations = ~spare, gram[np.ix_(~spare, ~spare)], correlations[~spare]
    factor, failed = dpotrf(gram, lower=True)
    if failed or not (inverse_trace := dpotri(factor, lower=True)[0].trace()) < _ILL_CONDITIONED:
        return None
    coef = dpotrs(factor, correlations, lower=True)[0]
    error = slack * (1 + np.abs(coef).sum()) ** 2
    return GramFit(kept, factor, coef, float(1 - coef @ correlations), error, inverse_trace)


def refine(workspace: Workspace, columns: Indices, fit: GramFit | None) -> Fit:
    """Coefficients, and their objective computed from X. Only the precise fit has a bound."""
    data, precise, rho = workspace.data, workspace.precise, workspace.problem.rho
    if fit is None or len(data.y) * len(columns) ** 2 <= _SMALL_FIT:
        return precise.fit(columns, often=fit is None)
    kept = columns[fit.kept]
    lengths = data.lengths[kept]
    with np.errstate(all="ignore"):
        kept_coef = fit.coef * data.y_length / lengths
        # Each round multiplies the error by about the Gram matrix's times its condition number.
        for _ in range(1 if fit.inverse_trace < 1e5 and fit.value > 1e-6 else 3):
            residual = precise.residual(kept, kept_coef)
            gradient = data.products(residual, kept) - rho * kept_coef / lengths
            kept_coef += dpotrs(fit.factor, gradient, lower=True)[0] / lengths
    coef = np.zeros(len(columns))
    coef[fit.kept] = kept_coef
    objective = precise.objective(columns, coef) if np.isfinite(coef).all() else 0.0
    if objective <= _NEARLY_PERFECT * data.y_length**2:
        return precise.fit(columns)
    return Fit(coef, objective, 0.0, fit.kept)


def gram_of(workspace: Workspace, columns: Indices) -> tuple[Floats, Floats, float]:
    """With their products with y, and how far off an entry may be."""
    frame, positions = workspace.root_frame, workspace.position[columns]
    if frame.gram is None:
        frame, positions = workspace.data.dense_frame(columns), np.arange(len(columns))
    assert frame.gram is not None
    return frame.gram[positions[:, None], positions], frame.correlations[positions], frame.slack
