"""Which column plays which part."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from exactsubset.losses import loss_named
from exactsubset.tables.expressions import IS_MISSING, Expression, leaves, names_in, renamed
from exactsubset.tables.formats.sheet import Sheet
from exactsubset.tables.formula import CATEGORY, OFFSET, STRATA, Factors, Formula, Levels
from exactsubset.tables.names import NameIndex, quoted
from exactsubset.tables.options import TableOptions


@dataclass(frozen=True)
class Roles:
    """The user's options, with the file's own names."""

    target: str
    weights: str | None
    exposure: str | None
    status: str | None
    strata: str | None
    ignored: frozenset[str]
    forced: tuple[str, ...]
    categorical: frozenset[str]
    candidates: frozenset[str]
    levels: Mapping[str, Levels]  # what was said of some columns' categories
    intercept: bool
    # What a formula adds.
    response: Expression | None = None
    failures: Expression | None = None
    event: Expression | None = None
    offset: Expression | None = None
    products: tuple[Factors, ...] | None = None
    unused: frozenset[str] = frozenset()
    marked: frozenset[str] = field(default_factory=frozenset)  # the columns inside is.na()

    @property
    def outcomes(self) -> dict[str, str]:
        """The columns that are no predictors, unless a formula makes them so, by role."""
        roles = ("target", "status", "weights", "exposure", "strata")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}

    @property
    def left_side(self) -> set[str]:
        """The columns that y is made of."""
        sides = (self.target, self.response, self.failures, self.status, self.event)
        return {name for side in sides if side is not None for name in names_in(side)}

    @property
    def in_terms(self) -> set[str]:
        """The columns that a formula's terms and offset take."""
        factors = (factor for product in self.products or () for factor in product)
        return {name for one in (*factors, self.offset or 0.0) for name in names_in(one)}


def assign_roles(sheet: Sheet, options: TableOptions, formula: Formula | None) -> Roles:
    index = NameIndex(sheet.names)
    include = options.include
    has_terms = formula or options.interactions or options.missing in (None, "auto")
    if has_terms:  # It may name terms, which are looked up once they exist.
        include = tuple(_columns_among(include, index, bool(formula or options.interactions)))
    named = {
        role: None if typed is None else index.find(typed, f"--{role}")
        for role in ("target", "weights", "exposure", "status", "strata")
        for typed in [getattr(options, role)]
    }
    if formula is not None:
        for role, side in (("target", formula.response), ("status", formula.status)):
            if side is not None:
                named[role] = _agreed(
                    role, named[role], index.find(next(names_in(side)), "--formula")
                )
    lists = {
        "--ignore": index.find_lists(options.ignore, "--ignore"),
        "--include": index.find_lists(include, "--include"),
        "--categorical": index.find_lists(options.categorical, "--categorical"),
        "--candidate": index.find_lists(options.candidate, "--candidate"),
    }
    ignored, forced, categorical, candidates = lists.values()
    levels = {name: Levels(reference=level) for name, level in _references(options, index)}
    assert named["target"] is not None
    roles = Roles(
        named["target"],
        named["weights"],
        named["exposure"],
        named["status"],
        named["strata"],
        frozenset(ignored),
        forced,
        frozenset([*categorical, *levels]),
        frozenset(candidates),
        levels,
        options.intercept,
    )
    if formula is not None:
        roles = _follow(formula, roles, sheet, index, options.family)
    role_of: dict[str, str] = {}
    for role, name in roles.outcomes.items():
        if role_of.setdefault(name, role) != role:
            raise ValueError(f"{quoted(name)} cannot be both the {role_of[name]} and the {role}.")
        may_be_codes = role in ("target", "status", "strata")
        for flag, names in lists.items() if name not in roles.in_terms else ():
            if name in names and not (flag == "--categorical" and may_be_codes):
                raise ValueError(f"{quoted(name)} is the {role}, so it cannot be in {flag}.")
    for flag in ("--include", "--candidate"):
        for name in sorted(set(ignored) & set(lists[flag])):
            raise ValueError(f"{quoted(name)} is in both {flag} and --ignore.")
    wanted = {*role_of, *roles.left_side, *forced, *roles.categorical, *roles.candidates}
    for name in sheet.unusable.keys() & wanted:
        raise ValueError(
            f"Column {quoted(name)} holds {sheet.unusable[name]}, which is not usable."
        )
    return roles


def _columns_among(include: tuple[str, ...], index: NameIndex, any_term: bool) -> Iterator[str]:
    for typed in include:
        if any_term or f"{IS_MISSING}(" in typed:
            yield from filter(index.matches, (typed, *typed.split(",")))
        else:
            yield typed


