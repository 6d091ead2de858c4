"""The best fit whose coefficients have given signs, by Lawson and Hanson's active set.

It is the plain fit of fewer columns: those left out would each move the wrong way.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.columns import lengths_of
from exactsubset.numerics.precise import Fit, PreciseData


class Pull(NamedTuple):
    """A plain fit of some of the columns. The arrays cover them all."""

    coef: Floats
    slopes: Floats  # the products with the residuals, the way that each coefficient would move
    margin: float  # how far off a slope may be


class GramBound(NamedTuple):
    plain: float
    signed: float
    rank: int
    used: Indices  # the columns that seem not to be held at 0


def bound_by_gram(gram: Floats, columns: Indices, signs: Floats) -> GramBound | None:
    """From a Gram matrix of these columns and then y, whose diagonal was lowered for its rounding.

    Raising a column's product with y the way of its sign only lowers the fit of allowed
    coefficients. So the plain fit is then a bound, however roughly the rises were chosen. None
    unless the columns are shown to be independent.
    """
    from scipy.optimize import nnls  # slow to import

    factor, failed = dpotrf(gram, lower=True)
    if failed or not (plain := float(factor[-1, -1]) ** 2) > 0:
        return None
    rises, held = np.zeros(len(signs)), signs != 0
    if held.any():
        pulls = dtrtrs(factor[:-1, :-1], np.diag(-signs)[:, held], lower=True)[0]
        with suppress(RuntimeError, ValueError):  # it did not converge, or overflowed
            rises[held] = np.fmax(nnls(pulls, factor[-1, :-1])[0], 0.0)
    raised = gram.copy()
    raised[-1, :-1] += signs * rises
    factor, failed = dpotrf(raised, lower=True)
    signed = float(factor[-1, -1]) ** 2
    if failed or not signed > 0:
        return None
    return GramBound(plain, signed, len(columns), columns[rises == 0])


def choose_columns(signs: Floats, fit: Callable[[Mask], Pull]) -> tuple[Mask, Mask]:
    """The columns of a fit with the right signs, and those of a fit that none such is below."""
    used = np.ones(len(signs), dtype=bool)
    while (wrong := (now := fit(used)).coef * signs < 0).any():
        used = used & ~wrong
    refused = np.zeros(len(signs), dtype=bool)
    for _ in range(3 * len(signs)):
        wishes = np.where(used | refused, -np.inf, signs * now.slopes)
        if not wishes.max() > now.margin:
            break
        before, coef, used = used, now.coef, used.copy()
        used[entering := wishes.argmax()] = True
        while (wrong := (now := fit(used)).coef * signs < 0).any():
            shares = coef[wrong] / (coef[wrong] - now.coef[wrong])
            coef = coef + shares.min() * (now.coef - coef)
            used[np.flatnonzero(wrong)[shares.argmin()]] = False
        refused[entering] = np.array_equal(used, before)  # only rounding asked for it
    wider = used
    while (doubtful := ~(wider | (signs * now.slopes < -now.margin))).any():
        now = fit(wider := wider | doubtful)
    return used, wider


def fit_signed_squares(
    precise: PreciseData, columns: Indices, signs: Floats, often: bool
) -> tuple[Fit, Mask]:
    """As `PreciseData.fit`, with the rank of all the columns; and those whose fit is the bound."""
    block, fits = precise.X[:, columns], dict[bytes, Fit]()
    lengths = np.hypot(lengths_of(block.T), math.sqrt(precise.rho))
    block = block / np.where(lengths > 0, lengths, 1.0)

    def plain(used: Mask) -> Fit:
        if (key := used.tobytes()) not in fits:
            fit, coef = precise.fit(columns[used], often=often), np.zeros(len(columns))
            coef[used] = fit.coef
            fits[key] = fit._replace(coef=coef)
        return fits[key]

    def pull(used: Mask) -> Pull:
        fit = plain(used)
        # The residuals are no further from the exact ones than the fit's excess allows.
        blur = fit.objective - fit.bound + ((len(block) + 16) * 2.0**-50) ** 2 * fit.objective
        margin = math.sqrt(4 * blur + 1e-14 * fit.objective)
        return Pull(fit.coef, precise.residual(columns, fit.coef) @ block, margin)

    if not len(columns):
        return precise.fit(columns), np.zeros(0, dtype=bool)
    used, wider = choose_columns(signs[columns], pull)
    kept = plain(np.ones(len(columns), dtype=bool)).kept
    return plain(used)._replace(
        bound=min(plain(wider).bound, plain(used).objective), kept=kept
    ), wider
