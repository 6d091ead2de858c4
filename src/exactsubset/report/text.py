"""Names and numbers as text, the same in the terminal, the plots and the page."""

import math
import re
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

# Control codes, line separators, lone surrogates, and the marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """One line of text, with each character that would act on a display spelled out instead."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(text))


def number(value: float, digits: int = 6) -> str:
    """About `digits` significant digits; everyday large numbers are written out in full."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def padded(value: float, digits: int = 6) -> str:
    """As `number`, but with trailing zeros, so that a column of like values lines up."""
    if value == 0 or abs(value) >= 10 ** (digits - 1):
        return number(value, digits)
    return f"{value:#,.{digits}g}".removesuffix(".")


def number_down(value: float, digits: int = 6) -> str:
    """As `number`, but never above the value, so that a lower bound stays true in print."""
    if not 0 < abs(value) < float("inf"):
        return number(value)
    exact = Decimal(value)
    last_place = exact.adjusted() - digits + 1
    if abs(value) < 1e15:
        last_place = min(last_place, 0)
    return number(float(exact.quantize(Decimal(1).scaleb(last_place), ROUND_FLOOR)), digits)


def number_up(value: float, digits: int = 6) -> str:
    """As `number`, but never below the value."""
    text = number_down(-value, digits)
    return text[1:] if text.startswith("-") else text if text == "0" else f"-{text}"


def ratio_text(log_ratio: float, digits: int = 4) -> str:
    """A ratio near 1, such as that of one dollar more, gets the digits that tell it from 1."""
    zeros = -math.floor(math.log10(abs(log_ratio))) - 2 if 0 < abs(log_ratio) < 0.01 else 0
    return number(math.exp(log_ratio) if log_ratio < 700 else math.inf, digits + min(zeros, 8))


def score_text(value: float) -> str:
    """Criteria are compared by their differences, so a large one keeps its decimals."""
    return f"{value:,.2f}" if 1000 <= abs(value) < 1e12 else padded(value)


def percent_up(share: float) -> str:
    """A share as a percentage of two significant digits, rounded up: a gap is never understated."""
    if share <= 0:
        return "0%"
    exact = Decimal(repr(float(share))) * 100
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING).normalize()
    return f"{rounded:f}%" if rounded >= Decimal("1e-6") else f"{rounded:e}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[object], most: int | None = None) -> str:
    """Names with commas between, cut short after `most`."""
    shown = ", ".join(str(name) for name in names[:most]) or "none"
    if most is not None and len(names) > most:
        shown += f" and {len(names) - most:,} more"
    return shown


def joined(names: Sequence[str], most: int) -> str:
    """As `listed`, with "and" before the last name."""
    if 1 < len(names) <= most:
        return f"{listed(names[:-1])} and {names[-1]}"
    return listed(names, most)


def shortfall(done: int, requested: int, unproved: int) -> list[str]:
    """What there is to say of the fits of a resampling that were not finished, or not proved."""
    parts = [f"{requested - done:,} more not finished"] * (done < requested)
    return parts + [f"{unproved:,} not proved"] * (unproved > 0)


def changes(before: Sequence[str], after: Sequence[str], most: int | None = None) -> str:
    """What turns one subset into another, as in "+Walks, -CRBI"."""
    entering = [f"+{name}" for name in after if name not in before]
    swaps = entering + [f"-{name}" for name in before if name not in after]
    return listed(swaps, most) if swaps else ""


def percent(share: float, places: int = 0) -> str:
    """A share as a percentage. Only none of a thing is 0%, and only all of it 100%."""
    step = 10.0**-places
    if 0 < share < step / 200:
        return f"<{step:g}%"
    return f">{100 - step:g}%" if 1 - step / 200 <= share < 1 - 1e-12 else f"{share:.{places}%}"
