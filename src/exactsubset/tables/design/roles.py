"""Which column plays which part."""

from dataclasses import dataclass, replace

from exactsubset.tables.expressions import Expression, names_in, renamed
from exactsubset.tables.formats.sheet import Sheet
from exactsubset.tables.formula import Factors, Formula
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
    intercept: bool
    # What a formula adds.
    response: Expression | None = None
    products: tuple[Factors, ...] | None = None
    unused: frozenset[str] = frozenset()

    @property
    def outcomes(self) -> dict[str, str]:
        """The columns that are never predictors, by role."""
        named = {"target": self.target, "weights": self.weights, "exposure": self.exposure}
        return {role: name for role, name in named.items() if name is not None}


def assign_roles(sheet: Sheet, options: TableOptions, formula: Formula | None) -> Roles:
    index = NameIndex(sheet.names)
    target = _target(index, options, formula)
    include = options.include
    if formula or options.interactions:  # It may name terms, which are looked up once they exist.
        typed = (piece for one in include for piece in (one, *one.split(",")))
        include = tuple(piece for piece in typed if index.matches(piece))
    weights = None if options.weights is None else index.find(options.weights, "--weights")
    exposure = None if options.exposure is None else index.find(options.exposure, "--exposure")
    lists = {
        "--ignore": index.find_lists(options.ignore, "--ignore"),
        "--include": index.find_lists(include, "--include"),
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
        options.intercept,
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
    if formula is not None:
        roles = _follow(formula, roles, sheet, index)
    for name in sheet.unusable.keys() & {*role_of, *forced, *categorical, *roles.candidates}:
        raise ValueError(
            f"Column {quoted(name)} holds {sheet.unusable[name]}, which is not usable."
        )
    return roles


def _target(index: NameIndex, options: TableOptions, formula: Formula | None) -> str:
    named = None if options.target is None else index.find(options.target, "--target")
    target = named if formula is None else index.find(formula.target, "--formula")
    assert target is not None
    if named not in (None, target):
        raise ValueError(f"--target is {quoted(named or '')}, but --formula has {quoted(target)}.")
    return target


def _follow(formula: Formula, roles: Roles, sheet: Sheet, index: NameIndex) -> Roles:
    def find(typed: str) -> str:
        return index.find(typed, "--formula")

    factors = tuple(renamed(factor, find) for factor in formula.factors)
    taken = {name: f"the {role}" for role, name in roles.outcomes.items()}
    taken |= dict.fromkeys(roles.ignored, "in --ignore")
    others = [name for name in sheet.names if name not in taken]
    products, intercept = formula.expand(factors, others)
    used = {name for product in products for factor in product for name in names_in(factor)}
    for name in sorted(used & taken.keys()):
        raise ValueError(f"{quoted(name)} is {taken[name]}, so it cannot be a term of --formula.")
    return replace(
        roles,
        categorical=roles.categorical | set(map(find, formula.categories)),
        candidates=roles.candidates | (used & {name for one in factors for name in names_in(one)}),
        intercept=roles.intercept and intercept,
        response=None if isinstance(formula.response, str) else renamed(formula.response, find),
        products=tuple(products),
        unused=frozenset(others) - used,
    )
