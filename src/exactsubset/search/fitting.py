"""The fit on one subset: from the Gram matrix where that is accurate, and else from X."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from exactsubset.problem import Floats, Indices
from exactsubset.search.near_dependence import flag_dependent
from exactsubset.search.workspace import Workspace

# Past this trace of Q⁻¹, squaring the condition number costs too many digits.
_ILL_CONDITIONED = 1e8
# Up to this many multiplications, the double-double fit takes no longer than refinement.
_SMALL_FIT = 20_000


class _GramFit(NamedTuple):
    kept: Indices  # the columns that do not look dependent on earlier ones
    factor: Floats
    coef: Floats  # scaled
    value: float
    error: float
    inverse_trace: float


def subset_value(workspace: Workspace, units: tuple[int, ...], accuracy: float) -> float:
    """The objective of a fit on the subset as a share, with a relative error below `accuracy`.

    The fit leaves out columns that look dependent, so the precise one may be better.
    """
    if workspace.null_objective == 0:
        return 0.0
    columns = workspace.columns_of(units)
    fit = _fit_by_gram(workspace, columns)
    if fit is not None and fit.error <= accuracy * fit.value:
        return fit.value
    return _refine(workspace, columns, fit)[1] / workspace.null_objective


def subset_fit(
    workspace: Workspace, units: tuple[int, ...], precise: bool = False
) -> tuple[Floats, float]:
    """Coefficients for all of X's columns, and their objective computed from X."""
    columns = workspace.columns_of(units)
    coef = np.zeros(len(workspace.position))
    if workspace.null_objective == 0:
        return coef, 0.0
    fit = None if precise else _fit_by_gram(workspace, columns)
    coef[columns], objective = _refine(workspace, columns, fit)
    return coef, objective


def _fit_by_gram(workspace: Workspace, columns: Indices) -> _GramFit | None:
    kept = columns[workspace.data.nonzero[columns]]
    if not len(kept):
        return None
    frame, positions = workspace.root_frame, workspace.position[kept]
    if frame.gram is None:
        frame, positions = workspace.data.dense_frame(kept), np.arange(len(kept))
    assert frame.gram is not None
    dependent = np.zeros(len(kept), dtype=np.bool_)
    flag_dependent(frame.gram, positions, len(kept), np.zeros(1, np.int64), frame.slack, dependent)
    kept, positions = kept[~dependent], positions[~dependent]
    factor, failed = dpotrf(frame.gram[positions[:, None], positions], lower=True)
    if failed or not (inverse_trace := dpotri(factor, lower=True)[0].trace()) < _ILL_CONDITIONED:
        return None
    correlations = frame.correlations[positions]
    coef = dpotrs(factor, correlations, lower=True)[0]
    error = frame.slack * (1 + np.abs(coef).sum()) ** 2
    return _GramFit(kept, factor, coef, float(1 - coef @ correlations), error, inverse_trace)


def _refine(workspace: Workspace, columns: Indices, fit: _GramFit | None) -> tuple[Floats, float]:
    data, precise, rho = workspace.data, workspace.precise, workspace.problem.rho
    if fit is None or len(data.y) * len(columns) ** 2 <= _SMALL_FIT:
        return precise.fit(columns, often=workspace.many_sizes)[:2]
    lengths = data.lengths[fit.kept]
    with np.errstate(all="ignore"):
        kept_coef = fit.coef * data.y_length / lengths
        # Each round multiplies the error by about the Gram matrix's times its condition number.
        for _ in range(1 if fit.inverse_trace < 1e5 else 3):
            residual = precise.residual(fit.kept, kept_coef)
            gradient = data.products(residual, fit.kept) - rho * kept_coef / lengths
            kept_coef += dpotrs(fit.factor, gradient, lower=True)[0] / lengths
    if not np.isfinite(kept_coef).all():
        return precise.fit(columns)[:2]
    coef = np.zeros(len(columns))
    coef[np.searchsorted(columns, fit.kept)] = kept_coef
    return coef, precise.objective(columns, coef)
