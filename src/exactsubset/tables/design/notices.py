"""What a user is told of the rows and columns that a fit leaves out or changes."""

from collections import defaultdict

from exactsubset.tables.columns.kinds import EMPTY, FREE_TEXT, IDENTIFIER
from exactsubset.tables.columns.survey import ColumnSurvey
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.design.usage import Usage
from exactsubset.tables.formats.sheet import Sheet
from exactsubset.tables.names import counted, listing, quoted
from exactsubset.tables.recipe import Predictor

MISSING_LEVEL = "(missing)"
IGNORED, INCOMPLETE = "named in --ignore", "incomplete"
_REMEDIES = {
    IDENTIFIER: " --include keeps one.",
    FREE_TEXT: " --categorical keeps one as categories.",
}
_OFFER = "--missing fill keeps the rows, and --missing drop-columns drops the columns instead."


def gaps_by_column(usage: Usage, among: set[str] | None = None) -> str:
    gaps = [(c.gaps, name) for name, c in usage.columns.items() if among is None or name in among]
    gaps.sort(key=lambda pair: -pair[0])
    return listing([f"{quoted(name)} ({count:,})" for count, name in gaps if count])


def aside_notices(sheet: Sheet, aside: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name in sheet.names:
        reason = aside.get(name, IGNORED)
        if reason != IGNORED and not (reason == EMPTY and name in sheet.unnamed):
            unnamed = name in sheet.unnamed and name == sheet.names[0]
            by_reason[reason].append("the first column" if unnamed else quoted(name))
    return [
        f"Set aside {listing(names)}: {reason}.{_REMEDIES.get(reason, '')}"
        for reason, names in by_reason.items()
    ]


def row_notices(
    usage: Usage, predictors: list[Predictor], roles: Roles, n_rows: int, fills: bool
) -> list[str]:
    costs = gaps_by_column(usage, {one.name for one in predictors})
    incomplete = usage.available - usage.used
    causes = [
        (usage.no_target, f"with no value of the target {quoted(roles.target)}"),
        (usage.no_weight, f"with no weight in {quoted(roles.weights or '')}"),
        (usage.zero_weight, "with a weight of zero"),
        (usage.no_exposure, f"with no exposure in {quoted(roles.exposure or '')}"),
        (incomplete, f"with missing values, in {costs}"),
    ]
    causes = [(count, cause) for count, cause in causes if count]
    notices = []
    if causes:
        detail = ": " + "; ".join(f"{count:,} {cause}" for count, cause in causes)
        notices.append(
            f"Dropped {n_rows - usage.used:,} of {counted(n_rows, 'row')}"
            f"{detail if len(causes) > 1 else ' ' + causes[0][1]}.{f' {_OFFER}' * (incomplete > 0)}"
        )
    if fills and costs:
        notices.append(
            f"Filled the missing values in {costs}: numbers with the column's mean, and "
            f"categories with the level {MISSING_LEVEL}."
        )
    return notices


def total_notices(surveys: list[ColumnSurvey], n_rows: int) -> list[str]:
    """A row of totals with no label that says so."""
    positive = [survey for survey in surveys if survey.numbers and survey.low >= 0]
    sums = [s for s in positive if abs(s.total - 2 * s.last) < 1e-4 * s.last]
    if n_rows < 6 or 2 * len(sums) <= max(len(positive), 2):
        return []
    return ["The last row is the sum of the rows above it. If it holds totals, delete it."]


def case_notices(predictors: tuple[Predictor, ...]) -> list[str]:
    notices = []
    for one in predictors:
        first_spelling: dict[str, str] = {}
        for level in one.levels:
            if (other := first_spelling.setdefault(level.casefold(), level)) != level:
                notices.append(
                    f"In {quoted(one.name)}, {quoted(other)} and {quoted(level)} differ only in "
                    "letter case, and are kept as separate categories."
                )
                break
    return notices[:10]
