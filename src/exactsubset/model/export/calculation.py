"""All the arithmetic from a row's cells to its prediction, as expressions to be translated.

They have the operations of `tables.lowering`, and these:

    ("coefficient", row)    that row of the table of coefficients
    ("sum", a, b, ...)
    ("exp_or_huge", a)      e to that power, or on overflow anything huge
    ("likeliest", a, ...)   the class whose argument is the first largest
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from exactsubset.losses.links import Identity, Link, Log, Logit
from exactsubset.losses.multinomial import Softmax
from exactsubset.losses.ordinal import CumulativeLogit
from exactsubset.model.equation import Equation, probability_names, survival_names
from exactsubset.model.export.coefficients import coefficient_row, coefficient_table
from exactsubset.tables.expressions import Expression, is_cell_test
from exactsubset.tables.lowering import column_expressions, offset_expression
from exactsubset.tables.recipe import Kind, Predictor
from exactsubset.tables.spelling.labels import label
from exactsubset.tables.spelling.missing import COMMON_MISSING

_MOST_SUMMED = 20  # terms in one sum: SQLite and Excel both limit an expression's size
_NO_HAZARD = -1e300  # the logarithm of 0, as a number that can be written


class Calculation:
    """The `results` of an equation by their names, and the `inputs` that those read."""

    def __init__(self, equation: Equation, times: Any = None) -> None:
        times = equation.checked_times(times)
        self.recipe = recipe = equation.recipe
        self.coefficients = coefficient_table(equation)
        columns = column_expressions(recipe)
        offset = offset_expression(replace(recipe, exposure=None))
        etas = [_linear(equation, at, columns, offset) for at in range(np.size(equation.intercept))]
        means, ranks = _means(recipe.loss.link, etas)
        if (exposure := recipe.exposure) is not None:  # It may be 0, which has no logarithm.
            means = [("ifelse", (">=", exposure, 0.0), ("*", exposure, *means), ("NA",))]
        self.results: dict[str, Expression] = {"prediction": means[0]}
        if len(means) > 1:
            self.results = {"prediction": ("likeliest", *ranks)}
            self.results |= zip(probability_names(recipe), means, strict=True)
        for name, time in zip(survival_names(times), times, strict=True):
            self.results[name] = _survival(equation, etas[0], time)
        self.labels = dict(zip(columns, recipe.column_names, strict=True))
        self.labels |= zip(etas, (f"eta {one}" for one in equation.outputs or [""]), strict=True)

        self.uses = Counter[Expression]()
        self.levels = {one.name: dict.fromkeys(one.levels) for one in recipe.predictors}
        self._read: dict[str, None] = dict.fromkeys(recipe.input_names)
        for result in self.results.values():
            self._survey(result)
        known = {one.name: one for one in recipe.predictors}
        self.inputs = {name: known.get(name) or self._unlisted(name) for name in self._read}

    def markers(self, name: str) -> list[str]:
        """The texts that stand for a missing value in this column."""
        reading = self.recipe.reading
        given, kept = (
            {label(text) for typed in lists for text in (typed, *typed.split(","))}
            for lists in (reading.na, reading.not_na)
        )
        return sorted(
            ((COMMON_MISSING - kept) | given | {""}).difference(self.levels.get(name, ()))
        )

    def _survey(self, expression: Expression) -> None:
        self.uses[expression] += 1
        if self.uses[expression] > 1:
            return
        match expression:
            case str(name):
                self._read[name] = None
            case (_, name, *levels) if is_cell_test(expression):
                self._read[name] = None
                self.levels.setdefault(name, {}).update(dict.fromkeys(levels))
            case (operation, *arguments) if operation != "coefficient":
                for argument in arguments:
                    self._survey(argument)

    def _unlisted(self, name: str) -> Predictor:
        """An exposure or the strata, which are no predictors but are read as those are."""
        levels = tuple(self.levels.get(name, ()))
        return Predictor(name, Kind.CATEGORY if levels else Kind.NUMBER, (), levels)


class Translator(ABC):
    """Writes expressions in another language. What is used twice, or is long, is stored first."""

    longest: ClassVar[float] = math.inf  # characters
    templates: ClassVar[dict[str, str]] = {
        **{sign: f"({{}} {sign} {{}})" for sign in "+-*/"},
        **{name: f"{name.upper()}({{}})" for name in ("exp", "sqrt", "abs", "log10")},
        "**": "POWER({}, {})",
        "negate": "(- {})",
        "log": "LN({})",
        "log1p": "LN(1 + {})",
        "log2": "(LN({}) / LN(2))",
    }

    def __init__(self, calculation: Calculation) -> None:
        self.calculation = calculation
        self._stored: dict[Expression, str] = {}

    def code(self, expression: Expression, keep: bool = False) -> str:
        """The text of an expression. With `keep` it is a short one, which may be repeated."""
        if isinstance(expression, float):
            return self.number(float(expression))
        if expression in self._stored:
            return self._stored[expression]
        if isinstance(expression, str):
            text, name, keep = self.cell(expression), expression, True
        elif expression[0] in ("coefficient", "NA"):
            return self.operation(*expression)
        else:
            text = self.operation(*expression)
            name = self.calculation.labels.get(expression, "step")
        if keep or self.calculation.uses[expression] > 1 or len(text) > self.longest:
            text = self._stored[expression] = self.store(text, name.strip())
        return text

    def operation(self, name: str, *arguments: Any) -> str:
        return self.templates[name].format(*map(self.code, arguments))

    @abstractmethod
    def number(self, value: float) -> str: ...

    @abstractmethod
    def cell(self, name: str) -> str:
        """An input's value: a number, a date's days since 1970, or what stands for a level."""

    @abstractmethod
    def store(self, text: str, name: str) -> str:
        """Keep this as a step of its own, and return how later steps refer to it."""


def _linear(
    equation: Equation, output: int, columns: Sequence[Expression], offset: Expression | None
) -> Expression:
    terms: list[Expression] = [("coefficient", coefficient_row(equation, None, output))]
    for at, column in enumerate(columns):
        terms.append(("*", ("coefficient", coefficient_row(equation, at, output)), column))
    return _sum(terms if offset is None else [*terms, offset])


def _sum(terms: Sequence[Expression]) -> Expression:
    if len(terms) <= _MOST_SUMMED:
        return ("sum", *terms)
    return _sum([_sum(terms[at : at + _MOST_SUMMED]) for at in range(0, len(terms), _MOST_SUMMED)])


def _survival(equation: Equation, eta: Expression, time: float) -> Expression:
    recipe, baseline = equation.recipe, equation.baseline
    assert baseline is not None
    logs = [
        float(
            baseline.log_hazards[(baseline.strata == code) & (baseline.times <= time)].max(
                initial=_NO_HAZARD
            )
        )
        for code in range(len(recipe.strata_levels) or 1)
    ]
    chances: list[Expression] = [
        ("exp", ("negate", ("exp_or_huge", ("+", eta, log)))) for log in logs
    ]
    if recipe.strata is None:
        return chances[0]
    own = [("%in%", recipe.strata, level) for level in recipe.strata_levels]
    seen = ("%in%", recipe.strata, *recipe.strata_levels)
    return (
        "ifelse",
        seen,
        _sum([("*", *pair) for pair in zip(own, chances, strict=True)]),
        ("NA",),
    )


Means = tuple[list[Expression], list[Expression]]  # and what ranks the classes as the means do


@singledispatch
def _means(link: Link, etas: list[Expression]) -> Means:
    raise NotImplementedError


@_means.register
def _(link: Identity, etas: list[Expression]) -> Means:
    return etas, []


@_means.register
def _(link: Log, etas: list[Expression]) -> Means:
    return [("exp", *etas)], []


@_means.register
def _(link: Logit, etas: list[Expression]) -> Means:
    return [("/", 1.0, ("+", 1.0, ("exp_or_huge", ("negate", eta)))) for eta in etas], []


@_means.register
def _(link: CumulativeLogit, etas: list[Expression]) -> Means:
    higher = [1.0, *_means(Logit(), etas)[0], 0.0]
    chances: list[Expression] = [("-", *pair) for pair in pairwise(higher)]
    return chances, chances


@_means.register
def _(link: Softmax, etas: list[Expression]) -> Means:
    """Each class is set against the others, so that a large eta cannot give ∞/∞."""
    odds = (
        [("exp_or_huge", ("-", other, own)) for other in etas if other is not own] for own in etas
    )
    return [("/", 1.0, _sum([1.0, *against])) for against in odds], etas
