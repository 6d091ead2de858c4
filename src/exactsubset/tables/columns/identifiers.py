"""Telling a number that names a row from one that measures it.

The values alone cannot: 1, 2, 3 may be a dose or a year. So the name must say so too.
"""

import re

import numpy as np

from exactsubset.problem import Floats

SAMPLE_SIZE = 10_000

_ROW_NAMES = re.compile(
    r"Unnamed: 0(\.\d+)?|\.\.\.1|row[._ ]?names?|__index_level_\d+__", re.IGNORECASE
).fullmatch
_SAYS_ID = re.compile(
    r"(?i:(^|[^a-z])(id|uid|uuid|guid|identifier)$|^id[^a-z]"
    r"|^(row|user|record|case|subject|patient|customer|player|sample|order)id$)"
    r"|[a-z]I[dD]$|^[A-Z]ID$"
).search
_SUGGESTS_ID = re.compile(
    r"(^|[^a-z])(index|idx|order|no|nr|num|number|row|rownum|obs|observation|case|record|subject"
    r"|patient|participant|respondent|customer|sample|serial|key|code|pid)\.?$|^#$",
    re.IGNORECASE,
).search


def names_row_names(name: str) -> bool:
    """Whether R, pandas or readr gives this name to the column of row names."""
    return _ROW_NAMES(name) is not None


def says_identifier(name: str) -> bool:
    return _SAYS_ID(name) is not None


def may_identify(name: str) -> bool:
    return name in ("V1", "column 1") or says_identifier(name) or _SUGGESTS_ID(name) is not None


def are_row_numbers(values: Floats) -> bool:
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def is_identifier(name: str, values: Floats) -> bool:
    """Whether a column of this name, which starts with these values, is an identifier."""
    values = values[~np.isnan(values)]
    if len(values) < 3 or (values % 1).any():
        return False
    n_distinct = len(np.unique(values))
    if says_identifier(name):
        return n_distinct > len(values) / 2
    if _SUGGESTS_ID(name) is None or n_distinct < max(len(values), 10):
        return False
    low, high = values.min(), values.max()
    is_dense = high - low < 1.25 * len(values)
    is_long_code = low >= 1e5 and len(f"{low:.0f}") == len(f"{high:.0f}")
    return bool(is_dense or is_long_code or (len(values) >= 30 and (np.diff(values) > 0).all()))
