"""The record of how a table was prepared: enough to treat the same or new rows alike."""

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from exactsubset.tables.options import FAMILIES, ReadOptions

RECIPE_VERSION = 2
IGNORED = "named in --ignore"  # the reason for setting such a column aside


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
    first_year: int | None = None  # of the hundred that two digits stand for; None is 1969
    span: tuple[float, float] | None = None  # its least and greatest value in the rows fitted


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
    family: str = "gaussian"
    classes: tuple[str, str] | None = (
        None  # for binomial, the values of the target that are 0 and 1
    )
    exposure: str | None = None
    summary_rows: int = 0  # the last rows that were means, totals and the like
    version: int = RECIPE_VERSION  # which also fixes the rules of reading

    @property
    def outcome_names(self) -> tuple[str, ...]:
        """The file's names of the target, and of any weights and exposure."""
        return tuple(n for n in (self.target, self.weights, self.exposure) if n is not None)

    @property
    def ignored(self) -> set[str]:
        return {one.name for one in self.set_aside if one.reason == IGNORED}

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
        return _plain(self, self.version)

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
            return _parse_recipe(data, version if type(version) is int else RECIPE_VERSION)
        except ValueError as error:
            raise ValueError(f"the table recipe is damaged: {error}") from None


_TEXT, _NONE = (str,), (type(None),)
# For each class, the types of the fields that each version added.
_FIELDS: dict[type, list[dict[str, tuple[type, ...]]]] = {
    Recipe: [
        {
            "version": (int,),
            "target": _TEXT,
            "weights": _TEXT + _NONE,
            "predictors": (list,),
            "set_aside": (list,),
            "reading": (dict,),
            "delimiter": _TEXT + _NONE,
            "decimal": _TEXT + _NONE,
        },
        {
            "family": _TEXT,
            "classes": (list, *_NONE),
            "exposure": _TEXT + _NONE,
            "summary_rows": (int,),
        },
    ],
    Predictor: [
        {
            "name": _TEXT,
            "kind": _TEXT,
            "columns": (list,),
            "levels": (list,),
            "fill": (int, float, str, *_NONE),
            "unit": _TEXT + _NONE,
            "day_first": (bool, *_NONE),
        },
        {"first_year": (int, *_NONE), "span": (list, *_NONE)},
    ],
    SetAside: [{"name": _TEXT, "reason": _TEXT}],
    ReadOptions: [
        {
            "encoding": _TEXT + _NONE,
            "delimiter": _TEXT + _NONE,
            "decimal": _TEXT + _NONE,
            "header_row": (int, *_NONE),
            "sheet": _TEXT + _NONE,
            "na": (list,),
        },
        {"not_na": (list,), "comment": _TEXT + _NONE},
    ],
}


def _field_types(cls: type, version: int) -> dict[str, tuple[type, ...]]:
    return {key: types for added in _FIELDS[cls][:version] for key, types in added.items()}


def _plain(value: Any, version: int) -> Any:
    if type(value) in _FIELDS:
        keys = _field_types(type(value), version)
        return {key: _plain(getattr(value, key), version) for key in keys}
    if isinstance(value, tuple):
        return [_plain(one, version) for one in value]
    return value.value if isinstance(value, Kind) else value


def _parse_recipe(data: object, version: int) -> Recipe:
    if version < 1:
        raise ValueError(f"there is no version {version}")
    fields = _fields(data, "the recipe", Recipe, version)
    if fields["decimal"] not in (".", ",", None):
        raise ValueError("'decimal' must be '.' or ','")
    reading = _fields(fields["reading"], "'reading'", ReadOptions, version)
    for key, value in reading.items():
        if isinstance(value, list):
            _texts(value, repr(key))
    fields["reading"] = ReadOptions(**reading)
    fields["predictors"] = tuple(_parse_predictor(one, version) for one in fields["predictors"])
    fields["set_aside"] = tuple(
        SetAside(**_fields(one, "an entry of 'set_aside'", SetAside, version))
        for one in fields["set_aside"]
    )
    if fields.get("classes") is not None:
        fields["classes"] = _texts(fields["classes"], "'classes'")
    recipe = Recipe(**fields)
    _check_family(recipe)
    _check_unique([*recipe.outcome_names, *recipe.names], "the column")
    _check_unique(recipe.column_names, "the coefficient name")
    return recipe


def _check_family(recipe: Recipe) -> None:
    if recipe.family not in FAMILIES:
        raise ValueError(f"there is no family {recipe.family!r}")
    if (recipe.classes is not None) != (recipe.family == "binomial"):
        raise ValueError("the family binomial has 'classes', and no other does")
    if recipe.classes is not None and not len(recipe.classes) == len(set(recipe.classes)) == 2:
        raise ValueError("'classes' must be two different values")
    if recipe.exposure is not None and recipe.family != "poisson":
        raise ValueError("only the family poisson has an 'exposure'")


def _parse_predictor(data: object, version: int) -> Predictor:
    fields = _fields(data, "a predictor", Predictor, version)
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
            if not _is_finite(fill):
                raise ValueError(f"the fill value of {name!r} must be a finite number")
            fill = float(fill)
    if (span := fields.get("span")) is not None:
        if len(span) != 2 or not all(map(_is_finite, span)) or span[0] > span[1]:
            raise ValueError(f"the span of {name!r} must be two finite numbers, in order")
        fields["span"] = tuple(map(float, span))
    if not 0 <= (fields.get("first_year") or 0) <= 9999:
        raise ValueError(f"the first year of {name!r} is not a year")
    fields.update(kind=kind, columns=columns, levels=levels, fill=fill)
    return Predictor(**fields)


def _fields(data: object, what: str, cls: type, version: int) -> dict[str, Any]:
    types = _field_types(cls, version)
    if not isinstance(data, dict):
        raise ValueError(f"{what} must be an object")
    for key in data.keys() - types.keys():
        raise ValueError(f"{what} has the unknown field {key!r}")
    for key, allowed in types.items():
        if key not in data:
            raise ValueError(f"{what} lacks the field {key!r}")
        if type(data[key]) not in allowed:
            raise ValueError(f"the field {key!r} of {what} has the wrong type")
    return dict(data)


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _texts(values: list[Any], what: str) -> tuple[str, ...]:
    if not all(isinstance(value, str) for value in values):
        raise ValueError(f"{what} must be a list of strings")
    return tuple(values)


def _check_unique(values: Iterable[str], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{what} {value!r} appears twice")
