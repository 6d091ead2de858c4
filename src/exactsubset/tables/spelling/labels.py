"""Cells as names and categories."""

import math
import re

from exactsubset.tables.names import tidy
from exactsubset.tables.spelling.numbers import parse_number

_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)[.,]0{1,2}").fullmatch
_TYPED_NUMBER = re.compile(r"-?[0-9]+e-[0-9]{3}").fullmatch


def spell_typed(value: float) -> str:
    """A number that a file stores as one, as text that reads the same under either mark."""
    if not math.isfinite(value) or value.is_integer():
        return _number_label(value)
    mantissa, _, power = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e-{len(fraction) - int(power or 0):03}"


def shown_text(text: str) -> str:
    """The text itself, unless `spell_typed` made it."""
    return _number_label(float(text)) if _TYPED_NUMBER(text) else text


def label(text: str) -> str:
    """A cell as a name or a category, the same whichever program saved it."""
    text = tidy(text)
    if text[-1:].isdigit():
        if text[0].isalpha():
            return text
        if whole := _WHOLE_WITH_POINT(text):
            return whole[1]
        return _number_label(float(text)) if _TYPED_NUMBER(text) else text
    return text.lower() if text.lower() in ("true", "false") else text


def padded_whole(text: str) -> str | None:
    """The whole number of tidy text such as 250.0 or 250.00, which `label` takes for one."""
    whole = _WHOLE_WITH_POINT(text) if text[-1:] == "0" else None
    return whole[1] if whole else None


def level_order(level: str) -> tuple[bool, float, str, str]:
    """Numbers by value, then words by the alphabet."""
    number = parse_number(level, ".") or parse_number(level, ",")
    return (number is None, number[0] if number else 0.0, level.casefold(), level)


def _number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() else repr(value)
