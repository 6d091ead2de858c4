"""How people write one number, one missing value or one category."""

import math
import re

from exactsubset.tables.names import tidy

# These mean "missing" in any column. "Na" and "Nan" are left to be an element and a name.
_ALWAYS_MISSING = frozenset({"", "?", "NA", "na", "NaN", "nan", "NAN", "-nan", "NaT", "\\N"})
_ALWAYS_MISSING_IN_ANY_CASE = frozenset(
    "n/a n.a. null <na> #n/a #na #div/0! #value! #ref! #name? #num! #null! #nv".split()  # noqa: SIM905
)
# These could be categories, so they mean "missing" only among numbers or dates.
_MISSING_AMONG_NUMBERS = frozenset(
    "- -- --- – — . .. ... … ?? ??? na n.a nan none nil missing unknown (missing) (blank)".split()  # noqa: SIM905
)
COMMON_MISSING = frozenset({"", "NA", "N/A", "?", "NaN", "nan", "NULL", "null"})

_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(sign): ord(plain) for sign, plain in zip("−–‐‑’", "----'", strict=True)
}
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪₫฿₴₦₱¢]|kr\.?|zł|Kč|Fr\.|Rs\.?|"
    r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR)"
)
_UNIT = r"%|‰|°[CF]?|(?:[kmµ]?g|[kcm]m|m[lL]|lbs?|hp)|(?<= )[^\W\d_][^\s\d]{0,11}[23]?"
_IS_CURRENCY = re.compile(_CURRENCY).fullmatch
_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)[.,]0{1,2}").fullmatch
_TYPED_NUMBER = re.compile(r"-?[0-9]+e-[0-9]{3}").fullmatch


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[ '{other}])(?:[0-9]{{2,3}}(?P=gap))*[0-9]{{3}}"
    if other == ".":  # Groups of two are India's, where the separator is a comma.
        grouped = grouped.replace("{2,3}", "{3}")
    return re.compile(
        rf"(?P<lead>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<sign>[-+(]?)"
        rf"(?P<digits>(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        rf"(?P<power>[eE][-+]?[0-9]+)?"
        rf"(?P<close>[-)]?) ?(?P<after>{_CURRENCY}|{_UNIT})?(?P<end>\)?)"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_SIGNS = {"": 1.0, "+": 1.0, "-": -1.0, "()": -1.0}


def is_missing(text: str) -> bool:
    return text in _ALWAYS_MISSING or text.lower() in _ALWAYS_MISSING_IN_ANY_CASE


def is_missing_number(text: str) -> bool:
    return is_missing(text) or text.lower() in _MISSING_AMONG_NUMBERS


def is_currency(unit: str) -> bool:
    return _IS_CURRENCY(unit) is not None


def parse_number(text: str, mark: str) -> tuple[float, str | None] | None:
    """The correctly rounded value and the unit of tidy text, if it is a finite number."""
    match = _NUMBER[mark].fullmatch(text if text.isascii() else text.translate(_TO_ASCII))
    if match is None:
        return None
    lead, before, sign, digits, gap, power, close, after, end = match.groups("")
    factor = _SIGNS.get(lead + sign + close + end)
    if factor is None or (before and after and not is_currency(after)):
        return None
    value = float((digits.replace(gap, "") if gap else digits).replace(",", ".") + power)
    return (factor * value, before or after or None) if math.isfinite(value) else None


def looks_numeric(text: str) -> bool:
    text = tidy(text)
    return bool(parse_number(text, ".") or parse_number(text, ","))


def spell_typed(value: float) -> str:
    """A number that a file stores as one, as text that reads the same under either mark."""
    if not math.isfinite(value) or value.is_integer():
        return _number_label(value)
    mantissa, _, power = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e-{len(fraction) - int(power or 0):03}"


def label(text: str) -> str:
    """A cell as a name or a category, the same whichever program saved it."""
    text = tidy(text)
    if text[-1:].isdigit():
        if whole := _WHOLE_WITH_POINT(text):
            return whole[1]
        if _TYPED_NUMBER(text):
            return _number_label(float(text))
    return text.lower() if text.lower() in ("true", "false") else text


def level_order(level: str) -> tuple[bool, float, str, str]:
    """Numbers by value, then words by the alphabet."""
    number = parse_number(level, ".") or parse_number(level, ",")
    return (number is None, number[0] if number else 0.0, level.casefold(), level)


def _number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() else repr(value)
