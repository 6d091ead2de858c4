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
    ignored: frozenset[str]
    forced: tuple[str, ...]
    categorical: frozenset[str]


def assign_roles(sheet: Sheet, options: TableOptions) -> Roles:
    index = NameIndex(sheet.names)
    target = index.find(options.target, "--target")
    weights = None if options.weights is None else index.find(options.weights, "--weights")
    lists = {
        "--ignore": index.find_lists(options.ignore, "--ignore"),
        "--include": index.find_lists(options.include, "--include"),
        "--categorical": index.find_lists(options.categorical, "--categorical"),
    }
    if weights == target:
        raise ValueError(f"{quoted(target)} cannot be both the target and the weights.")
    for role, name in (("target", target), ("weights", weights)):
        for flag, names in lists.items():
            if name in names:
                raise ValueError(f"{quoted(name)} is the {role}, so it cannot be in {flag}.")
    ignored, forced, categorical = lists.values()
    for name in sorted(set(ignored) & set(forced)):
        raise ValueError(f"{quoted(name)} is in both --include and --ignore.")
    for name in sheet.unusable.keys() & {target, weights, *forced, *categorical}:
        raise ValueError(
            f"Column {quoted(name)} holds {sheet.unusable[name]}, which is not usable."
        )
    return Roles(target, weights, frozenset(ignored), forced, frozenset(categorical))
