"""Checks of a chosen model that are cheap enough for every run."""

from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.reporting import Hint
from exactsubset.problem.data import Rows
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.selection.questions.leaks import Leak, find_leak
from exactsubset.selection.questions.refitting import standardised, weighted_rows, weights_of
from exactsubset.selection.results import Selection

_FEW_ROWS, _FEW_SHARE = 5.0, 0.05  # A coefficient rests on few rows if they are under both.
_MOST_WORK = 2e9  # rows times the square of the columns
_BLOCK_ROWS = 8192
_NEARLY_ALL = 0.8  # of the deviance, explained
_DEVIANCE_PER_PARAMETER = 15.0  # Less than this left, and the few misfits set every coefficient.
_DRIFT_LEVEL = 0.01  # for all the chosen units together
_DRIFT_PER_EVENT = 0.005  # χ²; about the square of the residuals' correlation with time


@dataclass(frozen=True)
class Cautions:
    """What a user should know before relying on a model.

    Attributes:
        leak: The target follows from some columns.
        carried: For each column whose coefficient rests on a few rows, about how many.
        nearly_separated: So few rows are in doubt that the coefficients are too large.
        hint: Another family would suit the target better.
        drifting: The p-value of each unit that plainly breaks proportional hazards.
    """

    leak: Leak | None = None
    carried: dict[int, float] = field(default_factory=dict)
    nearly_separated: bool = False
    hint: Hint | None = None
    drifting: dict[int, float] = field(default_factory=dict)


def find_cautions(selection: Selection) -> Cautions:
    """A leak or separation hides the others. A ridge penalty makes a fit safe from a few rows."""
    with one_blas_thread(), np.errstate(all="ignore"):
        leak, prepared, model = find_leak(selection), selection.prepared, selection.model
        if leak or not isinstance(prepared.given, Rows):
            return Cautions(leak)
        rows, loss = weighted_rows(prepared.given), prepared.loss
        weights = weights_of(rows) / (1.0 if prepared.counts else weights_of(rows).mean())
        eta = rows.linear_predictor(model.coef, model.intercept)
        hint = loss.hint(rows.y, eta, weights, model.n_parameters)
        if model.separating or not len(model.support):
            return Cautions(hint=hint)
        drifting = _drifting(selection, rows, weights, eta)
        if selection.rho:
            return Cautions(hint=hint, drifting=drifting)
        is_close = (
            model.r2 >= _NEARLY_ALL
            and model.deviance < _DEVIANCE_PER_PARAMETER * model.n_parameters
        )
        if is_close and loss.target.n_classes:
            return Cautions(nearly_separated=True)
        information = weights * loss.working_weights(rows.y, eta, weights)
        copies = weights if prepared.counts else np.ones(len(weights))
        carriers = _carriers(rows.X, model.support, information, copies, prepared.intercept)
    few = carriers < min(_FEW_ROWS, _FEW_SHARE * copies.sum())
    carried = dict(zip(model.support[few].tolist(), carriers[few].tolist(), strict=True))
    return Cautions(carried=carried, hint=hint, drifting=drifting)


def _carriers(
    X: Floats, columns: Indices, information: Floats, copies: Floats, intercept: bool
) -> Floats:
    """For each coefficient, 1 / Σ (an observation's share of its variance)², or NaN.

    That is m where m rows share it equally, as those of a rare level do.
    """
    parts = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(X), _BLOCK_ROWS)]
    shares = information / information.sum()
    means = intercept * np.sum([shares[part] @ X[part][:, columns] for part in parts], axis=0)
    sizes = np.max([np.abs(X[part][:, columns] - means).max(axis=0) for part in parts], axis=0)

    def block(part: slice) -> Floats:
        centred = (X[part][:, columns] - means) / np.where(sizes > 0, sizes, 1.0)
        return np.asarray(centred * np.sqrt(shares[part, None]))

    inverse = None  # Each column is then judged alone.
    if len(X) * len(columns) ** 2 <= _MOST_WORK:
        gram = np.zeros((len(columns), len(columns)))
        for rows in map(block, parts):
            gram += rows.T @ rows
        inverse = np.linalg.pinv(np.nan_to_num(gram), 1e-12, hermitian=True)
    totals, squares = np.zeros((2, len(columns)))
    for part in parts:
        pulls = np.square(block(part) if inverse is None else block(part) @ inverse)
        totals += pulls.sum(axis=0)
        squares += (1 / copies[part]) @ np.square(pulls)
    return np.asarray(totals**2 / squares)


def _drifting(selection: Selection, rows: Rows, weights: Floats, eta: Floats) -> dict[int, float]:
    loss, support = selection.problem.loss, selection.model.support
    if not loss.has_baseline or len(rows.y) * len(support) ** 2 > _MOST_WORK:
        return {}
    X, _, lengths = standardised(rows.X[:, support], weights, True)
    X *= np.sqrt(weights.sum()) / lengths
    tests = loss.drift(rows.y, eta, weights, X, selection.problem.rules.unit_of[support])
    return {
        unit: p_value
        for unit, (statistic, p_value) in sorted(tests.items(), key=lambda test: test[1][1])
        if p_value < _DRIFT_LEVEL / len(tests)
        and statistic > _DRIFT_PER_EVENT * selection.prepared.n
    }
