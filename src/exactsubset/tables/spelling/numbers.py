"""How people write a number."""

import math
import re

from exactsubset.tables.names import tidy

_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(sign): ord(plain) for sign, plain in zip("−–‐‑’", "----'", strict=True)
}
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪₫฿₴₦₱¢]|kr\.?|zł|Kč|Fr\.|Rs\.?|"
    r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR)"
)
_UNIT = r"%|‰|°[CF]?|(?:[kmµ]?g|[kcm]m|m[lL]|lbs?|hp)|(?<= )[^\W\d_][^\s\d]{0,11}[23]?"
_IS_COMMON_UNIT = re.compile(
    r"[(\[]?(-|%|°[CF]?|[kMcmµn]?(m|g|s|[lL]|mol|K|A|V|W|J|N|Pa|Hz)[23]?(/\w+)?|h|min|deg\w*)[)\]]?"
).fullmatch
# Fortran writes D or Q for E, and no letter before three digits. But 1D2 is a code.
_FORTRAN_POWER = re.compile(
    r"([-+]?(?:[0-9]*[.,][0-9]*|[0-9]+(?=[dDqQ][-+])))"
    r"(?:[dDqQ]([-+]?[0-9]+)|(?<=[0-9]{4})([-+][1-3][0-9]{2}))"
).fullmatch
_IS_SHORT_AND_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]*)?").fullmatch
_BOUND = re.compile(r"(?:[<>]=?|[≤≥＜＞]) ?(.+)").fullmatch
_NOT_DETECTED = re.compile(
    r"[<>] ?([LU]?LO[DQ]|M?DL|M?RL)|BDL|BLO?[DQ]|N\.?D\.?|not detected|non-?detect", re.IGNORECASE
).fullmatch
_IS_CURRENCY = re.compile(_CURRENCY).fullmatch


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


def is_detection_limit(text: str) -> bool:
    """Whether tidy text says that a value was too small or too large to measure, as <.05 does."""
    bound = _BOUND(text)
    return bool(_NOT_DETECTED(text) or (bound and looks_numeric(bound[1])))


def is_currency(unit: str) -> bool:
    return _IS_CURRENCY(unit) is not None


def is_common_unit(text: str) -> bool:
    return _IS_COMMON_UNIT(text) is not None


def parse_number(text: str, mark: str) -> tuple[float, str | None] | None:
    """The correctly rounded value and the unit of tidy text, if it is a finite number."""
    match = _NUMBER[mark].fullmatch(text if text.isascii() else text.translate(_TO_ASCII))
    if match is None:
        fortran = _FORTRAN_POWER(text)
        return parse_number(f"{fortran[1]}e{fortran[2] or fortran[3]}", mark) if fortran else None
    lead, before, sign, digits, gap, power, close, after, end = match.groups("")
    factor = _SIGNS.get(lead + sign + close + end)
    if factor is None or (before and after and not is_currency(after)):
        return None
    value = float((digits.replace(gap, "") if gap else digits).replace(",", ".") + power)
    return (factor * value, before or after or None) if math.isfinite(value) else None


def looks_numeric(text: str) -> bool:
    if _IS_SHORT_AND_PLAIN(text):
        return True
    text = tidy(text)
    return bool(parse_number(text, ".") or parse_number(text, ","))
