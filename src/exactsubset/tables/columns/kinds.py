"""Deciding from its survey what a column is: numbers, categories, dates, or of no use."""

import re
from dataclasses import dataclass

from exactsubset.tables import limits
from exactsubset.tables.columns.centuries import first_year_of, may_lead_with_year
from exactsubset.tables.columns.identifiers import (
    are_row_numbers,
    is_identifier,
    look_like_numbering,
    names_row_names,
    says_identifier,
)
from exactsubset.tables.columns.reader import ValueReader, stray_error
from exactsubset.tables.columns.survey import FEW_WORDS, ColumnSurvey, Tally
from exactsubset.tables.names import listing, quoted
from exactsubset.tables.recipe import Kind, Predictor, SetAside
from exactsubset.tables.spelling.numbers import is_currency, is_detection_limit, looks_numeric

EMPTY, CONSTANT = "empty", "constant"
ROW_NAMES, IDENTIFIER, FREE_TEXT = "row names", "an identifier", "free text or an identifier"
_IS_SHORT_CODE = re.compile(r"[A-Z]{2,5}").fullmatch
_REMEDY = "; or name the column in --categorical or --ignore"
_OR_SET_ASIDE = ". --missing auto sets such a column aside"


class UnreadableColumn(ValueError):
    """A candidate whose cells are numbers, but not all alike."""


