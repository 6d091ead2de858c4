"""A recipe as JSON, and back from JSON that may be damaged or hostile."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Any, get_args, get_origin

from exactsubset.losses import LOSSES
from exactsubset.numerics.splines import Basis
from exactsubset.tables.bases import fault_in_options
from exactsubset.tables.expressions import (
    Expression,
    checked,
    is_basis_call,
    leaves,
    names_in,
)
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

# For each class, the fields that each version added. Their types are those of the class.
_FIELDS: dict[Any, list[str]] = {
    Recipe: [
        "version target weights predictors set_aside reading delimiter decimal",
        "family classes exposure summary_rows terms response intercept",
        "trials failures status status_levels event strata strata_levels offset",
    ],
    Predictor: ["name kind columns levels fill unit day_first", "first_year span", "codes shares"],
    Term: ["", "name factors columns every_level", "bases"],
    Basis: ["", "", "kind knots degree constants"],
    SetAside: ["name reason"],
    ReadOptions: ["encoding delimiter decimal header_row sheet na", "not_na comment"],
}
_IS_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?").fullmatch
_OPERATION = tuple[Any, ...]  # what marks a type as an `Expression`


def recipe_to_json(recipe: Recipe) -> dict[str, Any]:
    """Plain dictionaries, lists, strings and finite numbers."""
    return _plain(recipe, recipe.version)


def recipe_from_json(data: object) -> Recipe:
    """The inverse of `recipe_to_json`. Any other JSON gets a `ValueError` that names the fault."""
    version = data.get("version") if isinstance(data, dict) else None
    if type(version) is int and version > RECIPE_VERSION:
        raise ValueError(
            f"the table recipe has version {version}, and this exactsubset reads up to "
            f"version {RECIPE_VERSION}; upgrade exactsubset"
        )
    try:
        if type(version) is int and version < 1:
            raise ValueError(f"there is no version {version}")
        recipe = _parsed(
            data, Recipe, "the recipe", version if type(version) is int else RECIPE_VERSION
        )
        _check_recipe(recipe)
    except ValueError as error:
        raise ValueError(f"the table recipe is damaged: {error}") from None
    return recipe


def _field_names(cls: type, version: int) -> list[str]:
    return " ".join(_FIELDS[cls][:version]).split()


def _plain(value: Any, version: int) -> Any:
    if type(value) in _FIELDS:
        keys = _field_names(type(value), version)
        return {key: _plain(getattr(value, key), version) for key in keys}
    if isinstance(value, tuple):
        return [_plain(one, version) for one in value]
    return value.value if isinstance(value, Kind) else value


def _parsed(value: Any, hint: Any, what: str, version: int) -> Any:
    """A piece of JSON as the type `hint`. Lists become tuples, and every number is finite."""
    kinds = hint.__args__ if isinstance(hint, UnionType) else (hint,)
    if type(value) in kinds and type(value) is not float:
        return value
    if hint in _FIELDS:
        return _instance(value, hint, what, version)
    if _OPERATION in kinds:
        return checked(value)
    if hint is Kind:
        if value not in list(Kind):
            raise ValueError(f"a predictor has the unknown kind {value!r}")
        return Kind(value)
    for kind in kinds:
        if isinstance(value, list) and get_origin(kind) is tuple:
            return tuple(
                _parsed(one, get_args(kind)[0], f"an entry of {what}", version) for one in value
            )
        if kind is float and type(value) in (int, float):
            if not abs(value) <= sys.float_info.max:
                raise ValueError(f"{what} must be a finite number")
            return float(value)
    raise ValueError(f"{what} has the wrong type")


def _instance(data: Any, cls: Any, what: str, version: int) -> Any:
    keys, hints = _field_names(cls, version), cls.__annotations__
    if not isinstance(data, dict):
        raise ValueError(f"{what} must be an object")
    for key in sorted(data.keys() ^ keys):
        raise ValueError(
            f"{what} {'lacks the' if key in keys else 'has the unknown'} field {key!r}"
        )
    return cls(
        **{key: _parsed(data[key], hints[key], f"the field {key!r}", version) for key in keys}
    )


def _check_recipe(recipe: Recipe) -> None:
    if recipe.decimal not in (".", ",", None):
        raise ValueError("'decimal' must be '.' or ','")
    for predictor in recipe.predictors:
        _check_predictor(predictor)
    inputs = {one.name: one for one in recipe.predictors}
    for term in recipe.terms or ():
        _check_term(term, inputs)
    _check_family(recipe)
    if recipe.offset is not None:
        _check_numbers(recipe.offset, inputs, "the offset")
    roles = (recipe.weights, recipe.exposure, recipe.status, recipe.strata)
    _check_unique([recipe.target, *filter(None, roles)], "the column")
    _check_unique(
        [recipe.target, *filter(None, [recipe.status]), *recipe.input_names], "the column"
    )
    _check_unique(recipe.names, "the term")
    _check_unique(recipe.column_names, "the coefficient name")


def _check_family(recipe: Recipe) -> None:
    if recipe.family not in LOSSES:
        raise ValueError(f"there is no family {recipe.family!r}")
    target, classes = recipe.loss.target, recipe.classes
    if (classes is not None or target.n_classes) and len(classes or ()) not in target.n_classes:
        raise ValueError(f"its 'classes' do not suit the family {recipe.family}")
    _check_unique(classes or (), "the class")
    if recipe.exposure is not None and not recipe.loss.takes_exposure:
        raise ValueError(f"the family {recipe.family} takes no 'exposure'")
    if recipe.response is not None and recipe.target not in names_in(recipe.response):
        raise ValueError("'response' must be a transform of the target")
    for one in (recipe.response, recipe.failures, recipe.event, recipe.offset):
        if one is not None and (is_basis_call(one) or not any(names_in(one))):
            raise ValueError("a target or an offset must be a plain transform of some columns")
    if (recipe.trials and len(classes or ()) != 2) or (recipe.failures and not recipe.trials):
        raise ValueError("'trials' and 'failures' need two classes")
    n_columns = 1 + (recipe.status is not None) + (recipe.strata is not None)
    if n_columns not in target.n_columns or (recipe.strata is not None and recipe.status is None):
        raise ValueError(f"its 'status' and 'strata' do not suit the family {recipe.family}")
    if recipe.status is not None and recipe.event is None and len(recipe.status_levels) != 2:
        raise ValueError("its 'status' needs two levels, or an 'event'")
    _check_unique(recipe.status_levels, "the status")
    _check_unique(recipe.strata_levels, "the stratum")


def _check_predictor(one: Predictor) -> None:
    name, levels, fill, span = one.name, one.levels, one.fill, one.span
    _check_unique(levels, f"in {name!r}, the level")
    if one.kind is Kind.CATEGORY:
        if not one.columns or len(one.columns) != len(levels) - 1:
            raise ValueError(f"{name!r} must have one column for each level but the first")
        if fill is not None and fill not in levels:
            raise ValueError(f"the fill value of {name!r} is not one of its levels")
    elif levels or len(one.columns) != 1:
        raise ValueError(f"{name!r} is a {one.kind}, so it must have one column and no levels")
    elif isinstance(fill, str):
        raise ValueError(f"the fill value of {name!r} must be a finite number")
    if {len(one.codes), len(one.shares)} - {0, len(levels)}:
        raise ValueError(f"{name!r} must have one code, and one share, for each level")
    if span is not None and (len(span) != 2 or span[0] > span[1]):
        raise ValueError(f"the span of {name!r} must be two finite numbers, in order")
    if not 0 <= (one.first_year or 0) <= 9999:
        raise ValueError(f"the first year of {name!r} is not a year")


def _check_term(term: Term, inputs: Mapping[str, Predictor]) -> None:
    name, factors = term.name, term.factors
    if not factors or not all(any(names_in(factor)) for factor in factors):
        raise ValueError(f"each factor of the term {name!r} must name a column")
    for factor in factors:
        if factor not in inputs:
            _check_numbers(factor, inputs, f"the term {name!r}")
    calls = list(filter(is_basis_call, factors))
    if [call[0] for call in calls] != [basis.kind for basis in term.bases]:
        raise ValueError(f"the term {name!r} must have one basis for each of its splines")
    for call, basis in zip(calls, term.bases, strict=True):
        basis.check()
        if cause := fault_in_options(call):
            raise ValueError(f"in the term {name!r}, {cause}")
    # People judge a proof by these names. A number in brackets settles a clash.
    if not re.fullmatch(rf"{re.escape(term_name(factors))}( \(\d+\))?", name):
        raise ValueError(f"the term {name!r} is really {term_name(factors)!r}")
    if len(term.columns) != math.prod(map(len, term.parts(inputs))):
        raise ValueError(f"the term {name!r} has the wrong number of columns")


def _check_numbers(expression: Expression, inputs: Mapping[str, Predictor], what: str) -> None:
    for leaf in leaves(expression):
        used = leaf if isinstance(leaf, str) else leaf[1]
        if used not in inputs or (inputs[used].levels and leaf == used):
            raise ValueError(f"{what} takes {used!r} for a number that it is not")
        for level in () if leaf == used else leaf[2:]:
            if not (level in inputs[used].levels if inputs[used].levels else _IS_NUMBER(level)):
                raise ValueError(f"{what} compares {used!r} with {level!r}, which it cannot hold")


def _check_unique(values: Iterable[str], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{what} {value!r} appears twice")
