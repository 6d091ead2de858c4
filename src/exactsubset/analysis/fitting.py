"""Fitting a table, and the outcome with the file's own names."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from exactsubset.analysis.model import Model
from exactsubset.analysis.preparation import folded_data, specify, whole_data
from exactsubset.analysis.request import Request
from exactsubset.numerics.compiling import load_kernels
from exactsubset.problem import Indices
from exactsubset.search.settings import Settings
from exactsubset.selection import Selection, choose_by_criterion, choose_by_cv, fit_size
from exactsubset.selection.data import Data
from exactsubset.tables.table import Table


@dataclass(frozen=True, eq=False)
class Analysis:
    table: Table = field(repr=False)
    data: Data = field(repr=False)
    request: Request
    settings: Settings
    selection: Selection
    seconds: float

    def names_of(self, support: Indices) -> tuple[str, ...]:
        return self.table.recipe.names_of(support.tolist())

    @property
    def selected(self) -> tuple[str, ...]:
        return self.names_of(self.selection.model.support)

    @property
    def included(self) -> tuple[str, ...]:
        return self.table.recipe.names_of(self.table.include)

    @cached_property
    def model(self) -> Model:
        recipe, fitted = self.table.recipe, self.selection.model
        columns = np.array(recipe.columns_of(self.selected), dtype=np.int64)
        return Model(recipe.restricted_to(self.selected), fitted.intercept, fitted.coef[columns])


def analyse(
    table: Table,
    request: Request,
    settings: Settings,
    on_fold: Callable[[int, int], object] | None = None,
) -> Analysis:
    """Fit the table. The time limit covers the search, but not reading or compiling."""
    _check_room_for_included(table, request)
    specification = specify(table, request.ridges[0], request.counts)
    folds = None if request.folds is None else folded_data(table, request.folds, request.seed)
    data = whole_data(table) if folds is None else folds.whole()
    load_kernels()
    start = time.monotonic()
    if request.k is not None:
        selection = fit_size(data, request.k, specification, settings)
    elif folds is None:
        selection = choose_by_criterion(
            data, request.criterion, request.k_max, specification, settings
        )
    else:
        selection = choose_by_cv(
            folds,
            request.k_max,
            specification,
            settings,
            alphas=request.ridges,
            one_se=request.one_se,
            on_fold=on_fold,
        )
    for column in np.flatnonzero(~np.isfinite(selection.model.coef)):
        name = table.recipe.column_names[column]
        raise ValueError(
            f"the coefficient of {name!r} is too large for float64; rescale the column"
        )
    return Analysis(table, data, request, settings, selection, time.monotonic() - start)


def _check_room_for_included(table: Table, request: Request) -> None:
    forced = len(table.recipe.names_of(table.include))
    for flag, size in (("-k", request.k), ("--k-max", request.k_max)):
        if size is not None and size < forced:
            raise ValueError(
                f"--include names {forced} column{'s' * (forced > 1)}, more than {flag} {size}; "
                "included columns count toward the size"
            )
