"""Following a recipe: blocks of cells in, rows of X out. Nothing is guessed here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.tables import limits
from exactsubset.tables.bases import argument_of
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.matrix import cell_test, design_matrix
from exactsubset.tables.design.outcomes import OutcomeReader, Outcomes, refuse_undefined
from exactsubset.tables.expressions import (
    IS_MISSING,
    Expression,
    Inputs,
    evaluate,
    is_basis_call,
    leaves,
    names_in,
    spell,
)
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Kind, Predictor, Recipe, Term
from exactsubset.tables.spelling.levels import UNSEEN
from exactsubset.tables.spelling.numbers import is_currency
from exactsubset.tables.table import Chunk


@dataclass(eq=False)
class Encoder:
    """`column_of` gives the sheet's name for each of the recipe's names that it has."""

    reader: ValueReader
    recipe: Recipe
    column_of: Mapping[str, str]
    day_first: Mapping[str, bool] = field(default_factory=dict)  # where it is not the recipe's
    kept: Sequence[str] = ()  # the sheet's columns whose text goes into each chunk

    def __post_init__(self) -> None:
        recipe = self.recipe
        present = {n: self.column_of[n] for n in recipe.outcome_names if n in self.column_of}
        self.outcomes = OutcomeReader(self.reader, recipe, present)
        self._predictors = {one.name: one for one in recipe.predictors}
        transforms = (one for one in recipe.expressions if not isinstance(one, str))
        taken = {name for one in transforms for name in names_in(one)}
        self._transformed = [p.name for p in recipe.predictors if p.name in taken and not p.levels]

    def blocks(self) -> Iterator[Block]:
        sheet = self.reader.sheet
        # With no column to read, any one will do to count the rows.
        usable = (name for name in sheet.names if name not in sheet.unusable)
        return sheet.blocks(
            [*self.column_of.values(), *self.kept] or [next(usable, sheet.names[0])]
        )

    def used_blocks(
        self, wanted: Iterable[Expression] = ()
    ) -> Iterator[tuple[Block, Inputs, Outcomes, Mask]]:
        """Each block, with the rows that a fit uses. The inputs also serve what is `wanted`."""
        for block in self.blocks():
            outcomes = self.outcomes.to_fit(block)
            used, inputs = outcomes.usable, self._inputs(block, wanted)
            for name in self._predictors:
                used &= ~np.isnan(inputs[name])
            self.outcomes.check_defined(block, outcomes, used)
            for one in self.recipe.predictors:
                for at in np.flatnonzero(used & (inputs[one.name] == UNSEEN)) if one.levels else ():
                    raise ValueError(
                        f"Column {quoted(one.name)} has {block.place(self.column_of[one.name], at)}"
                        ", a category that the table did not have when it was fitted."
                    )
            yield block, inputs, outcomes, used

    def complete_rows(self) -> Iterator[Chunk]:
        """The rows that a fit uses."""
        for block, inputs, outcomes, used in self.used_blocks():
            yield from self._chunks(block, inputs, outcomes, used, to_fit=True)

    def all_rows(self) -> Iterator[Chunk]:
        """Every row, with NaN for what it lacks."""
        for block in self.blocks():
            outcomes = self.outcomes.to_compare(block)
            every = np.ones(len(block), dtype=bool)
            yield from self._chunks(block, self._inputs(block), outcomes, every, to_fit=False)

    def undefined_terms(self, block: Block) -> Iterator[tuple[str, str, Mask]]:
        """The name of each term and any offset, its first column, and the rows that it lacks."""
        recipe = self.recipe
        inputs = self._inputs(block) if recipe.expressions else {}
        named = [(term.name, _arguments(term)) for term in recipe.terms or ()]
        named += [(f"offset({spell(recipe.offset)})", [recipe.offset])] if recipe.offset else []
        for name, parts in named:
            undefined = np.any([np.isnan(evaluate(part, inputs)) for part in parts], axis=0)
            yield name, self.column_of[next(names_in(parts[0]))], undefined

    def _inputs(self, block: Block, wanted: Iterable[Expression] = ()) -> Inputs:
        """Each predictor, whether each that is filled was missing, and the other cell tests."""
        inputs: dict[Any, Floats] = {}
        raw = {name: self.vector(block, one, fills=False) for name, one in self._predictors.items()}
        for name, one in self._predictors.items():
            inputs[name] = _filled(one, raw[name])
            if isinstance(one.fill, float):
                inputs[IS_MISSING, name] = np.isnan(raw[name]) + 0.0
        for leaf in {leaf for one in (*self.recipe.expressions, *wanted) for leaf in leaves(one)}:
            if isinstance(leaf, tuple) and leaf not in inputs:
                name = leaf[1]
                inputs[leaf] = cell_test(leaf, self._predictors[name], raw[name], inputs[name])
        return inputs

    def vector(self, block: Block, predictor: Predictor, fills: bool = True) -> Floats:
        """A predictor's values, or the positions of its levels; NaN where one is missing."""
        name = self.column_of[predictor.name]
        if predictor.kind is Kind.CATEGORY:
            values = self.reader.positions(block, name, predictor.levels, predictor.codes)
        elif predictor.kind is Kind.DATE:
            day_first = self.day_first.get(predictor.name, bool(predictor.day_first))
            dates = self.reader.dates(block, name, day_first, predictor.first_year)
            for at in dates.words:
                raise ValueError(
                    f"Column {quoted(name)} should hold dates, but has {block.place(name, at)}. "
                    "Write it as YYYY-MM-DD, or name it in --na to read it as missing."
                )
            values = dates.values
        else:
            values = self.reader.only_numbers(block, name)
            self._check_units(block, predictor)
        return _filled(predictor, values) if fills else values

    def _check_units(self, block: Block, predictor: Predictor) -> None:
        name = self.column_of[predictor.name]
        for unit, positions in self.reader.numbers(block, name).units.items():
            if unit != predictor.unit and not (predictor.unit is None and is_currency(unit)):
                fitted = f"in {quoted(predictor.unit)}" if predictor.unit else "as plain numbers"
                raise ValueError(
                    f"Column {quoted(name)} has {block.place(name, positions[0])}, but was fitted "
                    f"{fitted}. Write it as it was written then."
                )

    def _chunks(
        self, block: Block, inputs: Inputs, outcomes: Outcomes, used: Mask, to_fit: bool
    ) -> Iterator[Chunk]:
        recipe, positions = self.recipe, np.flatnonzero(used)
        step = max(limits.BLOCK_CELLS // max(len(recipe.column_names), 1), 256)
        for start in range(0, len(positions), step):
            at = positions[start : start + step]
            rows = slice(start, start + step) if len(positions) == len(used) else at
            y, weights = outcomes.y[at], None if outcomes.weights is None else outcomes.weights[at]
            if to_fit and recipe.trials:
                at, y, weights = outcomes.long_form(at)
                rows = at
            own = {key: values[rows] for key, values in inputs.items()}
            X = design_matrix(recipe, own, len(at))
            shift = None if recipe.offset is None else evaluate(recipe.offset, own) + 0.0
            if to_fit and recipe.terms is not None:
                for row, column in np.argwhere(np.isnan(X)):
                    term = recipe.terms[recipe.groups[column]]
                    parts = _arguments(term)
                    refuse_undefined(term.name, parts, inputs, block, at[row], self.column_of)
            if to_fit and recipe.offset is not None and shift is not None:
                for row in at[np.isnan(shift)]:
                    name = f"offset({spell(recipe.offset)})"
                    refuse_undefined(name, [recipe.offset], inputs, block, row, self.column_of)
                if recipe.loss.is_quadratic:
                    y, shift = y - shift, None
            gaps = {name: own.get((IS_MISSING, name)) for name in self._predictors if to_fit}
            yield Chunk(
                X,
                y,
                weights,
                block.start + at,
                None if outcomes.exposure is None else outcomes.exposure[at],
                [block.cells[name].shown(at[0], at[-1] + 1) for name in self.kept],
                {name: one > 0 for name, one in gaps.items() if one is not None and one.any()},
                shift,
                {name: own[name] for name in self._transformed},
            )


def _filled(predictor: Predictor, values: Floats) -> Floats:
    if (fill := predictor.fill) is None:
        return values
    code = predictor.levels.index(fill) if isinstance(fill, str) else fill
    return np.where(np.isnan(values), code, values)


def _arguments(term: Term) -> list[Expression]:
    """What must have a value for a term to have one."""
    return [argument_of(one) if is_basis_call(one) else one for one in term.factors]
