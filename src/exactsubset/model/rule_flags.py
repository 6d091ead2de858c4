"""How `fit` and the command write rules: as the text of a flag, or as pairs."""

import math
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from exactsubset import flags
from exactsubset.model.options import FitOptions
from exactsubset.model.rules import NamedRules, Names, RuleReader
from exactsubset.problem.rules import BUDGET_TOLERANCE
from exactsubset.tables.candidates import CandidateIndex
from exactsubset.tables.design.terms import hierarchy
from exactsubset.tables.names import counted, listing, quoted
from exactsubset.tables.recipe import Recipe


def rules_of(options: FitOptions, recipe: Recipe) -> NamedRules:
    """Refuses a name that is not on offer, and rules that no subset can meet."""
    reader = _FlagReader(options, recipe)
    rules, bounds = reader.resolve(hierarchy(recipe) if options.hierarchy else ()), reader.bounds()
    for name, (low, high) in bounds.items():
        if (name in rules.positive and high < 0) or (name in rules.negative and low > 0):
            raise ValueError(
                f"--bounds leaves {quoted(name)} no coefficient of the sign asked for."
            )
    # A sign or a range says nothing of a curve, so such a column stays straight.
    limited = {*rules.positive, *rules.negative, *bounds}
    rules = replace(
        rules,
        bounds=bounds,
        sum_to=options.sum_to,
        bends=tuple(recipe.bends.items()),
        straight=tuple(line for line in recipe.bends.values() if line in limited),
    )
    _check_room(rules, options)
    return rules


class _FlagReader(RuleReader):
    def __init__(self, options: FitOptions, recipe: Recipe) -> None:
        super().__init__(vars(options) | {"include": options.table.include}, recipe.names)
        self._index, self._bends = CandidateIndex(recipe), recipe.bends

    def find(self, option: str, given: Any) -> Names:
        flag = flags.spelling(option)
        return () if given is None else self._index.find_lists(flags.names(flag, given), flag)

    def pairs(self, option: str) -> Iterable[tuple[Any, Any]]:
        return map({"requires": self._requirement, "at_most": _limit}[option], self.stated[option])

    def values(self, option: str) -> dict[str, Any]:
        return {"signs": self._signs, "costs": self._costs}[option]()

    def bounds(self) -> dict[str, tuple[float, float]]:
        """A range with no name is for every column that has none of its own."""
        own: dict[str, tuple[float, float]] = {}
        entries = (
            (None, one) if isinstance(one, str) and "=" not in one else one
            for one in self.stated["bounds"]
        )
        others = None
        for names, value in _assignments(entries, "--bounds takes A=0:0.2,B=-1:1", "range"):
            ends = _range(value)
            if names is None:
                others = ends
            for name in self.find("bounds", names):
                if own.setdefault(name, ends) != ends:
                    raise ValueError(f"--bounds gives {quoted(name)} two ranges.")
        found = ((name, own.get(name, others)) for name in self.names if name not in self._bends)
        return {name: ends for name, ends in found if ends is not None}

    def _signs(self) -> dict[str, Any]:
        positive, negative = (self.find(one, self.stated[one]) for one in ("positive", "negative"))
        for name in sorted({*positive} & {*negative}):
            raise ValueError(f"{quoted(name)} is in both --positive and --negative.")
        return dict.fromkeys(positive, 1) | dict.fromkeys(negative, -1)

    def _costs(self) -> dict[str, Any]:
        costs: dict[str, float] = {}
        for names, value in _assignments(self.stated["cost"], "--cost takes A=3,B=0.5", "cost"):
            try:
                cost = float(value)
            except (TypeError, ValueError):
                cost = math.nan
            for name in self.find("cost", names):
                if not 0 <= cost < math.inf:
                    raise ValueError(
                        f"--cost of {quoted(name)} must be a number, 0 or more, not {value!r}."
                    )
                if costs.setdefault(name, cost) != cost:
                    raise ValueError(f"--cost gives {quoted(name)} two costs.")
        return costs

    def _requirement(self, entry: Any) -> tuple[Any, Any]:
        if not isinstance(entry, str):
            return entry
        # A term's name has colons too, so the longest name before a colon wins.
        cuts = [at for at, letter in enumerate(entry.rstrip(": ")) if letter == ":"]
        if not cuts:
            raise ValueError(f"--requires takes A:B, for A only with B, not {quoted(entry)}.")
        cut = max((at for at in cuts if self._index.matches(entry[:at])), default=cuts[0])
        return entry[:cut], entry[cut + 1 :]


def _limit(entry: Any) -> tuple[Any, int]:
    if isinstance(entry, str):
        count, _, names = entry.partition(":")
        most: Any = int(count) if count.strip().isdecimal() else None
    else:
        names, most = reversed(entry) if isinstance(entry[0], numbers.Integral) else entry
    if not isinstance(most, numbers.Integral) or int(most) < 0 or not len(names):
        raise ValueError(f"--at-most takes a count and columns, as in 1:A,B, not {entry!r}.")
    return names, int(most)


def _range(value: Any) -> tuple[float, float]:
    """From a pair, or from text such as 0:0.2. An end that is left out is open."""
    try:
        ends = zip(
            value.split(":") if isinstance(value, str) else value, ("-inf", "inf"), strict=True
        )
        low, high = (float(open_end if end in (None, "") else end) for end, open_end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"--bounds takes a low and a high end, as in A=0:0.2, not {value!r}.")
    return low, high


def _assignments(entries: Iterable[Any], usage: str, what: str) -> Iterator[tuple[Any, Any]]:
    for entry in entries:
        if not isinstance(entry, str):
            yield entry
            continue
        waiting: list[str] = []  # the pieces of a name that holds commas
        for piece in filter(str.strip, entry.split(",")):
            name, equals, value = piece.rpartition("=")
            waiting.append(name if equals else piece)
            if equals:
                yield ",".join(waiting), value
                waiting = []
        if waiting:
            raise ValueError(f"{usage}, but {quoted(waiting[0])} has no {what}.")


def _check_room(rules: NamedRules, options: FitOptions) -> None:
    """Every rule but --include is met by leaving columns out, so only that can contradict one."""
    forced, pairs = dict.fromkeys(rules.include), rules.hierarchy + rules.requires + rules.bends
    while added := [needed for name, needed in pairs if name in forced and needed not in forced]:
        forced |= dict.fromkeys(added)

    def forces(names: Iterable[str]) -> str:
        shown = [
            quoted(one) + " (required by another)" * (one not in rules.include) for one in names
        ]
        return f"--include forces in {listing(shown)}"

    for flag, size in (("-k", options.k), ("--k-max", options.k_max)):
        if size is not None and size < len(lines := forced.keys() - dict(rules.bends)):
            raise ValueError(
                f"{forces(forced)}: {counted(len(lines), 'column')}, more than {flag} {size}; "
                "included columns count toward the size"
            )
    for names, most in rules.at_most:
        if len(inside := [name for name in names if name in forced]) > most:
            raise ValueError(f"{forces(inside)}, but --at-most allows {most} of them.")
    spend = rules.cost_of(forced)
    if rules.budget is not None and spend > rules.budget * (1 + BUDGET_TOLERANCE):
        raise ValueError(f"{forces(forced)}, at a cost of {spend:g}; --budget is {rules.budget:g}.")