def _agreed(role: str, named: str | None, written: str) -> str:
    if named not in (None, written):
        raise ValueError(f"--{role} is {quoted(named or '')}, but --formula has {quoted(written)}.")
    return written


def _references(options: TableOptions, index: NameIndex) -> Iterator[tuple[str, str]]:
    """Each column of --reference, with its level. Either may hold a comma or an equals sign."""
    for entry in options.reference:
        if not isinstance(entry, str):
            yield index.find(str(entry[0]), "--reference"), str(entry[1])
            continue
        if "=" not in entry:
            raise ValueError(f"--reference takes COLUMN=LEVEL, not {quoted(entry)}.")
        while entry:
            signs = [found.start() for found in re.finditer("=", entry)]
            sign = next((at for at in reversed(signs) if index.matches(entry[:at])), signs[0])
            name, rest = index.find(entry[:sign], "--reference"), entry[sign + 1 :]
            following = re.finditer(",(?=([^=]+)=)", rest)
            end = next((one.start() for one in following if index.matches(one[1])), len(rest))
            yield name, rest[:end]
            entry = rest[end + 1 :]


def _follow(
    formula: Formula, roles: Roles, sheet: Sheet, index: NameIndex, family: str | None
) -> Roles:
    def find(typed: str) -> str:
        return index.find(typed, "--formula")

    def transform(side: Expression | None) -> Expression | None:
        return renamed(side, find) if isinstance(side, tuple) else None

    levels = {find(name): said for name, said in formula.categories.items()}
    for name, said in roles.levels.items():
        levels[name] = replace(levels.get(name, said), reference=said.reference)
    roles = replace(
        roles,
        categorical=roles.categorical | levels.keys(),
        levels=levels,
        response=transform(formula.response),
        failures=None if formula.failures is None else renamed(formula.failures, find),
        event=transform(formula.status),
    )
    factors = tuple(renamed(factor, find) for factor in formula.factors)
    roles, special = _take_specials(roles, factors, family)
    barred = {roles.target: "the target"} | dict.fromkeys(roles.ignored, "in --ignore")
    barred |= {} if roles.status is None else {roles.status: "the status"}
    taken = {*barred, *roles.outcomes.values(), *roles.left_side}
    others = [name for name in sheet.names if name not in taken]
    # In `. + factor(a) - a` the dot stands for `a`, and in `. - factor(a)` for its categories.
    wrapped = {name for name in levels if (CATEGORY, name) in factors and name not in factors}
    dot = [(CATEGORY, name) if name in wrapped else name for name in others]
    products, intercept = formula.expand(factors, dot)
    for one in special:
        if [product for product in products if one in product] != [(one,)]:
            raise ValueError(f"In --formula, {one[0]}() must be added as a term of its own.")
    plain = (
        tuple(dict.fromkeys(map(_unwrapped, one))) for one in products if one[0] not in special
    )
    roles = replace(roles, products=tuple(plain), intercept=roles.intercept and intercept)
    used = roles.in_terms
    for name in sorted(used & barred.keys()):
        raise ValueError(f"{quoted(name)} is {barred[name]}, so it cannot be a term of --formula.")
    tests = (leaf for factor in factors for leaf in leaves(factor) if isinstance(leaf, tuple))
    return replace(
        roles,
        candidates=roles.candidates | (used & {name for one in factors for name in names_in(one)}),
        unused=frozenset(others) - used,
        marked=frozenset(test[1] for test in tests if test[0] == IS_MISSING),
    )


def _take_specials(
    roles: Roles, factors: Factors, family: str | None
) -> tuple[Roles, list[tuple[str, Expression]]]:
    """The roles that offset() and strata() give, and those factors."""
    found = [one for one in dict.fromkeys(factors) if isinstance(one, tuple)]
    found = [one for one in found if one[0] in (OFFSET, STRATA)]
    takes_exposure = family is not None and loss_named(family).takes_exposure
    for function, inside in found:
        if function == STRATA:
            if roles.strata not in (None, inside):
                raise ValueError("Strata come from one column. Join several into one first.")
            roles = replace(roles, strata=inside)
            continue
        is_log = isinstance(inside, tuple) and inside[0] == "log" and isinstance(inside[1], str)
        if is_log and takes_exposure and roles.exposure is None and inside[1] != roles.weights:
            roles = replace(roles, exposure=inside[1])
        elif is_log and inside[1] == roles.exposure:
            raise ValueError(f"{quoted(inside[1])} is both in offset() and the --exposure.")
        else:
            total = inside if roles.offset is None else ("+", roles.offset, inside)
            roles = replace(roles, offset=total)
    return roles, found


def _unwrapped(factor: Expression) -> Expression:
    return factor[1] if isinstance(factor, tuple) and factor[0] == CATEGORY else factor
