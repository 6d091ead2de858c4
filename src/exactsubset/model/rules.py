"""Rules by name, for `fit`, the command and the estimators alike.

A `RuleReader` resolves what a user stated into `NamedRules`. Those can be put into words, or turned
into the solver's `Rules` on columns. A new rule gets a line in each of these.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.problem.rules import Rules, make_rules

if TYPE_CHECKING:
    from exactsubset.proof.verification import Verification

Names = tuple[str, ...]
Pairs = tuple[tuple[str, str], ...]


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
            costs[list(first.values())] = [self.costs.get(name, 1.0) for name in first]
        signs = dict.fromkeys(self.positive, 1) | dict.fromkeys(self.negative, -1)
        return {
            "groups": groups or (owners if len(first) < len(owners) else None),
            "include": [first[name] for name in self.include],
            "exclude": [first[name] for name in self.exclude],
            "requires": [(first[a], first[b]) for a, b in self.hierarchy + self.requires],
            "at_most": [([first[name] for name in names], most) for names, most in self.at_most],
            "signs": [signs.get(name, 0) for name in owners] if signs else None,
            "costs": costs,
            "budget": self.budget,
        }

    @classmethod
    def of_proof(
        cls, shown: "Verification", owners: Sequence[str], columns: Sequence[str], hierarchy: Pairs
    ) -> "NamedRules":
        """The inverse of `on_columns`. A sign on part of a candidate names those `columns`."""

        def named(numbers: Iterable[int]) -> Names:
            return tuple(dict.fromkeys(owners[j] for j in sorted(numbers)))

        def signed(sign: int) -> Names:
            has = [one == sign for one in shown.signs or [0] * len(owners)]
            partial = {name for name, flag in zip(owners, has, strict=True) if not flag}
            found = (
                (columns if n in partial else owners)[j] for j, n in enumerate(owners) if has[j]
            )
            return tuple(dict.fromkeys(found))

        pairs = {(owners[a], owners[b]) for a, b in shown.requires}
        hierarchy = hierarchy if pairs.issuperset(hierarchy) else ()
        costs = dict.fromkeys(owners, 0.0)
        for name, cost in zip(owners, shown.costs or [1.0] * len(owners), strict=True):
            costs[name] += cost
        return cls(
            include=named(shown.include or ()),
            hierarchy=hierarchy,
            requires=tuple(sorted(pairs.difference(hierarchy))),
            at_most=tuple((named(members), most) for members, most in shown.at_most),
            positive=signed(1),
            negative=signed(-1),
            costs={n: cost for n, cost in costs.items() if cost != 1 and shown.budget is not None},
            budget=shown.budget,
        )

    def cost_of(self, names: Iterable[str]) -> float:
        return math.fsum(self.costs.get(name, 1.0) for name in names)

    def clauses(self) -> list[str]:
        """The rules in words, but for `include` and `exclude`, which reports show elsewhere."""
        clauses = ["each product or power only with its parents"] * bool(self.hierarchy)
        clauses += [f"{name} only with {needed}" for name, needed in self.requires]
        clauses += [f"at most {most} of {', '.join(names)}" for names, most in self.at_most]
        for names, sign in ((self.positive, "negative"), (self.negative, "positive")):
            clauses += [f"no {sign} coefficient for {', '.join(names)}"] * bool(names)
        if self.budget is not None:
            costs = [f"{name} costs {cost:.12g}" for name, cost in self.costs.items()]
            each = ", ".join([*costs, f"{'any other' if costs else 'each'} column costs 1"])
            clauses.append(f"a budget of {self.budget:.12g}, where {each}")
        return clauses

    def record(self) -> dict[str, Any] | None:
        """The rules that `clauses` tells, as a field of JSON; None if there are none."""
        record = {key: one for key, one in vars(self).items() if key not in ("include", "exclude")}
        limits = [{"columns": names, "most": most} for names, most in self.at_most]
        plain = {"hierarchy": bool(self.hierarchy), "at_most": limits}
        return record | plain if self.clauses() else None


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
