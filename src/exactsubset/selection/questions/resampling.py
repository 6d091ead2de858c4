"""The whole selection again on other rows, and how often the bootstrap then chooses each unit.

No repeat starts from the chosen subset. One that ran out of time would lean towards it, and so
towards rows that it is not meant to have seen.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.data import Rows
from exactsubset.result import Status
from exactsubset.runtime.stopping import StoppedError, stop_if_due
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import are_split, split_rows
from exactsubset.selection.questions.refitting import weighted_rows, weights_of
from exactsubset.selection.results import Selection
from exactsubset.selection.selecting import select
from exactsubset.selection.sharing import OnDone, share_out
from exactsubset.selection.specification import Method, Specification

FEWEST_RESAMPLES = 10  # a share of fewer would mislead
_TUNING_FOLDS = 5


@dataclass(frozen=True)
class Procedure:
    """What made a selection, without its data."""

    method: Method
    specification: Specification

    @classmethod
    def of(cls, selection: Selection) -> "Procedure":
        """A selection's procedure. It keeps what "auto" stood for, which the table's shape set."""
        method = replace(selection.method, criterion=selection.criterion or "auto", listed=False)
        return cls(method, selection.specification)

    def repeat(self, rows: Rows, settings: Settings) -> Selection:
        """Select on these rows, or raise `StoppedError`.

        The settings' time limit may cut the proof short, but not the tuning or the local search: a
        half-built model says nothing of the procedure. Only the caller's own limit stops those.
        """
        method = self.method
        if isinstance(method.folds, int):
            most = rows.weight_total if self.specification.counts else rows.n_rows
            method = replace(method, folds=min(method.folds, int(most)))
        for allowed in (settings, replace(settings, time_limit=None, node_limit=0)):
            stop_if_due()
            selection = select(rows, method, self.specification, allowed)
            if selection.interrupted:
                raise KeyboardInterrupt
            result, tuning = selection.model.result, selection.tuning
            is_starved = result.status is Status.TIME_LIMIT and not result.nodes
            if allowed.time_limit is not None and not _is_at_own_theta(selection):
                continue
            if not (is_starved or (tuning is not None and tuning.cut_short)):
                return selection
        raise StoppedError


def _is_at_own_theta(selection: Selection) -> bool:
    """Short of time, a search may be proved at a θ that is far from its subset's."""
    loss, model, rows = selection.problem.loss, selection.model, selection.prepared.given.stored
    if loss.theta is None:
        return True
    own = loss.refitted(rows.y, rows.linear_predictor(model.coef, model.intercept), rows.weights)
    return math.isclose(1 / loss.theta, 1 / (own.theta or 1.0), rel_tol=0.01, abs_tol=1e-4)


@dataclass(frozen=True, eq=False)
class Stability:
    """`resamples` of those `requested` were fitted, and `unproved` of them were left unproved.

    `frequency`, by unit, and `same_model` are shares of the fitted ones, which chose `subsets`.
    """

    resamples: int
    requested: int
    unproved: int
    frequency: Floats
    same_model: float
    subsets: tuple[tuple[int, ...], ...] = field(repr=False)

    def frequency_of(self, units: Iterable[int]) -> float:
        """The share of the resamples that chose any of these."""
        wanted = set(units)
        return sum(not wanted.isdisjoint(one) for one in self.subsets) / len(self.subsets)


def find_stability(
    selection: Selection, rows: Rows, count: int, settings: Settings, on_done: OnDone | None = None
) -> tuple[Stability | None, bool]:
    """The stability, or None if too few resamples were finished; and whether Ctrl-C was pressed."""
    procedure, count = Procedure.of(selection), max(count, FEWEST_RESAMPLES)
    resample = partial(_resample, _Population.of(rows, procedure), procedure)
    done, stop = share_out(resample, count, settings, on_done, at_least=0)
    if len(finished := [one for one in done.values() if one]) < FEWEST_RESAMPLES:
        return None, stop is not None
    subsets, proved = zip(*finished, strict=True)
    chosen = [unit for units in subsets for unit in units]
    frequency = np.bincount(chosen, minlength=selection.problem.rules.n_units) / len(subsets)
    same = subsets.count(selection.units) / len(subsets)
    found = Stability(len(subsets), count, proved.count(False), frequency, same, subsets)
    return found, stop is not None


