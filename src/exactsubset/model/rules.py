"""The rules of a fit: from names to the columns of X, and back for those who read the result."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exactsubset.model.options import FitOptions
from exactsubset.problem.rules import BUDGET_TOLERANCE
from exactsubset.selection import Specification
from exactsubset.tables.candidates import CandidateIndex
from exactsubset.tables.design.terms import hierarchy
from exactsubset.tables.names import counted, listing, quoted
from exactsubset.tables.recipe import Recipe

Names = tuple[str, ...]


@dataclass(frozen=True)
class NamedRules:
    """By the names of candidates. One that `costs` does not list costs 1."""

    hierarchy: bool = False
    requires: tuple[tuple[str, str], ...] = ()  # beyond the hierarchy
    at_most: tuple[tuple[Names, int], ...] = ()
    positive: Names = ()
    negative: Names = ()
    costs: Mapping[str, float] = field(default_factory=dict)
    budget: float | None = None

    def __bool__(self) -> bool:
        return self != NamedRules()

    def pairs(self, recipe: Recipe) -> list[tuple[str, str]]:
        return [*(hierarchy(recipe.terms or ()) if self.hierarchy else ()), *self.requires]

    def imposed_on(self, specification: Specification, recipe: Recipe) -> Specification:
        first = {recipe.names[at]: j for j, at in reversed(list(enumerate(recipe.groups)))}
        costs, signs = np.zeros(len(recipe.groups)), np.zeros(len(recipe.groups), dtype=np.int64)
        # A candidate is paid for once, however many columns it has.
        costs[list(first.values())] = [self.costs.get(name, 1.0) for name in first]
        signs[list(recipe.columns_of(self.positive))] = 1
        signs[list(recipe.columns_of(self.negative))] = -1
        return replace(
            specification,
            requires=[(first[name], first[needed]) for name, needed in self.pairs(recipe)],
            at_most=[([first[name] for name in names], most) for names, most in self.at_most],
            signs=signs if signs.any() else None,
            costs=None if self.budget is None else costs,
            budget=self.budget,
        )


def resolve_rules(options: FitOptions, recipe: Recipe, included: Names) -> NamedRules:
    """Refuses a name that is not on offer, and rules that no subset can meet."""
    index = CandidateIndex(recipe)
    rules = NamedRules(
        options.hierarchy and bool(hierarchy(recipe.terms or ())),
        tuple(sorted(set(_requirements(options.requires, index)))),
        tuple(_limits(options.at_most, index)),
        index.find_lists(options.positive, "--positive"),
        index.find_lists(options.negative, "--negative"),
        _costs(options.cost, index),
        None if options.budget == math.inf else options.budget,
    )
    for name in sorted({*rules.positive} & {*rules.negative}):
        raise ValueError(f"{quoted(name)} is in both --positive and --negative.")
    _check_room(rules, recipe, included, options)
    return rules


def rules_of(specification: Specification, recipe: Recipe) -> NamedRules:
    """The inverse of `imposed_on`. A sign on only some of a candidate's columns names those."""
    name_of = [recipe.names[at] for at in recipe.groups]
    pairs = dict.fromkeys((name_of[a], name_of[b]) for a, b in specification.requires)
    parents = set(hierarchy(recipe.terms or ()))
    is_hierarchy = bool(parents) and parents <= pairs.keys()
    costs = np.bincount(recipe.groups, specification.costs).tolist()

    def signed(sign: int) -> Names:
        has = np.asarray(0 if specification.signs is None else specification.signs) == sign
        partial = set(recipe.names_of(np.flatnonzero(~has).tolist()))
        names = (
            recipe.column_names[j] if name_of[j] in partial else name_of[j]
            for j in np.flatnonzero(has)
        )
        return tuple(dict.fromkeys(names))

    priced = zip(recipe.names, costs, strict=True) if specification.budget is not None else ()
    return NamedRules(
        is_hierarchy,
        tuple(pair for pair in sorted(pairs) if not (is_hierarchy and pair in parents)),
        tuple((recipe.names_of(columns), most) for columns, most in specification.at_most),
        signed(1),
        signed(-1),
        {name: float(cost) for name, cost in priced if cost != 1},
        specification.budget,
    )


