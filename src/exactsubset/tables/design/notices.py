"""What a user is told of the rows and columns that a fit leaves out or changes."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial

from exactsubset.tables.columns.kinds import EMPTY, FREE_TEXT, IDENTIFIER, ROW_NAMES
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.design.usage import Usage
from exactsubset.tables.formats.sheet import Sheet
from exactsubset.tables.names import counted, listing, quoted
from exactsubset.tables.recipe import IGNORED, UNUSED, Predictor

INCOMPLETE, MOSTLY_EMPTY = "incomplete", "mostly empty"
MISSING_LEVEL = "(missing)"
_REMEDIES = {
    ROW_NAMES: " --candidate keeps such a column.",
    IDENTIFIER: " --candidate keeps one.",
    MOSTLY_EMPTY: " --candidate keeps one.",
    FREE_TEXT: " --categorical keeps one as categories.",
}
_SLIGHT_DIFFERENCES: dict[str, Callable[[str], str]] = {
    "full-width letters": partial(unicodedata.normalize, "NFKC"),
    "letter case": str.casefold,
    "a final full stop": lambda text: text.rstrip(".。"),
}
_OFFER = "--missing fill keeps the rows, and --missing drop-columns drops the columns instead."
_ADVICE = (
    " They are over a tenth, and may differ from the rest, so --missing auto is recommended: it "
    "keeps them, and lets the model use that a value is missing."
)


def gaps_by_column(usage: Usage, among: Collection[str] | None = None) -> str:
    gaps = [(c.gaps, name) for name, c in usage.columns.items() if among is None or name in among]
    gaps.sort(key=lambda pair: -pair[0])
    return listing([f"{quoted(name)} ({count:,})" for count, name in gaps if count])


def aside_notices(sheet: Sheet, aside: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name in sheet.names:
        reason = aside.get(name, IGNORED)
        if reason not in (IGNORED, UNUSED) and not (reason == EMPTY and name in sheet.unnamed):
            unnamed = name in sheet.unnamed and name == sheet.names[0]
            by_reason[reason].append("the first column" if unnamed else quoted(name))
    return [
        f"Set aside {listing(names)}: {reason}.{_REMEDIES.get(reason, '')}"
        for reason, names in by_reason.items()
    ]


def row_notices(
    usage: Usage, predictors: list[Predictor], roles: Roles, n_rows: int, filled: Collection[str]
) -> list[str]:
    names = {one.name for one in predictors}
    costs, incomplete = gaps_by_column(usage, names - set(filled)), usage.available - usage.used
    others = "".join(f" or of {quoted(name)}" for name in (roles.status, roles.strata) if name)
    causes = [
        (usage.no_target, f"with no value of the target {quoted(roles.target)}{others}"),
        (usage.no_weight, f"with no weight in {quoted(roles.weights or '')}"),
        (usage.zero_weight, "with no trials" if roles.failures else "with a weight of zero"),
        (usage.no_exposure, f"with no exposure in {quoted(roles.exposure or '')}"),
        (usage.zero_exposure, "with an exposure and a count of zero, which say nothing"),
        (incomplete, f"with missing values, in {costs}"),
    ]
    causes = [(count, cause) for count, cause in causes if count]
    notices = []
    if causes:
        detail = ": " + "; ".join(f"{count:,} {cause}" for count, cause in causes)
        offer = _OFFER + _ADVICE * (10 * incomplete > usage.available)
        notices.append(
            f"Dropped {n_rows - usage.used:,} of {counted(n_rows, 'row')}"
            f"{detail if len(causes) > 1 else ' ' + causes[0][1]}.{f' {offer}' * (incomplete > 0)}"
        )
    if gaps := gaps_by_column(usage, names.intersection(filled)):
        notices.append(
            f"Filled the missing values in {gaps}: numbers with the column's mean, and "
            f"categories with the level {MISSING_LEVEL}."
        )
    return notices


def likeness_notices(predictors: tuple[Predictor, ...]) -> list[str]:
    """Categories that may be one and the same."""
    notices = []
    for one in predictors:
        first_spelling: dict[str, str] = {}
        for level in one.levels:
            key = level
            for simplify in _SLIGHT_DIFFERENCES.values():
                key = simplify(key)
            if (other := first_spelling.setdefault(key, level)) != level:
                ways = [way for way, f in _SLIGHT_DIFFERENCES.items() if f(other) == f(level)]
                notices.append(
                    f"In {quoted(one.name)}, {quoted(other)} and {quoted(level)} differ only in "
                    f"{ways[0] if ways else 'their spelling'}, and are kept as separate categories."
                )
                break
    return notices[:10]
