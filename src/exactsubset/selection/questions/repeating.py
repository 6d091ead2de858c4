"""The whole procedure again, on other rows.

No repeat starts from the chosen subset. One that ran out of time would lean towards it, and so
towards rows that it is not meant to have seen.
"""

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.search.settings import Settings
from exactsubset.selection import CRITERIA, Method, Rows, Selection, Specification, select
from exactsubset.selection.folds import k_fold, strata_of


@dataclass(frozen=True)
class Procedure:
    method: Method
    specification: Specification

    @classmethod
    def of(cls, selection: Selection, method: Method, specification: Specification) -> "Procedure":
        """What "auto" stood for is kept: it depends on the table's shape, and not on its values."""
        criterion = selection.method if selection.method in CRITERIA else method.criterion
        folds = len(method.folds) if isinstance(method.folds, Sized) else method.folds
        return cls(replace(method, criterion=criterion, folds=folds, listed=False), specification)

    def repeat(self, rows: Rows, settings: Settings, origins: Indices | None = None) -> Selection:
        """Rows with the same one of `origins` are copies, and stay in one fold."""
        method = self.method
        if isinstance(method.folds, int) and method.k is None:
            origins = np.arange(len(rows.y)) if origins is None else origins
            _, firsts, places = np.unique(origins, return_index=True, return_inverse=True)
            strata = strata_of(rows, self.specification.family)
            strata = None if strata is None else strata[firsts]
            splits = k_fold(len(firsts), min(method.folds, len(firsts)), method.seed, strata)
            masks = (np.isin(places, held_out) for _, held_out in splits)
            method = replace(method, folds=[(~mask, mask) for mask in masks])
        selection = select(rows, method, self.specification, settings)
        if selection.interrupted:
            raise KeyboardInterrupt
        return selection
