"""Fitting a table, and the result with the table's own names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.model.classes import TEXT
from exactsubset.model.equation import Average, Equation, check_threshold
from exactsubset.model.options import CRITERIA, FitOptions
from exactsubset.model.ranges import Errors, has_ranges
from exactsubset.model.rows import specify, split_table, streamed_folds, whole_data
from exactsubset.model.rule_flags import rules_of
from exactsubset.model.rules import NamedRules
from exactsubset.problem.data import Rows
from exactsubset.result import Status
from exactsubset.runtime.clock import now
from exactsubset.runtime.stopping import stopping_when
from exactsubset.search.loading import load_family
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.asking import Findings, OnProgress, ask
from exactsubset.selection.questions.inference import Inference, infer
from exactsubset.selection.results import Selection
from exactsubset.selection.selecting import select
from exactsubset.selection.specification import Method
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.table import Table

_SEARCH_SHARE = 2 / 3  # of the time limit, where questions follow
_QUESTIONS_SHARE = 0.9  # of what is then left, where a report follows
_MOST_SECONDS_FOR_SIZES = 10.0
_SQUARES_ONLY = ("cp", "adjr2")
_STREAMED_FOLDS = 5  # for tuning, which cannot deal a streamed table again

Fitted = TypeVar("Fitted", bound=Equation)


@dataclass(frozen=True, eq=False)
class TableFit:
    """A table, its chosen model, and the answers to the questions that were put to that.

    Under --holdout, `table` has only the rows that were selected on.
    """

    table: Table = field(repr=False)
    options: FitOptions
    rules: NamedRules
    selection: Selection
    seconds: float  # of the search for the model
    seconds_left: float  # of the time limit
    inference: Inference | None = None
    findings: Findings = field(default_factory=Findings)
    class_type: str = TEXT

    @property
    def recipe(self) -> Recipe:
        return self.table.recipe

    def names_at(self, units: Iterable[int]) -> list[str]:
        """The candidates behind these units, once each: a curve goes by its column's name."""
        names = (self.recipe.names[unit] for unit in units)
        return list(dict.fromkeys(self.recipe.bends.get(name, name) for name in names))

    @property
    def selected(self) -> tuple[str, ...]:
        return tuple(self.recipe.counted(self.equation.recipe.names))

    @property
    def curved(self) -> tuple[str, ...]:
        """The chosen columns that got a curve."""
        return tuple(self.equation.recipe.curved)

    @cached_property
    def equation(self) -> Equation:
        model, names = self.selection.model, self.recipe.names_of(self.selection.model.support)
        coef = model.coef[..., list(self.recipe.columns_of(names))]
        return self._with_baseline(
            self._equation(self.recipe.restricted_to(names), model.intercept, coef)
        )

    @cached_property
    def average(self) -> Average | None:
        """The weighted mean of the models of a window, if the user asked for one."""
        if (window := self.findings.window) is None or self.options.within is None:
            return None
        names, members = self.recipe.names, []
        recipe = self.recipe.restricted_to({names[u] for one in window.models for u in one.units})
        for model in window.models:
            coef = np.zeros((*self.equation.coef.shape[:-1], len(recipe.groups)))
            coef[..., list(recipe.columns_of(names[unit] for unit in model.units))] = model.values
            members.append(self._equation(recipe, model.intercept, coef))
        return self._with_baseline(Average.of([one.weight for one in window.models], members))

    @property
    def errors(self) -> Errors | None:
        """Those on held-out rows, if any were held out and the target has ranges."""
        source = self.findings.assessment or self.inference
        return Errors.of(source.held_out) if source and has_ranges(self.recipe.loss) else None

    def _equation(self, recipe: Recipe, intercept: Any, coef: Floats) -> Equation:
        if recipe.loss.has_baseline:
            rows = self._rows_of(recipe)
            intercept = -float(np.average(rows.X @ coef, weights=rows.weights))
        return Equation(recipe, intercept, coef, theta=self.selection.problem.loss.theta)

    def _with_baseline(self, equation: Fitted) -> Fitted:
        if not equation.loss.has_baseline:
            return equation
        rows = self._rows_of(equation.recipe)
        eta = equation.linear_predictor(rows.X) + (0.0 if rows.offset is None else rows.offset)
        return replace(equation, baseline=equation.loss.baseline(rows.y, eta, rows.weights))

    def _rows_of(self, recipe: Recipe) -> Rows:
        """The fitted rows, with only this recipe's columns."""
        rows = self.selection.prepared.given.stored
        X = rows.X[:, list(self.recipe.columns_of(recipe.names))]
        return Rows(X, rows.y, rows.weights, rows.offset)

    def with_findings(
        self, settings: Settings, on_progress: OnProgress, for_report: bool
    ) -> "TableFit":
        """This fit with the questions that are still open answered, in the time that is left."""
        start, questions = now(), self.options.questions(for_report)
        seconds = self.seconds_left * (_QUESTIONS_SHARE if for_report else 1.0)
        settings = replace(settings, time_limit=seconds)
        with stopping_when(lambda: now() >= start + seconds):
            found = ask(self.selection, questions, settings, self.findings, on_progress)
        return replace(
            self, findings=found, seconds_left=max(start + self.seconds_left - now(), 0.0)
        )

    def with_sizes(self) -> Selection | None:
        """A selection with a table of sizes: the fit's own, or else one from a brief search."""
        own, model = self.selection, self.selection.model
        if own.sizes:
            return own
        if own.tuning is not None and own.bends:  # its sizes are not those of a plain search
            return None
        # An unfinished search could be overtaken here, and the page would contradict itself.
        if model.result.status is not Status.OPTIMAL or self.findings.interrupted:
            return None
        seconds = min(self.seconds_left, _MOST_SECONDS_FOR_SIZES)
        settings = replace(settings_of(self.options), time_limit=seconds, n_best=1, proof=False)
        found = select(own.prepared.given, Method(k_max=model.k), own.specification, settings)
        *sizes, last = (*found.sizes, *[None] * model.k)[: model.k + 1]
        same = last is not None and np.array_equal(last.support, model.support)
        return replace(
            found, sizes=(*sizes, replace(model, score=last.score if last and same else None))
        )


