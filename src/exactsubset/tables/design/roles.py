"""Which column plays which part."""

from dataclasses import dataclass

from exactsubset.tables.formats.sheet import Sheet
from exactsubset.tables.names import NameIndex, quoted
from exactsubset.tables.options import TableOptions


@dataclass(frozen=True)
class Roles:
    """The user's options, with the file's own names."""

    target: str
    weights: str | None
    exposure: str | None
    ignored: frozenset[str]
    forced: tuple[str, ...]
    categorical: frozenset[str]
    candidates: frozenset[str]

    @property
    def outcomes(self) -> dict[str, str]:
        """The columns that are never predictors, by role."""
        named = {"target": self.target, "weights": self.weights, "exposure": self.exposure}
        return {role: name for role, name in named.items() if name is not None}


def assign_roles(sheet: Sheet, options: TableOptions) -> Roles:
    index = NameIndex(sheet.names)
    target = index.find(options.target, "--target")
    weights = None if options.weights is None else index.find(options.weights, "--weights")
    exposure = None if options.exposure is None else index.find(options.exposure, "--exposure")
    lists = {
        "--ignore": index.find_lists(options.ignore, "--ignore"),
        "--include": index.find_lists(options.include, "--include"),
        "--categorical": index.find_lists(options.categorical, "--categorical"),
        "--candidate": index.find_lists(options.candidate, "--candidate"),
    }
    ignored, forced, categorical, candidates = lists.values()
    roles = Roles(
        target,
        weights,
        exposure,
        frozenset(ignored),
        forced,
        frozenset(categorical),
        frozenset(candidates),
    )
    role_of: dict[str, str] = {}
    for role, name in roles.outcomes.items():
        if role_of.setdefault(name, role) != role:
            raise ValueError(f"{quoted(name)} cannot be both the {role_of[name]} and the {role}.")
        for flag, names in lists.items():
            if name in names:
                raise ValueError(f"{quoted(name)} is the {role}, so it cannot be in {flag}.")
    for flag in ("--include", "--candidate"):
        for name in sorted(set(ignored) & set(lists[flag])):
            raise ValueError(f"{quoted(name)} is in both {flag} and --ignore.")
    for name in sheet.unusable.keys() & {*role_of, *forced, *categorical, *candidates}:
        raise ValueError(
            f"Column {quoted(name)} holds {sheet.unusable[name]}, which is not usable."
        )
    return roles
