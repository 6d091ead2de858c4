"""A target's classes as values of its own type. A recipe has them as text."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from exactsubset.arrays import Indices

TEXT = "text"
_READERS: dict[str, Callable[[str], Any]] = {
    "bool": {"false": False, "true": True}.__getitem__,
    "int": int,
    "float": float,
    TEXT: str,
}


def class_type_of(classes: Sequence[str], data: Any = None, target: str = "") -> str:
    """The first type that keeps each class as it is spelt; text if a frame holds them as text."""
    with suppress(TypeError, LookupError, ValueError):  # a path, or a name in another spelling
        if any(isinstance(value, str) for value in np.asarray(data[target])[:100]):
            return TEXT
    for name in _READERS:
        with suppress(ValueError):
            spelt = [str(one).lower().removesuffix(".0") for one in typed_classes(classes, name)]
            if spelt == list(classes):
                return name
    return TEXT


def typed_classes(classes: Sequence[str], class_type: object) -> list[Any]:
    try:
        return list(map(_READERS[str(class_type)], classes))
    except (KeyError, ValueError):
        raise ValueError(f"its classes are not of the type {class_type!r}") from None


def classes_at(classes: Sequence[Any], codes: Indices) -> np.ndarray:
    """The class of each code. With None for any −1, and for text, the array holds objects."""
    if (codes < 0).any() or isinstance(classes[0], str):
        return np.array([*classes, None], object)[codes]
    return np.array(classes)[codes]
