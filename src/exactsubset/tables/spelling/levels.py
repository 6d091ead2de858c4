"""Matching a cell to one of some known categories."""

import math
from collections.abc import Sequence

from exactsubset.tables.spelling.numbers import parse_number

UNSEEN = -1.0  # the code of a category that is not among them


class LevelFinder:
    """Finds a level as spelt, or else the only one of that value or in another letter case."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {level: float(code) for code, level in enumerate(levels)}
        self._loose: dict[object, float] = {}
        for level, code in self._exact.items():
            key = loose_level(level)
            self._loose[key] = UNSEEN if key in self._loose else code

    def __call__(self, text: str | None) -> float:
        if text is None:
            return math.nan
        if text in self._exact:
            return self._exact[text]
        return self._loose.get(loose_level(text), UNSEEN)


def loose_level(text: str) -> object:
    """A key shared by the spellings of one number, and by one word in any letter case."""
    return parse_number(text, ".") or parse_number(text, ",") or text.casefold()
