"""Reading what is not X: the target, with any status and strata, the weights and the exposure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.classes import answer_of
from exactsubset.tables.expressions import (
    IS_MISSING,
    Expression,
    Inputs,
    evaluate,
    failing_step,
    leaves,
    names_in,
    spell,
    why_it_fails,
)
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.spelling.levels import UNSEEN
from exactsubset.tables.spelling.missing import is_missing_number

# A share that was stored with three decimals or more still gives a whole number of successes.
_SHARE_ROUNDING, _MOST_ROUNDING = 5.1e-4, 0.05


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The target, the weights and the exposure in one block. NaN is missing.

    Attributes:
        y: With trials, the share of successes; the weights are then the trials.
        undefined: For a transform that has no value, or a column with an unknown class, the rows
            at fault. That is an error only if they are used, and y has a stand-in there.
    """

    y: Floats
    weights: Floats | None
    exposure: Floats | None
    undefined: Mapping[Expression, Mask] = field(default_factory=dict)

    @property
    def has_target(self) -> Mask:
        missing = np.isnan(self.y)
        return np.asarray(~(missing.any(axis=1) if missing.ndim > 1 else missing))

    @property
    def usable(self) -> Mask:
        usable = self.has_target
        for values in (self.weights, self.exposure):
            if values is not None:
                usable &= values > 0
        return usable

    def long_form(self, at: Indices) -> tuple[Indices, Floats, Floats]:
        """These rows of trials as rows of failures and of successes: positions, y and weights."""
        assert self.weights is not None
        trials = self.weights[at]
        successes = self.y[at] * trials
        slack = np.minimum(_SHARE_ROUNDING * trials, _MOST_ROUNDING) * (trials % 1 == 0)
        whole = np.round(successes)
        successes = np.where(np.abs(successes - whole) <= slack, whole, successes)
        weights = np.column_stack([trials - successes, successes]).ravel()
        kept = np.flatnonzero(weights > 0)
        return at[kept // 2], (kept % 2).astype(np.float64), weights[kept]


@dataclass(frozen=True, eq=False)
class OutcomeReader:
    """`column_of` gives the sheet's name for each of the recipe's names that it has."""

    reader: ValueReader
    recipe: Recipe
    column_of: Mapping[str, str]

    def to_fit(self, block: Block) -> Outcomes:
        """Refuses any value that a fit cannot take."""
        recipe, undefined = self.recipe, dict[Expression, Mask]()
        y = self._y(block, undefined, strict=True)
        side, target = recipe.response or recipe.target, recipe.loss.target
        weights = self._numbers(block, recipe.weights, strict=True)
        if recipe.weights is not None and weights is not None:
            self._refuse(block, recipe.weights, weights < 0, "Weights must not be negative")
        if recipe.failures is not None:
            failures = self._computed(block, recipe.failures, undefined, strict=True)
            for one, counts in ((side, y), (recipe.failures, failures)):
                self._refuse(block, one, counts < 0, "Successes and failures must not be negative")
            trials = y + failures
            y = y / np.where(trials == 0, 1.0, trials)
            weights = trials if weights is None else weights * trials
        elif recipe.trials:
            self._refuse(block, side, (y < 0) | (y > 1), "A share must lie between 0 and 1")
        else:
            self._refuse(block, side, target.invalid(y), target.rule)
        if recipe.event is not None:
            wrong = (y[:, 1] != 0) & (y[:, 1] != 1) & ~np.isnan(y[:, 1])
            self._refuse(block, recipe.event, wrong, "A computed status must be 0 or 1")
        exposure = self._exposure(block)
        if recipe.exposure is not None and exposure is not None:
            rule = "The exposure must be positive, unless the count is 0"
            self._refuse(block, recipe.exposure, (exposure == 0) & (y > 0), rule)
        return Outcomes(y, weights, exposure, undefined)

    def to_compare(self, block: Block) -> Outcomes:
        """A prediction needs no target or weight, so one that makes no sense is just missing."""
        y = self._y(block, {}, strict=False)
        first = y.reshape(len(y), -1)[:, 0]
        first[self.recipe.loss.target.invalid(y) | self.recipe.trials] = np.nan
        weights = self._numbers(block, self.recipe.weights, strict=False)
        weights = None if weights is None else np.where(weights < 0, np.nan, weights)
        return Outcomes(y, weights, self._exposure(block))

    def check_defined(self, block: Block, outcomes: Outcomes, used: Mask) -> None:
        """Refuses a row that is used, and whose y could not be read or computed."""
        for side, wrong in outcomes.undefined.items():
            if isinstance(side, str):
                is_target = side == self.recipe.target
                rule = "A status or a stratum must keep to its values"
                self._refuse(
                    block, side, wrong & used, self.recipe.loss.target.rule if is_target else rule
                )
            for at in np.flatnonzero(wrong & used)[:1].tolist():
                inputs = self._inputs(block, side, strict=True)
                refuse_undefined(spell(side), [side], inputs, block, at, self.column_of)

    def coded(self, outcomes: Outcomes) -> Iterator[tuple[str, Floats]]:
        """Each column of classes, statuses or strata, with the numbers that y gives them."""
        recipe = self.recipe
        if recipe.classes is not None and not recipe.trials:
            yield recipe.target, outcomes.y
        for at, name in enumerate(filter(None, (recipe.status, recipe.strata)), 1):
            yield name, outcomes.y[:, at]

    def _y(self, block: Block, undefined: dict[Expression, Mask], strict: bool) -> Floats:
        recipe = self.recipe

        def column(name: str, levels: Sequence[str], transform: Expression | None) -> Floats:
            if levels and transform is None:
                codes = self._positions(block, name, levels)
                undefined[name] = codes == UNSEEN
                return np.where(undefined[name], 0.0 if strict else np.nan, codes)
            return self._computed(block, transform or name, undefined, strict)

        y = column(recipe.target, () if recipe.trials else recipe.classes or (), recipe.response)
        if recipe.status is None:
            return y
        columns = [y, column(recipe.status, recipe.status_levels, recipe.event)]
        if recipe.strata is not None:
            columns.append(column(recipe.strata, recipe.strata_levels, None))
        return np.column_stack(columns)

    def _computed(
        self, block: Block, side: Expression, undefined: dict[Expression, Mask], strict: bool
    ) -> Floats:
        if not all(name in self.column_of for name in names_in(side)):
            return np.full(len(block), np.nan)
        inputs = self._inputs(block, side, strict)
        values = evaluate(side, inputs) + 0.0  # a copy, with no −0
        if strict and not isinstance(side, str):
            missing = reduce(np.logical_or, map(np.isnan, inputs.values()))
            undefined[side] = np.isnan(values) & ~missing
            values[undefined[side]] = 1.0  # which every family takes
        return np.asarray(values)

    def _inputs(self, block: Block, side: Expression, strict: bool) -> Inputs:
        inputs: dict[Expression, Any] = {}
        for leaf in leaves(side):
            if isinstance(leaf, str):
                inputs[leaf] = self._numbers(block, leaf, strict)
                continue
            labels, codes = self.reader.labels(block, self.column_of[leaf[1]])
            missing = np.array([text is None for text in labels])[codes]
            among = np.array([text in leaf[2:] for text in labels])[codes]
            inputs[leaf] = (
                missing + 0.0 if leaf[0] == IS_MISSING else np.where(missing, np.nan, among)
            )
        return inputs

    def _numbers(self, block: Block, name: str | None, strict: bool) -> Floats | None:
        if name is None or name not in self.column_of:
            return None
        if strict:
            return self.reader.only_numbers(block, self.column_of[name])
        return self.reader.numbers(block, self.column_of[name]).values

    def _positions(self, block: Block, name: str, levels: Sequence[str]) -> Floats:
        if (column := self.column_of.get(name)) is None:
            return np.full(len(block), np.nan)
        positions = self.reader.positions(block, column, levels)
        if (unseen := positions == UNSEEN).any():
            answers = [answer_of(level) for level in levels]
            is_yes_or_no = set(answers) == {True, False} and len(levels) == 2

            def otherwise(text: str | None) -> float:
                if is_yes_or_no and answer_of(text) is not None:
                    return answers.index(answer_of(text))
                return np.nan if is_missing_number(text or "") else UNSEEN

            labels, codes = self.reader.labels(block, column)
            positions[unseen] = np.array(list(map(otherwise, labels)))[codes[unseen]]
        return positions

    def _exposure(self, block: Block) -> Floats | None:
        exposure = self._numbers(block, name := self.recipe.exposure, strict=True)
        if name is not None and exposure is not None:
            self._refuse(block, name, exposure < 0, "The exposure must be positive")
        return exposure

    def _refuse(self, block: Block, side: Expression, wrong: Mask, rule: str | None) -> None:
        if wrong.any():
            cells = _cells(names_in(side), block, int(wrong.argmax()), self.column_of)
            where = "" if isinstance(side, str) else f"{quoted(spell(side))} breaks that where "
            raise ValueError(f"{rule}, but {where}{cells}.")


def refuse_undefined(
    shown: str,
    parts: Sequence[Expression],
    inputs: Inputs,
    block: Block,
    at: int,
    column_of: Mapping[str, str],
) -> NoReturn:
    """The error for a row in which some parts of a term or a target have no product."""
    row = {key: values[at] for key, values in inputs.items()}
    step = next(filter(None, (failing_step(part, row) for part in parts)), None)
    names = [*names_in(step or 0.0)] or names_in(("*", *parts))
    raise ValueError(
        f"{quoted(shown)} cannot be computed where {_cells(names, block, at, column_of)}: "
        f"{why_it_fails(step)}."
    )


def _cells(names: Iterable[str], block: Block, at: int, column_of: Mapping[str, str]) -> str:
    columns = dict.fromkeys(column_of[name] for name in names)
    return " and ".join(f"{quoted(name)} has {block.place(name, at)}" for name in columns)
