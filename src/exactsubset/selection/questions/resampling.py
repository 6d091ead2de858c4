"""The whole selection again on other rows, and how often the bootstrap then chooses each unit.

No repeat starts from the chosen subset. One that ran out of time would lean towards it, and so
towards rows that it is not meant to have seen.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.data import Rows
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import k_fold
from exactsubset.selection.results import Selection
from exactsubset.selection.selecting import select
from exactsubset.selection.sharing import OnDone, share_out
from exactsubset.selection.specification import Method, Specification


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

    def repeat(self, rows: Rows, settings: Settings, origins: Indices | None = None) -> Selection:
        """Select on these rows. Those with the same origin are copies, and stay in one fold."""
        method = self.method
        if isinstance(method.folds, int) and method.k is None:
            origins = np.arange(len(rows.y)) if origins is None else origins
            _, firsts, places = np.unique(origins, return_index=True, return_inverse=True)
            strata = self.specification.loss.target.strata(rows.y[firsts])
            splits = k_fold(len(firsts), min(method.folds, len(firsts)), method.seed, strata)
            masks = (np.isin(places, held_out) for _, held_out in splits)
            method = replace(method, folds=[(~mask, mask) for mask in masks])
        selection = select(rows, method, self.specification, settings)
        if selection.interrupted:
            raise KeyboardInterrupt
        return selection


@dataclass(frozen=True, eq=False)
class Stability:
    """`resamples` of those `requested` were fitted, and `unproved` of them were left unproved.

    `frequency`, by unit, and `same_model` are shares of the fitted ones.
    """

    resamples: int
    requested: int
    unproved: int
    frequency: Floats
    same_model: float


def find_stability(
    selection: Selection, rows: Rows, count: int, settings: Settings, on_done: OnDone | None = None
) -> tuple[Stability | None, bool]:
    """The stability, or None if no resample was finished; and whether Ctrl-C was pressed."""
    counts = rows.whole_weights and selection.prepared.n == rows.weight_total
    resample = partial(_resample, rows, counts, Procedure.of(selection))
    done, stop = share_out(resample, count, settings, on_done, at_least=1)
    if not done:
        return None, stop is not None
    subsets, proved = zip(*done.values(), strict=True)
    chosen = [unit for units in subsets for unit in units]
    frequency = np.bincount(chosen, minlength=selection.problem.rules.n_units) / len(done)
    same = subsets.count(selection.units) / len(done)
    return Stability(len(done), count, proved.count(False), frequency, same), stop is not None


def _resample(
    rows: Rows, counts: bool, procedure: Procedure, position: int, settings: Settings
) -> tuple[tuple[int, ...], bool]:
    """The units chosen on one resample, and if that is proved. With `counts`, weights are rows."""
    random = np.random.default_rng([procedure.method.seed, position])
    sizes = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    sizes, copies = sizes if counts else np.sign(sizes), np.zeros(len(sizes), dtype=np.int64)
    classes = [sizes > 0]
    if procedure.specification.loss.target.n_classes:  # Each keeps its size, so none goes missing.
        classes = [rows.y == label for label in np.unique(rows.y)]
    for members in classes:
        total = sizes[members].sum()
        copies[members] = random.multinomial(int(total), sizes[members] / total)
    drawn = np.flatnonzero(copies) if counts else np.repeat(np.arange(len(copies)), copies)
    rows = replace(rows, weights=copies.astype(np.float64)) if counts else rows
    selection = procedure.repeat(rows.part(drawn, drawn), settings, drawn)
    return selection.units, selection.proved
