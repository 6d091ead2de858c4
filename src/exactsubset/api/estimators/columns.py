"""The columns of X, and the coefficients that they become: a category has several."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import check_array

from exactsubset.api.estimators.inputs import (
    dense,
    in_seconds,
    is_frame,
    is_numeric,
    labels_of,
    take_columns,
)
from exactsubset.arrays import Floats, Indices
from exactsubset.problem.curves import bent_columns, held
from exactsubset.tables.recipe import Kind

if TYPE_CHECKING:
    from exactsubset.numerics.splines import Basis
    from exactsubset.tables.features import FrameRecipe


@dataclass(frozen=True, eq=False)
class Columns:
    """X's columns and their coefficients. Each has at least one, so that a rule may name it.

    Attributes:
        names: Of X's columns; "x0", "x1" and so on where it has none.
        named: Whether the names are X's own.
        owners: For each coefficient, its column of X.
        features: How a frame that is not all numbers is encoded.
        labels: Of a frame whose labels scikit-learn does not take for names, such as numbers.
        bases: By the coefficient of its line, the bend that a column was offered. The bends'
            coefficients follow all the others.
    """

    names: tuple[str, ...]
    named: bool
    owners: Indices
    features: "FrameRecipe | None" = None
    labels: tuple[str, ...] = ()
    bases: "dict[int, Basis] | None" = None

    @classmethod
    def plain(cls, count: int, names: Any = None) -> "Columns":
        given = (f"x{at}" for at in range(count)) if names is None else map(str, names)
        return cls(tuple(given), names is not None, np.arange(count))

    @classmethod
    def read(cls, frame: Any, names: Any) -> tuple["Columns", Floats]:
        """The columns of a frame that may have text, categories or dates, and its matrix."""
        from exactsubset.tables.features import read_features  # which loads Arrow

        features, matrix = read_features(frame)
        if all(one.kind is Kind.NUMBER for one in features.recipe.predictors):
            return cls.plain(matrix.shape[1], names), matrix
        widths = np.array([len(one.columns) for one in features.recipe.predictors])
        owners = np.repeat(np.arange(len(widths)), np.maximum(widths, 1))
        columns = cls(features.recipe.names, True, owners, features)
        return columns, columns._padded(matrix, np.arange(len(widths)))

    def with_bends(self, bases: "dict[int, Basis]") -> "Columns":
        lines = [line for line, basis in bases.items() for _ in range(basis.width)]
        return replace(self, owners=np.append(self.owners, self.owners[lines]), bases=bases)

    @property
    def n_straight(self) -> int:
        """How many coefficients come before those of the bends."""
        return len(self.owners) - sum(basis.width for basis in (self.bases or {}).values())

    @property
    def numbers(self) -> list[int]:
        """The coefficients of the columns that hold numbers or dates."""
        predictors = () if self.features is None else self.features.recipe.predictors
        categories = {at for at, one in enumerate(predictors) if one.kind is Kind.CATEGORY}
        return [j for j, at in enumerate(self.owners[: self.n_straight]) if at not in categories]

    @property
    def coefficient_names(self) -> list[str]:
        names = list(self.names)
        if self.features is not None:
            predictors = self.features.recipe.predictors
            names = [name for one in predictors for name in one.columns or [one.name]]
        return names + [
            f"curve({names[line]}){at + 1}"
            for line, basis in (self.bases or {}).items()
            for at in range(basis.width)
        ]

    def coefficients_of(self, columns: Any) -> Indices:
        """Those of these columns of X, bends aside."""
        return np.flatnonzero(np.isin(self.owners[: self.n_straight], columns))

    def names_of(self, coefficients: Any) -> list[str]:
        return [self.names[at] for at in np.unique(self.owners[list(coefficients)])]

    def combine(self, matrix: Any, lines: Indices, coef: Floats) -> Floats:
        """X·coefᵀ, from the matrix of the coefficients `lines`, which has all that are in use."""
        bent = self.n_straight + np.nonzero(coef[..., self.n_straight :])[-1]
        if not len(bent):
            return np.asarray(matrix @ coef[..., lines].T)
        assert self.bases is not None
        curved = np.unique(self.owners[bent])
        bases = {at: self.bases[j] for at, j in enumerate(lines) if self.owners[j] in curved}
        bends = np.flatnonzero(np.isin(self.owners, curved))[len(curved) :]
        matrix = held(dense(matrix).astype(np.float64), bases)
        return np.hstack([matrix, bent_columns(matrix, bases)]) @ coef[..., [*lines, *bends]].T

    def check_order(self, X: Any) -> None:
        """Refuses shuffled labels, as scikit-learn refuses shuffled names."""
        if self.labels and is_frame(X):
            labels = tuple(map(str, labels_of(X)))
            if labels != self.labels and sorted(labels) == sorted(self.labels):
                raise ValueError("The columns of X must be in the same order as they were in fit.")

    def encode(self, frame: Any, wanted: Indices) -> Floats:
        """The matrix of the wanted columns. The frame has them by name, and no other is read."""
        if not is_frame(frame):
            raise TypeError(
                "the model was fitted to a data frame with text, categories or dates, so X must "
                f"be a data frame too, not {type(frame).__name__}"
            )
        names = [self.names[at] for at in wanted]
        if self.features is not None:
            filled = [one.name for one in self.features.recipe.predictors if one.columns]
            matrix = self.features.restricted_to(set(names).intersection(filled)).encode(frame)
            return self._padded(matrix, wanted)
        if not names:
            return np.empty((frame.shape[0], 0))
        position = {label: at for at, label in enumerate(labels_of(frame))}
        part = take_columns(frame, [position[name] for name in names])
        return check_array(as_numbers(part), dtype=np.float64, input_name="X")

    def _padded(self, matrix: Floats, wanted: Indices) -> Floats:
        """The matrix with zeros for each category of one level, which the encoding leaves out."""
        assert self.features is not None
        widths = np.array([len(self.features.recipe.predictors[at].columns) for at in wanted], int)
        return matrix if widths.all() else np.insert(matrix, np.cumsum(widths)[widths == 0], 0, 1)


def as_numbers(X: Any) -> Any:
    """X, or its matrix if it holds numbers in types that scikit-learn would misread."""
    if not is_frame(X) or is_numeric(X):
        return in_seconds(X)
    from exactsubset.tables.features import read_numbers  # which loads Arrow

    return read_numbers(X)
