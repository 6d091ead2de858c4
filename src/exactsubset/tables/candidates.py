"""Finding the candidates that a user means, by a column's name or a term's."""

import re

from exactsubset.tables.names import NameIndex, loosened, quoted
from exactsubset.tables.recipe import Recipe


class CandidateIndex(NameIndex):
    """Finds a candidate, even a term with its factors reordered, other spacing, or ^ for **."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe.names)
        self._terms = {_term_key(term.name): term.name for term in recipe.terms or ()}
        self._absent = dict.fromkeys(recipe.input_names, "only a part of other terms")
        self._absent |= dict.fromkeys(recipe.outcome_names, "not a predictor")
        self._absent |= {one.name: one.reason for one in recipe.set_aside}

    def matches(self, typed: str) -> list[str]:
        term = self._terms.get(_term_key(typed))
        return super().matches(typed) or ([] if term is None else [term])

    def find(self, typed: str, asker: str) -> str:
        for name in () if self.matches(typed) else NameIndex(list(self._absent)).matches(typed):
            raise ValueError(
                f"{asker} names {quoted(name)}, which is {self._absent[name]}, and so is not on "
                "offer."
            )
        return super().find(typed, asker)


def _term_key(name: str) -> tuple[str, ...]:
    plain = loosened(name).replace(" ", "").replace("^", "**").replace("'", '"')
    return tuple(sorted(re.sub(r",(df|degree|breaks)=", ",", plain).split(":")))