@dataclass(frozen=True)
class _Population:
    """What resamples are drawn from: `sizes` observations of each of these `numbers` of `rows`.

    Under cross-validation the observations are dealt into `folds` first, so that all the copies of
    one stay together.
    """

    rows: Rows
    counts: bool
    numbers: Indices
    sizes: Floats
    folds: Indices | None = None

    @classmethod
    def of(cls, rows: Rows, procedure: Procedure) -> "_Population":
        method, loss = procedure.method, procedure.specification.loss
        rows = weighted_rows(rows)
        counts = are_split(weights_of(rows), procedure.specification.counts)
        if counts:  # A table of counts and its long form are then the same, in any order.
            firsts, places = rows.distinct()
            totals = np.bincount(places, rows.weights).astype(np.float64)
            order = np.argsort(_sort_keys(rows)[firsts], kind="stable")
            rows = replace(rows.take(firsts[order]), weights=totals[order])
        sizes = weights_of(rows) if counts else np.ones(len(rows.y))
        count = _TUNING_FOLDS if method.tuned and method.folds is None else method.folds
        if not isinstance(count, int):
            return cls(rows, counts, np.arange(len(sizes)), sizes)
        folds = split_rows(rows, min(count, int(sizes.sum())), method.seed, loss, counts)
        parts = [folds.held_out_numbers(fold) for fold in range(len(folds))]
        if counts:
            sizes = np.concatenate([weights_of(folds.held_out(fold)) for fold in range(len(folds))])
        fold_of = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        return cls(rows, counts, np.concatenate(parts), sizes, fold_of)


def _sort_keys(rows: Rows) -> Floats:
    """A number for each row, in an order that rounding in fills and curves does not change."""
    keys, random = np.zeros(len(rows.y)), np.random.default_rng(0)
    for part in (rows.X, rows.y.reshape(len(keys), -1)):
        sizes = np.maximum(part.max(axis=0, initial=1e-300), -part.min(axis=0, initial=0.0))
        keys += part @ (random.uniform(1, 2, len(sizes)) / sizes)
    return keys


def _resample(
    population: _Population, procedure: Procedure, position: int, settings: Settings
) -> tuple[tuple[int, ...], bool] | None:
    """The units chosen on one resample, and if that is proved. None if time ran out first."""
    random = np.random.default_rng([procedure.method.seed, position])
    rows, sizes = population.rows, population.sizes
    strata = procedure.specification.loss.target.strata(rows.y[population.numbers])
    strata, copies = 0 * sizes if strata is None else strata, np.zeros(len(sizes), dtype=np.int64)
    for members in (strata == label for label in np.unique(strata)):  # so that none goes missing
        total = sizes[members].sum()
        copies[members] = random.multinomial(int(total), sizes[members] / total)
    drawn = np.flatnonzero(copies) if population.counts else np.arange(len(copies)).repeat(copies)
    numbers = population.numbers[drawn]
    if population.counts:
        rows = replace(
            rows, weights=np.bincount(population.numbers, copies, len(rows.y)).astype(np.float64)
        )
        rows = replace(
            rows.part(numbers, np.unique(numbers)), weights=copies[drawn].astype(np.float64)
        )
    else:
        rows = rows.part(numbers, numbers)
    if population.folds is not None:
        masks = (population.folds[drawn] == fold for fold in np.unique(population.folds[drawn]))
        method = replace(procedure.method, folds=[(~mask, mask) for mask in masks])
        procedure = replace(procedure, method=method)
    try:
        selection = procedure.repeat(rows, settings)
    except StoppedError:
        return None
    return selection.units, selection.proved
