"""Rules about X's columns, by name or number, as rules about the coefficients."""

import difflib
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from exactsubset.api.estimators.columns import Columns
from exactsubset.problem import check_columns, check_nonnegative


class RuleReader:
    """Each method takes the option of its name. The problem checks what is left to check."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._count = columns, len(columns.names)
        self._known = {name: at for at, name in enumerate(columns.names)} if columns.named else {}
        self._firsts = np.searchsorted(columns.owners, np.arange(self._count))

    def listed(self, option: str, columns: Any) -> list[int]:
        """One coefficient stands for its column, since they all enter together."""
        return self._firsts[self._numbers(option, columns)].tolist()

    def groups(self, groups: Any) -> Any:
        """A label for each column; {column: label}; {label: columns}; or lists of columns."""
        owners = self._columns.owners
        if groups is None:
            return None if len(owners) == self._count else owners
        if isinstance(groups, str | bytes | set) or not isinstance(groups, Iterable):
            raise TypeError(f"groups must be a list or a dictionary, not {groups!r}")
        members = self._members(groups if isinstance(groups, Mapping) else (groups := list(groups)))
        if members is None:
            labels = self._each("groups", "labels", groups)
        else:
            labels = list(range(self._count))
            for label, columns in enumerate(members, start=self._count):
                for at in dict.fromkeys(self._numbers("groups", columns)):
                    if labels[at] != at:
                        raise ValueError(f"groups has {self._columns.names[at]!r} in two groups")
                    labels[at] = label
        return [labels[at] for at in owners]

    def costs(self, costs: Any, budget: Any) -> Any:
        """A category costs what it is given, however many levels it has."""
        if costs is None and budget is None:
            return None
        each = self._by_column("costs", {} if costs is None else costs, 1.0)
        spread = np.zeros(len(self._columns.owners))
        spread[self._firsts] = [
            check_nonnegative(f"the cost of {name!r}", cost)
            for name, cost in zip(self._columns.names, each, strict=True)
        ]
        return spread

    def signs(self, signs: Any) -> Any:
        if signs is None:
            return None
        each, widths = self._by_column("signs", signs, 0), np.bincount(self._columns.owners)
        for name, sign, width in zip(self._columns.names, each, widths, strict=True):
            if isinstance(sign, bool | np.bool_) or np.ndim(sign) or sign not in (-1, 0, 1):
                raise ValueError(f"signs must be -1, 0 or 1, but that of {name!r} is {sign!r}")
            if sign and width > 1:
                raise ValueError(
                    f"signs names {name!r}, a category of {width + 1} levels, which has no one sign"
                )
        return np.array(each, dtype=np.int64)[self._columns.owners]

    def requires(self, pairs: Any) -> list[tuple[int, int]]:
        return [
            (column, needed)
            for first, second in _pairs("requires", pairs, "(column, the column that it needs)")
            for column in self.listed("requires", _several(first))
            for needed in self.listed("requires", _several(second))
        ]

    def at_most(self, pairs: Any) -> list[tuple[list[int], int]]:
        return [
            (self.listed("at_most", columns), count)
            for columns, count in _pairs("at_most", pairs, "(columns, how many of them)")
        ]

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Have an error that speaks of a coefficient by number name its column."""
        names, owners = self._columns.names, self._columns.owners
        try:
            yield
        except ValueError as error:
            if not self._columns.named:
                raise
            pattern, text = r"\bcolumn (\d+)", str(error)
            named = re.sub(pattern, lambda at: f"column {names[owners[int(at[1])]]!r}", text)
            raise ValueError(named) from None

    def _members(self, groups: Mapping[Any, Any] | list[Any]) -> list[Any] | None:
        """The columns of each group, or None if the groups are a label for each column."""
        if isinstance(groups, Mapping):
            if all(map(_is_list, groups.values())):
                return list(groups.values())
            by_label: dict[Hashable, list[Any]] = {}
            for column, label in groups.items():
                by_label.setdefault(label, []).append(column)
            return list(by_label.values())
        are_labels = len(groups) == self._count and all(isinstance(g, Hashable) for g in groups)
        return groups if not are_labels and all(map(_is_list, groups)) else None

    def _by_column(self, option: str, values: Any, default: float) -> list[Any]:
        """From a value for each column, or from a dictionary or a Series of some by name."""
        keys = list(values.keys()) if hasattr(values, "keys") else None
        if keys is None or not (isinstance(values, Mapping) or self._known.keys() & keys):
            return self._each(option, "numbers", values)
        each = [default] * self._count
        for key, at in zip(keys, self._numbers(option, keys), strict=True):
            each[at] = values[key]
        return each

    def _each(self, option: str, noun: str, values: Any) -> list[Any]:
        if not _is_list(values) or isinstance(values, set):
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


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _several(value: Any) -> Any:
    return value if _is_list(value) else [value]


def _pairs(option: str, pairs: Any, shape: str) -> list[tuple[Any, ...]]:
    if pairs is None:
        return []
    listed = list(pairs.items() if isinstance(pairs, Mapping) else _several(pairs))
    found = [tuple(_several(pair)) for pair in listed]
    if any(len(pair) != 2 for pair in found):
        raise TypeError(f"{option} must be a list of pairs {shape}, not {pairs!r}")
    return found
