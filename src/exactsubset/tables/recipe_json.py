"""A recipe as JSON, and back from JSON that may be damaged or hostile."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from exactsubset.losses import LOSSES
from exactsubset.tables.expressions import checked, names_in
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.recipe import (
    RECIPE_VERSION,
    Kind,
    Predictor,
    Recipe,
    SetAside,
    Term,
    term_name,
)


def recipe_to_json(recipe: Recipe) -> dict[str, Any]:
    """Plain dictionaries, lists, strings and finite numbers."""
    return _plain(recipe, recipe.version)


def recipe_from_json(data: object) -> Recipe:
    """Anything but what `recipe_to_json` gives raises a `ValueError` that names the fault."""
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
            "terms": (list, *_NONE),
            "response": (list, *_NONE),
            "intercept": (bool,),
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
    Term: [{}, {"name": _TEXT, "factors": (list,), "columns": (list,), "every_level": (list,)}],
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
    if fields.get("terms") is not None:
        inputs = {one.name: one for one in fields["predictors"]}
        fields["terms"] = tuple(_parse_term(one, inputs, version) for one in fields["terms"])
    if fields.get("response") is not None:
        fields["response"] = checked(fields["response"])
    recipe = Recipe(**fields)
    _check_family(recipe)
    _check_unique([*recipe.outcome_names, *recipe.input_names], "the column")
    _check_unique(recipe.names, "the term")
    _check_unique(recipe.column_names, "the coefficient name")
    return recipe


def _check_family(recipe: Recipe) -> None:
    if recipe.family not in LOSSES:
        raise ValueError(f"there is no family {recipe.family!r}")
    target, classes = recipe.loss.target, recipe.classes
    if (classes is not None or target.n_classes) and len(classes or ()) not in target.n_classes:
        raise ValueError(f"its 'classes' do not suit the family {recipe.family}")
    _check_unique(classes or (), "the class")
    if recipe.exposure is not None and not recipe.loss.takes_exposure:
        raise ValueError(f"the family {recipe.family} takes no 'exposure'")
    if recipe.response is not None and (
        set(names_in(recipe.response)) != {recipe.target} or target.rule
    ):
        raise ValueError("'response' must be a transform of the target of least squares")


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


def _parse_term(data: object, inputs: Mapping[str, Predictor], version: int) -> Term:
    fields = _fields(data, "a term", Term, version)
    name, factors = fields["name"], tuple(map(checked, fields["factors"]))
    if not factors or not all(any(names_in(factor)) for factor in factors):
        raise ValueError(f"each factor of the term {name!r} must name a column")
    for factor in factors:
        for used in names_in(factor):
            if used not in inputs or (inputs[used].levels and factor != used):
                raise ValueError(f"the term {name!r} takes {used!r} for a number that it is not")
    # People judge a proof by these names. A number in brackets settles a clash.
    if not re.fullmatch(rf"{re.escape(term_name(factors))}( \(\d+\))?", name):
        raise ValueError(f"the term {name!r} is really {term_name(factors)!r}")
    columns, every_level = (_texts(fields[key], repr(key)) for key in ("columns", "every_level"))
    term = Term(name, factors, columns, every_level)
    if len(columns) != math.prod(map(len, term.parts(inputs))):
        raise ValueError(f"the term {name!r} has the wrong number of columns")
    return term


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
