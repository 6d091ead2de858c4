"""The three ways in: a table to fit, the same table again, and new rows.

Each takes a path, "-" for standard input, or a table in memory.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.losses import Loss
from exactsubset.tables import limits
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.columns.summary_rows import cut_summary_rows
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.design.knots import check_bases
from exactsubset.tables.design.new_rows import read_new_rows
from exactsubset.tables.design.planning import make_plan
from exactsubset.tables.design.roles import assign_roles
from exactsubset.tables.design.terms import with_terms
from exactsubset.tables.formats.opening import origin_of
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.formula import parse_formula
from exactsubset.tables.layout.finding import open_sheet
from exactsubset.tables.names import NameIndex
from exactsubset.tables.options import TableOptions
from exactsubset.tables.recipe import Kind, Recipe
from exactsubset.tables.rules import rules_of
from exactsubset.tables.table import Chunk, Table

__all__ = ["read_new_rows", "read_table", "reread_table"]


def read_table(
    data: Any,
    options: TableOptions,
    counts: bool | None = None,
    averages_new_levels: bool = False,
) -> Table:
    """Read a table, and decide what each column becomes.

    `counts` says whether a weight stands for so many rows, where knots are set. With
    `averages_new_levels`, a category that was not fitted will count as the average of the others.
    """
    source = origin_of(data)
    formula = None if options.formula is None else parse_formula(options.formula)
    request = Request(options.reading, (formula.target if formula else options.target or "",))
    sheet = open_sheet(source, request)
    roles = assign_roles(sheet, options, formula)
    reader = ValueReader(sheet, request)
    plan = make_plan(reader, roles, options, source.name, averages_new_levels)
    encoder = Encoder(reader, plan.recipe, {name: name for name in _names_used(plan.recipe)})
    encoder = replace(encoder, recipe=with_terms(encoder, plan, roles.products, options, counts))
    table = _table(encoder, plan.rows_read, plan.rows_used, plan.notices, options.stream)
    path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    return replace(
        table,
        filled=plan.filled,
        path=path,
        missing=plan.missing,
        counts=plan.counts,
        declared_first=plan.declared_first,
        row_shifts=plan.row_shifts,
        headings=sheet.headings,
    )


def reread_table(data: Any, recipe: Recipe, *, stream: bool | None = None) -> Table:
    """Repeat a preparation from its whole recipe. The same data gives the same X and y."""
    source = origin_of(data)
    request = Request(recipe.reading, (recipe.target,), rules=rules_of(recipe.version))
    sheet = open_sheet(source, request)
    index = NameIndex([name for name in sheet.names if name not in sheet.unusable])
    column_of = {name: index.find(name, "The fit") for name in _names_used(recipe)}
    if len(set(column_of.values())) < len(column_of):
        raise ValueError(f"{source.name} has one column where the fit names two.")
    reader = ValueReader(sheet, request)
    if recipe.summary_rows:  # They are found again, so that a recipe cannot drop rows of data.
        cut_summary_rows(reader, recipe.ignored, column_of[recipe.target])
    for one in recipe.predictors:
        if one.kind is Kind.NUMBER:
            reader.marks.check(column_of[one.name])
    encoder = Encoder(reader, recipe, column_of)
    rows_read = sum(map(len, reader.sheet.blocks([column_of[recipe.target]])))
    rows_used = sum(int(used.sum()) for *_, used in encoder.used_blocks())
    if not rows_used:
        raise ValueError(f"{source.name} has no complete row.")
    check_bases(encoder, rows_used)
    return _table(encoder, rows_read, rows_used, [], stream)


def _names_used(recipe: Recipe) -> list[str]:
    return list(dict.fromkeys([*recipe.outcome_names, *recipe.input_names]))


def _table(
    encoder: Encoder, rows_read: int, rows_used: int, notices: list[str], stream: bool | None
) -> Table:
    recipe, sheet = encoder.recipe, encoder.reader.sheet
    width = len(recipe.column_names)
    data = None
    if not _streams(rows_used, width, recipe.loss, stream):
        n_rows = sum(len(c.y) for c in encoder.complete_rows()) if recipe.trials else rows_used
        data = _gather(encoder.complete_rows(), n_rows)
    # A column that was matched in another spelling is listed as the recipe spells it.
    spelling = {column: name for name, column in encoder.column_of.items()}
    return Table(
        recipe,
        rows_read,
        rows_used,
        (*sheet.notices.values(), *notices),
        data,
        encoder.complete_rows if data is None else [data].__iter__,
        tuple(spelling.get(name, name) for name in sheet.names),
    )


def _streams(n_rows: int, width: int, loss: Loss, asked: bool | None) -> bool:
    """Whether to stream the table. Only a quadratic loss can be fitted from a summary."""
    n_cells = n_rows * width
    if asked and not loss.is_quadratic:
        raise ValueError(
            f"--stream is for least squares; a {loss.name} fit needs all its rows at once."
        )
    can_stream = width <= limits.MOST_STREAMED_COLUMNS
    if asked and not can_stream:
        raise ValueError(
            f"--stream takes up to {limits.MOST_STREAMED_COLUMNS:,} columns, "
            f"and this table makes {width:,}."
        )
    is_tall = n_cells > limits.STREAM_PAST_CELLS and n_rows > 4 * width
    if asked or (asked is None and can_stream and is_tall):
        if not loss.is_quadratic:
            raise ValueError(
                f"The table makes {n_rows:,} rows of {width:,} columns. A {loss.name} fit cannot "
                f"be streamed, and the limit is {limits.STREAM_PAST_CELLS:,} values. Use fewer "
                f"rows or columns, or add --no-stream to hold up to "
                f"{limits.MOST_CELLS_IN_MEMORY:,}."
            )
        return True
    if n_cells > limits.MOST_CELLS_IN_MEMORY:
        raise ValueError(
            f"The table makes {n_rows:,} rows of {width:,} columns, and the limit in memory is "
            f"{limits.MOST_CELLS_IN_MEMORY:,} values. "
            + (
                "Use --stream."
                if can_stream and loss.is_quadratic
                else "Name some columns in --ignore."
            )
        )
    return False


def _gather(chunks: Iterable[Chunk], n_rows: int) -> Chunk:
    """The chunks as one, which is filled as they come, so that X is never held twice."""
    fields: dict[str, Any] = {}
    start, filled, inputs = 0, dict[str, Any](), dict[str, Any]()
    for chunk in chunks:
        own = {key: value for key, value in vars(chunk).items() if isinstance(value, np.ndarray)}
        for whole, parts in ((fields, own), (filled, chunk.filled), (inputs, chunk.inputs)):
            for key, part in parts.items():
                if key not in whole:
                    order: Any = "F" if part is chunk.X else "C"
                    whole[key] = np.zeros((n_rows, *part.shape[1:]), part.dtype, order)
                whole[key][start : start + len(part)] = part
        start += len(chunk.y)
    assert start == n_rows
    return Chunk(weights=fields.pop("weights", None), **fields, filled=filled, inputs=inputs)
