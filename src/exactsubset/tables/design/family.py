"""Which loss suits a target, and how its columns become y."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.losses import LEAST_SQUARES, LOSSES, Loss, families, loss_named
from exactsubset.tables import limits
from exactsubset.tables.columns.kinds import Judge, too_many_levels
from exactsubset.tables.columns.survey import ColumnSurvey, survey_columns
from exactsubset.tables.design.classes import (
    first_values,
    match_level,
    stated_order,
    status_levels,
    usual_order,
    value_named,
)
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.expressions import AMONG, Expression, is_condition, leaves, rewritten
from exactsubset.tables.formats.sheet import Place
from exactsubset.tables.formula import Levels
from exactsubset.tables.names import quoted
from exactsubset.tables.options import TableOptions
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.spelling.labels import level_order
from exactsubset.tables.spelling.levels import TRUTH_VALUES
from exactsubset.tables.spelling.numbers import looks_numeric


def _first_loss(suits: Callable[[Loss], object]) -> Loss:
    return next(loss for loss in LOSSES.values() if suits(loss))


def _takes_status(loss: Loss) -> bool:
    return 2 in loss.target.n_columns


def _takes_grades(loss: Loss) -> bool:
    """Classes that share one linear predictor, between cut points, have an order."""
    return bool(loss.target.n_classes) and loss.absorbs_constants


_TWO_WAY = _first_loss(lambda loss: 2 in loss.target.n_classes)
_MANY_WAY = _first_loss(lambda loss: 3 in loss.target.n_classes and not _takes_grades(loss))
_GRADED = _first_loss(_takes_grades)
_SURVIVAL = _first_loss(_takes_status)
_MOST_CLASSES = max(_MANY_WAY.target.n_classes)


def plan_outcomes(
    judge: Judge, surveys: Mapping[str, ColumnSurvey], roles: Roles, options: TableOptions
) -> Recipe:
    """A recipe with no predictors as yet. Refuses a target that does not suit its family."""
    planner = _Planner(judge, surveys, roles, options)
    recipe = planner.target()
    for role in ("weights", "exposure"):
        if name := roles.outcomes.get(role):
            judge.check_numeric(surveys[name], role)
    loss = recipe.loss
    if roles.offset is not None and 3 in loss.target.n_classes:
        raise ValueError(f"offset() has no meaning for the family {loss.name}.")
    if not roles.intercept and loss.absorbs_constants and loss.has_intercept:
        raise ValueError(f"The family {loss.name} always has its intercepts, which are cut points.")
    # Where a baseline takes up any constant, categories are coded as beside an intercept.
    return replace(recipe, intercept=roles.intercept or loss.absorbs_constants)


@dataclass
class _Planner:
    judge: Judge
    surveys: Mapping[str, ColumnSurvey]
    roles: Roles
    options: TableOptions

    def __post_init__(self) -> None:
        roles, family = self.roles, self.options.family
        self.reader, self.name = self.judge.reader, roles.target
        self.asked = None if family is None else loss_named(family)
        self.recipe = Recipe(
            roles.target,
            roles.weights,
            (),
            exposure=roles.exposure,
            response=self._checked(roles.response, "target"),
            failures=self._checked(roles.failures, "target"),
            offset=roles.offset,
        )

    def target(self) -> Recipe:
        roles, asked = self.roles, self.asked
        if roles.status or roles.strata or (asked and _takes_status(asked)):
            return self._survival()
        if roles.response is None and roles.failures is None:
            return self._classes() or self._numbers()
        if self.options.event or self.options.order:
            raise ValueError("--event and --order are for a target that is a plain column.")
        tests_text = any(isinstance(leaf, tuple) for leaf in leaves(roles.response or 0.0))
        is_test = is_condition(roles.response)
        is_two_way = roles.failures is not None or (is_test and tests_text)
        loss = asked or (_TWO_WAY if is_two_way else LEAST_SQUARES)
        if loss is _TWO_WAY and is_test and roles.failures is None:
            return replace(self.recipe, family=loss.name, classes=("false", "true"))
        if loss is _TWO_WAY:
            return self._trials()
        if loss.target.n_classes or roles.failures is not None:
            raise ValueError(
                f"The left side of --formula, {quoted(self.recipe.response_name)}, does not suit "
                f"the family {loss.name}."
            )
        if is_test and asked is None:
            self._note_two_numbers(self.recipe.response_name, 0, 1)
        return replace(self.recipe, family=loss.name)

    def _checked(self, side: Expression | None, role: str) -> Expression | None:
        """A part of a formula's left side, with its levels as the file spells them."""

        def check(leaf: str | tuple[str, ...]) -> Expression:
            if isinstance(leaf, str):
                words = self.surveys[leaf].distinct_words
                if not (words and words <= TRUTH_VALUES.keys()):
                    self.judge.check_numeric(self.surveys[leaf], role)
            elif leaf[0] == AMONG:
                levels = self._levels(leaf[1])
                found = [match_level(self.reader, leaf[1], levels, typed) for typed in leaf[2:]]
                if not any(found):
                    raise ValueError(
                        f"--formula compares {quoted(leaf[1])} with {quoted(leaf[2])}, which is "
                        "in none of its rows."
                    )
                return (*leaf[:2], *filter(None, found))
            return leaf

        return None if side is None else rewritten(side, check)

    def _levels(self, name: str) -> list[str]:
        labels = survey_columns(self.reader, [name], [name])[0][name].labels
        if len(labels) > limits.MOST_LEVELS:
            raise too_many_levels(name)
        return sorted(labels, key=level_order)

    def _values(self, name: str, most: int) -> list[Place]:
        survey = self.surveys[name]
        is_declared = name in self.reader.sheet.declared_categories
        is_numeric = survey.numbers > 0 and not survey.words.count and not is_declared
        return first_values(self.reader, name, is_numeric, most)

    def _numbers(self) -> Recipe:
        survey, loss, name = self.surveys[self.name], self.asked or LEAST_SQUARES, self.name
        self.judge.check_numeric(survey, "target")
        ends = (survey.low, survey.high)
        if self.asked is None and survey.numbers > 2 and self._all(lambda v: np.isin(v, ends)):
            self._note_two_numbers(name, *ends)
        elif self.asked is None and name in self.reader.sheet.declared_categories:
            self.judge.note(
                name,
                "{} is declared as categories, and its codes are fitted by least squares. To fit "
                f"it as classes, add --family {_MANY_WAY.name} or {_GRADED.name}.",
            )
        if loss.target.fractions and not self._all(lambda values: values % 1 == 0):
            self.judge.note(name, loss.target.fractions)
        return replace(self.recipe, family=loss.name)

    def _note_two_numbers(self, shown: str, low: float, high: float) -> None:
        self.judge.notes.setdefault(self.name, []).append(
            f"{quoted(shown)} holds only {low:g} and {high:g}, and is fitted by least squares. "
            f"For {_TWO_WAY.words.model}, add --family {_TWO_WAY.name}."
        )

    def _all(self, test: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Whether each of the target's numbers passes a test."""
        blocks = self.reader.sheet.blocks([self.name])
        columns = (self.reader.numbers(block, self.name).values for block in blocks)
        return all((test(values) | np.isnan(values)).all() for values in columns)

    def _trials(self) -> Recipe:
        self._checked(None if self.roles.response else self.name, "target")
        has_trials = self.roles.failures is not None or self.roles.weights is not None
        if self.roles.failures is None and has_trials:
            self.judge.note(
                self.name,
                "The target is read as a share of successes, and "
                f"{quoted(self.roles.weights or '')} as the number of trials.",
            )
        classes = ("failure", "success")
        return replace(self.recipe, family=_TWO_WAY.name, classes=classes, trials=has_trials)

    def _classes(self) -> Recipe | None:
        """None for a target that is to be read as numbers."""
        name, survey, options = self.name, self.surveys[self.name], self.options
        said = self.roles.levels.get(name, Levels())
        declared = self.reader.sheet.declared_categories.get(name)
        is_graded = bool(options.order or said.ordered or (declared and declared.ordered))
        asked = self.asked or (_TWO_WAY if options.event else None)
        is_asked = bool(asked or options.order or name in self.roles.categorical)
        if asked and not asked.target.n_classes:
            return None
        if not is_asked and not ((survey.words.count or declared) and not survey.dates):
            return None
        values = self._values(name, _MOST_CLASSES)
        has_words = not all(looks_numeric(one.text) for one in values)
        # More declared numbers than two stay numbers, on which callers' predictions depend.
        is_plainly_classes = len(values) == 2 and (has_words or declared)
        if not values or not (is_asked or is_plainly_classes or not survey.numbers):
            return None
        is_share = not has_words and survey.low >= 0 and survey.high <= 1
        has_trials = asked is _TWO_WAY and is_share and self.roles.weights and not options.event
        if has_trials and not self._all(lambda shares: shares % 1 == 0):
            return self._trials()
        loss = asked or (_TWO_WAY if len(values) == 2 else _GRADED if is_graded else _MANY_WAY)
        self._check_count(values, loss, is_share)
        if not (is_asked or has_words):
            self.judge.note(
                name,
                "{} is declared as categories, so its numbers are read as classes. To fit them by "
                f"least squares, add --family {LEAST_SQUARES.name}.",
            )
        order = usual_order(self.reader, name, (one.text for one in values))
        if typed := options.order or said.order:
            asker = "--order" if options.order else "--formula"
            order = stated_order(self.reader, name, values, typed, asker)
        elif (
            loss is _GRADED and has_words and len(order) > 2 and not (declared and declared.levels)
        ):
            raise ValueError(
                f"The grades of {quoted(name)} are words, so give their order, from the lowest, "
                f"as in --order {quoted(','.join(order))}."
            )
        if said.reference is not None:
            order.sort(
                key=value_named(self.reader, name, values, said.reference, "--reference").__ne__
            )
        if options.event is not None:
            order.sort(key=value_named(self.reader, name, values, options.event, "--event").__eq__)
        return replace(self.recipe, family=loss.name, classes=tuple(order))

    def _check_count(self, values: list[Place], loss: Loss, is_share: bool) -> None:
        most = max(loss.target.n_classes)
        needs = "two classes" if most == 2 else f"2 to {most} classes"
        needs = f"The target must be {'' if self.asked else 'numbers, or '}{needs}"
        start = f"{needs}, but {quoted(self.name)} has"
        if len(values) == 1:
            raise ValueError(f"{start} only one value, first as {values[0]}.")
        if len(values) > most == 2:
            remedy = f"Merge the classes, name those to drop in --na, or use {_MANY_WAY.name}."
            if is_share:
                remedy = "If these are shares, name the numbers of trials in --weights."
            raise ValueError(
                f"{start} {values[0]}, {values[1]}, and a third value, {values[2]}. {remedy}"
            )
        if len(values) > most:
            raise ValueError(
                f"{start} more, such as {values[0]} and {values[most]}. Merge the classes, or "
                "name those to drop in --na."
            )

    def _survival(self) -> Recipe:
        roles, loss = self.roles, self.asked or _SURVIVAL
        if not _takes_status(loss):
            raise ValueError(
                f"Surv() and strata() are for --family {families(_takes_status)}, not {loss.name}."
            )
        if roles.status is None:
            raise ValueError(
                f"The family {loss.name} needs --status, the column that says whether the event "
                "was seen. The target is the time."
            )
        if roles.failures is not None or self.options.order:
            raise ValueError("With --status the target is a time, and has no classes.")
        self._checked(None if roles.response else self.name, "time")
        strata = () if roles.strata is None else tuple(self._levels(roles.strata))
        recipe = replace(self.recipe, family=loss.name, status=roles.status, strata=roles.strata)
        if roles.event is None:
            values = self._values(roles.status, 2)
            levels = status_levels(self.judge, roles.status, values, self.options.event)
            return replace(recipe, status_levels=levels, strata_levels=strata)
        if self.options.event is not None:
            raise ValueError("--event is for a status that is a plain column.")
        return replace(recipe, event=self._checked(roles.event, "status"), strata_levels=strata)


def target_notice(recipe: Recipe) -> str | None:
    """What is said of a plain column of classes, once it is known which of them are used."""
    name, classes, loss = quoted(recipe.target), recipe.classes, recipe.loss
    if classes is None or recipe.response is not None or recipe.trials:
        return None
    if loss is _TWO_WAY:
        return (
            f"{name} has two classes, so the model is logistic: it gives the probability of "
            f"{quoted(classes[1])} against {quoted(classes[0])}. --event picks the other."
        )
    if loss is _GRADED:
        return (
            f"{name} has {len(classes)} grades, so the model is {loss.name}: "
            f"{' < '.join(map(quoted, classes))}. --order gives another order."
        )
    return (
        f"{name} has {len(classes)} classes, so the model is {loss.name}: "
        f"{', '.join(map(quoted, classes))}. If they are grades, --order fits them as such."
    )
