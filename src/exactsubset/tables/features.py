"""A data frame of predictors as a matrix, for the estimators.

The frame is taken at its word: every row and every column is kept, since the caller has chosen
them and the folds of a cross-validation must agree on what a column is.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from exactsubset.arrays import Floats
from exactsubset.tables import limits
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.design.notices import MISSING_LEVEL
from exactsubset.tables.design.planning import name_design_columns
from exactsubset.tables.formats.frames import Frame, sheet_of
from exactsubset.tables.formats.sheet import Block, Request
from exactsubset.tables.names import NameIndex, listing, quoted
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.recipe import Kind, Predictor, Recipe
from exactsubset.tables.rules import Rules, rules_of
from exactsubset.tables.spelling.labels import level_order
from exactsubset.tables.spelling.levels import UNSEEN


@dataclass(frozen=True)
class FrameRecipe:
    """How a frame's columns become those of X. `recipe` has the names and the groups."""

    recipe: Recipe
    shares: Mapping[str, tuple[float, ...]]  # of the fitted rows, for each level of each category

    def restricted_to(self, names: Iterable[str]) -> "FrameRecipe":
        return replace(self, recipe=self.recipe.restricted_to(names))

    def encode(self, data: Any) -> Floats:
        """X for a frame that has the recipe's columns, in any order and among any others.

        A level that was not fitted counts as the average of those that were, with a warning.
        """
        frame = Frame(data)
        if not self.recipe.names:
            return np.empty((frame.n_rows, 0))
        counts = Counter(frame.labels)
        if lacking := [name for name in self.recipe.names if not counts[name]]:
            raise ValueError(
                f"X lacks {listing([quoted(name) for name in lacking])}, which the model needs. "
                f"{NameIndex(frame.labels).hint(lacking[0])}"
            )
        reader = _reader(frame, self.recipe.names, rules_of(self.recipe.version))
        return self._matrix(reader, frame.n_rows)

    def _matrix(self, reader: ValueReader, n_rows: int) -> Floats:
        recipe = self.recipe
        if n_rows * len(recipe.column_names) > limits.MOST_CELLS_IN_MEMORY:
            raise ValueError(
                f"X makes {n_rows:,} rows of {len(recipe.column_names):,} columns, and the limit "
                f"is {limits.MOST_CELLS_IN_MEMORY:,} values."
            )
        encoder = Encoder(reader, recipe, {name: name for name in recipe.names})
        X = np.empty((n_rows, len(recipe.column_names)), order="F")
        unseen: dict[str, str] = {}
        for block in encoder.blocks():
            rows, column = slice(block.start, block.start + len(block)), 0
            for one in recipe.predictors:
                part = X[rows, column : column + len(one.columns)]
                column += len(one.columns)
                if not one.levels:
                    part[:, 0] = _numbers(encoder, block, one)
                    continue
                codes = encoder.vector(block, one)
                part[:] = codes[:, None] == np.arange(1, len(one.levels))
                if (new := np.isnan(codes) | (codes == UNSEEN)).any():
                    part[new] = self.shares[one.name][1:]
                    unseen.setdefault(one.name, str(block.place(one.name, new.argmax())))
        if unseen:
            found = listing([f"{quoted(name)} has {place}" for name, place in unseen.items()], 3)
            warnings.warn(
                f"{found}. A level that was not fitted counts as the average of those that were.",
                stacklevel=2,
            )
        return X


def read_features(data: Any) -> tuple[FrameRecipe, Floats]:
    """The recipe of a frame, and its X. A missing category is a level of its own."""
    frame = Frame(data)
    if not frame.n_rows or not frame.labels:
        raise ValueError(f"X has {frame.n_rows} rows and {len(frame.labels)} columns.")
    reader = _reader(frame, frame.labels, Rules())
    blocks = list(reader.sheet.blocks(frame.labels))
    predictors, shares = [], {}
    for name in frame.labels:
        kind = _kind(reader, blocks, name)
        if kind is not Kind.CATEGORY:
            predictors.append(Predictor(name, kind, (name,)))
            continue
        counts = _count_levels(reader, blocks, name)
        levels = sorted(counts, key=lambda level: (level == MISSING_LEVEL, level_order(level)))
        fill = MISSING_LEVEL if MISSING_LEVEL in counts else None
        predictors.append(Predictor(name, kind, (), tuple(levels), fill))
        shares[name] = tuple(counts[level] / frame.n_rows for level in levels)
    recipe = FrameRecipe(Recipe("", None, name_design_columns(predictors)), shares)
    return recipe, recipe._matrix(reader, frame.n_rows)


def read_numbers(data: Any) -> Floats:
    """X of a frame whose columns are numbers in any type, such as durations or digits as text."""
    frame = Frame(data)
    predictors = tuple(Predictor(name, Kind.NUMBER, (name,)) for name in frame.labels)
    reader = _reader(frame, frame.labels, Rules())
    return FrameRecipe(Recipe("", None, predictors), {})._matrix(reader, frame.n_rows)


def _reader(frame: Frame, names: Sequence[str], rules: Rules) -> ValueReader:
    counts, position = Counter(frame.labels), {name: at for at, name in enumerate(frame.labels)}
    arrays = {}
    for name in names:
        if counts[name] > 1:
            raise ValueError(f"X has more than one column named {quoted(name)}.")
        array = frame.array(position[name])
        arrays[name] = array.cast(pa.int8()) if pa.types.is_boolean(array.type) else array
    sheet = sheet_of(frame, arrays, rules)
    for name, kind in sheet.unusable.items():
        raise ValueError(f"Column {quoted(name)} holds {kind}, which is not usable.")
    return ValueReader(sheet, Request(ReadOptions(decimal="."), (), rules=rules))


def _kind(reader: ValueReader, blocks: list[Block], name: str) -> Kind:
    if name in reader.sheet.declared_categories:
        return Kind.CATEGORY
    if name in reader.sheet.typed:
        return Kind.NUMBER if blocks[0].cells[name].days() is None else Kind.DATE
    values = [block.cells[name].plain(".") for block in blocks]
    is_numeric = all(one is not None and not np.isnan(one).any() for one in values)
    return Kind.NUMBER if is_numeric else Kind.CATEGORY


def _count_levels(reader: ValueReader, blocks: list[Block], name: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for block in blocks:
        reader.watch_spellings(block, name)
    for block in blocks:
        labels, codes = reader.labels(block, name)
        for level, count in zip(labels, np.bincount(codes).tolist(), strict=True):
            counts[level or MISSING_LEVEL] += count
        if len(counts) > (most := limits.MOST_LEVELS_UNASKED):
            raise ValueError(
                f"Column {quoted(name)} has more than {most:,} categories, which is "
                "the limit. Merge some of them, or drop the column."
            )
    return counts


def _numbers(encoder: Encoder, block: Block, predictor: Predictor) -> Floats:
    name = predictor.name
    if predictor.kind is Kind.DATE:
        values = encoder.vector(block, predictor)
    else:
        values = encoder.reader.numbers(block, name).values
    for at in np.flatnonzero(np.isnan(values)):
        place = block.place(name, at)
        found = place if place.text else f"a missing value (NaN) in row {place.row}"
        raise ValueError(f"Column {quoted(name)} of X should hold finite numbers, but has {found}.")
    return values
