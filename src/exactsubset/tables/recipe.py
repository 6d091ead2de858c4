"""The record of how a table was prepared: enough to treat the same or new rows alike."""

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from exactsubset.tables.options import ReadOptions

RECIPE_VERSION = 1


class Kind(StrEnum):
    NUMBER = "number"
    CATEGORY = "category"
    DATE = "date"  # as days since 1970-01-01


@dataclass(frozen=True)
class Predictor:
    """One column of the file, and the columns of X that it becomes."""

    name: str
    kind: Kind
    columns: tuple[str, ...]  # the names of its columns of X, unique within the recipe
    levels: tuple[str, ...] = ()  # the first is the reference, which has no column
    fill: float | str | None = None  # the number, or the level, that a missing value becomes
    unit: str | None = None  # the sign or word that its numbers carried: "$", "%", "kg"
    day_first: bool | None = None  # how its dates such as 01/02/2024 read, where it had any


@dataclass(frozen=True)
class SetAside:
    name: str
    reason: str


@dataclass(frozen=True)
class Recipe:
    """X has the columns of `predictors`, in order."""

    target: str
    weights: str | None
    predictors: tuple[Predictor, ...]
    set_aside: tuple[SetAside, ...] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)
    # What was found. A new file with the same delimiter is taken to have the same decimal mark,
    # where its own numbers do not tell.
    delimiter: str | None = None
    decimal: str | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The file's name of each predictor."""
        return tuple(predictor.name for predictor in self.predictors)

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The name of each column of X: `Hits`, `Division=W`."""
        return tuple(name for predictor in self.predictors for name in predictor.columns)

    @cached_property
    def groups(self) -> tuple[int, ...]:
        """For each column of X, the position of its predictor."""
        return tuple(at for at, one in enumerate(self.predictors) for _ in one.columns)

    def names_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The file's names behind these columns of X, once each and in the file's order."""
        return tuple(self.names[at] for at in sorted({self.groups[j] for j in columns}))

    def columns_of(self, names: Iterable[str]) -> tuple[int, ...]:
        """The columns of X that these predictors became."""
        wanted = set(names)
        for name in wanted.difference(self.names):
            raise ValueError(f"{name!r} is not among the predictors")
        return tuple(j for j, at in enumerate(self.groups) if self.names[at] in wanted)

    def restricted_to(self, names: Iterable[str]) -> "Recipe":
        """The recipe of these predictors alone, in the file's order."""
        kept = set(self.names_of(self.columns_of(names)))
        return replace(self, predictors=tuple(one for one in self.predictors if one.name in kept))

    def to_json(self) -> dict[str, Any]:
        """Plain dictionaries, lists, strings and finite numbers."""
        return {
            "version": RECIPE_VERSION,
            "target": self.target,
            "weights": self.weights,
            "predictors": [
                {
                    "name": one.name,
                    "kind": one.kind.value,
                    "columns": list(one.columns),
                    "levels": list(one.levels),
                    "fill": one.fill,
                    "unit": one.unit,
                    "day_first": one.day_first,
                }
                for one in self.predictors
            ],
            "set_aside": [asdict(one) for one in self.set_aside],
            "reading": asdict(self.reading) | {"na": list(self.reading.na)},
            "delimiter": self.delimiter,
            "decimal": self.decimal,
        }

    @classmethod
    def from_json(cls, data: object) -> "Recipe":
        """The inverse of `to_json`. Anything else raises a `ValueError` that names the fault."""
        version = data.get("version") if isinstance(data, dict) else None
        if type(version) is int and version > RECIPE_VERSION:
            raise ValueError(
                f"the table recipe has version {version}, and this exactsubset reads up to "
                f"version {RECIPE_VERSION}; upgrade exactsubset"
            )
        try:
            return _parse_recipe(data)
        except ValueError as error:
            raise ValueError(f"the table recipe is damaged: {error}") from None


_TEXT_OR_NONE = (str, type(None))


def _parse_recipe(data: object) -> Recipe:
    fields = _fields(
        data,
        "the recipe",
        version=(int,),
        target=(str,),
        weights=_TEXT_OR_NONE,
        predictors=(list,),
        set_aside=(list,),
        reading=(dict,),
        delimiter=_TEXT_OR_NONE,
        decimal=_TEXT_OR_NONE,
    )
    if fields["version"] < 1:
        raise ValueError(f"there is no version {fields['version']}")
    if fields["decimal"] not in (".", ",", None):
        raise ValueError("'decimal' must be '.' or ','")
    reading = _fields(
        fields["reading"],
        "'reading'",
        encoding=_TEXT_OR_NONE,
        delimiter=_TEXT_OR_NONE,
        decimal=_TEXT_OR_NONE,
        header_row=(int, type(None)),
        sheet=_TEXT_OR_NONE,
        na=(list,),
    )
    _texts(reading["na"], "'na'")
    recipe = Recipe(
        fields["target"],
        fields["weights"],
        tuple(_parse_predictor(one) for one in fields["predictors"]),
        tuple(
            SetAside(**_fields(one, "an entry of 'set_aside'", name=(str,), reason=(str,)))
            for one in fields["set_aside"]
        ),
        ReadOptions(**reading),
        fields["delimiter"],
        fields["decimal"],
    )
    roles = [recipe.target, *recipe.names, *([] if recipe.weights is None else [recipe.weights])]
    _check_unique(roles, "the column")
    _check_unique(recipe.column_names, "the coefficient name")
    return recipe


def _parse_predictor(data: object) -> Predictor:
    fields = _fields(
        data,
        "a predictor",
        name=(str,),
        kind=(str,),
        columns=(list,),
        levels=(list,),
        fill=(int, float, str, type(None)),
        unit=_TEXT_OR_NONE,
        day_first=(bool, type(None)),
    )
    name, fill = fields["name"], fields["fill"]
    if fields["kind"] not in list(Kind):
        raise ValueError(f"{name!r} has the unknown kind {fields['kind']!r}")
    kind = Kind(fields["kind"])
    columns = _texts(fields["columns"], f"'columns' of {name!r}")
    levels = _texts(fields["levels"], f"'levels' of {name!r}")
    _check_unique(levels, f"in {name!r}, the level")
    if kind is Kind.CATEGORY:
        if not columns or len(columns) != len(levels) - 1:
            raise ValueError(f"{name!r} must have one column for each level but the first")
        if fill is not None and fill not in levels:
            raise ValueError(f"the fill value of {name!r} is not one of its levels")
    else:
        if levels or len(columns) != 1:
            raise ValueError(f"{name!r} is a {kind}, so it must have one column and no levels")
        if fill is not None:
            if isinstance(fill, str) or not abs(fill) <= sys.float_info.max:
                raise ValueError(f"the fill value of {name!r} must be a finite number")
            fill = float(fill)
    return Predictor(name, kind, columns, levels, fill, fields["unit"], fields["day_first"])


def _fields(data: object, what: str, /, **types: tuple[type, ...]) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise ValueError(f"{what} must be an object")
    for key in data.keys() - types.keys():
        raise ValueError(f"{what} has the unknown field {key!r}")
    for key, allowed in types.items():
        if key not in data:
            raise ValueError(f"{what} lacks the field {key!r}")
        if type(data[key]) not in allowed:
            raise ValueError(f"the field {key!r} of {what} has the wrong type")
    return data


def _texts(values: list[Any], what: str) -> tuple[str, ...]:
    if not all(isinstance(value, str) for value in values):
        raise ValueError(f"{what} must be a list of strings")
    return tuple(values)


def _check_unique(values: Iterable[str], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{what} {value!r} appears twice")
