"""`verify`: handing the caller's data and a proof to the checker."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.numerics.columns import by_column, centre, lengths_of
from exactsubset.problem import check_nonnegative
from exactsubset.problem.data import Data, Rows, Summary, make_rows
from exactsubset.problem.preparing import Prepared
from exactsubset.proof.container import fingerprint
from exactsubset.proof.header import Header
from exactsubset.proof.reader import Source, read_header
from exactsubset.proof.rows import Given, Summarised
from exactsubset.proof.verdict import ProofError, require
from exactsubset.proof.verification import Verification, check


def verify(
    X: ArrayLike,
    y: ArrayLike,
    proof: Source,
    *,
    time_limit: float | None = None,
    callback: Callable[[float], object] | None = None,
) -> Verification:
    """Check a proof, or a proof's file, against X and y, taking nothing on the solver's word.

    If the result is `valid`, its `support` is an allowed subset with that `objective`, and no
    allowed subset has an objective below `lower_bound`. A bad proof never raises: `reason` and
    `verdict` say what is wrong with it.

    Args:
        time_limit: Seconds, after which the verdict is `cannot_verify`.
        callback: Called now and then with the share of the proof that has been read.
    """
    return verify_data(make_rows(X, y), proof, time_limit=time_limit, callback=callback)


def verify_data(
    data: Data,
    proof: Source,
    prepare: Callable[[Data], Prepared] | None = None,
    *,
    time_limit: float | None = None,
    callback: Callable[[float], object] | None = None,
) -> Verification:
    """As `verify`. Up to version 2, the proof of a model was about its rows after `prepare`."""
    if time_limit is not None and time_limit != math.inf:
        time_limit = check_nonnegative("time_limit", time_limit)
    if isinstance(data, Rows) and data.weights is not None:
        data = _as_fitted(data, proof)
    rows, summary = data.stored, None
    if isinstance(data, Summary):
        summary = Summarised(data.means, data.n_rows, data.weight_total, data.has_huge_cells)
    given = Given(rows.X, rows.y, rows.weights, rows.offset, summary)

    def upgrade(header: Header) -> Header:
        return header if prepare is None else _restated(header, prepare(data))

    return check(given, proof, time_limit, callback, upgrade)


def _as_fitted(rows: Rows, proof: Source) -> Rows:
    """Weights that are only relative are fitted with a mean of 1, and the proof is about those."""
    own = rows.with_mean_weight_one()
    with suppress(ProofError):  # the checker says what is wrong
        if read_header(proof).fingerprint == fingerprint(own.X, own.y, own.weights, own.offset):
            return own
    return rows


def _restated(header: Header, prepared: Prepared) -> Header:
    """The header of an older proof about prepared rows, as one about the caller's."""
    old, rows = _prepared_rows(prepared), prepared.given.stored
    require(
        fingerprint(old.X, old.y, old.weights, old.offset) == header.fingerprint,
        "the proof is for other data: the fingerprint of X and y differs",
    )
    changes: dict[str, Any] = {
        "fingerprint": fingerprint(rows.X, rows.y, rows.weights, rows.offset),
        "scaled": prepared.scaled,
        "reductions": tuple(
            (one.column, tuple(one.parents.tolist()), tuple(one.weights.tolist()))
            for one in prepared.reductions
        ),
    }
    if (
        prepared.loss.is_quadratic
        and prepared.intercept
        and len(header.coef) == len(header.support) <= header.columns == old.X.shape[1]
    ):
        coef = np.zeros(header.columns)
        coef[list(header.support)] = header.coef
        changes["intercept"] = (prepared.intercept_of(coef),)
    return replace(header, **changes)


def _prepared_rows(prepared: Prepared) -> Rows:
    """To the bit, as the releases that wrote versions 1 and 2 had them."""
    if prepared.loss.is_quadratic:
        return Rows(prepared.X, prepared.y)
    rows = prepared.given.stored
    if rows.weights is not None:
        rows = rows.take(np.flatnonzero(rows.weights))
    table = np.ascontiguousarray(
        np.column_stack([rows.X, rows.y, *([] if rows.offset is None else [rows.offset])])
    )
    as_bytes = table.view((np.void, table[0].nbytes)).ravel()
    _, firsts, places = np.unique(as_bytes, return_index=True, return_inverse=True)
    totals = np.bincount(places, rows.weights).astype(np.float64)
    rows = replace(rows.take(firsts), weights=None if (totals == 1).all() else totals)
    if not prepared.scaled:
        return rows
    columns = by_column(rows.X, rows.y)
    if prepared.intercept:
        centre(columns, rows.weights)
    lengths = lengths_of(columns if rows.weights is None else columns * np.sqrt(rows.weights))[:-1]
    return replace(rows, X=rows.X / np.where(lengths > 0, lengths, 1.0))
