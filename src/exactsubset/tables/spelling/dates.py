"""Dates as people write them, in days since 1970-01-01. No locale or time zone is consulted."""

import re
from datetime import UTC, datetime, timedelta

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
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)").match


def parse_date(text: str, day_first: bool) -> float | None:
    """The days of tidy text, if it is a date. `day_first` settles the likes of 01/02/2024."""
    try:
        moment = _parse_moment(text, day_first)
        if moment is None:
            return None
        elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    except (ValueError, KeyError, OverflowError):
        return None
    return float(elapsed // timedelta(microseconds=1)) / MICROSECONDS_A_DAY


def _parse_moment(text: str, day_first: bool) -> datetime | None:
    if _ISO_START(text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass  # The time may be written in another way.
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    part = match.groupdict()
    if "one" in part:
        day, month = (part["one"], part["two"])[:: 1 if day_first else -1]
    else:
        day, month = part.get("day", 1), part.get("month") or _MONTH_NUMBER[part["name"].lower()]
    year, hour = int(part["year"]), int(part["hour"] or 0)
    if len(part["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"].upper() == "P")
    start = datetime(year, int(month), int(day), hour, int(part["minute"] or 0))
    return start + timedelta(seconds=float(part["second"] or 0))