def settings_of(options: FitOptions) -> Settings:
    """The search's settings, as yet with no cluster and no callback."""
    limits = options.gap, options.time_limit, options.node_limit
    return Settings(*limits, options.n_best, options.proof is not None, options.jobs or 1)


def folds_streamed(table: Table, options: FitOptions) -> int | None:
    """The folds that a streamed table must be read into, if any."""
    wanted = options.cv or (_STREAMED_FOLDS if options.is_tuned else None)
    return wanted if table.data is None else None


def weights_are_counts(table: Table, options: FitOptions) -> bool | None:
    """None goes by the weights' values."""
    return table.counts if options.counts is None else options.counts


def fit_model(
    table: Table, options: FitOptions, settings: Settings, on_progress: OnProgress
) -> TableFit:
    """Choose the model. The time limit covers all of that but reading and compiling."""
    recipe, for_report = table.recipe, options.report is not None
    _check_family(options, recipe)
    rules, counts = rules_of(options, recipe), weights_are_counts(table, options)
    specification = specify(recipe, rules.on_columns(recipe.owners), options.rhos[0], counts)
    size = options.k, options.k_max, options.criterion or "auto"
    method = Method(*size, options.cv, options.rhos, options.one_se, options.seed)
    method = replace(method, brief=True, tuned=options.is_tuned)
    held_out = None
    if options.holdout is not None:
        table, held_out = split_table(table, options.holdout, options.seed, counts is not False)
    folds = folds_streamed(table, options)
    data = streamed_folds(table, folds, options.seed) if folds else whole_data(table)
    load_family(recipe.loss)
    start, share = now(), _SEARCH_SHARE if options.questions(for_report) else 1.0
    allotted = replace(settings, time_limit=share * options.time_limit)
    with stopping_when(lambda: now() >= start + options.time_limit):
        selection = select(
            data, method, specification, allotted, partial(on_progress, "cross-validation")
        )
    seconds, inference = now() - start, None
    for column in np.argwhere(~np.isfinite(selection.model.coef))[:, -1]:
        name = recipe.column_names[column]
        raise ValueError(
            f"the coefficient of {name!r} is too large for float64; rescale the column"
        )
    if held_out is not None:
        rows = whole_data(held_out)
        assert isinstance(rows, Rows)
        inference = infer(rows, selection)
    left = max(start + options.time_limit - now(), 0.0)
    # A fit outlives its connection to a cluster.
    fitted = TableFit(
        table, replace(options, cluster=None), rules, selection, seconds, left, inference
    )
    return fitted.with_findings(settings, on_progress, for_report)


def _check_family(options: FitOptions, recipe: Recipe) -> None:
    """Refuse the options that have no meaning for the target."""
    loss = recipe.loss
    check_threshold(recipe, options.threshold)
    if options.criterion in _SQUARES_ONLY and not loss.is_quadratic:
        others = ", ".join(name for name in CRITERIA if name not in _SQUARES_ONLY)
        raise ValueError(
            f"--criterion {options.criterion} is for least squares; for {loss.name} use {others}"
        )
    if (options.bounds or options.sum_to is not None) and not loss.is_quadratic:
        flag = "--bounds" if options.bounds else "--sum-to"
        hint = "; --positive and --negative limit signs" * loss.takes_signs
        raise ValueError(f"{flag} is for least squares, and this is {loss.name}{hint}")
    if (options.positive or options.negative) and not loss.takes_signs:
        raise ValueError(
            f"--positive and --negative have no meaning for {loss.name}, whose coefficients sum "
            "to zero over the classes"
        )
