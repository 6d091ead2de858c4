"""Fitting a table, and the result with the table's own names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from exactsubset.model.equation import Average, Equation
from exactsubset.model.options import CRITERIA, FitOptions
from exactsubset.model.rows import specify, split_table, streamed_folds, whole_data
from exactsubset.model.rule_flags import rules_of
from exactsubset.model.rules import NamedRules
from exactsubset.problem.data import Rows
from exactsubset.result import Status
from exactsubset.runtime.clock import now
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

    @property
    def recipe(self) -> Recipe:
        return self.table.recipe

    def names_at(self, units: Iterable[int]) -> list[str]:
        return [self.recipe.names[unit] for unit in units]

    @property
    def selected(self) -> tuple[str, ...]:
        return self.recipe.names_of(self.selection.model.support)

    @property
    def curved(self) -> tuple[str, ...]:
        """The chosen columns that got a curve."""
        return ()

    @cached_property
    def equation(self) -> Equation:
        model, columns = self.selection.model, list(self.recipe.columns_of(self.selected))
        recipe, theta = self.recipe.restricted_to(self.selected), self.selection.problem.loss.theta
        return Equation(recipe, model.intercept, model.coef[..., columns], theta=theta)

    @cached_property
    def average(self) -> Average | None:
        """The weighted mean of the models of a window, if the user asked for one."""
        if (window := self.findings.window) is None or self.options.within is None:
            return None
        units = sorted({unit for model in window.models for unit in model.units})
        recipe, members = self.recipe.restricted_to(self.names_at(units)), []
        for model in window.models:
            coef = np.zeros(len(recipe.groups))
            coef[list(recipe.columns_of(self.names_at(model.units)))] = model.values
            members.append(Equation(recipe, model.intercept, coef))
        return Average.of([model.weight for model in window.models], members)

    def with_findings(
        self, settings: Settings, on_progress: OnProgress, for_report: bool
    ) -> "TableFit":
        """This fit with the questions that are still open answered, in the time that is left."""
        start, questions = now(), self.options.questions(for_report)
        seconds = self.seconds_left * (_QUESTIONS_SHARE if for_report else 1.0)
        settings = replace(settings, time_limit=seconds)
        found = ask(self.selection, questions, settings, self.findings, on_progress)
        return replace(
            self, findings=found, seconds_left=max(start + self.seconds_left - now(), 0.0)
        )

    def with_sizes(self) -> Selection | None:
        """A selection with a table of sizes: the fit's own, or else one from a brief search."""
        own, model = self.selection, self.selection.model
        if own.sizes:
            return own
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
    return Settings(*limits, options.n_best, options.proof is not None, options.jobs)


def fit_model(
    table: Table, options: FitOptions, settings: Settings, on_progress: OnProgress
) -> TableFit:
    """Choose the model. The time limit covers the search, but not reading or compiling."""
    recipe, for_report = table.recipe, options.report is not None
    if options.criterion in _SQUARES_ONLY and not recipe.loss.is_quadratic:
        others = ", ".join(name for name in CRITERIA if name not in _SQUARES_ONLY)
        raise ValueError(
            f"--criterion {options.criterion} is for least squares; "
            f"for {recipe.family} use {others}"
        )
    rules = rules_of(options, recipe)
    counts = None if options.weights_are is None else options.weights_are == "counts"
    specification = specify(recipe, rules.on_columns(recipe.owners), options.ridge[0], counts)
    size = options.k, options.k_max, options.criterion or "auto"
    method = Method(*size, options.cv, options.ridge, options.one_se, options.seed)
    held_out = None
    if options.holdout is not None:
        table, held_out = split_table(table, options.holdout, options.seed)
    folds = options.cv if table.data is None else None
    data = streamed_folds(table, folds, options.seed) if folds else whole_data(table)
    load_family(recipe.loss)
    start, share = now(), _SEARCH_SHARE if options.questions(for_report) else 1.0
    allotted = replace(settings, time_limit=share * options.time_limit)
    selection = select(
        data, method, specification, allotted, partial(on_progress, "cross-validation")
    )
    seconds, inference = now() - start, None
    for column in np.flatnonzero(~np.isfinite(selection.model.coef)):
        name = recipe.column_names[column]
        raise ValueError(
            f"the coefficient of {name!r} is too large for float64; rescale the column"
        )
    if held_out is not None:
        rows = whole_data(held_out)
        assert isinstance(rows, Rows)
        inference = infer(rows, selection)
    left = max(options.time_limit - seconds, 0.0)
    # A fit outlives its connection to a cluster.
    fitted = TableFit(
        table, replace(options, cluster=None), rules, selection, seconds, left, inference
    )
    return fitted.with_findings(settings, on_progress, for_report)
