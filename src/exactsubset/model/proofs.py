"""Proofs about a table: they carry its preparation, so that checking needs only the file."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from exactsubset.model.proved_rules import proved_rules
from exactsubset.model.rows import specify, split_table, streamed_folds, whole_data
from exactsubset.model.rules import NamedRules
from exactsubset.problem.data import Data
from exactsubset.problem.preparing import Prepared
from exactsubset.problem.rules import make_rules
from exactsubset.proof.container import fingerprint
from exactsubset.proof.criterion import Criterion
from exactsubset.proof.header import Header
from exactsubset.proof.reader import read_header
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.verification import Verification
from exactsubset.tables.api import reread_table
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json
from exactsubset.tables.table import Table
from exactsubset.verifying import verify_data

KEY = "exactsubset fit"
VERSION = 2


@dataclass(frozen=True)
class Preparation:
    """How `fit` made X and y. A streamed table's factor depends on the folds it was built in."""

    recipe: Recipe
    streamed: bool
    folds: int | None
    seed: int
    size_was_chosen: bool
    holdout: float | None = None
    splits_counts: bool = False  # whether the holdout took whole weights for so many rows

    def to_metadata(self) -> dict[str, Any]:
        return {KEY: {"version": VERSION, **vars(self), "recipe": recipe_to_json(self.recipe)}}


@dataclass(frozen=True)
class Checked:
    """The verdict on a proof, with the table and the settings that it is about."""

    outcome: Verification
    table: Table
    preparation: Preparation
    criterion: Criterion | None
    rules: NamedRules
    k: int | None = None  # the most columns, of which a curved one is one
    rescaled: bool = False  # whether the claim is for the weights divided by their mean

    @property
    def selected(self) -> tuple[str, ...]:
        return tuple(self.table.recipe.counted(self._terms))

    @property
    def curved(self) -> tuple[str, ...]:
        return tuple(self.table.recipe.restricted_to(self._terms).curved)

    @property
    def _terms(self) -> tuple[str, ...]:
        shown = self.outcome
        return self.table.recipe.names_of([*(shown.support or ()), *(shown.include or ())])

    @property
    def left_out(self) -> tuple[str, ...]:
        """The file's columns that play no part, whatever the recipe admits to."""
        recipe = self.table.recipe
        used = {*recipe.outcome_names, *recipe.restricted_to(recipe.names).input_names}
        return tuple(name for name in self.table.file_columns if name not in used)


def check_proof(
    path: str | os.PathLike[str],
    source: str,
    time_limit: float | None = None,
    callback: Callable[[float], object] | None = None,
) -> Checked:
    """Prepare the table as the proof says, and check it. Raises `ProofError` for wrong settings."""
    header = read_header(path)
    preparation = _read_preparation(header)
    table, data = _reread(source, preparation)
    recipe, width = table.recipe, len(table.recipe.column_names)
    require(
        header.columns == width,
        f"the proof is for other data, with {header.columns} columns and not {width}",
    )
    require(len(header.signs or range(width)) == width, "it has the wrong number of signs")

    def prepare(data: Data) -> Prepared:
        rules = make_rules(
            width, groups=recipe.groups, requires=header.requires, signs=header.signs
        )
        return specify(recipe, rules, header.rho).prepare(data)

    shown = verify_data(data, path, prepare, time_limit=time_limit, callback=callback)
    if not shown.valid:
        return Checked(shown, table, preparation, header.criterion, NamedRules())
    _check_settings(shown, recipe)
    rules, k = proved_rules(shown, recipe)
    return Checked(shown, table, preparation, header.criterion, rules, k, _rescaled(data, header))


def _rescaled(data: Data, header: Header) -> bool:
    """Of a valid proof, which is about the weights either as they stand or with a mean of 1."""
    rows = data.stored
    if rows.weights is None or header.version < 3:
        return False
    return header.fingerprint != fingerprint(rows.X, rows.y, rows.weights, rows.offset)


def _check_settings(shown: Verification, recipe: Recipe) -> None:
    """The checker proves the claim for the settings in the file, which must be those of a fit."""
    width = len(recipe.groups)
    rules = make_rules(
        width,
        groups=shown.groups,
        include=shown.include,
        requires=shown.requires,
        at_most=shown.at_most,
    )
    require(tuple(rules.unit_of) == recipe.groups, "its groups are not the table's columns")
    require(shown.family == recipe.family, "its family is not that of its table")
    require(not shown.quadratic, "it takes the table for the matrix of a quadratic")
    has_intercept = recipe.intercept and recipe.loss.has_intercept
    require(shown.intercept == has_intercept, "its intercept is not its table's")
    require(shown.scaled or not shown.rho, "its columns are not scaled, as those of a fit are")
    require(not shown.penalty, "it has a penalty on size, which a proof from fit never does")
    owners = recipe.owners  # A curve that is left out is told among the rules.
    excluded = {recipe.groups[j] for j in shown.exclude or () if owners[j] not in recipe.bends}
    require(excluded <= set(rules.excluded.tolist()), "it excludes columns that its rules allow")


def _reread(source: str, preparation: Preparation) -> tuple[Table, Data]:
    try:
        table = reread_table(source, preparation.recipe, stream=preparation.streamed)
        if preparation.holdout is not None:
            share, seed = preparation.holdout, preparation.seed
            table = split_table(table, share, seed, preparation.splits_counts)[0]
        if preparation.streamed and preparation.folds is not None:
            return table, streamed_folds(table, preparation.folds, preparation.seed).whole()
        return table, whole_data(table)
    except ValueError as error:
        if source != "-" and not (os.access(source, os.R_OK) and not os.path.isdir(source)):
            raise  # a slip in the command, which says nothing about the proof
        cause = f"this table cannot be prepared as the proof's was: {str(error).rstrip('.')}"
        raise ProofError(cause) from None


def _read_preparation(header: Header) -> Preparation:
    fields = header.metadata.get(KEY)
    if fields is None:
        raise ProofError(
            "the proof was not written by 'exactsubset fit', so it does not say how to prepare a "
            "table; check it in Python with exactsubset.verify(X, y, proof)",
            Verdict.CANNOT_VERIFY,
        )
    damaged = "its record of the table's preparation is damaged"
    require(isinstance(fields, dict) and type(fields.get("version")) is int, damaged)
    require(
        fields["version"] <= VERSION,
        f"its record of the table's preparation has version {fields['version']}, which is newer "
        "than this exactsubset reads; upgrade exactsubset",
    )
    streamed, chosen = fields.get("streamed"), fields.get("size_was_chosen")
    folds, seed = fields.get("folds"), fields.get("seed")
    require(type(streamed) is bool and type(chosen) is bool, damaged)
    require(folds is None or (type(folds) is int and folds >= 2), damaged)
    require(type(seed) is int and seed >= 0, damaged)
    holdout, splits_counts = fields.get("holdout"), fields.get("splits_counts", False)
    require(type(splits_counts) is bool, damaged)
    require(holdout is None or (type(holdout) is float and not streamed), damaged)
    try:
        recipe = recipe_from_json(fields.get("recipe"))
    except ValueError as error:
        raise ProofError(str(error)) from None
    return Preparation(recipe, streamed, folds, seed, chosen, holdout, splits_counts)
