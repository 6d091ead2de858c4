"""Forward selection from a given model, by score tests on the quadratic around its fit."""

import math
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.problem.data import Rows
from exactsubset.runtime.stopping import stop_if_due
from exactsubset.selection.questions.refitting import refit, standardised, weights_of


def add_by_bic(
    rows: Rows, loss: Loss, intercept: bool, counts: bool, chosen: Indices, offers: list[Indices]
) -> Indices:
    """The chosen columns, and those of the offers that lower BIC. An offer enters whole."""
    weights, every = weights_of(rows), np.concatenate([chosen, *offers])
    if not counts:
        rows = replace(rows, weights=(weights := weights / weights.mean()))
    fit = refit(rows, chosen, loss, intercept)
    X, _, lengths = standardised(rows.X[:, every], weights, intercept)
    scores, information = loss.derivatives(
        rows.y, fit.eta, weights, X / lengths * math.sqrt(weights.sum())
    )
    owners = np.repeat(np.arange(-1, len(offers)), [len(chosen), *map(len, offers)])
    levels = np.where(fit.parameters.is_free(0), -1, -2)
    owners = np.append(np.broadcast_to(owners, (*fit.parameters.shape, len(owners))), levels)
    observed, slopes = loss.observed(rows.y), weights @ scores
    n = float(weights.sum() if observed is None else weights @ observed)
    charge, least = math.log(max(n, 2.0)), 1e-8 * information.diagonal().max()
    if loss.has_dispersion:
        charge *= loss.deviance(rows.y, fit.eta, weights) / max(n - len(chosen) - 1, 1)

    def root(offer: int) -> Floats:
        """Its product with its transpose inverts the offer's block of the information."""
        own = owners == offer
        values, vectors = np.linalg.eigh(information[np.ix_(own, own)])
        return np.asarray(vectors[:, values > least] / np.sqrt(values[values > least]))

    taken = [-1]
    while True:
        stop_if_due()
        swept = information[:, owners == taken[-1]] @ (last := root(taken[-1]))
        slopes = slopes - swept @ (slopes[owners == taken[-1]] @ last)
        information = information - swept @ swept.T
        steps = {
            one: slopes[owners == one] @ root(one) for one in range(len(offers)) if one not in taken
        }
        gains = {one: step @ step - charge * len(step) for one, step in steps.items()}
        if max(gains.values(), default=0.0) <= 0:
            return np.concatenate([chosen, *(offers[one] for one in taken[1:])])
        taken.append(max(gains, key=gains.__getitem__))
