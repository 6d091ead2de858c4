"""Results as strict JSON."""

import math
from collections.abc import Mapping
from typing import Any


def strict(value: Any) -> Any:
    """Plain lists, dictionaries and numbers. NaN and infinity become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