@dataclass
class Judge:
    """Gives each column its kind. Its predictors have no levels or fill values as yet."""

    reader: ValueReader
    n_rows: int
    notes: dict[str, list[str]]  # on each column, to be told if it is kept
    lenient: bool = False  # whether a column that cannot be read is set aside, and not refused

    def check_numeric(self, survey: ColumnSurvey, role: str) -> None:
        """Refuses a target or weights that are not numbers."""
        strays = _strays(survey)
        if survey.dates > survey.numbers:
            raise ValueError(f"The {role} must be numbers, but {quoted(survey.name)} holds dates.")
        if strays.count and not survey.numbers:
            raise ValueError(
                f"The {role} must be numbers, but {quoted(survey.name)} holds text, such as "
                f"{strays.first}. Name another column, or write these values as numbers."
            )
        if not survey.numbers:
            raise ValueError(f"The {role} column {quoted(survey.name)} has no values.")
        self._number(survey, remedy="")

    def category(self, survey: ColumnSurvey) -> Predictor | SetAside:
        """A column that the user wants as categories, however many it has."""
        if len(survey.labels) > limits.MOST_LEVELS:
            raise too_many_levels(survey.name)
        if not survey.labels and not survey.numbers:
            return SetAside(survey.name, EMPTY)
        # Beside other short codes, as of countries or regions, NA is likely to be one too.
        if "NA" in survey.hidden_labels and all(map(_IS_SHORT_CODE, survey.labels)):
            self.note(survey.name, "In {}, 'NA' is read as missing. --not-na NA keeps it.")
        if survey.name in self.reader.verbatim:
            self.note(survey.name, "{} is read as codes, of which 1.0 and 1.00 would be two.")
        return Predictor(survey.name, Kind.CATEGORY, ())

    def predictor(self, survey: ColumnSurvey, wanted: bool) -> Predictor | SetAside:
        """A column that is `wanted` is never taken for an identifier or free text."""
        name, strays = survey.name, _strays(survey)
        present = self.n_rows - survey.missing
        if name in self.reader.sheet.declared_categories:
            return self.declared(survey, wanted)
        if not present:
            return SetAside(name, EMPTY)
        if not wanted and self._holds_row_names(survey):
            return SetAside(name, ROW_NAMES)
        # Seasons such as 2011-12 and 2012-13 are categories, though some look like months.
        if 2 * survey.dates >= present and not (survey.periods and survey.dates < present):
            return self._date(survey, wanted)
        if strays.count and not _is_mostly_numbers(survey, strays, present):
            return self._text(survey, wanted, present)
        if not wanted and survey.sample is not None and is_identifier(name, survey.sample):
            return SetAside(name, IDENTIFIER)
        try:
            unit = self._number(survey, _REMEDY if wanted else _REMEDY + _OR_SET_ASIDE)
        except ValueError as error:
            if wanted or not self.lenient:
                raise UnreadableColumn(str(error)) from None
            return SetAside(name, _why_unreadable(survey))
        if survey.low == survey.high:
            return SetAside(name, CONSTANT)
        if not wanted:
            self._doubt_quantity(survey)
        return Predictor(name, Kind.NUMBER, (name,), unit=unit)

    def declared(self, survey: ColumnSurvey, wanted: bool) -> Predictor | SetAside:
        """A column that the file itself calls categories."""
        n_levels = len(survey.labels)
        if not wanted and survey.name in self.reader.sheet.row_names:
            return SetAside(survey.name, ROW_NAMES)
        # R and pandas store names as factors too, but few codes are surely categories.
        may_identify = n_levels > 50 or not (survey.numbers or survey.dates)
        if not wanted and may_identify and (reason := _why_not_categories(n_levels, self.n_rows)):
            return SetAside(survey.name, reason)
        return self.category(survey)

    def _doubt_quantity(self, survey: ColumnSurvey) -> None:
        name = survey.name
        if survey.counts_up and survey.low in (0, 1) and self.n_rows >= 20:
            self.note(name, "{} just counts the rows. If it is an identifier, --ignore it.")
        elif says_identifier(name):
            self.note(name, "{} is read as a quantity. If it holds codes, use --categorical.")
        elif survey.sample is not None and look_like_numbering(survey.sample):
            self.note(name, "{} is read as a quantity. If it is an identifier, --ignore it.")

    def _number(self, survey: ColumnSurvey, remedy: str) -> str | None:
        """Refuses a column with a cell that is not a number like the rest; returns its unit."""
        name, strays = survey.name, _strays(survey)
        if strays.first is not None:
            raise stray_error(name, strays.first, strays.count, remedy)
        if assumption := self.reader.marks.check(name):
            self.notes.setdefault(name, []).append(assumption)
        if survey.markers:
            markers = listing([quoted(marker) for marker in survey.markers])
            self.note(name, "In {}, " + markers + " is read as missing.")
        if (code := _missing_code(survey)) is not None:
            self.note(
                name,
                "{} holds "
                f"{code:.15g}, far from its other values. If that stands for a "
                f"missing value, add --na={code:.15g}",
            )
        if not survey.units:
            return None
        unit, *others = survey.units
        if others or (survey.bare and not is_currency(unit)):
            unlike = f"{survey.units[others[0]].first}" if others else "numbers with no such sign"
            raise ValueError(
                f"Column {quoted(name)} mixes units: it has {survey.units[unit].first}, and "
                f"{unlike}. Write them all in one unit{remedy}."
            )
        if unit == "%":
            self.note(name, "{} is read in percent: 25% is 25.")
        elif not is_currency(unit):
            self.note(name, "{} is read as numbers, in " + quoted(unit) + ".")
        return unit

    def _text(self, survey: ColumnSurvey, wanted: bool, present: int) -> Predictor | SetAside:
        if not wanted and (reason := _why_not_categories(len(survey.labels), present)):
            return SetAside(survey.name, reason)
        if survey.numbers and survey.words.count and survey.name not in self.reader.verbatim:
            self.note(
                survey.name,
                "{} is read as categories, as it has words beside its numbers, such as "
                f"{survey.words.first}. If they mean missing, name them in --na.",
            )
        return self.category(survey)

    def _date(self, survey: ColumnSurvey, wanted: bool) -> Predictor | SetAside:
        name = survey.name
        orders = sorted(survey.not_dates, key=lambda day_first: survey.not_dates[day_first].count)
        misfits = [survey.not_dates[day_first] for day_first in orders]
        trouble = None
        if misfits and misfits[0].count:
            trouble = f"dates, but with {misfits[0].first}"
        elif survey.numbers or survey.dates < self.n_rows - survey.missing:
            trouble = "dates mixed with other values"
        elif survey.either_order.count and not misfits[1].count:
            trouble = (
                f"dates in which day and month could be either way, as {survey.either_order.first}"
            )
        first_year = None
        if survey.short_years and not trouble:
            years, leading = zip(*survey.short_years, strict=True)
            first_year = first_year_of(set(years))
            if may_lead_with_year(years, leading):
                trouble = "dates in which the year and the day could be either way"
            elif first_year is None:
                trouble = "dates whose two-digit years could be in either century"
        if trouble and wanted:
            raise ValueError(f"Column {quoted(name)} holds {trouble}. Write them as YYYY-MM-DD.")
        if trouble:
            return SetAside(name, f"{trouble}; write them all as YYYY-MM-DD to use them")
        self.note(name, "{} holds dates, and is read as days since 1970-01-01.")
        if first_year is not None:
            full = [first_year + (year - first_year) % 100 for year, _ in survey.short_years]
            self.note(name, f"The two-digit years in {{}} are read as {min(full)} to {max(full)}.")
        day_first = orders[0] if survey.either_order.count else None
        return Predictor(name, Kind.DATE, (name,), day_first=day_first, first_year=first_year)

    def _holds_row_names(self, survey: ColumnSurvey) -> bool:
        sheet, name = self.reader.sheet, survey.name
        if names_row_names(name) or name in sheet.row_names:
            return True
        if name != sheet.names[0] or survey.missing:
            return False
        if name == "X":  # what R's read.csv calls them
            is_axis = {"Y", "Z"}.intersection(sheet.names) or len(sheet.names) < 5
            return survey.counts_up and survey.low == 1 and self.n_rows >= 20 and not is_axis
        if name not in sheet.unnamed or len(sheet.unnamed) == len(sheet.names):
            return False
        if survey.words.count:
            return len(survey.labels) >= min(self.n_rows, limits.MOST_LEVELS_UNASKED)
        return survey.sample is not None and are_row_numbers(survey.sample)

    def note(self, name: str, text: str) -> None:
        self.notes.setdefault(name, []).append(text.replace("{}", quoted(name), 1))


