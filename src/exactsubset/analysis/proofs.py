"""Proofs about a table: they carry its preparation, so that checking needs only the file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from exactsubset.analysis.preparation import folded_data, specify, whole_data
from exactsubset.proof.reader import Header, read_header
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.verification import Verification, verify
from exactsubset.selection.data import Data
from exactsubset.tables.api import reread_table
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.table import Table

KEY = "exactsubset fit"
VERSION = 1


@dataclass(frozen=True)
class Preparation:
    """How `fit` made X and y. A streamed table's factor depends on the folds it was built in."""

    recipe: Recipe
    streamed: bool
    folds: int | None
    seed: int
    size_was_chosen: bool

    def to_metadata(self) -> dict[str, Any]:
        return {KEY: {"version": VERSION, **vars(self), "recipe": self.recipe.to_json()}}


@dataclass(frozen=True)
class Checked:
    outcome: Verification
    table: Table
    preparation: Preparation

    @property
    def left_out(self) -> tuple[str, ...]:
        """The file's columns that play no part, whatever the recipe admits to."""
        recipe = self.table.recipe
        used = {recipe.target, recipe.weights, *recipe.names}
        return tuple(name for name in self.table.file_columns if name not in used)


def check_proof(path: str | os.PathLike[str], source: str) -> Checked:
    """Prepare the table as the proof says, and check it. Raises `ProofError` for wrong settings."""
    header = read_header(path)
    preparation = _read_preparation(header)
    table, data = _reread(source, preparation)
    prepared = specify(table).prepare(data)
    outcome = verify(prepared.X, prepared.y, path, _resolution=prepared.resolution)
    if outcome.valid:
        # The checker proves the claim for the settings in the file, which must be those of a fit.
        groups = _numbered(outcome.groups or range(header.columns))
        require(groups == table.recipe.groups, "its groups are not the table's columns")
        require(not outcome.exclude, "it excludes columns, which a proof from fit never does")
    return Checked(outcome, table, preparation)


def _reread(source: str, preparation: Preparation) -> tuple[Table, Data]:
    try:
        table = reread_table(source, preparation.recipe, stream=preparation.streamed)
        if preparation.streamed and preparation.folds is not None:
            return table, folded_data(table, preparation.folds, preparation.seed).whole()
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
    try:
        recipe = Recipe.from_json(fields.get("recipe"))
    except ValueError as error:
        raise ProofError(str(error)) from None
    return Preparation(recipe, streamed, folds, seed, chosen)


def _numbered(labels: Iterable[int]) -> tuple[int, ...]:
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(label, len(numbers)) for label in labels)
