"""How people write a missing value."""

import re

# These mean "missing" in any column. "Na" and "Nan" are left to be an element and a name.
_ALWAYS_MISSING = frozenset({"", "?", "NA", "na", "NaN", "nan", "NAN", "-nan", "NaT", "\\N"})
_ALWAYS_MISSING_IN_ANY_CASE = frozenset(
    "n/a n.a. null <na> #n/a #na #div/0! #value! #ref! #name? #num! #null! #nv".split()  # noqa: SIM905
)
# These could be categories, so they mean "missing" only among numbers or dates.
_MISSING_AMONG_NUMBERS = frozenset(
    "- -- --- – — . .. ... … ?? ??? na n.a nan none nil missing unknown (missing) (blank)".split()  # noqa: SIM905
)
_MISSING_CODE = re.compile(
    r"-9|-?9{2,}(\.9+)?|-?9{2,}[78]|-?(8{3,}|7{3,})|-999\.25|-3276[78]|-?1e\+(2|3)\d"
).fullmatch
COMMON_MISSING = frozenset({"", "NA", "N/A", "?", "NaN", "nan", "NULL", "null"})


def is_missing(text: str) -> bool:
    return text in _ALWAYS_MISSING or text.lower() in _ALWAYS_MISSING_IN_ANY_CASE


def is_missing_number(text: str) -> bool:
    return is_missing(text) or text.lower() in _MISSING_AMONG_NUMBERS


def is_missing_code(value: float) -> bool:
    """Whether this is a number, such as -999, that is often written for no value."""
    return abs(value) >= 9 and _MISSING_CODE(f"{value:.15g}") is not None
