"""A table of any height as triangular factors, built chunk by chunk."""

import numpy as np
from scipy.linalg.lapack import dtpqrt

from exactsubset.arrays import Floats
from exactsubset.problem import check_count
from exactsubset.problem.data import Summary
from exactsubset.problem.huge_cells import HUGE, middles_and_deviations
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.tables import limits
from exactsubset.tables.table import Chunk, Table

_PANEL_CELLS = 2**15  # folded into the factor at a time, so that they stay in the cache


def summarise(
    table: Table, n_folds: int = 1, seed: int = 0, extra_columns: int = 0
) -> list[Summary]:
    """The summary of each fold's rows, in one pass. With one fold, that of the whole table.

    The folds are those of `folds.k_fold`, at the cost of a byte a row. The same file gives
    the same bits, whatever the number of threads. The chunks may have `extra_columns` after X.
    """
    n_folds = check_count("the number of folds", n_folds, minimum=1)
    if n_folds > table.rows_used:
        raise ValueError(f"there are more folds ({n_folds}) than rows ({table.rows_used})")
    width = len(table.recipe.column_names) + extra_columns + 2
    if n_folds * width**2 > limits.MOST_CELLS_IN_MEMORY:
        raise ValueError(
            f"{n_folds:,} folds of a streamed table of {width - 2:,} columns would take too much "
            "memory. Give --cv fewer folds."
        )
    factors = [_RunningFactor(width) for _ in range(n_folds)]
    if n_folds > 1:
        cycle = np.arange(n_folds, dtype=np.min_scalar_type(n_folds))
        fold_of = np.tile(cycle, -(-table.rows_used // n_folds))[: table.rows_used]
        np.random.default_rng(seed).shuffle(fold_of)
    start = 0
    with one_blas_thread():
        for chunk in table.chunks():
            if n_folds == 1:
                factors[0].add(chunk, slice(None))
                continue
            folds = fold_of[start : start + len(chunk.y)]
            for fold in np.unique(folds):
                factors[fold].add(chunk, np.flatnonzero(folds == fold))
            start += len(chunk.y)
    return [factor.summary() for factor in factors]


class _RunningFactor:
    """R of the weighted rows [1, z − origin], for z in [X y].

    Its first row gives the means, and the rest is the factor of the centred rows. The origin is
    near the means, so that a column such as a timestamp loses none of its digits to its size.
    """

    def __init__(self, width: int) -> None:
        self._factor = np.zeros((width, width), order="F")
        self._origin = np.zeros(width - 1)
        self._n_rows, self._weight_total, self._whole_weights = 0, 0.0, True
        self._usual: tuple[Floats, Floats] | None = None  # each column's middle and deviation
        self._has_huge_cells = False

    def add(self, chunk: Chunk, rows: slice | np.ndarray) -> None:
        X, y = chunk.X[rows], chunk.y[rows]
        weights = None if chunk.weights is None else chunk.weights[rows]
        width = len(self._factor)
        step = max(_PANEL_CELLS // width, 256)
        for start in range(0, len(y), step):
            part = slice(start, start + step)
            panel = np.empty((len(y[part]), width), order="F")
            panel[:, 0], panel[:, 1:-1], panel[:, -1] = 1.0, X[part], y[part]
            self._add_panel(panel, None if weights is None else weights[part])

    def _add_panel(self, panel: Floats, weights: Floats | None) -> None:
        total = float(len(panel) if weights is None else weights.sum())
        values = panel[:, 1:]
        middles, deviations = self._usual = self._usual or middles_and_deviations(values.T)
        reach = np.maximum(values.max(axis=0) - middles, middles - values.min(axis=0))
        self._has_huge_cells |= bool((reach > HUGE**2 * deviations).any())
        if total > self._weight_total / 64:  # Later panels barely move the means.
            self._move_origin(values, weights, total)
        values -= self._origin
        if weights is not None:
            panel *= np.sqrt(weights)[:, None]
            self._whole_weights &= not (weights % 1).any()
        block_size = min(8 if len(self._factor) < 200 else 32, len(self._factor))
        self._factor = dtpqrt(0, block_size, self._factor, panel, overwrite_a=1, overwrite_b=1)[0]
        self._n_rows += len(panel)
        self._weight_total += total

    def _move_origin(self, values: Floats, weights: Floats | None, total: float) -> None:
        """Move the origin to about the mean of these rows and those before them."""
        # From the first row, so that a constant column becomes exactly zero.
        offsets = values - values[0]
        shift = (offsets if weights is None else offsets * weights[:, None]).sum(axis=0) / total
        origin = values[0] + shift
        if self._n_rows:
            means = self._means()
            origin = means + (origin - means) * (total / (total + self._weight_total))
            self._factor[0, 1:] += self._factor[0, 0] * (self._origin - origin)
        self._origin = origin

    def _means(self) -> Floats:
        return self._origin + self._factor[0, 1:] / self._factor[0, 0]

    def summary(self) -> Summary:
        factor = np.triu(self._factor[1:, 1:])
        if not np.isfinite(factor).all():
            raise ValueError("the table's values are too large for float64; rescale them")
        return Summary(
            factor,
            self._means(),
            self._n_rows,
            self._weight_total,
            self._whole_weights,
            self._has_huge_cells,
        )
