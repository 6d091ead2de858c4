"""Telling a number that names a row from one that measures it.

The values alone cannot: 1, 2, 3 may be a dose or a year. So the name must say so too.
"""

import re

import numpy as np

from exactsubset.arrays import Floats

SAMPLE_SIZE = 10_000

_ROW_NAMES = re.compile(
    r"Unnamed: 0(\.\d+)?|\.\.\.1|row[._ ]?names?|__index_level_\d+__", re.IGNORECASE
).fullmatch
_SAYS_ID = re.compile(
    r"(?i:(^|[^a-z])(id|uid|uuid|guid|identifier)$|^id[^a-z]"
    r"|^(row|user|record|case|subject|patient|customer|player|sample|order)id$)"
    r"|[a-z]I[dD]$|^[A-Z]ID$"
).search
_RECORDS = (
    "row|line|obs|observation|case|record|entry|subject|patient|participant|respondent|person"
    "|customer|client|user|member|student|employee|sample|specimen|serial|order|invoice|account"
    "|ticket|receipt|transaction|reference|ref|item|product|parcel|policy|phone|sr|sl|s"
)
_NUMBERINGS = "index|idx|no|nr|num|number|key|code|#"
# "Number" or "index" counts only alone or after a word for a record, unlike in "atomic number".
_SUGGESTS_ID = re.compile(
    rf"(({_RECORDS})[\W_]*)?({_NUMBERINGS})\.?|order|rownum|pid"
    r"|(.*[^a-z])?(row|obs|observation|case|record|subject|patient|participant|respondent"
    r"|customer|sample|serial|key)\.?",
    re.IGNORECASE,
).fullmatch
_ENDS_IN_NUMBERING = re.compile(rf"[^a-z]({_NUMBERINGS}|order)\.?$", re.IGNORECASE).search


def names_row_names(name: str) -> bool:
    """Whether R, pandas or readr gives this name to the column of row names."""
    return _ROW_NAMES(name) is not None


def says_identifier(name: str) -> bool:
    return _SAYS_ID(name) is not None


def may_identify(name: str) -> bool:
    is_numbering = _SUGGESTS_ID(name) or _ENDS_IN_NUMBERING(name)
    return name in ("V1", "column 1") or says_identifier(name) or is_numbering is not None


def are_row_numbers(values: Floats) -> bool:
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def is_identifier(name: str, values: Floats) -> bool:
    """Whether a column of this name, which starts with these values, is an identifier."""
    values = values[~np.isnan(values)]
    if len(values) < 3 or (values % 1).any():
        return False
    if says_identifier(name):
        return len(np.unique(values)) > len(values) / 2
    return _SUGGESTS_ID(name) is not None and look_like_numbering(values)


def look_like_numbering(values: Floats) -> bool:
    """Whether the values could be a count of the rows, or a code for each."""
    values = values[~np.isnan(values)]
    if (values % 1).any() or len(np.unique(values)) < max(len(values), 10):
        return False
    low, high = values.min(), values.max()
    is_dense = high - low < 1.25 * len(values)
    is_long_code = low >= 1e5 and len(f"{low:.0f}") == len(f"{high:.0f}")
    return bool(is_dense or is_long_code or (len(values) >= 30 and (np.diff(values) > 0).all()))
