"""Fitting a table, and the outcome with the file's own names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.losses import loss_named
from exactsubset.model.equation import Average, Equation, equation_of
from exactsubset.model.options import FitOptions
from exactsubset.model.rows import specify, split_table, streamed_folds, whole_data
from exactsubset.model.rules import NamedRules, resolve_rules
from exactsubset.problem.data import Data, Rows
from exactsubset.runtime.clock import now
from exactsubset.search.loading import load_family
from exactsubset.search.settings import Settings
from exactsubset.selection import Method, Selection, Specification, SummaryFolds, select
from exactsubset.selection.questions import Inference, Insights, Questions, examine, infer
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.table import Table

OnProgress = Callable[[str, int, int], object]  # a stage, and how much of how much is done

REPORT_QUESTIONS = Questions(importance=True, within=6.0, stability=100, assess=10)
_SEARCH_SHARE = 2 / 3  # of the time limit, where questions follow
_QUESTIONS_SHARE = 0.9  # of what is then left, where a report follows


@dataclass(frozen=True, eq=False)
class Analysis:
    """Under --holdout, `table` and `data` have only the rows that were selected on."""

    table: Table = field(repr=False)
    data: Data = field(repr=False)
    options: FitOptions
    rules: NamedRules
    specification: Specification = field(repr=False)
    settings: Settings
    selection: Selection
    seconds: float  # of the search for the model
    inference: Inference | None = None
    insights: Insights = field(default_factory=Insights)
    insight_seconds: float = 0.0

    @property
    def recipe(self) -> Recipe:
        return self.table.recipe

    def names_of(self, support: Indices) -> tuple[str, ...]:
        return self.recipe.names_of(support.tolist())

    def names_at(self, units: Iterable[int]) -> list[str]:
        return [self.recipe.names[unit] for unit in units]

    @property
    def seconds_left(self) -> float:
        return max(self.options.time_limit - self.seconds - self.insight_seconds, 0.0)

    @property
    def selected(self) -> tuple[str, ...]:
        return self.names_of(self.selection.model.support)

    @property
    def included(self) -> tuple[str, ...]:
        return self.recipe.names_of(self.table.include)

    @cached_property
    def equation(self) -> Equation:
        fitted = self.selection.model
        return equation_of(self.recipe, self.selected, fitted.intercept, fitted.coef)

    @cached_property
    def average(self) -> Average | None:
        """Over the models of a window that was asked for."""
        if (window := self.insights.window) is None or self.options.within is None:
            return None
        names = self.names_at({unit for model in window.models for unit in model.units})
        recipe, columns = self.recipe.restricted_to(names), list(self.recipe.columns_of(names))
        members = [Equation(recipe, one.intercept, one.coef[columns]) for one in window.models]
        return Average.of([one.weight for one in window.models], members)


def method_of(options: FitOptions) -> Method:
    alphas = None if options.cv is None else options.ridge
    return Method(
        options.k,
        options.k_max,
        options.criterion,
        options.cv,
        alphas,
        options.one_se,
        options.seed,
    )


def questions_of(options: FitOptions, for_report: bool) -> Questions:
    usual = REPORT_QUESTIONS if for_report else Questions()
    return Questions(
        options.importance or usual.importance,
        usual.within if options.within is None else options.within,
        usual.stability if options.stability is None else options.stability,
        usual.assess if options.assess is None else options.assess,
        options.seed,
    )


def analyse(
    table: Table, options: FitOptions, settings: Settings, on_progress: OnProgress
) -> Analysis:
    """Fit the table. The time limit covers the search, but not reading or compiling."""
    recipe = table.recipe
    options.check_family(recipe.family)
    rules = resolve_rules(options, recipe, recipe.names_of(table.include))
    specification = rules.imposed_on(specify(table, options.ridge[0], options.counts), recipe)
    held_out = None
    if options.holdout is not None:
        table, held_out = split_table(table, options.holdout, options.seed)
    for_report = options.report is not None
    share = _SEARCH_SHARE if questions_of(options, for_report).asked else 1.0
    data: Data | SummaryFolds
    if table.data is None and options.cv is not None:
        data = streamed_folds(table, options.cv, options.seed)
    else:
        data = whole_data(table)
    load_family(loss_named(recipe.family))
    start = now()
    selection = select(
        data,
        method_of(options),
        specification,
        replace(settings, time_limit=share * options.time_limit),
        lambda done, total: on_progress("cross-validation", done, total),
    )
    for column in np.flatnonzero(~np.isfinite(selection.model.coef)):
        name = recipe.column_names[column]
        raise ValueError(
            f"the coefficient of {name!r} is too large for float64; rescale the column"
        )
    analysis = Analysis(
        table,
        data.whole() if isinstance(data, SummaryFolds) else data,
        # An analysis outlives the connection and the display.
        replace(options, cluster=None),
        rules,
        specification,
        replace(settings, cluster=None, callback=None),
        selection,
        now() - start,
    )
    if held_out is not None:
        rows = whole_data(held_out)
        assert isinstance(rows, Rows)
        analysis = replace(analysis, inference=infer(rows, selection, specification))
    return answer_questions(analysis, settings, on_progress, for_report)


def answer_questions(
    analysis: Analysis, settings: Settings, on_progress: OnProgress, for_report: bool
) -> Analysis:
    """Those that have not been put yet, in the time that is left."""
    known, wanted = analysis.insights, questions_of(analysis.options, for_report)
    put = {name for name in wanted.asked if getattr(known, name) or name in known.skipped}
    questions = Questions(
        wanted.importance and "importance" not in put,
        None if "window" in put else wanted.within,
        0 if "stability" in put else wanted.stability,
        0 if "assessment" in put else wanted.assess,
        wanted.seed,
    )
    if analysis.selection.interrupted or known.interrupted:
        skipped = dict.fromkeys(questions.asked, "the search was interrupted")
        return replace(analysis, insights=replace(known, skipped=known.skipped | skipped))
    start, seconds = now(), analysis.seconds_left
    found = examine(
        analysis.data,
        method_of(analysis.options),
        analysis.specification,
        analysis.selection,
        questions,
        replace(settings, time_limit=seconds * (_QUESTIONS_SHARE if for_report else 1.0)),
        on_progress,
    )
    kept = {name: getattr(known, name) for name in put}
    return replace(
        analysis,
        insights=replace(found, **kept, skipped=known.skipped | found.skipped),
        insight_seconds=analysis.insight_seconds + now() - start,
    )
