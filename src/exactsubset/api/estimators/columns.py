"""The columns of X, and the coefficients that they become: a category has several."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import check_array

from exactsubset.api.estimators.inputs import is_frame, labels_of, take_columns
from exactsubset.arrays import Floats, Indices
from exactsubset.tables.recipe import Kind

if TYPE_CHECKING:
    from exactsubset.tables.features import FrameRecipe


@dataclass(frozen=True, eq=False)
class Columns:
    """X's columns and their coefficients. Each has at least one, so that a rule may name it.

    Attributes:
        names: Of X's columns; "x0", "x1" and so on where it has none.
        named: Whether the names are X's own.
        owners: For each coefficient, its column of X.
        features: How a frame that is not all numbers is encoded.
    """

    names: tuple[str, ...]
    named: bool
    owners: Indices
    features: "FrameRecipe | None" = None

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

    @property
    def coefficient_names(self) -> list[str]:
        if self.features is None:
            return list(self.names)
        predictors = self.features.recipe.predictors
        return [name for one in predictors for name in one.columns or [one.name]]

    def coefficients_of(self, columns: Any) -> Indices:
        return np.flatnonzero(np.isin(self.owners, columns))

    def names_of(self, coefficients: Any) -> list[str]:
        return [self.names[at] for at in np.unique(self.owners[list(coefficients)])]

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
        return check_array(part, dtype=np.float64, input_name="X")

    def _padded(self, matrix: Floats, wanted: Indices) -> Floats:
        """The matrix with zeros for each category of one level, which the encoding leaves out."""
        assert self.features is not None
        widths = np.array([len(self.features.recipe.predictors[at].columns) for at in wanted], int)
        return matrix if widths.all() else np.insert(matrix, np.cumsum(widths)[widths == 0], 0, 1)
