"""Reading the columns that are never predictors: the target, the weights and the exposure."""

from dataclasses import dataclass

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.losses.targets import Target
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.names import quoted
from exactsubset.tables.spelling.levels import UNSEEN, LevelFinder
from exactsubset.tables.spelling.missing import is_missing_number


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The target, the weights and the exposure in one block. NaN is missing."""

    y: Floats
    weights: Floats | None
    exposure: Floats | None

    @property
    def usable(self) -> Mask:
        usable = ~np.isnan(self.y)
        for values in (self.weights, self.exposure):
            if values is not None:
                usable &= values > 0
        return usable


@dataclass(frozen=True, eq=False)
class OutcomeReader:
    """The names are the sheet's, and None for a column that it lacks."""

    reader: ValueReader
    target: str | None
    weights: str | None
    exposure: str | None
    kind: Target
    classes: tuple[str, ...] | None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.target, self.weights, self.exposure) if name is not None]

    def to_fit(self, block: Block) -> Outcomes:
        """Refuses any value that a fit cannot take."""
        assert self.target is not None
        if self.classes is None:
            y = self.reader.only_numbers(block, self.target)
        else:
            y = self._events(block, self.target, self.classes)
        _refuse(block, self.target, self.kind.invalid(y), self.kind.rule)
        weights = None
        if self.weights is not None:
            weights = self.reader.only_numbers(block, self.weights)
            _refuse(block, self.weights, weights < 0, "Weights must not be negative")
        return Outcomes(y, weights, self._exposure(block))

    def to_compare(self, block: Block) -> Outcomes:
        """A prediction needs no target or weight, so one that makes no sense is just missing."""
        weights = None
        if self.target is None:
            y = np.full(len(block), np.nan)
        elif self.classes is None:
            y = self.reader.numbers(block, self.target).values
        else:
            y = self._events(block, self.target, self.classes)
        y = np.where(self.kind.invalid(y), np.nan, y)
        if self.weights is not None:
            weights = self.reader.numbers(block, self.weights).values
            weights = np.where(weights < 0, np.nan, weights)
        return Outcomes(y, weights, self._exposure(block))

    def _events(self, block: Block, name: str, classes: tuple[str, ...]) -> Floats:
        labels, codes = self.reader.labels(block, name)
        events = np.array(list(map(LevelFinder(classes), labels)))
        for at in np.flatnonzero(events == UNSEEN):
            if is_missing_number(labels[at] or ""):
                events[at] = np.nan
        return events[codes]

    def _exposure(self, block: Block) -> Floats | None:
        if self.exposure is None:
            return None
        exposure = self.reader.only_numbers(block, self.exposure)
        _refuse(block, self.exposure, exposure <= 0, "The exposure must be positive")
        return exposure


def _refuse(block: Block, name: str, wrong: Mask, rule: str | None) -> None:
    if wrong.any():
        raise ValueError(f"{rule}, but {quoted(name)} has {block.place(name, wrong.argmax())}.")
