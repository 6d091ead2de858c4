"""Following a recipe: blocks of cells in, rows of X out. Nothing is guessed here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.problem import Floats
from exactsubset.tables import limits
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.outcomes import Mask, OutcomeReader, Outcomes
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Kind, Predictor, Recipe
from exactsubset.tables.spelling.levels import UNSEEN, LevelFinder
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
        self._finders = {
            one.name: LevelFinder(one.levels) for one in recipe.predictors if one.levels
        }
        target, weights, exposure = (
            None if name is None else self.column_of.get(name)
            for name in (recipe.target, recipe.weights, recipe.exposure)
        )
        self.outcomes = OutcomeReader(
            self.reader, target, weights, exposure, recipe.family, recipe.classes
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
            vectors = [self.vector(block, one) for one in self.recipe.predictors]
            for vector in vectors:
                used &= ~np.isnan(vector)
            for one, vector in zip(self.recipe.predictors, vectors, strict=True):
                for at in np.flatnonzero(used & (vector == UNSEEN)) if one.levels else ():
                    raise ValueError(
                        f"Column {quoted(one.name)} has {block.place(self.column_of[one.name], at)}"
                        ", a category that the table did not have when it was fitted."
                    )
            yield from self._chunks(block, vectors, outcomes, used)

    def all_rows(self) -> Iterator[Chunk]:
        """Every row, with NaN for what it lacks."""
        for block in self.blocks():
            outcomes = self.outcomes.to_compare(block)
            vectors = [self.vector(block, one) for one in self.recipe.predictors]
            yield from self._chunks(block, vectors, outcomes, np.ones(len(block), dtype=bool))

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
        self, block: Block, vectors: list[Floats], outcomes: Outcomes, used: Mask
    ) -> Iterator[Chunk]:
        width = len(self.recipe.column_names)
        positions = np.flatnonzero(used)
        step = max(limits.BLOCK_CELLS // max(width, 1), 256)
        for start in range(0, len(positions), step):
            at = positions[start : start + step]
            rows = slice(start, start + step) if len(positions) == len(used) else at
            X, column = np.empty((len(at), width), order="F"), 0
            for predictor, vector in zip(self.recipe.predictors, vectors, strict=True):
                if predictor.levels:
                    codes, dummies = vector[rows], X[:, column : column + len(predictor.columns)]
                    dummies[:] = codes[:, None] == np.arange(1, len(predictor.levels))
                    dummies[~(codes >= 0)] = np.nan
                else:
                    # Adding zero turns -0 into 0, which spreadsheets do not tell apart.
                    np.add(vector[rows], 0.0, out=X[:, column])
                column += len(predictor.columns)
            weights, exposure = (
                None if values is None else values[at]
                for values in (outcomes.weights, outcomes.exposure)
            )
            kept = [block.cells[name].shown(at[0], at[-1] + 1) for name in self.kept]
            yield Chunk(X, outcomes.y[at] + 0.0, weights, block.start + at, exposure, kept)
