"""Whether a fit could be bettered without end, and by which columns."""

import numpy as np

from exactsubset.likelihood.design import Design, Fitted
from exactsubset.likelihood.passes import WEIGHT, Y

_RUNNING_OFF = 1e-9  # a row's loss, as a share of the empty model's fit
_NEGLIGIBLE = 1e-7


def separating_columns(design: Design, fit: Fitted) -> tuple[int, ...]:
    """The columns of a direction that fits some rows ever better and changes no other row."""
    matrix, rows, n = design.data.columns, design.data.rows, design.n
    running = (rows[Y, :n] == 0) & (rows[WEIGHT, :n] * fit.means[:n] < _RUNNING_OFF)
    if design.rho or not running.any():
        return ()
    block, direction = matrix[fit.live, :n].T, fit.coef
    if not (running.all() and fit.value <= design.slack):
        rest = np.linalg.qr(np.vstack([block[~running], np.zeros((len(fit.live),) * 2)]), mode="r")
        _, lengths, axes = np.linalg.svd(rest)
        null = axes[lengths <= 1e-11 * lengths.max(initial=0.0)].T
        if not null.size:
            return ()
        from scipy.optimize import linprog  # slow to import, and seldom needed

        moves = np.unique((block[running] @ null).round(12), axis=0)
        best = linprog(moves.sum(axis=0), moves, np.zeros(len(moves)), bounds=(-1, 1))
        if not (best.success and best.fun < -1e-5):
            return ()
        direction = null @ best.x
    named = (np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()) & (fit.live < design.p)
    return tuple(fit.live[named].tolist())
