"""Options that are keywords of `fit` and flags of the command, each declared once.

An option is a dataclass field from `option`, which holds its check and its line in the help. This
loads nothing heavy, so that the help, or a slip in a flag, is printed at once.
"""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field, fields
from typing import Any, NamedTuple

AUTO = "auto"

# The panels of the help.
MAIN = None
COLUMNS = "Columns"
QUESTIONS = "What matters, how sure, how good (--report does the first four)"
RULES = "Rules that the model must meet"
SIZE = "Choosing the size (without -k)"
SEARCH = "The search"
OUTPUT = "Output"
READING = "Reading the file (detected unless given)"
TERMS = "Terms"
FAMILY = "The kind of target"
PANELS = MAIN, COLUMNS, QUESTIONS, RULES, SIZE, SEARCH, OUTPUT, READING, TERMS, FAMILY


class Flag(NamedTuple):
    """`kind` is the function below that checks a value. A number lies from `least` to `most`."""

    kind: Callable[[str, Any], Any]
    panel: str | None
    metavar: str | None
    help: str
    least: int | None = None
    most: int | None = None


def option(default: Any, *flag: Any, **limits: Any) -> Any:
    """A field with this default. The other arguments are those of `Flag`."""
    return field(default=default, metadata={"flag": Flag(*flag, **limits)})


def flags_of(*classes: Any) -> dict[str, tuple[Flag, Any]]:
    """The flag and the default of each option of these dataclasses, by its name."""
    options = (one for cls in classes for one in fields(cls) if "flag" in one.metadata)
    return {one.name: (one.metadata["flag"], one.default) for one in options}


def spelling(name: str) -> str:
    return "-k" if name == "k" else f"--{name.replace('_', '-')}"


def sort_options(given: Mapping[str, Any], *classes: Any) -> list[dict[str, Any]]:
    """The checked options of each class. A value of None stands for the default."""
    known, checked = {name: flag for name, (flag, _) in flags_of(*classes).items()}, {}
    for name, value in given.items():
        plain = name.removeprefix("no_")
        if name not in known and plain in known and known[plain].kind is switch:
            name, value = plain, False if value else None  # as in --no-intercept
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"there is no option {name!r}{hint}")
        if value is not None:
            checked[name] = _within_limits(known[name], spelling(name), value)
    return [{name: checked[name] for name in checked.keys() & flags_of(cls)} for cls in classes]


def _within_limits(flag: Flag, spelt: str, given: Any) -> Any:
    value, most = flag.kind(spelt, given), flag.most or math.inf
    if flag.kind is count and flag.least is not None and value < flag.least:
        raise ValueError(f"{spelt} must be at least {flag.least}, but is {given}")
    if flag.kind is amount and not 0 <= value <= most:
        allowed = "that is not negative" if most == math.inf else f"from 0 to {most}"
        raise ValueError(f"{spelt} must be a number {allowed}, but is {given}")
    return value


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def switch(flag: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{flag[2:].replace('-', '_')} must be True or False, not {value!r}")
    return bool(value)


def count(flag: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{flag} must be a whole number, not {value!r}")
    return int(value)


def amount(flag: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{flag} must be a number, not {value!r}")
    return float(value)


def amounts(flag: str, value: Any, repeats: bool = False) -> tuple[float, ...]:
    """One number, or several: in a list, or as text with commas between."""
    parts = value.split(",") if isinstance(value, str) else value if is_list(value) else [value]
    try:
        found = tuple(float(part) + 0.0 for part in parts)
    except (ValueError, TypeError):
        raise ValueError(f"{flag} must be a number, not {value!r}") from None
    if not found or not all(0 <= one < math.inf for one in found):
        raise ValueError(f"{flag} must be finite and not negative, but is {value}")
    return found if repeats else tuple(dict.fromkeys(found))


def amounts_or_auto(flag: str, value: Any) -> tuple[float, ...] | str:
    return AUTO if isinstance(value, str) and value.lower() == AUTO else amounts(flag, value)


def signed(flag: str, value: Any) -> float:
    """A finite number of either sign."""
    if not math.isfinite(number := amount(flag, value)):
        raise ValueError(f"{flag} must be a finite number, but is {value}")
    return number


def text(flag: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{flag} must be text, not {value!r}")
    return value


def word(flag: str, value: Any) -> str:
    """Text whose letter case does not matter."""
    return text(flag, value).lower()


def name(flag: str, value: Any) -> str:
    """A tuple is the name of a frame's column that has two levels."""
    if is_list(value) and not isinstance(value, tuple):
        raise TypeError(f"{flag} must be one name, not a {type(value).__name__}")
    return str(value)


def names(flag: str, value: Any) -> tuple[str, ...]:
    """One entry for each use of the flag. A name may hold a comma, so none is split as yet."""
    return tuple(map(str, value if is_list(value) else [value]))


def entries(flag: str, value: Any) -> tuple[Any, ...]:
    """Pairs, or a dictionary; or text for each use of the flag, which is left as it was typed."""
    found = (
        [value] if isinstance(value, str) else value.items() if hasattr(value, "items") else value
    )
    for entry in (found := tuple(found)):
        if not (isinstance(entry, str) or (isinstance(entry, tuple | list) and len(entry) == 2)):
            raise TypeError(f"{flag} takes text or pairs, not {entry!r}")
    return found


def ranges(flag: str, value: Any) -> tuple[Any, ...]:
    """As `entries`; or one pair of numbers, which is for every column."""
    is_one = isinstance(value, tuple | list) and len(value) == 2
    if is_one and all(end is None or isinstance(end, numbers.Real) for end in value):
        return ((None, value),)
    return entries(flag, value)


def path(flag: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{flag} must be the path of a file to write, not {value!r}")
    return os.fspath(value)


def anything(flag: str, value: Any) -> Any:
    """What its user checks, such as a cluster."""
    return value
