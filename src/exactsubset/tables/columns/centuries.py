"""The century of years that are written with two digits. The clock is not consulted."""

from collections.abc import Collection
from itertools import pairwise

LATEST_YEAR = 2039
_USUAL_FIRST = LATEST_YEAR - 99


def first_year_of(years: Collection[int]) -> int | None:
    """The first of the hundred years that keep these together; None if no choice is clear."""
    ordered = sorted(_USUAL_FIRST + (year - _USUAL_FIRST) % 100 for year in years)
    usual_gap = ordered[0] + 100 - ordered[-1]
    widest, after = max(((b - a, b) for a, b in pairwise(ordered)), default=(0, 0))
    if usual_gap >= max(widest / 2, 15):
        return _USUAL_FIRST
    # The later years belong to the century before. New rows may run on a little at either end.
    return after - 100 - widest // 2 if widest >= max(2 * usual_gap, 15) else None


def may_lead_with_year(years: Collection[int], leading: Collection[int]) -> bool:
    """Whether the supposed years range as days do, while the first numbers range as years might."""
    spread = max(years) - min(years)
    is_like_days = min(years) >= 1 and max(years) <= 31 and spread > 20
    return is_like_days and 2 * (max(leading) - min(leading)) < spread
