"""The versioned JSON file that keeps a model."""

import json
import os
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from exactsubset import __version__
from exactsubset.arrays import Floats
from exactsubset.losses.survival import Baseline
from exactsubset.model.classes import TEXT, typed_classes
from exactsubset.model.equation import Average, Equation, check_threshold, output_names
from exactsubset.model.ranges import Errors
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json

FORMAT = "exactsubset-model"
VERSION = 3
LARGEST_FILE = 256 << 20  # bytes; a model takes some 200 for each coefficient


class Saved(NamedTuple):
    """What a model file holds."""

    equation: Equation
    record: dict[str, Any]  # for people, of how the model came about; no prediction uses it
    average: Average | None = None
    errors: Errors | None = None  # on held-out rows, for ranges
    class_type: str = TEXT
    threshold: float | None = None
    headings: dict[str, str] | None = None  # the data's own spelling of each name that was tidied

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
    content: dict[str, Any] = {
        "format": FORMAT,
        "version": model.recipe.version,  # so far, the two have changed together
        "written_by": f"exactsubset {__version__}",
        "intercept": model.intercepts,
        "coefficients": model.coefficients,
        "fit": saved.record,
        "recipe": recipe_to_json(model.recipe),
    }
    errors = saved.errors
    optional = {
        "theta": model.theta,
        "class_type": None if saved.class_type == TEXT else saved.class_type,
        "threshold": saved.threshold,
        "headings": saved.headings or None,
        "errors": errors and {"rows": errors.rows, "quantiles": errors.quantiles.tolist()},
    }
    content |= {key: one for key, one in optional.items() if one is not None} | _baseline_of(model)
    if (average := saved.average) is not None:
        models = [
            {
                "weight": weight,
                "intercept": one.intercepts,
                "coefficients": {name: value for name, value in one.coefficients.items() if value},
            }
            for weight, one in zip(average.weights.tolist(), average.members, strict=True)
        ]
        content["average"] = {"recipe": recipe_to_json(average.recipe), "models": models}
        content["average"] |= _baseline_of(average)
    return content


def _baseline_of(equation: Equation) -> dict[str, Any]:
    if equation.baseline is None:
        return {}
    return {"baseline": {key: one.tolist() for key, one in equation.baseline._asdict().items()}}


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
        return _saved(content, recipe)
    except ValueError as error:
        raise ValueError(f"the model file {path} is damaged: {error}") from None


def _saved(content: dict[str, Any], recipe: Recipe) -> Saved:
    """What version 3 added has a default, by which the earlier versions predict as they did."""
    theta = None if recipe.loss.theta is None else _finite(content.get("theta"), "theta")
    if theta is not None and theta <= 0:
        raise ValueError("theta is not positive")
    equation = _equation(content, recipe, absent=None)
    equation = replace(equation, baseline=_baseline(content, recipe), theta=theta)
    average = replace(_average(content["average"]), theta=theta) if "average" in content else None
    if average and (average.recipe.family, average.recipe.classes) != (
        recipe.family,
        recipe.classes,
    ):
        raise ValueError("its average is of another target")
    class_type, threshold = content.get("class_type", TEXT), content.get("threshold")
    typed_classes(recipe.classes or (), class_type)
    check_threshold(recipe, threshold)
    if threshold is not None and not 0 <= _finite(threshold, "the threshold") <= 1:
        raise ValueError("the threshold is not a probability")
    errors = _errors(content["errors"]) if "errors" in content else None
    headings = content.get("headings", {})
    if not isinstance(headings, dict) or not all(isinstance(one, str) for one in headings.values()):
        raise ValueError("its headings are not text")
    record = content["fit"] if isinstance(content.get("fit"), dict) else {}
    return Saved(equation, record, average, errors, class_type, threshold, headings)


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
    return replace(Average.of(weights, members), baseline=_baseline(content, recipe))


def _equation(content: object, recipe: Recipe, absent: float | None) -> Equation:
    """`absent` is the value of a coefficient that is not listed, if that is allowed."""
    by_name = content.get("coefficients") if isinstance(content, dict) else None
    if not (isinstance(content, dict) and isinstance(by_name, dict)):
        raise ValueError("it has no coefficients")
    for name in sorted(by_name.keys() - set(recipe.column_names)):
        raise ValueError(f"the coefficient {name!r} belongs to none of its predictors")
    outputs, values = output_names(recipe), []
    own = outputs if outputs == recipe.classes else ()  # grades share their coefficients
    for name in recipe.column_names:
        zero = dict.fromkeys(own, absent) if own else absent
        values.append(_by_output(by_name.get(name, zero), own, f"the coefficient {name!r}"))
    coef = np.array(values, dtype=np.float64).reshape((len(values), len(own)) if own else -1).T
    intercept = _by_output(content.get("intercept"), outputs, "the intercept")
    if outputs and not own and (np.diff(intercept) > 0).any():
        raise ValueError("the intercepts of its grades do not fall")
    return Equation(recipe, intercept, coef)


def _by_output(value: Any, outputs: tuple[str, ...], what: str) -> float | Floats:
    if not outputs:
        return _finite(value, what)
    if not isinstance(value, dict) or value.keys() != set(outputs):
        raise ValueError(f"{what} needs a number for each of {', '.join(map(repr, outputs))}")
    return np.array([_finite(value[name], f"{what} of {name!r}") for name in outputs])


def _baseline(content: dict[str, Any], recipe: Recipe) -> Baseline | None:
    if not recipe.loss.has_baseline:
        return None
    strata, times, logs = (_numbers(content.get("baseline"), key) for key in Baseline._fields)
    if not len(strata) == len(times) == len(logs):
        raise ValueError("the lists of its baseline differ in length")
    falls = (times[1:] <= times[:-1]) | (logs[1:] < logs[:-1])
    if np.where(strata[1:] == strata[:-1], falls, strata[1:] < strata[:-1]).any():
        raise ValueError("its baseline hazard does not rise with time")
    return Baseline(strata, times, logs)


def _errors(content: Any) -> Errors:
    quantiles = _numbers(content, "quantiles")
    rows = _finite(content.get("rows"), "the number of held-out rows")
    if len(quantiles) < 2 or rows < 1 or (quantiles[1:] < quantiles[:-1]).any():
        raise ValueError("its held-out errors are not rising quantiles of some rows")
    return Errors(quantiles, rows)


def _numbers(content: object, key: str) -> Floats:
    values = content.get(key) if isinstance(content, dict) else None
    if not isinstance(values, list):
        raise ValueError(f"it has no list of {key!r}")
    return np.array([_finite(one, f"an entry of {key!r}") for one in values])


def _finite(value: Any, what: str) -> float:
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{what} is {'missing' if value is None else 'not a finite number'}")
    return float(value)
