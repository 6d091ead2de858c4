"""A stretch of one column, as the file holds it, before anything is decided about it."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.tables.spelling.labels import shown_text, spell_typed
from exactsubset.tables.spelling.missing import COMMON_MISSING

_NOT_PLAIN = {mark: re.compile(rf"[^-+0-9eE {mark}]").search for mark in ".,"}


class Cells(ABC):
    def __init__(self) -> None:
        self.readings: dict[str, Any] = {}  # what has been made of these cells, for later passes

    def plain(self, mark: str) -> Floats | None:
        """Quickly, the values, if each cell is a bare finite number or plainly missing (NaN)."""
        if (key := f"plain {mark}") not in self.readings:
            self.readings[key] = self._plain(mark)
        return self.readings[key]

    @abstractmethod
    def _plain(self, mark: str) -> Floats | None: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def first(self, count: int) -> "Cells": ...

    @abstractmethod
    def texts(self, start: int, stop: int) -> Sequence[str]: ...

    @abstractmethod
    def _encode(self) -> tuple[list[str], Indices]: ...

    @cached_property
    def coded(self) -> tuple[list[str], Indices]:
        """The distinct texts, and each cell's position among them."""
        return self._encode()

    def uniform(self, mark: str, unit: str) -> Floats | None:
        """As `plain`, but with thousands separators, and with `unit` on every number."""
        return None

    def as_stored(self, numbers: Sequence[float]) -> Sequence[float]:
        """What these numbers would have become in this column."""
        return numbers

    def shown(self, start: int, stop: int) -> Sequence[str]:
        """The cells as their owner would see them, to be copied to another table."""
        return [shown_text(text) for text in self.texts(start, stop)]

    def holds_any(self, texts: Collection[str]) -> bool:
        """Whether a cell, trimmed and in lower case, is one of these."""
        return any(text.strip().lower() in texts for text in self.coded[0])

    def labelled_codes(self) -> Mapping[str, float]:
        """The number behind each text that is the label of a code."""
        return {}

    def has_marks(self) -> bool:
        """Whether a cell of text holds a point or a comma."""
        return False

    def days(self) -> Floats | None:
        """The values, if they are dates that need no parsing one by one."""
        return None


class TextCells(Cells):
    def __init__(self, texts: Sequence[str]) -> None:
        super().__init__()
        self._texts = texts

    def __len__(self) -> int:
        return len(self._texts)

    def first(self, count: int) -> Cells:
        return TextCells(self._texts[:count])

    def _plain(self, mark: str) -> Floats | None:
        texts, present = self._texts, None
        if not COMMON_MISSING.isdisjoint(texts):
            present = np.array([text not in COMMON_MISSING for text in texts])
            texts = [text for text in texts if text not in COMMON_MISSING]
        if _NOT_PLAIN[mark]("".join(texts)):
            return None
        if mark == ",":
            texts = [text.replace(",", ".") for text in texts]
        try:
            values = np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            return None
        if np.isinf(values).any():
            return None
        if present is None:
            return values
        spread = np.full(len(present), np.nan)
        spread[present] = values
        return spread

    def texts(self, start: int, stop: int) -> Sequence[str]:
        return self._texts[start:stop]

    def has_marks(self) -> bool:
        joined = "".join(self._texts)
        return "." in joined or "," in joined

    def _encode(self) -> tuple[list[str], Indices]:
        code_of = {text: code for code, text in enumerate(dict.fromkeys(self._texts))}
        codes = np.fromiter(map(code_of.__getitem__, self._texts), np.int64, len(self._texts))
        return list(code_of), codes


class NumberCells(Cells):
    """Numbers that the file stores as numbers. NaN is missing.

    `stored` has them in the file's own type, which may have fewer digits than float64, or more.
    """

    def __init__(self, values: Floats, stored: NDArray[Any] | None = None) -> None:
        super().__init__()
        self._values, self._stored = values, values if stored is None else stored

    def __len__(self) -> int:
        return len(self._values)

    def first(self, count: int) -> Cells:
        cells = copy.copy(self)
        vars(cells).pop("coded", None)
        NumberCells.__init__(cells, self._values[:count], self._stored[:count])
        return cells

    def _plain(self, mark: str) -> Floats | None:
        return None if np.isinf(self._values).any() else self._values

    def texts(self, start: int, stop: int) -> Sequence[str]:
        return [self._spell(value) for value in self._values[start:stop].tolist()]

    def as_stored(self, numbers: Sequence[float]) -> Sequence[float]:
        if self._stored.dtype.kind != "f":
            return numbers
        with np.errstate(over="ignore"):
            return np.array(numbers).astype(self._stored.dtype).tolist()

    def shown(self, start: int, stop: int) -> Sequence[str]:
        if self._stored is self._values or self._stored.dtype == np.float64:
            return super().shown(start, stop)
        pairs = zip(self._values[start:stop], self._stored[start:stop], strict=True)
        return ["" if np.isnan(value) else str(stored) for value, stored in pairs]

    def _spell(self, value: float) -> str:
        return "" if value != value else spell_typed(value)

    def _encode(self) -> tuple[list[str], Indices]:
        distinct, codes = np.unique(self._values, return_inverse=True)
        return [self._spell(value) for value in distinct.tolist()], codes


class LabelledCells(NumberCells):
    """Codes that have names, as statistical packages keep them: numbers, or else categories."""

    def __init__(self, values: Floats, labels: Mapping[float, str]) -> None:
        super().__init__(values)
        self._labels = labels

    def labelled_codes(self) -> Mapping[str, float]:
        return {text: code for code, text in self._labels.items()}

    def _spell(self, value: float) -> str:
        return self._labels.get(value) or super()._spell(value)


class DateCells(NumberCells):
    """Dates that the file stores as dates, in days since 1970-01-01."""

    def _plain(self, mark: str) -> None:
        return None

    def days(self) -> Floats:
        return self._values

    def _spell(self, value: float) -> str:
        try:
            return spell_moment(datetime(1970, 1, 1) + timedelta(seconds=round(value * 86400, 3)))
        except (ValueError, OverflowError):
            return ""


def spell_moment(moment: datetime) -> str:
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def seconds_of(value: time | timedelta) -> float:
    """A duration, or a time of day since midnight."""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value.replace(tzinfo=None)) - datetime.min
    return value.total_seconds()
