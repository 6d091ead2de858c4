"""Rules by name, for `fit`, the command and the estimators alike.

A `RuleReader` resolves what a user stated into `NamedRules`. Those can be put into words, or turned
into the solver's `Rules` on columns. A new rule gets a line in each of these.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsubset.problem.region import Constraint
from exactsubset.problem.rules import Rules, make_rules

Names = tuple[str, ...]
Pairs = tuple[tuple[str, str], ...]
_ANY_VALUE = -math.inf, math.inf
_TOLD_ELSEWHERE = ("include", "exclude", "bends")


@dataclass(frozen=True)
class NamedRules:
    """Rules on candidates, each of which is a column of the table or a term."""

    include: Names = ()
    exclude: Names = ()
    hierarchy: Pairs = ()  # each product or power, with each of its parents
    requires: Pairs = ()  # beyond the hierarchy
    at_most: tuple[tuple[Names, int], ...] = ()
    positive: Names = ()
    negative: Names = ()
    costs: Mapping[str, float] = field(default_factory=dict)  # any other candidate costs 1
    budget: float | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    sum_to: float | None = None  # of all the coefficients
    bends: Pairs = ()  # the bent part of each curve, with its line; it is free, and needs the line
    straight: Names = ()  # the lines that may not bend
    most_curves: int | None = None

    def on_columns(self, owners: Sequence[str], groups: Sequence[Hashable] | None = None) -> Rules:
        """`owners` names the candidate behind each column of X. `groups` may join candidates."""
        return make_rules(len(owners), **self.options_on(owners, groups))

    def options_on(
        self, owners: Sequence[str], groups: Sequence[Hashable] | None = None
    ) -> dict[str, Any]:
        """The keywords that `on_columns` gives to `make_rules`."""
        first = {name: j for j, name in reversed(list(enumerate(owners)))}
        costs = None
        if self.costs or self.budget is not None:  # A candidate is paid for once, however wide.
            costs = np.zeros(len(owners))
            costs[list(first.values())] = [self.cost_of([name]) for name in first]
        signs = dict.fromkeys(self.positive, 1) | dict.fromkeys(self.negative, -1)
        stiff = [bend for bend, line in self.bends if line in self.straight]
        pairs = self.hierarchy + self.requires + self.bends
        region: dict[str, Any] = {}
        if self.bounds:
            region["bounds"] = tuple(np.array([self.bounds.get(n, _ANY_VALUE) for n in owners]).T)
        if (total := self.sum_to) is not None:
            region["constraints"] = Constraint(np.ones((1, len(owners))), total, total)
        return region | {
            "groups": groups or (owners if len(first) < len(owners) else None),
            "include": [first[name] for name in self.include],
            "exclude": [first[name] for name in (*self.exclude, *stiff)],
            "requires": [(first[a], first[b]) for a, b in pairs],
            "at_most": [([first[name] for name in names], most) for names, most in self.at_most],
            "signs": [signs.get(name, 0) for name in owners] if signs else None,
            "costs": costs,
            "budget": self.budget,
        }

    def cost_of(self, names: Iterable[str]) -> float:
        free = dict(self.bends)
        return math.fsum(self.costs.get(name, 1.0) for name in names if name not in free)

    def clauses(self) -> list[str]:
        """The rules in words, but for `include` and `exclude`, which reports show elsewhere."""
        clauses = ["each product or power only with its parents"] * bool(self.hierarchy)
        clauses += [f"{name} only with {needed}" for name, needed in self.requires]
        clauses += [f"at most {most} of {', '.join(names)}" for names, most in self.at_most]
        for names, sign in ((self.positive, "negative"), (self.negative, "positive")):
            clauses += [f"no {sign} coefficient for {', '.join(names)}"] * bool(names)
        for low, high in dict.fromkeys(self.bounds.values()):
            names = tuple(name for name, own in self.bounds.items() if own == (low, high))
            clauses.append(f"a coefficient {_span(low, high)} for any chosen of {', '.join(names)}")
        if self.sum_to is not None:
            clauses.append(f"coefficients that sum to {self.sum_to:.12g}")
        clauses += [f"no curve for {', '.join(self.straight)}"] * bool(self.straight)
        if self.most_curves is not None:
            clauses.append(f"a curve for at most {self.most_curves} of the columns")
        if self.budget is not None:
            costs = [f"{name} costs {cost:.12g}" for name, cost in self.costs.items()]
            each = ", ".join([*costs, f"{'any other' if costs else 'each'} column costs 1"])
            clauses.append(f"a budget of {self.budget:.12g}, where {each}")
        return clauses

    def record(self) -> dict[str, Any] | None:
        """The rules that `clauses` tells, as a field of JSON; None if there are none."""
        record = {key: one for key, one in vars(self).items() if key not in _TOLD_ELSEWHERE}
        limits = [{"columns": names, "most": most} for names, most in self.at_most]
        plain = {"hierarchy": bool(self.hierarchy), "at_most": limits}
        return record | plain if self.clauses() else None


def _span(low: float, high: float) -> str:
    if math.isinf(low) != math.isinf(high):
        return f"of at most {high:.12g}" if math.isinf(low) else f"of at least {low:.12g}"
    return f"from {low:.12g} to {high:.12g}"


class RuleReader(ABC):
    """The one resolver of names in rules. A subclass knows only how its users write them.

    Each method takes an option by its name in `solve`.
    """

    def __init__(self, stated: Mapping[str, Any], names: Sequence[str]) -> None:
        self.stated, self.names = stated, names

    @abstractmethod
    def find(self, option: str, given: Any) -> Names:
        """The candidates that the user means by one name, or by several."""

    @abstractmethod
    def pairs(self, option: str) -> Iterable[tuple[Any, Any]]:
        """The entries of an option that ties candidates to others, or to a number."""

    @abstractmethod
    def values(self, option: str) -> dict[str, Any]:
        """By name, the checked values of an option that gives some candidates one each."""

    def resolve(self, hierarchy: Pairs = ()) -> NamedRules:
        requires = {
            (name, needed)
            for given, others in self.pairs("requires")
            for name in self.find("requires", given)
            for needed in self.find("requires", others)
        }
        limits = [(set(self.find("at_most", given)), most) for given, most in self.pairs("at_most")]
        signs = self.values("signs")
        return NamedRules(
            include=self._in_order(self.find("include", self.stated.get("include"))),
            exclude=self.find("exclude", self.stated.get("exclude")),
            hierarchy=hierarchy,
            requires=tuple(sorted(requires)),
            at_most=tuple((self._in_order(names), most) for names, most in limits),
            positive=tuple(name for name in signs if signs[name] > 0),
            negative=tuple(name for name in signs if signs[name] < 0),
            costs=self.values("costs"),
            budget=None if self.stated.get("budget") == math.inf else self.stated.get("budget"),
        )

    def _in_order(self, names: Iterable[str]) -> Names:
        wanted = set(names)
        return tuple(name for name in self.names if name in wanted)