def too_many_levels(name: str) -> ValueError:
    return ValueError(
        f"Column {quoted(name)} has more than {limits.MOST_LEVELS:,} categories, which is the "
        "limit. Merge some of them, or name the column in --ignore."
    )


def _why_not_categories(n_levels: int, n_cells: int) -> str | None:
    """The reason to set a column of text aside, unless it is asked for."""
    if n_levels > limits.MOST_LEVELS:
        return f"text with over {limits.MOST_LEVELS:,} different values"
    if (
        (n_levels > 50 and 5 * n_levels > n_cells)
        or (n_levels > 5 and 2 * n_levels > n_cells)
        or n_levels == n_cells > 2
    ):
        return FREE_TEXT
    if n_levels > limits.MOST_LEVELS_UNASKED:
        return (
            f"over {limits.MOST_LEVELS_UNASKED:,} categories, which are slow to fit. "
            "--categorical keeps such a column"
        )
    return None


def _why_unreadable(survey: ColumnSurvey) -> str:
    first = _strays(survey).first
    if first is None and len(survey.units) + survey.bare > 1:
        return "numbers in several units"
    if first is None:
        return "numbers whose decimal mark is in doubt; --decimal settles it"
    if is_detection_limit(first.text):
        return f"numbers with values that look like detection limits, such as {first}"
    return f"numbers mixed with other values, such as {first}"


def _missing_code(survey: ColumnSurvey) -> float | None:
    """An extreme such as -999 that lies far from all the other values."""
    low, high = survey.inner_low, survey.inner_high
    if low <= high:
        if survey.low < low - (high - low) or (survey.low <= -99 and low >= 0):
            return survey.low
        if survey.high > high + (high - low):
            return survey.high
    return None


def _strays(survey: ColumnSurvey) -> Tally:
    """The cells that are not numbers. A word after a number is a unit only if all have it."""
    if not survey.units:
        return survey.words
    tallies = [survey.words]
    if len(survey.units) > 1 or survey.bare:
        worded = [t for unit, t in survey.units.items() if unit != "%" and not is_currency(unit)]
        worded.sort(key=lambda tally: tally.count)
        has_usual_unit = worded and worded[-1].count > 0.9 * survey.numbers and not survey.bare
        tallies += worded[:-1] if has_usual_unit else worded
    places = [tally.first for tally in tallies if tally.first is not None]
    return Tally(sum(tally.count for tally in tallies), min(places, default=None))


def _is_mostly_numbers(survey: ColumnSurvey, strays: Tally, present: int) -> bool:
    """Whether its words are mistakes among numbers, and not categories or codes."""
    words = survey.distinct_words
    if words and all(map(looks_numeric, words)):
        return True  # numbers with the other decimal mark
    if not survey.numbers:
        return False
    if words and len(survey.labels) > len(words) + 10 and all(map(is_detection_limit, words)):
        return True
    if len(words) > FEW_WORDS:
        return strays.count <= 0.1 * present
    if len(survey.labels) <= 12 and strays.count >= max(5, 0.05 * present):
        return False  # grades such as 0, 1, 2, 3+
    has_many_numbers = len(survey.labels) > len(words) + 10 and not survey.units
    return 2 * strays.count <= present or (len(words) <= 3 and has_many_numbers)
