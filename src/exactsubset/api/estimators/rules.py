"""How the estimators' users write rules: by the names or numbers of X's columns."""

import difflib
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from exactsubset.api.estimators.columns import Columns
from exactsubset.flags import is_list
from exactsubset.model.rules import Names, RuleReader
from exactsubset.problem import check_columns, check_nonnegative
from exactsubset.problem.region import check_bounds
from exactsubset.tables.names import make_unique

_PAIRS = {
    "requires": "(column, the column that it needs)",
    "at_most": "(columns, how many of them)",
}


class ArgumentReader(RuleReader):
    """`stated` has the estimator's options. The solver's rules check what is left to check."""

    def __init__(self, stated: Mapping[str, Any], columns: Columns) -> None:
        super().__init__(stated, make_unique(columns.names) if columns.named else columns.names)
        self._columns, self._count = columns, len(columns.names)
        self._known = {name: at for at, name in enumerate(columns.names)} if columns.named else {}

    def options(self) -> dict[str, Any]:
        """The keywords of `make_rules`, for the coefficients of X's own columns."""
        owners, labels = self._columns.owners.tolist(), self._groups(self.stated["groups"])
        groups = None if labels is None else [labels[at] for at in owners]
        return self.resolve().options_on([self.names[at] for at in owners], groups)

    def bounds(self, given: Any) -> Any:
        """The pair (low, high) itself, or that of a dictionary with a pair for some columns."""
        if not isinstance(given, Mapping):
            return given
        ends = np.tile([[-np.inf], [np.inf]], self._count)
        for at, pair in zip(self._numbers("bounds", given), given.values(), strict=True):
            ends[:, at] = np.ravel(check_bounds(pair, (1,)))
        return tuple(ends[:, self._columns.owners])

    def find(self, option: str, given: Any) -> Names:
        columns = _several(given) if option == "requires" else given
        return tuple(self.names[at] for at in self._numbers(option, columns))

    def pairs(self, option: str) -> list[Any]:
        given = () if self.stated[option] is None else self.stated[option]
        listed = given.items() if isinstance(given, Mapping) else _several(given)
        found = [tuple(_several(pair)) for pair in listed]
        if any(len(pair) != 2 for pair in found):
            raise TypeError(f"{option} must be a list of pairs {_PAIRS[option]}, not {given!r}")
        return found

    def values(self, option: str) -> dict[str, Any]:
        """The values of an option: a list of one for each column, or a dictionary or a Series."""
        given = {} if self.stated[option] is None else self.stated[option]
        keys = list(given.keys()) if hasattr(given, "keys") else None
        if keys is not None and (isinstance(given, Mapping) or self._known.keys() & keys):
            found = zip(self._numbers(option, keys), (given[key] for key in keys), strict=True)
        else:
            found = zip(range(self._count), self._each(option, "numbers", given), strict=True)
        check = {"costs": self._cost, "signs": self._sign}[option]
        return {self.names[at]: check(at, value) for at, value in found}

    def _cost(self, at: int, cost: Any) -> float:
        return check_nonnegative(f"the cost of {self.names[at]!r}", cost)

    def _sign(self, at: int, sign: Any) -> int:
        name, (first, end) = self.names[at], self._columns.owners.searchsorted([at, at + 1])
        if isinstance(sign, bool | np.bool_) or np.ndim(sign) or sign not in (-1, 0, 1):
            raise ValueError(f"signs must be -1, 0 or 1, but that of {name!r} is {sign!r}")
        if sign and (levels := end - first + 1) > 2:
            raise ValueError(
                f"signs names {name!r}, a category of {levels} levels, which has no one sign"
            )
        return int(sign)

    def _groups(self, groups: Any) -> list[Any] | None:
        """A label for each column, from those; {column: label}; {label: columns}; or lists."""
        if groups is None:
            return None
        if not is_list(groups) or isinstance(groups, set):
            raise TypeError(f"groups must be a list or a dictionary, not {groups!r}")
        members = self._members(groups if isinstance(groups, Mapping) else (groups := list(groups)))
        if members is None:
            return self._each("groups", "labels", groups)
        labels = list(range(self._count))
        for label, columns in enumerate(members, start=self._count):
            for at in dict.fromkeys(self._numbers("groups", columns)):
                if labels[at] != at:
                    raise ValueError(f"groups has {self.names[at]!r} in two groups")
                labels[at] = label
        return labels

    def _members(self, groups: Mapping[Any, Any] | list[Any]) -> list[Any] | None:
        """The columns of each group, or None if the groups are a label for each column."""
        if isinstance(groups, Mapping):
            if all(map(is_list, groups.values())):
                return list(groups.values())
            by_label: dict[Hashable, list[Any]] = {}
            for column, label in groups.items():
                by_label.setdefault(label, []).append(column)
            return list(by_label.values())
        are_labels = len(groups) == self._count and all(isinstance(g, Hashable) for g in groups)
        return groups if not are_labels and all(map(is_list, groups)) else None

    def _each(self, option: str, noun: str, values: Any) -> list[Any]:
        if not is_list(values) or isinstance(values, set):
            raise TypeError(f"{option} must be a list or a dictionary, not {values!r}")
        if len(each := list(values)) != self._count:
            raise ValueError(f"{option} has {len(each)} {noun}, but X has {self._count} columns")
        return each

    def _numbers(self, option: str, columns: Any) -> list[int]:
        if isinstance(columns, str):
            columns = [columns]
        if isinstance(columns, Iterable):
            columns = [self._number(option, c) if isinstance(c, str) else c for c in columns]
        return check_columns(option, columns, self._count).tolist()

    def _number(self, option: str, name: str) -> int:
        if name in self._known:
            return self._known[name]
        if not self._columns.named:
            raise ValueError(
                f"{option} names the column {str(name)!r}, but X has no column names; pass a "
                "data frame (in a Pipeline, use set_output), or give column numbers"
            )
        near = difflib.get_close_matches(name, list(self._known), n=1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"{option} names {str(name)!r}, which is not a column of X{hint}")


@contextmanager
def naming(columns: Columns) -> Iterator[None]:
    """Have an error that speaks of a coefficient by number name its column."""

    def name(found: re.Match[str]) -> str:
        owner = columns.owners[int(found[1]) % len(columns.owners)]  # of any of several targets
        return f"column {columns.names[owner]!r}"

    try:
        yield
    except ValueError as error:
        if columns.named:
            error.args = (re.sub(r"\bcolumn (\d+)", name, str(error)),)
        raise


def _several(value: Any) -> Any:
    return value if is_list(value) else [value]
