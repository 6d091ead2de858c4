"""Following a recipe: blocks of cells in, rows of X out. Nothing is guessed here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables import limits
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.matrix import Inputs, design_matrix
from exactsubset.tables.design.outcomes import OutcomeReader, Outcomes
from exactsubset.tables.expressions import evaluate, failing_step, names_in, why_it_fails
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.formula import Factors
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Kind, Predictor, Recipe, Term, term_name
from exactsubset.tables.spelling.levels import UNSEEN, LevelFinder
from exactsubset.tables.spelling.numbers import is_currency
from exactsubset.tables.table import Chunk, Mask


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
        self._finders = {
            one.name: LevelFinder(one.levels) for one in recipe.predictors if one.levels
        }
        target, weights, exposure = (
            None if name is None else self.column_of.get(name)
            for name in (recipe.target, recipe.weights, recipe.exposure)
        )
        self.outcomes = OutcomeReader(
            self.reader, target, weights, exposure, recipe.loss.target, recipe.classes
        )

    def blocks(self) -> Iterator[Block]:
        sheet = self.reader.sheet
        # With no column to read, any one will do to count the rows.
        usable = (name for name in sheet.names if name not in sheet.unusable)
        return sheet.blocks(
            [*self.column_of.values(), *self.kept] or [next(usable, sheet.names[0])]
        )

    def complete_rows(self) -> Iterator[Chunk]:
        """The rows that a fit uses."""
        for block in self.blocks():
            outcomes = self.outcomes.to_fit(block)
            used = outcomes.usable
            inputs = self._inputs(block)
            for vector in inputs.values():
                used &= ~np.isnan(vector)
            for one, vector in zip(self.recipe.predictors, inputs.values(), strict=True):
                for at in np.flatnonzero(used & (vector == UNSEEN)) if one.levels else ():
                    raise ValueError(
                        f"Column {quoted(one.name)} has {block.place(self.column_of[one.name], at)}"
                        ", a category that the table did not have when it was fitted."
                    )
            yield from self._chunks(block, inputs, outcomes, used, to_fit=True)

    def all_rows(self) -> Iterator[Chunk]:
        """Every row, with NaN for what it lacks."""
        for block in self.blocks():
            outcomes = self.outcomes.to_compare(block)
            every = np.ones(len(block), dtype=bool)
            yield from self._chunks(block, self._inputs(block), outcomes, every, to_fit=False)

    def undefined_terms(self, block: Block) -> Iterator[tuple[Term, Mask]]:
        """Each term, with the rows in which one of its factors has no value."""
        inputs = self._inputs(block) if self.recipe.terms else {}
        for term in self.recipe.terms or ():
            yield term, np.any([np.isnan(evaluate(one, inputs)) for one in term.factors], axis=0)

    def _inputs(self, block: Block) -> Inputs:
        return {one.name: self.vector(block, one) for one in self.recipe.predictors}

    def vector(self, block: Block, predictor: Predictor, fills: bool = True) -> Floats:
        """A predictor's values, or the positions of its levels; NaN where one is missing."""
        name, fill = self.column_of[predictor.name], predictor.fill
        if predictor.kind is Kind.CATEGORY:
            labels, codes = self.reader.labels(block, name)
            values = np.array(list(map(self._finders[predictor.name], labels)))[codes]
            fill = None if fill is None else predictor.levels.index(str(fill))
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
        return np.where(np.isnan(values), fill, values) if fills and fill is not None else values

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
        gaps = {
            one.name: np.isnan(self.vector(block, one, fills=False))
            for one in recipe.predictors
            if to_fit and isinstance(one.fill, float)
        }
        for start in range(0, len(positions), step):
            at = positions[start : start + step]
            rows = slice(start, start + step) if len(positions) == len(used) else at
            X = design_matrix(recipe, {name: one[rows] for name, one in inputs.items()}, len(at))
            y = evaluate(recipe.response or recipe.target, {recipe.target: outcomes.y[at]}) + 0.0
            if to_fit and recipe.response is not None:
                for row in at[np.isnan(y)]:
                    self._refuse(block, row, (recipe.response,), {recipe.target: outcomes.y})
            if to_fit and recipe.terms is not None:
                for row, column in np.argwhere(np.isnan(X)):
                    factors = recipe.terms[recipe.groups[column]].factors
                    self._refuse(block, at[row], factors, inputs)
            weights, exposure = (
                None if values is None else values[at]
                for values in (outcomes.weights, outcomes.exposure)
            )
            kept = [block.cells[name].shown(at[0], at[-1] + 1) for name in self.kept]
            filled = {name: mask[at] for name, mask in gaps.items() if mask[at].any()}
            yield Chunk(X, y, weights, block.start + at, exposure, kept, filled)

    def _refuse(self, block: Block, at: int, factors: Factors, inputs: Inputs) -> NoReturn:
        row = {name: values[at] for name, values in inputs.items()}
        step = next(filter(None, (failing_step(factor, row) for factor in factors)), None)
        names = dict.fromkeys(self.column_of[name] for name in names_in(step or ("*", *factors)))
        cells = " and ".join(f"{quoted(name)} has {block.place(name, at)}" for name in names)
        raise ValueError(
            f"{quoted(term_name(factors))} cannot be computed where {cells}: {why_it_fails(step)}."
        )
