"""The best fit whose coefficients have given signs, by Lawson and Hanson's active set.

It is the plain fit of fewer columns: those left out would each move the wrong way.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.columns import lengths_of
from exactsubset.numerics.precise import Fit, PreciseData


class Pull(NamedTuple):
    """A plain fit of some of the columns. The arrays cover them all."""

    coef: Floats
    slopes: Floats  # the products with the residuals, the way that each coefficient would move
    margin: float  # how far off a slope may be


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
