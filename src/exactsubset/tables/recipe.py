"""The record of how a table was prepared: enough to treat the same or new rows alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

from exactsubset.losses import LEAST_SQUARES, Loss, loss_named
from exactsubset.tables.expressions import Expression, names_in, spell
from exactsubset.tables.options import ReadOptions

RECIPE_VERSION = 2
IGNORED = "named in --ignore"  # the reason for setting such a column aside
UNUSED = "not in --formula"


class Kind(StrEnum):
    NUMBER = "number"
    CATEGORY = "category"
    DATE = "date"  # as days since 1970-01-01


@dataclass(frozen=True)
class Predictor:
    """One column of the file, and the columns of X that it becomes."""

    name: str
    kind: Kind
    columns: tuple[str, ...]  # the names of its columns of X, unique within the recipe
    levels: tuple[str, ...] = ()  # the first is the reference, which has no column
    fill: float | str | None = None  # the number, or the level, that a missing value becomes
    unit: str | None = None  # the sign or word that its numbers carried: "$", "%", "kg"
    day_first: bool | None = None  # how its dates such as 01/02/2024 read, where it had any
    first_year: int | None = None  # of the hundred that two digits stand for; None is 1969
    span: tuple[float, float] | None = None  # its least and greatest value in the rows fitted


@dataclass(frozen=True)
class Term:
    """A product of transformed columns. It has a column of X for each combination of levels."""

    name: str
    factors: tuple[Expression, ...]
    columns: tuple[str, ...]  # the last factor's levels change fastest
    every_level: tuple[str, ...] = ()  # its categories whose first level has a column too

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in names_in(factor)))

    def parts(self, inputs: Mapping[str, Predictor]) -> list[list[str]]:
        """The names of each factor's own columns."""
        parts = []
        for factor in self.factors:
            levels = inputs[factor].levels if isinstance(factor, str) else ()
            coded = levels[factor not in self.every_level :]
            parts.append([f"{factor}={level}" for level in coded] or [spell(factor)])
        return parts


def term_name(factors: Iterable[Expression]) -> str:
    return ":".join(map(spell, factors))


@dataclass(frozen=True)
class SetAside:
    name: str
    reason: str


@dataclass(frozen=True)
class Recipe:
    """X has the columns of `terms`, in order, or where there are none, those of `predictors`."""

    target: str
    weights: str | None
    predictors: tuple[Predictor, ...]
    set_aside: tuple[SetAside, ...] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)
    # What was found. A new file with the same delimiter is taken to have the same decimal mark,
    # where its own numbers do not tell.
    delimiter: str | None = None
    decimal: str | None = None
    family: str = LEAST_SQUARES.name
    classes: tuple[str, ...] | None = None  # the values of the target that y numbers from 0
    exposure: str | None = None
    summary_rows: int = 0  # the last rows that were means, totals and the like
    version: int = RECIPE_VERSION  # which also fixes the rules of reading
    terms: tuple[Term, ...] | None = None
    response: Expression | None = None  # the transform of the target that y is
    intercept: bool = True

    @property
    def loss(self) -> Loss:
        return loss_named(self.family)

    @property
    def candidates(self) -> tuple[Predictor | Term, ...]:
        """What a model is chosen from. Each enters whole or not at all."""
        return self.predictors if self.terms is None else self.terms

    @property
    def response_name(self) -> str:
        return spell(self.response or self.target)

    @property
    def outcome_names(self) -> tuple[str, ...]:
        """The file's names of the target, and of any weights and exposure."""
        return tuple(n for n in (self.target, self.weights, self.exposure) if n is not None)

    @property
    def ignored(self) -> set[str]:
        return {one.name for one in self.set_aside if one.reason in (IGNORED, UNUSED)}

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """The file's name of each predictor."""
        return tuple(predictor.name for predictor in self.predictors)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each candidate: `Hits`, `Division`, `log(Runs):Years`."""
        return tuple(one.name for one in self.candidates)

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The name of each column of X: `Hits`, `Division=W`."""
        return tuple(name for one in self.candidates for name in one.columns)

    @cached_property
    def groups(self) -> tuple[int, ...]:
        """For each column of X, the position of its candidate."""
        return tuple(at for at, one in enumerate(self.candidates) for _ in one.columns)

    @property
    def owners(self) -> list[str]:
        """For each column of X, the name of its candidate."""
        return [self.names[at] for at in self.groups]

    def names_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The candidates behind these columns of X, once each and in order."""
        return tuple(self.names[at] for at in sorted({self.groups[j] for j in columns}))

    def columns_of(self, names: Iterable[str]) -> tuple[int, ...]:
        """The columns of X that these candidates became."""
        wanted = set(names)
        for name in wanted.difference(self.names):
            raise ValueError(f"{name!r} is not among the predictors")
        return tuple(j for j, at in enumerate(self.groups) if self.names[at] in wanted)

    def restricted_to(self, names: Iterable[str]) -> "Recipe":
        """The recipe of these candidates alone, in their order."""
        kept = set(self.names_of(self.columns_of(names)))
        terms = None
        if self.terms is not None:
            terms = tuple(one for one in self.terms if one.name in kept)
            kept = {name for term in terms for name in term.input_names}
        predictors = tuple(one for one in self.predictors if one.name in kept)
        return replace(self, predictors=predictors, terms=terms)
