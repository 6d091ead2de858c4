"""What a user can say about a table. Each option is the command's flag of the same name."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from exactsubset.flags import (
    COLUMNS,
    FAMILY,
    MAIN,
    READING,
    TERMS,
    count,
    entries,
    name,
    names,
    option,
    switch,
    text,
    word,
)

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# The losses load NumPy, which the help must not. A test keeps this in step with them.
_FAMILIES = (
    "gaussian, binomial, poisson, gamma, negbin, multinomial, ordinal, cox. By default gaussian "
    "for numbers, and binomial or multinomial for text."
)


class Missing(StrEnum):
    """What to do about predictors with missing values."""

    DROP_ROWS = "drop-rows"
    DROP_COLUMNS = "drop-columns"
    FILL = "fill"
    AUTO = "auto"


@dataclass(frozen=True)
class ReadOptions:
    """How a file was saved. Whatever is None is detected."""

    encoding: str | None = option(None, text, READING, "NAME", "Such as utf-8 or cp1252.")
    delimiter: str | None = option(None, text, READING, "CHAR", "A character, tab or space.")
    decimal: str | None = option(None, text, READING, "CHAR", "The decimal mark: . or ,")
    header_row: int | None = option(
        None, count, READING, "N", "The row of column names, from 1; 0 if there is none."
    )
    sheet: str | None = option(None, name, READING, "NAME", "An Excel sheet's name or number.")
    na: tuple[str, ...] = option(
        (), names, READING, "A,B", "More ways in which a missing value is written."
    )
    not_na: tuple[str, ...] = option(
        (), names, READING, "A,B", "Markers, such as NA, that are categories here."
    )
    comment: str | None = option(
        None, text, READING, "MARK", "What starts a comment line, or none."
    )

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise ValueError(
                    f"--encoding {self.encoding!r} is not a known encoding; "
                    "try utf-8, cp1252, cp1250 or utf-16"
                ) from None
        if self.delimiter is not None:
            delimiter = DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise ValueError(
                    f"--delimiter must be one character, 'tab' or 'space', not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.header_row is not None and self.header_row < 0:
            raise ValueError(
                f"--header-row counts from 1 (0 means no header), but is {self.header_row}"
            )
        if self.comment is not None and not re.fullmatch(r"\S+", self.comment):
            raise ValueError(f"--comment must be a mark such as '#', or none, not {self.comment!r}")
        object.__setattr__(self, "na", tuple(self.na))
        object.__setattr__(self, "not_na", tuple(self.not_na))


@dataclass(frozen=True)
class TableOptions:
    """Which columns play which part. A `formula` names its own target."""

    target: str | None = option(None, name, MAIN, "NAME", "The column to predict.")
    include: tuple[str, ...] = option(
        (), names, COLUMNS, "A,B", "Force these columns in. They count toward K."
    )
    ignore: tuple[str, ...] = option((), names, COLUMNS, "A,B", "Leave these columns out.")
    categorical: tuple[str, ...] = option(
        (), names, COLUMNS, "A,B", "Treat these columns' values as categories."
    )
    candidate: tuple[str, ...] = option(
        (), names, COLUMNS, "A,B", "Never set these aside as identifiers or free text."
    )
    weights: str | None = option(
        None, name, COLUMNS, "NAME", "The column that gives each row's weight."
    )
    reference: Any = option(
        (), entries, COLUMNS, "A=LEVEL", "The level that a column's others are set against."
    )
    missing: Missing | None = option(
        None,
        text,
        COLUMNS,
        "RULE",
        f"{', '.join(Missing)}. By default drop-rows, or auto if that would leave too few.",
    )
    formula: str | None = option(
        None,
        text,
        TERMS,
        "TEXT",
        "The target and the terms on offer: 'log(price) ~ . + beds:sqft'.",
    )
    interactions: bool = option(
        False, switch, TERMS, None, "Offer every product of two columns, and squares."
    )
    curves: bool = option(
        False, switch, TERMS, None, "Let each numeric column enter as a line or as a smooth curve."
    )
    intercept: bool = option(True, switch, TERMS, None, "Whether the model has a constant.")
    family: str | None = option(None, word, FAMILY, "NAME", _FAMILIES)
    event: str | None = option(
        None, name, FAMILY, "LEVEL", "The class that binomial models, or the status of an event."
    )
    exposure: str | None = option(
        None, name, FAMILY, "NAME", "For counts, the column of time or size at risk."
    )
    status: str | None = option(
        None, name, FAMILY, "NAME", "For cox, the column that says whether the event was seen."
    )
    strata: str | None = option(
        None, name, FAMILY, "NAME", "For cox, a column whose groups have their own baselines."
    )
    order: tuple[str, ...] = option(
        (), names, FAMILY, "A,B,C", "For ordinal, the target's grades from lowest to highest."
    )
    # None streams a table that is too large to hold.
    stream: bool | None = option(
        None,
        switch,
        READING,
        None,
        "Read the file in pieces, so that memory does not grow with its rows.",
    )
    reading: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if self.target is None and self.formula is None:
            raise ValueError("name the column to predict with --target, or give a --formula")
        if self.missing not in (*Missing, None):
            raise ValueError(f"--missing must be one of {', '.join(Missing)}, not {self.missing!r}")
        object.__setattr__(self, "missing", self.missing and Missing(self.missing))
        if self.family is not None or self.exposure is not None:
            self._check_family()

    def _check_family(self) -> None:
        from exactsubset.losses import LOSSES, Loss, families

        loss = LOSSES.get(self.family or "")
        if self.family is not None and loss is None:
            raise ValueError(f"--family must be one of {', '.join(LOSSES)}, not {self.family!r}")
        needs: dict[str, Callable[[Loss], object]] = {
            "event": lambda one: list(one.target.n_classes) == [2] or 2 in one.target.n_columns,
            "order": lambda one: one.target.n_classes,
            "status": lambda one: 2 in one.target.n_columns,
            "strata": lambda one: 3 in one.target.n_columns,
        }
        for flag, suits in needs.items():
            if getattr(self, flag) and loss and not suits(loss):
                raise ValueError(f"--{flag} is for --family {families(suits)}, not {self.family}")
        if self.exposure is not None and not (loss and loss.takes_exposure):
            raise ValueError(
                f"--exposure needs --family {families(lambda one: one.takes_exposure)}"
            )
