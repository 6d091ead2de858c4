"""Matching a cell to one of some known categories."""

import math
from collections.abc import Sequence

from exactsubset.tables.spelling.numbers import parse_number

UNSEEN = -1.0  # the code of a category that is not among them
TRUTH_VALUES = {"false": 0.0, "true": 1.0}


class LevelFinder:
    """Finds a level as spelt, or else the only one of that value or in another letter case.

    `codes` has the number that each level labels, if any. 1 and 0 also stand for true and false.
    """

    def __init__(self, levels: Sequence[str], codes: Sequence[float | None] = ()) -> None:
        self.exact = {level: float(at) for at, level in enumerate(levels)}
        self._loose: dict[object, float] = {}
        for level, at in self.exact.items():
            key = loose_level(level)
            self._loose[key] = UNSEEN if key in self._loose else at
        for at, code in enumerate(codes):
            self._loose.setdefault((code, None), float(at))
        for word, value in TRUTH_VALUES.items():
            spellings = (word, (value, None))
            for one, other in (spellings, spellings[::-1]):
                if one in self._loose:
                    self._loose.setdefault(other, self._loose[one])

    def __call__(self, text: str | None) -> float:
        if text is None:
            return math.nan
        if text in self.exact:
            return self.exact[text]
        return self._loose.get(loose_level(text), UNSEEN)


def loose_level(text: str) -> object:
    """A key shared by the spellings of one number, and by one word in any letter case."""
    return parse_number(text, ".") or parse_number(text, ",") or text.casefold()
