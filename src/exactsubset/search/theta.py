"""Searching under a loss with a shape θ, in which the likelihood is not convex.

A search holds θ, which is then estimated on the subset that it found, until it stays. The subset
that is best at its own θ is such a fixed point, but may not be the only one. So short searches
from several starts choose where to begin.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.losses import Loss
from exactsubset.problem import Problem
from exactsubset.problem.preparing import prepare
from exactsubset.runtime.clock import now
from exactsubset.runtime.stopping import should_stop, stopping_when
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings

Found = TypeVar("Found")

_STAYS = 1e-7  # a change in log θ
_MOST_ROUNDS = 30
_SHORT_SEARCH = 3e6  # ticks
_STARTING_SHARE = 0.2  # of the time limit
_OTHER_STARTS = 1.5, 10.0  # times the best θ so far


class _Profile(NamedTuple):
    """A subset at its own θ."""

    value: float  # minus the log-likelihood, with the ridge
    loss: Loss


def with_own_theta(
    loss: Loss,
    settings: Settings,
    state: Callable[[Loss], Problem],
    search: Callable[[Loss, Settings], tuple[Found, Indices | None]],
) -> Found:
    """What `search` finds at the θ of the columns that it returns. `state` gives its problem.

    A search that was interrupted returns None for the columns.
    """
    if loss.theta is None:
        return search(loss, settings)[0]
    start, limit = now(), math.inf if settings.time_limit is None else settings.time_limit
    with stopping_when(lambda: now() - start > _STARTING_SHARE * limit):
        loss = _starting_loss(state, loss)
    for _ in range(_MOST_ROUNDS):
        before = now()
        found, columns = search(loss, replace(settings, time_limit=max(limit - before + start, 0)))
        own = loss if columns is None else _profile(state(loss), columns).loss
        # Another search that could not get as far would lose the subset.
        if _has_stayed(loss, own) or should_stop() or 2 * now() - before - start > limit:
            break
        loss = own
    return found


def _starting_loss(state: Callable[[Loss], Problem], loss: Loss) -> Loss:
    problem, seen = state(loss), dict[bytes, _Profile]()
    loss = _profile(problem, problem.rules.columns_of(problem.rules.included)).loss
    for factor in (1.0, *_OTHER_STARTS):
        loss = loss.shaped(factor * (loss.theta or 1.0))
        while not should_stop():
            columns, price = _search_briefly(problem := state(loss))
            if columns.tobytes() in seen:
                break
            value, loss = _profile(problem, columns)
            seen[columns.tobytes()] = _Profile(value + price, loss)
        loss = min(seen.values(), key=lambda one: one.value, default=_Profile(0.0, loss)).loss
    return loss


def _search_briefly(problem: Problem) -> tuple[Indices, float]:
    """A good subset's columns, and what the price adds to its fit."""
    with open_session(problem, settings := Settings()) as session:
        (tree,), family = session.search([problem], settings, ticks=_SHORT_SEARCH), session.family
        if session.limits.interrupted:
            raise KeyboardInterrupt
        merit, units, _ = tree.incumbents.best
        price = (merit - family.evaluate(units, 1e-9).fit) * family.scale
    return problem.rules.columns_of(units), price


def _profile(problem: Problem, columns: Indices) -> _Profile:
    """The coefficients and θ are nearly orthogonal, so fitting each in turn is quick."""
    # Imported here, since least squares has no use for their kernels.
    from exactsubset.likelihood.careful import fit_subset
    from exactsubset.likelihood.design import Design

    whole, loss, signs = problem.prepared, problem.loss, problem.rules.signs
    kept, own = np.append(columns, 0), np.arange(len(columns))  # X must not be empty
    rows, signs = (
        replace(whole.rows, X=whole.rows.X[:, kept]),
        None if signs is None else signs[kept],
    )
    for _ in range(_MOST_ROUNDS):
        prepared = prepare(rows, loss, intercept=whole.intercept, scale=whole.scaled)
        design = Design(prepared, problem.rho)
        fit = fit_subset(design, prepared.precise(problem.rho), own, signs)[0]
        coef, intercept = design.restore(fit)
        eta = rows.linear_predictor(prepared.restore(coef), intercept)
        held, loss = loss, loss.refitted(rows.y, eta, rows.weights)
        if _has_stayed(held, loss, 0.01) or should_stop():
            break
    return _Profile(
        fit.value * design.scale + (held.saturated(rows.y, rows.weights) or 0) / 2, loss
    )


def _has_stayed(held: Loss, refitted: Loss, share: float = 1.0) -> bool:
    """Where θ is large the likelihood is flat in it, and only a change in 1/θ matters."""
    before, after = held.theta or 1.0, refitted.theta or 1.0
    return abs(math.log(after / before)) <= share * _STAYS * max(1.0, before)
