"""A fitted model with named terms, and the versioned JSON file that keeps it."""

import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactsubset import __version__
from exactsubset.problem import Floats
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.recipe import Recipe

FORMAT = "exactsubset-model"
VERSION = 2
LARGEST_FILE = 256 << 20  # bytes; a model takes some 200 for each coefficient


@dataclass(frozen=True, eq=False)
class Model:
    """`recipe` holds only the selected predictors; `coef` has an entry for each of its columns."""

    recipe: Recipe
    intercept: float
    coef: Floats

    @property
    def coefficients(self) -> dict[str, float]:
        return dict(zip(self.recipe.column_names, self.coef.tolist(), strict=True))

    def linear_predictor(self, X: Floats) -> Floats:
        """NaN for a row that holds one, even where its coefficient is 0, or that overflows."""
        with np.errstate(all="ignore"):
            linear = self.intercept + X @ self.coef
        linear[np.isnan(X).any(axis=1) | np.isinf(linear)] = np.nan
        return linear

    def predict(self, X: Floats, exposure: Floats | None = None) -> Floats:
        """The target's mean: for binomial the event's probability, and for poisson the count."""
        if (exposure is None) != (self.recipe.exposure is None):
            raise ValueError(f"this model takes {'an' if exposure is None else 'no'} exposure")
        linear = self.linear_predictor(X)
        with np.errstate(all="ignore"):
            if self.recipe.family == "binomial":
                odds = np.exp(-np.abs(linear))  # of the less likely class, so at most 1
                return np.where(linear > 0, 1.0, odds) / (1 + odds)
            if self.recipe.family == "poisson":
                counts = np.exp(linear) * (1.0 if exposure is None else exposure)
                return np.where(np.isinf(counts), np.nan, counts)
        return linear


def save_model(model: Model, path: str | os.PathLike[str], fit: Mapping[str, Any]) -> None:
    """`fit` is a record for people of how the model came about. Nothing reads it back."""
    content = {
        "format": FORMAT,
        "version": model.recipe.version,  # so far, the two have changed together
        "written_by": f"exactsubset {__version__}",
        "intercept": model.intercept,
        "coefficients": model.coefficients,
        "fit": dict(fit),
        "recipe": model.recipe.to_json(),
    }
    text = json.dumps(content, indent=2, allow_nan=False)
    with write_atomically(path) as stream:
        stream.write(f"{text}\n".encode())


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file, or raise a `ValueError` that says what is wrong with it."""
    content = _read_json(path)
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
        recipe = Recipe.from_json(content.get("recipe"))
    except ValueError as error:
        raise ValueError(f"cannot use the model file {path}: {error}") from None
    try:
        intercept = _finite(content.get("intercept"), "the intercept")
        return Model(recipe, intercept, _coefficients(content.get("coefficients"), recipe))
    except ValueError as error:
        raise ValueError(f"the model file {path} is damaged: {error}") from None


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


def _coefficients(by_name: object, recipe: Recipe) -> Floats:
    if not isinstance(by_name, dict):
        raise ValueError("it has no coefficients")
    for name in sorted(by_name.keys() - set(recipe.column_names)):
        raise ValueError(f"the coefficient {name!r} belongs to none of its predictors")
    values = [
        _finite(by_name.get(name), f"the coefficient {name!r}") for name in recipe.column_names
    ]
    return np.array(values, dtype=np.float64)


def _finite(value: Any, what: str) -> float:
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{what} is {'missing' if value is None else 'not a finite number'}")
    return float(value)
