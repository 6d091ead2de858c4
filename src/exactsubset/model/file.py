"""The versioned JSON file that keeps a model."""

import json
import os
import sys
from typing import Any, NamedTuple

import numpy as np

from exactsubset import __version__
from exactsubset.model.equation import Average, Equation
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json

FORMAT = "exactsubset-model"
VERSION = 2
LARGEST_FILE = 256 << 20  # bytes; a model takes some 200 for each coefficient


class Saved(NamedTuple):
    """What a model file holds."""

    equation: Equation
    record: dict[str, Any]  # for people, of how the model came about; no prediction uses it
    average: Average | None = None

    def predictor(self, average: bool) -> Equation:
        if average and self.average is None:
            raise ValueError("this model has no others to average over; fit it with --within 6")
        return self.average if average and self.average else self.equation


def save_model(saved: Saved, path: str | os.PathLike[str]) -> None:
    text = json.dumps(to_content(saved), indent=2, allow_nan=False)
    with write_atomically(path) as stream:
        stream.write(f"{text}\n".encode())


def load_model(path: str | os.PathLike[str]) -> Saved:
    """Read a model file, or raise a `ValueError` that says what is wrong with it."""
    return from_content(_read_json(path), path)


def to_content(saved: Saved) -> dict[str, Any]:
    """The file's JSON object, which is also all that a pickled `Model` holds."""
    model = saved.equation
    content = {
        "format": FORMAT,
        "version": model.recipe.version,  # so far, the two have changed together
        "written_by": f"exactsubset {__version__}",
        "intercept": float(model.intercept),
        "coefficients": model.coefficients,
        "fit": saved.record,
        "recipe": recipe_to_json(model.recipe),
    }
    if (average := saved.average) is not None:
        models = [
            {
                "weight": weight,
                "intercept": float(one.intercept),
                "coefficients": {name: value for name, value in one.coefficients.items() if value},
            }
            for weight, one in zip(average.weights.tolist(), average.members, strict=True)
        ]
        content["average"] = {"recipe": recipe_to_json(average.recipe), "models": models}
    return content


def from_content(content: Any, path: object) -> Saved:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a model file; make one with 'exactsubset fit --save'")
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"the model file {path} is damaged: it has no valid version")
    if version > VERSION:
        raise ValueError(
            f"the model file {path} has version {version}, which is newer than this exactsubset "
            f"reads (up to {VERSION}); upgrade exactsubset"
        )
    try:
        recipe = recipe_from_json(content.get("recipe"))
    except ValueError as error:
        raise ValueError(f"cannot use the model file {path}: {error}") from None
    try:
        equation = _equation(content, recipe, absent=None)
        average = _average(content["average"]) if "average" in content else None
    except ValueError as error:
        raise ValueError(f"the model file {path} is damaged: {error}") from None
    return Saved(equation, content["fit"] if isinstance(content.get("fit"), dict) else {}, average)


def _read_json(path: str | os.PathLike[str]) -> object:
    with open(path, "rb") as stream:
        start = stream.read(1024)
        # Look before reading on: given the arguments in the wrong order, this is a large table.
        if not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            return None
        text = start + stream.read(LARGEST_FILE)
    if len(text) > LARGEST_FILE:
        raise ValueError(f"{path} is too large to be a model file (over {LARGEST_FILE >> 20} MB)")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the model file {path} is damaged or cut short: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"{key!r} appears twice")
        fields[key] = value
    return fields


def _average(content: object) -> Average:
    models = content.get("models") if isinstance(content, dict) else None
    if not (isinstance(content, dict) and isinstance(models, list) and models):
        raise ValueError("its average has no models")
    recipe = recipe_from_json(content.get("recipe"))
    if len(models) * len(recipe.column_names) > LARGEST_FILE:
        raise ValueError("its average is too large")
    members = [_equation(one, recipe, absent=0.0) for one in models]
    weights = [_finite(one.get("weight"), "a weight of its average") for one in models]
    if min(weights) < 0 or not 0.99 < sum(weights) < 1.01:
        raise ValueError("the weights of its average are not shares that add up to 1")
    return Average.of(weights, members)


def _equation(content: object, recipe: Recipe, absent: float | None) -> Equation:
    """`absent` is the value of a coefficient that is not listed, if that is allowed."""
    by_name = content.get("coefficients") if isinstance(content, dict) else None
    if not (isinstance(content, dict) and isinstance(by_name, dict)):
        raise ValueError("it has no coefficients")
    for name in sorted(by_name.keys() - set(recipe.column_names)):
        raise ValueError(f"the coefficient {name!r} belongs to none of its predictors")
    values = [
        _finite(by_name.get(name, absent), f"the coefficient {name!r}")
        for name in recipe.column_names
    ]
    intercept = _finite(content.get("intercept"), "the intercept")
    return Equation(recipe, intercept, np.array(values, dtype=np.float64))


def _finite(value: Any, what: str) -> float:
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{what} is {'missing' if value is None else 'not a finite number'}")
    return float(value)
