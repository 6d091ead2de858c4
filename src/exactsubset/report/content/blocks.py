"""The kinds of content that every layout can show, beside plain sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

CHANGES = "columns in (+) and out (-)"  # the heading of what turns one subset into another


@dataclass(frozen=True)
class Listing:
    """A table of text."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: tuple[int, ...] = (0,)  # the columns that do not hold numbers
    marked: tuple[int, ...] = ()  # the rows to stress
    folds: Mapping[int, tuple[int, str]] = field(default_factory=dict)  # first row: count, label
    is_grid: bool = False  # whether a narrow screen must keep the columns side by side


class Claim(NamedTuple):
    """A sentence on what is proved, or on what is not."""

    text: str
    proved: bool


class Answer(NamedTuple):
    question: str
    text: str
