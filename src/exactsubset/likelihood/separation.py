"""Whether a fit could be bettered without end, and by which columns."""

from collections.abc import Callable

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.likelihood.design import Design, Fitted
from exactsubset.likelihood.records import HELD, STATE
from exactsubset.likelihood.tangent import hessian_of
from exactsubset.losses.canonical import CARRIED, END, RISK_SETS, SOFTMAX
from exactsubset.losses.compiled.form import WEIGHT, Form, Y

_RUNNING_OFF = 1e-9  # a part of the loss, as a share of the empty model's fit
_NULL = 1e-13  # an eigenvalue, as a share of what a column has on the diagonal
_NEGLIGIBLE = 1e-7
_MOST_SECONDS = 2.0  # for the linear program

# For a change in η, what it does to each part of the loss that runs off. Less is better.
Margins = Callable[[Floats], Floats]


def separating_columns(design: Design, fit: Fitted) -> tuple[int, ...]:
    """The columns of a direction that fits some rows ever better and changes no other row."""
    spread, margins = _running_off(design.data.form, fit.point)
    if design.rho or not len(margins(spread)) or len(fit.live) == len(design.shared):
        return ()
    direction = fit.coef
    if fit.value > design.slack or (
        design.data.form.kind < SOFTMAX and design.data.form.rows[Y].any()
    ):
        form = design.data.form
        rows = form.rows.copy()  # equal weights, so that a light row still holds a direction back
        rows[WEIGHT] = rows[WEIGHT] if form.kind == RISK_SETS else (rows[WEIGHT] > 0) / design.n
        data = design.data._replace(form=form._replace(rows=rows))
        squares, axes = np.linalg.eigh(hessian_of(data, fit.live, spread))
        null = axes[:, squares <= _NULL * max(squares[-1], 1e-3 * rows[WEIGHT].sum())]
        if not null.size:
            return ()
        from scipy.optimize import linprog  # slow to import, and seldom needed

        moves = np.array([margins(design.image(fit.live, axis)) for axis in null.T.copy()]).T
        moves = np.unique(np.where(np.abs(moves) > _NEGLIGIBLE, moves, 0.0).round(12), axis=0)
        limits = {"bounds": (-1, 1), "options": {"time_limit": _MOST_SECONDS}}
        best = linprog(moves.sum(axis=0), moves, np.zeros(len(moves)), **limits)
        if not (best.success and best.fun < -1e-5):
            return ()
        direction = null @ best.x
    named = (
        fit.live[np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()] // design.n_predictors
    )
    return tuple(np.unique(named[named < design.p]).tolist())


def _running_off(form: Form, point: Floats) -> tuple[Floats, Margins]:
    """A spread with no curvature in the parts of the loss that run off, and their margins."""
    weights, y, height = form.rows[WEIGHT], form.rows[Y], form.height
    if form.kind == RISK_SETS:  # the fit has taken them out of its risk sets
        lasts, spread = form.times[END].astype(np.int64) - 1, point[HELD].copy()
        rows = np.flatnonzero(spread[: lasts[-1]] == 0)
        breaks = np.flatnonzero((spread[height:][: len(lasts)] == 0) & (form.times[CARRIED] == 1))
        behind = np.append(rows, lasts[breaks - 1])
        ahead = np.append(lasts[np.searchsorted(lasts, rows)], lasts[breaks])
        return 1.0 * (spread > 0), lambda image: image[behind] - image[ahead]
    running = (y == 0) & (weights > 0) & (weights * point[STATE] < _RUNNING_OFF)
    at = np.flatnonzero(running)
    if form.kind == SOFTMAX:
        own = y.reshape(-1, height).argmax(axis=0)[at % height] * height + at % height
        return 1.0 * ~running, lambda image: image[at] - image[own]
    return 1.0 * ~running, lambda image: image[at]
