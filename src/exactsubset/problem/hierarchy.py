"""Taking out of each column what the columns that it requires explain.

A product such as age·dose is nearly parallel to its parents, which ruins the bounds. Every allowed
subset that holds it holds them, so its residual on them spans the same. That is exact only with no
ridge, and for parents with no sign. As in `numerics.columns`, no sum goes through BLAS.
"""

from dataclasses import replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.columns import RESOLUTION
from exactsubset.problem.preparing import Prepared, Reduction
from exactsubset.problem.rules import Rules

_LEAST_LEFT = 1e-3  # of a column's length; less would be blurred by the cancellation
_COARSEST_RESOLUTION = 1e-11


def reduce_by_parents(prepared: Prepared, rules: Rules) -> Prepared:
    """For least squares. Each column keeps its length."""
    if rules.region is not None:  # which is about the columns as they are
        return prepared
    source, sizes = prepared.X.T, prepared.lengths
    columns, resolution, reductions = source.copy(), prepared.resolution.copy(), []
    usable = sizes > 0 if rules.signs is None else (sizes > 0) & (rules.signs == 0)
    for unit in np.unique(rules.logic.children):
        parents = rules.columns_of(_ancestors(rules, unit))
        parents = parents[usable[parents]]
        normals = source[parents] / sizes[parents, None]
        basis, makeup = _orthonormalise(normals)
        for column in rules.columns_of([unit]) if len(basis) else ():
            if not sizes[column]:
                continue
            own = source[column] / sizes[column]
            weights = _combine(_products(basis, own), makeup)
            residual = own - _combine(weights, normals)
            left = np.sqrt(np.square(residual).sum())
            blurs = prepared.resolution[[*parents, column]] + RESOLUTION * (len(parents) + 1)
            blur = (np.abs([*weights, 1.0]) * blurs).sum()
            if left >= _LEAST_LEFT and blur <= _COARSEST_RESOLUTION * left:
                columns[column], resolution[column] = residual * (sizes[column] / left), blur / left
                reductions.append(Reduction(int(column), parents, weights, float(left)))
    columns.flags.writeable = False
    return replace(prepared, X=columns.T, resolution=resolution, reductions=tuple(reductions))


def _ancestors(rules: Rules, unit: int) -> Indices:
    """The units that it requires, less any that require it in turn."""
    logic, own = rules.logic, rules.logic.mask([unit])
    return np.flatnonzero(logic.with_parents(own) & ~logic.with_children(own))


def _orthonormalise(normals: Floats) -> tuple[Floats, Floats]:
    """A basis of the rows that stand clear of earlier ones, and its rows as their combinations."""
    basis, makeup, count = np.empty_like(normals), np.zeros((len(normals),) * 2), 0
    for place, row in enumerate(normals):
        along = _products(basis[:count], row)
        rest = row - _combine(along, basis[:count])
        if (left := np.sqrt(np.square(rest).sum())) >= _LEAST_LEFT:
            makeup[count] = -_combine(along, makeup[:count]) / left
            basis[count], makeup[count, place] = rest / left, 1 / left
            count += 1
    return basis[:count], makeup[:count]


def _products(rows: Floats, vector: Floats) -> Floats:
    return np.asarray(np.ascontiguousarray(rows * vector).sum(axis=1))


def _combine(weights: Floats, rows: Floats) -> Floats:
    return np.asarray((weights[:, None] * rows).sum(axis=0))
