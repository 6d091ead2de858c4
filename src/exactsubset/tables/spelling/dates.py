"""Dates as people write them, in days since 1970-01-01. No locale or time zone is consulted."""

import math
import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any

import numpy as np

MICROSECONDS_A_DAY = 86_400_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NUMBER = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"(?: ?(?P<half>[AP])M)?(?: ?(?:Z|UTC))?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _TIME, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<one>\d\d?)([-/])(?P<two>\d\d?)\2{_YEAR}",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?(?P<name>[a-z]{{3,9}})[.,]?[- ]?{_YEAR}",
        r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
        r"(?P<name>[a-z]{3,9})[- ](?P<year>\d{4})",
    )
]
# Months and quarters, which count from their first day.
_PERIODS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>[12]\d{3})(?:[-/]|[- ]?M)(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>[12]\d{3})",
        r"(?P<year>\d{4})[-/ ]?(?P<name>[a-z]{3,9})\.?",
        r"(?P<name>[a-z]{3,9})[.,]?[/ ]?(?P<year>\d{4})",
        r"(?P<name>[a-z]{3,9})(?:[-/]| ?')(?P<year>\d\d)",
        r"(?P<year>[12]\d{3})[-/ ]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[-/ ]?(?P<year>[12]\d{3})",
    )
]
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)").match


def parse_date(text: str, day_first: bool, first_year: int | None = None) -> float | None:
    """The days of tidy text, if it is a date. `day_first` settles the likes of 01/02/2024.

    A year of two digits is the next such from `first_year`, or else from 1969.
    """
    try:
        moment = _parse_moment(text, day_first, first_year or 1969)
        if moment is None:
            return None
        elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    except (ValueError, KeyError, OverflowError):
        return None
    return float(elapsed // timedelta(microseconds=1)) / MICROSECONDS_A_DAY


def is_period(text: str) -> bool:
    """Whether it is written as a month or a quarter, as a season such as 2011-12 also is."""
    match = _match(text)
    return match is not None and match.re in _PERIODS


def short_year(text: str) -> tuple[int, int] | None:
    """A date's two-digit year, and any other number in it that might be the year."""
    match = _match(text)
    if match is None or len(match["year"]) != 2:
        return None
    return int(match["year"]), int(text[:2]) if text[:2].isdecimal() else 0


def spell_day(days: float) -> str:
    return str(np.datetime64(math.floor(days), "D"))


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in chain(_FORMS, _PERIODS))), None)


def _parse_moment(text: str, day_first: bool, first_year: int) -> datetime | None:
    if _ISO_START(text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass  # The time may be written in another way.
    match = _match(text)
    if match is None:
        return None
    part: dict[str, Any] = defaultdict(str, match.groupdict(""))
    if "one" in part:
        day, month = (part["one"], part["two"])[:: 1 if day_first else -1]
    elif "quarter" in part:
        day, month = 1, 3 * int(part["quarter"]) - 2
    else:
        day, month = part.get("day", 1), part.get("month") or _MONTH_NUMBER[part["name"].lower()]
    year, hour = int(part["year"]), int(part["hour"] or 0)
    if len(part["year"]) == 2:
        year = first_year + (year - first_year) % 100
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"].upper() == "P")
    start = datetime(year, int(month), int(day), hour, int(part["minute"] or 0))
    return start + timedelta(seconds=float(part["second"] or 0))
