"""Which columns can do the work of a chosen one: its twins, and its stand-ins in another model."""

from collections.abc import Iterable, Sequence

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.runtime.stopping import stop_if_due
from exactsubset.selection.questions.refitting import weights_of
from exactsubset.selection.results import Selection

_TWIN = 0.95  # of a term's own part, which one other unit reproduces
_CHOSEN_TWIN = 0.99  # of the whole term, where the other is chosen too
_TAKES_OVER, _HELPS = 0.25, 0.1  # of the own part: by the stand-ins together, and by each
_ROUNDING = 1e-6  # of a column's length
_BLOCK_ROWS = 8192


class Overlap:
    """The centred, weighted columns at unit length, in few rows that keep their products.

    A unit's *term* is its columns times their coefficients, and its *own part* is what the other
    units of a model leave of that.
    """

    def __init__(self, selection: Selection) -> None:
        self._rules, self._chosen = selection.problem.rules, selection.units
        columns = _compressed(selection)
        lengths = np.linalg.norm(columns, axis=0)
        self._columns = columns / np.where(lengths > 0, lengths, 1.0)
        self._coef = np.atleast_2d(selection.model.result.coef) * lengths

    def twins(self, unit: int) -> list[int]:
        """The other units, not chosen and as wide, that reproduce nearly all its own part."""
        rules, base = self._rules, self._basis(other for other in self._chosen if other != unit)
        own = self._own_part([unit], base)
        rivals = np.setdiff1d(
            rules.free[rules.widths[rules.free] == rules.widths[unit]], self._chosen
        )
        if rules.widths[unit] > 1:
            return [
                one for one in rivals.tolist() if _share(own, self._basis([one], base)) >= _TWIN
            ]
        left = self._columns[:, rules.columns_of(rivals)]
        left = left - base @ (base.T @ left)
        squares = np.maximum(np.square(left).sum(axis=0), _ROUNDING**2)
        return list(rivals[np.square(own.T @ left).sum(axis=0) >= _TWIN * squares].tolist())

    def are_alike(self, unit: int, other: int) -> bool:
        """Whether each of two chosen units reproduces nearly all of the other's term."""
        pairs = (unit, other), (other, unit)
        nothing = self._basis([])
        return all(
            _share(self._own_part([a], nothing), self._basis([b])) >= _CHOSEN_TWIN for a, b in pairs
        )

    def stand_ins(self, lost: Sequence[int], model: Sequence[int]) -> tuple[int, ...]:
        """Of the units that are new in this model, those that take over from the lost ones."""
        entering = [unit for unit in model if unit not in self._chosen]
        base = self._basis(unit for unit in model if unit in self._chosen)
        own, taken, reached = self._own_part(lost, base), list[int](), 0.0
        while entering:
            shares = {one: _share(own, self._basis([*taken, one], base)) for one in entering}
            best = max(shares, key=shares.__getitem__)
            if shares[best] < reached + _HELPS:
                break
            entering.remove(best)
            taken, reached = [*taken, best], shares[best]
        return tuple(taken) if reached >= _TAKES_OVER else ()

    def _own_part(self, units: Sequence[int], base: Floats) -> Floats:
        """At unit length, with a column for each class; or zero, if nothing is left."""
        columns = self._rules.columns_of(units)
        term = self._columns[:, columns] @ self._coef[:, columns].T
        left = term - base @ (base.T @ term)
        length = np.linalg.norm(left)
        return left / length if length > _ROUNDING * np.linalg.norm(term) else 0 * left

    def _basis(self, units: Iterable[int], base: Floats | None = None) -> Floats:
        """Orthonormal columns for what these units add to a base."""
        stop_if_due()
        columns = self._columns[:, self._rules.columns_of(list(units))]
        if base is not None:
            columns = columns - base @ (base.T @ columns)
        vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(vectors[:, values > _ROUNDING])


def _share(own: Floats, basis: Floats) -> float:
    return float(np.square(basis.T @ own).sum())


def _compressed(selection: Selection) -> Floats:
    prepared = selection.prepared
    X, (n_rows, n_columns) = prepared.X, prepared.X.shape
    roots, means = np.ones(n_rows), np.zeros(n_columns)
    if not prepared.loss.is_quadratic:  # whose X is weighted and centred already
        weights = weights_of(prepared.rows)
        roots, means = np.sqrt(weights), prepared.intercept * weights / weights.sum() @ X
    if n_rows <= 2 * n_columns:
        return np.asarray((X - means) * roots[:, None])
    gram, lengths = (
        np.zeros((n_columns, n_columns)),
        np.where(prepared.lengths > 0, prepared.lengths, 1.0),
    )
    for start in range(0, n_rows, _BLOCK_ROWS):
        stop_if_due()
        rows = slice(start, start + _BLOCK_ROWS)
        block = (X[rows] - means) / lengths * roots[rows, None]
        gram += block.T @ block
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(
        (vectors * np.sqrt(np.maximum(values, 0.0))).T * lengths * (prepared.lengths > 0)
    )
