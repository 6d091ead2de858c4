"""The record of how a table was prepared: enough to treat the same or new rows alike."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from exactsubset.losses import LEAST_SQUARES, Loss, loss_named
from exactsubset.numerics.splines import CURVE, Basis
from exactsubset.tables import bases
from exactsubset.tables.expressions import Expression, is_basis_call, leaves, names_in, spell
from exactsubset.tables.options import ReadOptions

RECIPE_VERSION = 3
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
    codes: tuple[float | None, ...] = ()  # the number that each level labels, if the file said
    shares: tuple[float, ...] = ()  # if a new level counts as their average, each level's weight


@dataclass(frozen=True)
class Term:
    """A product of transformed columns. It has a column of X for each combination of levels."""

    name: str
    factors: tuple[Expression, ...]
    columns: tuple[str, ...]  # the last factor's levels change fastest
    every_level: tuple[str, ...] = ()  # its categories whose first level has a column too
    bases: tuple[Basis, ...] = ()  # one for each factor that is a basis call

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in names_in(factor)))

    @property
    def value_names(self) -> tuple[str, ...]:
        """The columns whose values it takes, and not only whether they are missing or a level."""
        found = (leaf for factor in self.factors for leaf in leaves(factor))
        return tuple(dict.fromkeys(leaf for leaf in found if isinstance(leaf, str)))

    @property
    def line(self) -> str | None:
        """If the term is the bent part of a curve, the column that it bends."""
        return self.input_names[0] if self.bases and self.bases[0].kind == CURVE else None

    def coded_factors(self) -> Iterator[tuple[Any, Basis | None, bool]]:
        """Each factor, with its basis if it has one, and whether every level has a column."""
        learnt = iter(self.bases)
        for factor in self.factors:
            basis = next(learnt) if is_basis_call(factor) else None
            yield factor, basis, bool(self.every_level) and spell(factor) in self.every_level

    def parts(self, inputs: Mapping[str, Predictor]) -> list[list[str]]:
        """The names of each factor's own columns."""
        parts = []
        for factor, basis, every_level in self.coded_factors():
            levels = inputs[factor].levels[not every_level :] if isinstance(factor, str) else ()
            own = [f"{factor}={level}" for level in levels] or [spell(factor)]
            parts.append(bases.column_names(factor, basis, every_level) if basis else own)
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
    response: Expression | None = None  # what y is, if not the target as it stands
    intercept: bool = True
    # With `trials`, a row stands for several cases of two classes. Either the response and
    # `failures` count them, or the response is the share of events and the weight is their number.
    trials: bool = False
    failures: Expression | None = None
    # For a time to an event: the column that says whether it was seen, and either that column's
    # two values, the event's last, or a condition on it.
    status: str | None = None
    status_levels: tuple[str, ...] = ()
    event: Expression | None = None
    strata: str | None = None
    strata_levels: tuple[str, ...] = ()
    offset: Expression | None = None  # of the predictors; it is added to the linear predictor

    @property
    def loss(self) -> Loss:
        return loss_named(self.family)

    @property
    def candidates(self) -> tuple[Predictor | Term, ...]:
        """What a model is chosen from. Each enters whole or not at all."""
        return self.predictors if self.terms is None else self.terms

    @property
    def response_name(self) -> str:
        """What is predicted, as the left side of a formula has it."""
        name = spell(self.response or self.target)
        return name if self.failures is None else f"cbind({name}, {spell(self.failures)})"

    @property
    def outcome_names(self) -> tuple[str, ...]:
        """The file's names of the target's columns, and of any weights, exposure and strata."""
        sides = (self.target, self.response, self.failures, self.status, self.event)
        others = (self.weights, self.exposure, self.strata)
        found = (name for one in (*sides, *others) if one is not None for name in names_in(one))
        return tuple(dict.fromkeys(found))

    @property
    def has_weights(self) -> bool:
        return self.weights is not None or self.trials

    @property
    def has_offset(self) -> bool:
        """Whether a prediction needs more than the columns of X."""
        return self.exposure is not None or self.offset is not None

    @cached_property
    def bends(self) -> dict[str, str]:
        """The name of each curve's bent part, which is a candidate, with that of its line."""
        return {one.name: one.line for one in self.terms or () if one.line is not None}

    @cached_property
    def curve_of(self) -> dict[str, Basis]:
        """The basis of each bent part, by the name of its line."""
        return {one.line: one.bases[0] for one in self.terms or () if one.line is not None}

    @property
    def curved(self) -> tuple[str, ...]:
        """The columns that have a bent part among the candidates."""
        return tuple(self.bends.values())

    def counted(self, names: Iterable[str]) -> tuple[str, ...]:
        """These candidates as a user counts them: a column once, straight or curved."""
        return tuple(dict.fromkeys(self.bends.get(name, name) for name in names))

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        """All that is computed from the predictors: the terms' factors, and any offset."""
        factors = (factor for term in self.terms or () for factor in term.factors)
        return tuple(dict.fromkeys([*factors, *filter(None, [self.offset])]))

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
        kept.update(names_in(self.offset or 0.0))
        predictors = tuple(one for one in self.predictors if one.name in kept)
        return replace(self, predictors=predictors, terms=terms)