def _entries(given: Any, flag: str) -> Iterator[Any]:
    """Each is text as typed, or a pair."""
    if isinstance(given, str):
        given = [given]
    for entry in given.items() if hasattr(given, "items") else given:
        if not (isinstance(entry, str) or (isinstance(entry, tuple | list) and len(entry) == 2)):
            raise TypeError(f"{flag} takes text or pairs, not {entry!r}")
        yield entry


def _find(names: Any, index: CandidateIndex, flag: str) -> Names:
    is_list = isinstance(names, Iterable) and not isinstance(names, str)
    return index.find_lists(map(str, names if is_list else [names]), flag)


def _requirements(given: Any, index: CandidateIndex) -> Iterator[tuple[str, str]]:
    for entry in _entries(given, "--requires"):
        if isinstance(entry, str):
            # A term's name has colons too, so the longest name before a colon wins.
            cuts = [at for at, letter in enumerate(entry.rstrip(": ")) if letter == ":"]
            if not cuts:
                raise ValueError(f"--requires takes A:B, for A only with B, not {quoted(entry)}.")
            cut = max((at for at in cuts if index.matches(entry[:at])), default=cuts[0])
            entry = entry[:cut], entry[cut + 1 :]
        for name in _find(entry[0], index, "--requires"):
            yield from ((name, needed) for needed in _find(entry[1], index, "--requires"))


def _limits(given: Any, index: CandidateIndex) -> Iterator[tuple[Names, int]]:
    for entry in _entries(given, "--at-most"):
        if isinstance(entry, str):
            count, _, names = entry.partition(":")
            most: Any = int(count) if count.strip().isdecimal() else None
        else:
            names, most = reversed(entry) if isinstance(entry[0], numbers.Integral) else entry
        if not isinstance(most, numbers.Integral) or int(most) < 0 or not len(names):
            raise ValueError(f"--at-most takes a count and columns, as in 1:A,B, not {entry!r}.")
        found = _find(names, index, "--at-most")
        yield tuple(name for name in index.names if name in found), int(most)


def _costs(given: Any, index: CandidateIndex) -> dict[str, float]:
    pairs = []
    for entry in _entries(given, "--cost"):
        if not isinstance(entry, str):
            pairs.append(entry)
            continue
        waiting: list[str] = []  # the pieces of a name that holds commas
        for piece in filter(str.strip, entry.split(",")):
            name, equals, value = piece.rpartition("=")
            waiting.append(name if equals else piece)
            if equals:
                pairs.append((",".join(waiting), value))
                waiting = []
        if waiting:
            raise ValueError(f"--cost takes A=3,B=0.5, but {quoted(waiting[0])} has no cost.")
    costs: dict[str, float] = {}
    for names, value in pairs:
        try:
            cost = float(value)
        except (TypeError, ValueError):
            cost = math.nan
        for name in _find(names, index, "--cost"):
            if not 0 <= cost < math.inf:
                raise ValueError(
                    f"--cost of {quoted(name)} must be a number, 0 or more, not {value!r}."
                )
            if costs.setdefault(name, cost) != cost:
                raise ValueError(f"--cost gives {quoted(name)} two costs.")
    return costs


def _check_room(rules: NamedRules, recipe: Recipe, included: Names, options: FitOptions) -> None:
    """Every rule but --include is met by leaving columns out, so only that can contradict one."""
    forced, pairs = dict.fromkeys(included), rules.pairs(recipe)
    while added := [needed for name, needed in pairs if name in forced and needed not in forced]:
        forced |= dict.fromkeys(added)

    def forces(names: Iterable[str]) -> str:
        shown = [quoted(name) + " (required by another)" * (name not in included) for name in names]
        return f"--include forces in {listing(shown)}"

    for flag, size in (("-k", options.k), ("--k-max", options.k_max)):
        if size is not None and size < len(forced):
            raise ValueError(
                f"{forces(forced)}: {counted(len(forced), 'column')}, more than {flag} {size}; "
                "included columns count toward the size"
            )
    for names, most in rules.at_most:
        if len(inside := [name for name in names if name in forced]) > most:
            raise ValueError(f"{forces(inside)}, but --at-most allows {most} of them.")
    spend = math.fsum(rules.costs.get(name, 1.0) for name in forced)
    if rules.budget is not None and spend > rules.budget * (1 + BUDGET_TOLERANCE):
        raise ValueError(f"{forces(forced)}, at a cost of {spend:g}; --budget is {rules.budget:g}.")
