"""Offering a curve for each numeric column of an estimator's X."""

from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.api.estimators.columns import Columns
from exactsubset.problem.curves import offer_curves
from exactsubset.problem.data import Rows


def with_curves(
    rows: Rows, columns: Columns, options: dict[str, Any]
) -> tuple[Rows, Columns, dict[str, Any]]:
    """The rows, the columns and the keywords of their rules, each with the bends added.

    A column with a sign stays straight, since a bend could turn it the other way.
    """
    straight = {*options["exclude"], *np.flatnonzero(options["signs"] or []).tolist()}
    X, bases, curves = offer_curves(
        rows.X, rows.weights, [line for line in columns.numbers if line not in straight]
    )
    width, n_bent = rows.X.shape[1], X.shape[1] - rows.X.shape[1]
    labels = [("line", one) for one in options["groups"] or range(width)]
    labels += [("bend", curve.line) for curve in curves for _ in curve.columns]
    padded = {
        name: [*options[name], *[0] * n_bent]
        for name in ("signs", "costs")
        if options[name] is not None
    }
    return (
        replace(rows, X=X, curves=curves),
        columns.with_bends(bases),
        options | padded | {"groups": labels},
    )
