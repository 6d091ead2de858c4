"""The subsets on offer: their sizes, their numbers of parameters, and their fits."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from exactsubset.problem import Floats, Indices, Problem, check_count
from exactsubset.result import Alternative, Result
from exactsubset.selection.data import triangular_factor
from exactsubset.selection.outcome import Model, RunnerUp, Specification
from exactsubset.selection.preparing import Prepared

# Up to this many columns, factorising them all costs little beside the search.
_FACTORISED_COLUMNS = 1000
_BLOCK_ROWS = 4096


class Candidates:
    """The subsets that a specification allows on prepared data."""

    def __init__(self, prepared: Prepared, specification: Specification) -> None:
        self.prepared = prepared
        self._problem = problem = specification.problem(prepared, prepared.X.shape[1])
        self.alpha = problem.rho
        self.smallest = len(problem.included)
        self.largest = problem.n_units - len(problem.excluded)
        self._varying = prepared.lengths > 0
        self._widths = np.bincount(problem.unit_of, self._varying).astype(np.int64)
        free = self._widths > 0
        free[problem.included] = free[problem.excluded] = False
        self._free = np.flatnonzero(free)
        self._forced_columns = problem.columns_of(problem.included)
        self._all_columns = self._usable(problem.columns_of([*problem.included, *self._free]))
        self._ranks: dict[bytes, int] = {}
        self._factor: Floats | None = None

    def problem(self, k: int) -> Problem:
        return replace(self._problem, k=k)

    def check_size(self, name: str, k: int) -> int:
        """The size, or the largest there is if that is smaller."""
        k = check_count(name, k)
        if k < self.smallest:
            noun = "columns" if self._problem.n_units == len(self._varying) else "groups"
            raise ValueError(
                f"include names {self.smallest} {noun}, more than {name} = {k}; "
                f"included {noun} count toward the size"
            )
        return min(k, self.largest)

    @property
    def n_free(self) -> int:
        """The groups that are neither forced in, forced out nor constant."""
        return len(self._free)

    @property
    def crowded(self) -> bool:
        """Whether the model with every column has too few rows behind each coefficient."""
        most = len(self._all_columns) + self.prepared.intercept
        return 2 * most > self.prepared.n or most > self.prepared.n_distinct

    def default_k_max(self, most_free: int) -> int:
        """Every size, but no more than the rows can support, nor `most_free` beyond `include`."""
        extra = min(self.n_free, most_free)
        if self.crowded and extra:
            # Past about n / log p columns, the best of so many subsets fits noise almost exactly.
            rows = self.prepared.n_distinct - len(self._forced_columns)
            widths = np.sort(self._widths[self._free])[::-1]
            typical = int(rows / math.log(self.n_free + 1) / widths.mean())
            widest = int(np.searchsorted(np.cumsum(widths), rows / 2, side="right"))
            extra = max(1, min(extra, typical, widest))
        return self.smallest + extra

    def n_parameters(self, columns: Indices) -> int:
        return self.prepared.intercept + self._rank(columns)

    def n_chosen(self, columns: Indices) -> int:
        """The groups among these columns that were free to stay out, less any that add nothing."""
        groups = len(np.unique(self._problem.unit_of[self._usable(columns)]))
        forced = np.count_nonzero(self._widths[self._problem.included])
        added = self._rank(columns) - self._rank(self._forced_columns)
        return max(0, min(groups - int(forced), added))

    def fewest_parameters(self, k: int) -> int:
        """A lower bound for subsets of k groups in which every free group adds a parameter.

        Any other subset has the same fit as one of a smaller size.
        """
        extra = k - self.smallest
        ranks, overlap = self._group_ranks
        narrowest = int(ranks[:extra].sum()) - overlap
        return self.n_parameters(self._forced_columns) + max(extra, narrowest)

    def full_fit(self) -> tuple[float, int] | None:
        """Twice the objective of the model with every column, and its number of parameters.

        None if that model leaves no residual degree of freedom.
        """
        columns = self._all_columns
        if len(columns) >= 2 * self.prepared.n_distinct:
            return None
        self._factorise()
        n_parameters = self.n_parameters(columns)
        if n_parameters >= self.prepared.n_distinct:
            return None
        coef, rss = self._refit(columns)
        return rss + self.alpha * float(coef @ coef), n_parameters

    def model(self, k: int, result: Result) -> Model:
        coef, intercept = self.prepared.restore(result.coef)
        rss = self._rss(result.objective, result.coef)
        parameters = self.n_parameters(result.support)
        return Model(k, result.support, coef, intercept, rss, self._r2(rss), parameters, result)

    def runner_up(self, other: Alternative) -> RunnerUp:
        fitted, _ = self._refit(other.support)
        rss = self._rss(other.objective, fitted)
        coef, intercept = self.prepared.restore(fitted)
        return RunnerUp(other.support, coef, intercept, other.objective, rss, self._r2(rss))

    def _rss(self, objective: float, coef: Floats) -> float:
        return max(2 * objective - (self.alpha * float(coef @ coef) if self.alpha else 0.0), 0.0)

    def _r2(self, rss: float) -> float:
        return max(1 - rss / self.prepared.total, 0.0) if self.prepared.total else 1.0

    def _usable(self, columns: Indices) -> Indices:
        return columns[self._varying[columns]]

    @cached_property
    def _group_ranks(self) -> tuple[Indices, int]:
        """The free groups' ranks, sorted, and how much of their sum is lost among all groups."""
        ranks = self._widths[self._free]
        if self.alpha or ranks.max(initial=1) == 1:
            return np.sort(ranks), 0
        if len(self._all_columns) > _FACTORISED_COLUMNS:
            return np.ones_like(ranks), 0
        self._factorise()
        ranks = np.array([self._rank(self._problem.columns_of([unit])) for unit in self._free])
        together = self._rank(self._all_columns) - self._rank(self._forced_columns)
        return np.sort(ranks), int(ranks.sum()) - together

    def _rank(self, columns: Indices) -> int:
        columns = self._usable(columns)
        if self.alpha or len(columns) <= 1:  # under ridge even a duplicate changes the fit
            return len(columns)
        key = columns.tobytes()
        if key not in self._ranks:
            values = np.linalg.svd(self._unit_columns(columns)[:, :-1], compute_uv=False)
            self._ranks[key] = int(np.count_nonzero(values > self._tolerance * values[0]))
        return self._ranks[key]

    @property
    def _tolerance(self) -> float:
        return 2 * self.prepared.resolution + 1e-14

    def _refit(self, columns: Indices) -> tuple[Floats, float]:
        """The coefficients on the prepared data, and the RSS."""
        columns = self._usable(columns)
        block, lengths = self._unit_columns(columns), self._solver_lengths(columns)
        # Unit length with the penalty's rows, so that the cut-off is free of units.
        stretch = np.hypot(lengths, math.sqrt(self.alpha))
        design = block[:, :-1] * (lengths / stretch)
        stacked = np.vstack([design, np.diag(math.sqrt(self.alpha) / stretch)])
        target = np.concatenate([block[:, -1], np.zeros(len(columns))])
        solution = np.linalg.lstsq(stacked, target, rcond=self._tolerance)[0]
        coef = np.zeros(len(self._varying))
        coef[columns] = solution / stretch
        return coef, float(np.sum((block[:, -1] - design @ solution) ** 2))

    def _solver_lengths(self, columns: Indices) -> Floats:
        return self.prepared.lengths[columns] / self.prepared.divisors[columns]

    def _unit_columns(self, columns: Indices) -> Floats:
        """A short matrix with the inner products of these columns at unit length, and y."""
        if self._factor is None:
            return self._triangle(columns)
        return self._factor[:, np.append(np.searchsorted(self._all_columns, columns), -1)]

    def expect_many_subsets(self) -> None:
        """Factorise all the columns once, where that is cheaper than subset by subset."""
        if not self.alpha and len(self._all_columns) <= min(len(self.prepared.y), 200):
            self._factorise()

    def _factorise(self) -> None:
        if self._factor is None:
            self._factor = self._triangle(self._all_columns)

    def _triangle(self, columns: Indices) -> Floats:
        X, y, lengths = self.prepared.X, self.prepared.y, self._solver_lengths(columns)
        factor: Floats = np.empty((0, len(columns) + 1))
        step = max(_BLOCK_ROWS, 4 * len(columns))
        for start in range(0, len(y), step):
            rows = slice(start, start + step)
            block = np.column_stack([X[rows, columns] / lengths, y[rows]])
            factor = triangular_factor([factor, block])
        return factor
