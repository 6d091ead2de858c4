"""Following a recipe: blocks of cells in, rows of X out. Nothing is guessed here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from exactsubset.problem import Floats
from exactsubset.tables import limits
from exactsubset.tables.columns.reader import ValueReader, stray_error
from exactsubset.tables.design.usage import Mask, read_weights
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Kind, Predictor, Recipe
from exactsubset.tables.spelling.numbers import is_currency, parse_number
from exactsubset.tables.table import Chunk

UNSEEN = -1.0  # the code of a category that the recipe lacks


@dataclass(eq=False)
class Encoder:
    """`column_of` gives the sheet's name for each of the recipe's names that it has."""

    reader: ValueReader
    recipe: Recipe
    column_of: Mapping[str, str]
    day_first: Mapping[str, bool] = field(default_factory=dict)  # where it is not the recipe's

    def __post_init__(self) -> None:
        self._finders = {
            one.name: _LevelFinder(one) for one in self.recipe.predictors if one.levels
        }

    def blocks(self) -> Iterator[Block]:
        sheet = self.reader.sheet
        # With no column to read, any one will do to count the rows.
        usable = (name for name in sheet.names if name not in sheet.unusable)
        return sheet.blocks(list(self.column_of.values()) or [next(usable, sheet.names[0])])

    def complete_rows(self) -> Iterator[Chunk]:
        """The rows that a fit uses."""
        for block in self.blocks():
            y, weights = self._numbers(block, self.recipe.target), None
            used = ~np.isnan(y)
            if self.recipe.weights is not None:
                self._numbers(block, self.recipe.weights)
                weights = read_weights(self.reader, block, self.column_of[self.recipe.weights])
                used &= weights > 0
            vectors = [self.vector(block, one) for one in self.recipe.predictors]
            for vector in vectors:
                used &= ~np.isnan(vector)
            for one, vector in zip(self.recipe.predictors, vectors, strict=True):
                for at in np.flatnonzero(used & (vector == UNSEEN)) if one.levels else ():
                    raise ValueError(
                        f"Column {quoted(one.name)} has {block.place(self.column_of[one.name], at)}"
                        ", a category that the table did not have when it was fitted."
                    )
            yield from self._chunks(block, vectors, y, weights, used)

    def all_rows(self) -> Iterator[Chunk]:
        """Every row, with NaN for what it lacks."""
        for block in self.blocks():
            y, weights = (
                self.reader.numbers(block, self.column_of[name]).values
                if name is not None and name in self.column_of
                else None
                for name in (self.recipe.target, self.recipe.weights)
            )
            y = np.full(len(block), np.nan) if y is None else y
            weights = None if weights is None else np.where(weights < 0, np.nan, weights)
            vectors = [self.vector(block, one) for one in self.recipe.predictors]
            yield from self._chunks(block, vectors, y, weights, np.ones(len(block), dtype=bool))

    def vector(self, block: Block, predictor: Predictor, fills: bool = True) -> Floats:
        """A predictor's values, or the positions of its levels; NaN where one is missing."""
        name, fill = self.column_of[predictor.name], predictor.fill
        if predictor.kind is Kind.CATEGORY:
            labels, codes = self.reader.labels(block, name)
            values = np.array(list(map(self._finders[predictor.name], labels)))[codes]
            fill = None if fill is None else predictor.levels.index(str(fill))
        elif predictor.kind is Kind.DATE:
            day_first = self.day_first.get(predictor.name, bool(predictor.day_first))
            dates = self.reader.dates(block, name, day_first)
            for at in dates.words:
                raise ValueError(
                    f"Column {quoted(name)} should hold dates, but has {block.place(name, at)}. "
                    "Write it as YYYY-MM-DD, or name it in --na to read it as missing."
                )
            values = dates.values
        else:
            values = self._numbers(block, predictor.name)
            self._check_units(block, predictor)
        return np.where(np.isnan(values), fill, values) if fills and fill is not None else values

    def _numbers(self, block: Block, recipe_name: str) -> Floats:
        name = self.column_of[recipe_name]
        numbers = self.reader.numbers(block, name)
        if len(numbers.words):
            raise stray_error(name, block.place(name, numbers.words[0]), len(numbers.words))
        return numbers.values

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
        self, block: Block, vectors: list[Floats], y: Floats, weights: Floats | None, used: Mask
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
            yield Chunk(X, y[at] + 0.0, None if weights is None else weights[at], block.start + at)


class _LevelFinder:
    """Finds a level as spelt, or else the only one of that value or in another letter case."""

    def __init__(self, predictor: Predictor) -> None:
        self._exact = {level: float(code) for code, level in enumerate(predictor.levels)}
        self._loose: dict[object, float] = {}
        for level, code in self._exact.items():
            key = self._key(level)
            self._loose[key] = UNSEEN if key in self._loose else code

    def __call__(self, text: str | None) -> float:
        if text is None:
            return np.nan
        return (
            self._exact[text] if text in self._exact else self._loose.get(self._key(text), UNSEEN)
        )

    @staticmethod
    def _key(text: str) -> object:
        return parse_number(text, ".") or parse_number(text, ",") or text.casefold()
