"""What a user can say about a table. Each field is the command's flag of the same name."""

import codecs
import re
from dataclasses import dataclass, field
from enum import StrEnum

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
FAMILIES = ("gaussian", "binomial", "poisson")


class Missing(StrEnum):
    """What to do about predictors with missing values."""

    DROP_ROWS = "drop-rows"
    DROP_COLUMNS = "drop-columns"
    FILL = "fill"


@dataclass(frozen=True)
class ReadOptions:
    """How a file was saved. Whatever is None is detected."""

    encoding: str | None = None
    delimiter: str | None = None  # one character, or a key of DELIMITER_NAMES
    decimal: str | None = None  # "." or ","
    header_row: int | None = None  # counted from 1; 0 for a file with no header
    sheet: str | None = None  # a name, or a number counted from 1
    na: tuple[str, ...] = ()  # further markers of a missing value; each may be a list with commas
    not_na: tuple[str, ...] = ()  # usual markers that are categories here; lists in the same way
    comment: str | None = None  # what starts a comment line, or "none"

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
    """Which columns play which part.

    Pass the lists of columns as typed, one string for each use of the flag. They
    are split at commas here, where the file's names are known, as a name may hold a comma.
    """

    target: str | None = None  # None takes it from `formula`
    weights: str | None = None
    ignore: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    missing: Missing = Missing.DROP_ROWS
    reading: ReadOptions = field(default_factory=ReadOptions)
    stream: bool | None = None  # None streams a table too large to hold
    family: str | None = None  # None is binomial for text of two values, and gaussian otherwise
    event: str | None = None  # the class that binomial counts as 1
    exposure: str | None = None
    candidate: tuple[str, ...] = ()  # columns never to set aside as identifiers or free text
    formula: str | None = None
    interactions: bool = False
    intercept: bool = True

    def __post_init__(self) -> None:
        if self.target is None and self.formula is None:
            raise ValueError("name the column to predict with --target, or give a --formula")
        if self.missing not in list(Missing):
            raise ValueError(f"--missing must be one of {', '.join(Missing)}, not {self.missing!r}")
        object.__setattr__(self, "missing", Missing(self.missing))
        if self.family not in (None, *FAMILIES):
            raise ValueError(f"--family must be one of {', '.join(FAMILIES)}, not {self.family!r}")
        if self.event is not None and self.family not in (None, "binomial"):
            raise ValueError(f"--event is for --family binomial, not {self.family}")
        if self.exposure is not None and self.family != "poisson":
            raise ValueError("--exposure needs --family poisson")
