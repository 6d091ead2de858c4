"""Tuning the ridge penalty and the size in quick folds, and then one exact search.

The folds also say whether indicators share a scale, and whether curves are worth having.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exactsubset.losses.targets import Counts
from exactsubset.problem.data import Data, Rows
from exactsubset.problem.preparing import INDICATORS, Scale
from exactsubset.problem.rules import Rules
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.clock import now
from exactsubset.runtime.stopping import should_stop, stopping_when
from exactsubset.search.family import Units
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.folds import SummaryFolds, tuning_folds
from exactsubset.selection.held_out import Fold, check_errors
from exactsubset.selection.of_size import choose_of_size
from exactsubset.selection.paths import Path, path_of
from exactsubset.selection.results import Selection, Tuning
from exactsubset.selection.sharing import Deadline, OnDone, Stop
from exactsubset.selection.sizes import SizeTable
from exactsubset.selection.specification import Specification
from exactsubset.selection.tuning_grid import Grid, spaced_sizes

_TUNING_SHARE = 0.6  # of the time limit, at most
_LAST_SHARE = 0.9  # of what is then left, where a table of sizes may follow
_FOLDING_SHARE = 0.4  # of that, for making the folds
_FIRST_RIDGE = 0.05  # times the curvature
# Only least squares has a fit to tend to. Under other losses a rare level's would run off.
_LEAST_RIDGE, _LEAST_LIKELIHOOD_RIDGE = 1e-12, 1e-6
_MOST_CANCELLING = 100.0
_POINTS_FOR_CURVES = 6.0  # of held-out log-likelihood, which they must gain
_RARE = 2.0  # a common scale must multiply some indicator's penalty by this, to be worth trying


class _Way(NamedTuple):
    """One way to state the model, and its held-out errors."""

    common_scale: bool
    curved: bool
    grid: Grid


def choose_by_tuning(
    candidates: Candidates,
    data: Data | SummaryFolds,
    settings: Settings,
    deadline: Deadline,
    on_fold: OnDone | None,
) -> Selection:
    """Ctrl-C gives the choice of the cells that are done, or is raised again if none is."""
    method, own = candidates.method, Deadline(deadline.allot(settings, _TUNING_SHARE))
    tuner = _Tuner(candidates.at_likely_theta(own.allot(settings)), on_fold)
    stop: Stop = None
    start: Units = ()
    with one_blas_thread():
        try:
            tuner.explore(data, own)
        except KeyboardInterrupt as interrupt:
            if tuner.best is None or not tuner.best.grid.cells:
                raise
            stop, tuner.cut_short = interrupt, True
        tuning = tuner.summary()
        try:
            with stopping_when(lambda: stop is not None or not deadline.remaining):
                start = tuner.subset(tuning)
        except KeyboardInterrupt as interrupt:
            stop = interrupt
    scale: Scale | None = INDICATORS if tuning.common_scale else None
    candidates = tuner.candidates.at(rho=tuning.rho, scale=scale)
    n_bends = len(start) - candidates.size_of(start)
    k = tuner.k if tuner.k is not None else max(tuning.size - n_bends, candidates.smallest)
    k, listed = min(k, tuner.k_max), method.listed and method.k is None
    allotted = deadline.allot(settings, _LAST_SHARE if listed else 1.0)
    selection = choose_of_size(candidates, k, allotted, start, n_bends, stop)
    model = replace(selection.model, score=tuning.error)
    selection = replace(selection, model=model, tuning=tuning)
    if method.k is not None:
        return selection
    if listed:
        k_max = None if method.k_max is None else tuner.k_max
        table = SizeTable(candidates.at(loss=selection.problem.loss), selection.units, k_max, 0.0)
        left = deadline.allot(settings, 0.0 if selection.interrupted else 1.0)
        selection = replace(selection, sizes=table.lazily(left, model, lambda row: row))
    return replace(selection, at_k_max=k == tuner.k_max < candidates.largest_useful)


class _Tuner:
    """`best` is the best way so far, at any moment."""

    def __init__(self, candidates: Candidates, on_fold: OnDone | None) -> None:
        self.candidates, method = candidates, candidates.method
        self.k = None if method.k is None else candidates.check_size("k", method.k)
        self.k_max = candidates.largest_useful if self.k is None else self.k
        if method.k_max is not None:
            self.k_max = min(self.k_max, candidates.check_size("k_max", method.k_max))
        self.best: _Way | None = None
        self.cut_short = False
        self._paths: list[Path] = []
        self._on_fold, self._n_done, self._n_held_out = on_fold, 0, 0.0
        self._curvature = _curvature(candidates)
        # With more columns than rows, some bend fits the noise of any folds.
        n_lines = candidates.largest - candidates.smallest
        self._may_bend = bool(candidates.bends) and n_lines <= candidates.prepared.n

    def explore(self, data: Data | SummaryFolds, deadline: Deadline) -> None:
        """Try each way in turn, with an even share of the time that is left."""
        if isinstance(data, Rows) and not self._may_bend:  # which spares the folds their knots
            data = replace(data, curves=())
        with self._within(_FOLDING_SHARE * deadline.remaining):
            self._make_paths(data)
        factors = self.candidates.prepared.common_scale_factors
        has_rare = self.candidates.method.tuned and bool(factors.max() >= _RARE)
        ways = [(False, False), *[(True, False)] * has_rare, *[(False, True)] * self._may_bend]
        for place, (common_scale, curved) in enumerate(ways):
            with self._within(deadline.remaining / (len(ways) - place)):
                if self.best is None:
                    self._try(common_scale, curved)
                elif not (should_stop() or (curved and self._cancels(self.best.grid))):
                    self._try(common_scale or self.best.common_scale, curved)

    def subset(self, tuning: Tuning) -> Units:
        """What the folds' procedure gives on all the rows."""
        candidates, rules = self.candidates, self._rules(not tuning.curves_refused)
        problem = candidates.at(rho=self._specification.rho).problem(None)
        sizes = spaced_sizes(candidates.smallest, tuning.size)
        *_, last = path_of(problem).steps(tuning.rho, sizes, rules, tuning.common_scale)
        return last.units

    def summary(self) -> Tuning:
        assert self.best is not None
        (common_scale, curved, grid), method = self.best, self.candidates.method
        table = grid.table()
        errors, n_folds = table.mean(axis=2), table.shape[2]
        check_errors(errors, method.scoring, self.candidates.rules)
        with np.errstate(invalid="ignore"):
            deviations = table - errors[..., None]  # whose squares might overflow
            spread = np.hypot.reduce(deviations, axis=2) / math.sqrt(n_folds * max(n_folds - 1, 1))
        row, column = grid.choice()
        if method.one_se:
            near = errors <= errors[row, column] + spread[row, column]
            column = int(near.any(axis=0).argmax())
            row = int(np.nanargmin(errors[:, column]))
        return Tuning(
            rhos=tuple(grid.rhos),
            sizes=tuple(grid.sizes[: table.shape[1]]),
            fold_errors=table,
            errors=errors,
            standard_errors=spread,
            rho=grid.rhos[row],
            size=grid.sizes[column],
            error=float(errors[row, column]),
            ridge_tuned=method.tuned or len(grid.rhos) > 1,
            size_tuned=self.k is None,
            common_scale=common_scale,
            curves_refused=bool(self.candidates.bends) and not curved,
            cut_short=self.cut_short,
        )

    @contextmanager
    def _within(self, seconds: float) -> Iterator[None]:
        end = now() + seconds
        with stopping_when(lambda: now() >= end):
            yield
            self.cut_short |= should_stop()

    def _rules(self, curved: bool) -> Rules:
        k = self.k_max if self.k_max < self.candidates.largest_useful else None
        return self.candidates.problem(k, most_bends=None if curved else 0).rules

    @property
    def _specification(self) -> Specification:
        """With a ridge if there may be one. That of least squares keeps its columns as they are."""
        own = self.candidates.linked
        has_ridge = own.loss.is_quadratic or own.rho or any(self.candidates.method.rhos)
        return replace(own, rho=float(bool(has_ridge)))

    def _make_paths(self, data: Data | SummaryFolds) -> None:
        method, specification = self.candidates.method, self._specification
        for folds, number in tuning_folds(data, method, specification):
            if self._paths and should_stop():
                return
            fold = Fold(folds, number, specification.loss, method.scoring)
            self._paths.append(path_of(specification.problem(fold.training), fold))
            self._n_held_out += fold.held_out.weight_total

    def _try(self, common_scale: bool, curved: bool) -> None:
        candidates, rules, method = self.candidates, self._rules(curved), self.candidates.method
        largest = self.k_max + curved * min(self.k_max, len(candidates.bends))
        sizes = spaced_sizes(candidates.smallest, largest)
        wanted = sizes if self.k is None else spaced_sizes(self.k, largest)
        # A path reaches a given size by the smaller ones.
        sizes = [size for size in sizes if size < wanted[0]] + wanted

        def errors(rho: float) -> Iterator[Sequence[float]]:
            paths = [path.steps(rho, sizes, rules, common_scale) for path in self._paths]
            for size, steps in zip(sizes, zip(*paths, strict=True), strict=True):
                if size >= wanted[0]:
                    yield [step.error for step in steps]

        def counted(rho: float) -> Iterator[Sequence[float]]:
            if self._on_fold is not None and self._n_done:  # how many more is not known
                self._on_fold(self._n_done, self._n_done + len(self._paths))
            self._n_done += len(self._paths)
            return errors(rho)

        grid = Grid(wanted, self._curvature, None if method.scoring else self._information)
        way, before = _Way(common_scale, curved, grid), self.best
        self.best = before or way
        if method.tuned:
            quadratic, start = (
                candidates.specification.loss.is_quadratic,
                _FIRST_RIDGE * grid.curvature,
            )
            if before is not None and before.grid.least_error < math.inf:
                start = before.grid.rhos[before.grid.choice()[0]]
            least = grid.curvature * (_LEAST_RIDGE if quadratic else _LEAST_LIKELIHOOD_RIDGE)
            # Nearly collinear columns, as in spectra, may do best far below a first good penalty.
            patience = 6 if quadratic and before is None and not rules.limits_coefficients else 2
            grid.explore(counted, start, least, patience)
        for rho in () if method.tuned else set(method.rhos) or [candidates.specification.rho]:
            grid.try_ridge(counted, rho)
        if before is not None and grid.beats(before.grid, _POINTS_FOR_CURVES * curved):
            self.best = way

    def _cancels(self, grid: Grid) -> bool:
        """Whether the model lives on small differences of nearly collinear columns, as in spectra.

        Holding one of them level past its range would then wreck a prediction. The sign is a best
        penalty far below the noise's variance over that of effects which do not cancel.
        """
        prepared = self.candidates.prepared
        if not (self.candidates.method.tuned and grid.information and grid.least_error < math.inf):
            return False
        (row, column), weight = grid.choice(), prepared.given.weight_total
        noise = grid.least_error / prepared.loss.error_per_deviance * weight / prepared.n
        penalty = grid.rhos[row] / grid.curvature
        return grid.sizes[column] * noise > _MOST_CANCELLING * penalty * prepared.total

    def _information(self, least_error: float) -> float:
        """The points of held-out log-likelihood that twice the least error would lose."""
        prepared, loss = self.candidates.prepared, self.candidates.specification.loss
        share = min(self._n_held_out / prepared.given.weight_total, 1.0)
        n_rows = share * (prepared.given.weight_total if prepared.counts else prepared.n_rows)
        deviance = 1.0 if loss.has_dispersion else least_error / loss.error_per_deviance
        # A deviance of counts that is above 1 is dispersion too.
        return n_rows * (min(deviance, 1.0) if isinstance(loss.target, Counts) else deviance) / 2


def _curvature(candidates: Candidates) -> float:
    """Of the empty model's loss, along a column of unit length."""
    prepared = candidates.prepared
    if prepared.loss.is_quadratic:
        return 1.0
    rows = prepared.rows
    eta = rows.linear_predictor(np.zeros(rows.X.shape[1]), prepared.null_intercept)
    spread = prepared.loss.working_weights(rows.y, eta, rows.weights)
    return max(float(np.average(spread, weights=rows.weights)), 1e-100)
