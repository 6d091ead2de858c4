"""What the checker needs of a loss. Least squares has bounds of its own, and needs only a name."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask

# Up to GEOMETRIC these name the functions b of `entropies`. The others have modules of their own.
LOGISTIC, EXPONENTIAL, SQUARE, GEOMETRIC, SOFTMAX, RISK_SETS = range(6)


class CanonicalRows(NamedTuple):
    """A loss as Σ weight·(b(η) − y·η + constant), with η = sign·xᵀβ + offset + intercepts.

    Attributes:
        y: With `offset`, it has a row for each class under SOFTMAX.
        intercepts: Their columns, one to a row. By default there is one, which is `signs`.
        sources: The row of the data behind each row. By default they are the same.
        n_gaps: The first rows, so many, are GEOMETRIC.
        times: The event times of RISK_SETS, one to a row.
    """

    kind: int
    signs: Floats
    y: Floats
    weights: Floats
    offset: Floats
    constant: Floats
    intercepts: Floats | None = None
    sources: Indices | None = None
    n_gaps: int = 0
    times: Floats = np.empty((0, 4))


class Loss:
    """Half the deviance, as a convex function of `eta`, which has a row for each intercept."""

    name: ClassVar[str]
    title: ClassVar[str] = ""
    n_columns: ClassVar[range] = range(1, 2)  # of y
    is_quadratic: ClassVar[bool] = False
    is_rowwise: ClassVar[bool] = True
    has_theta: ClassVar[bool] = False
    has_row_for_each_class: ClassVar[bool] = False  # of coefficients
    absorbs_constants: ClassVar[bool] = False  # in eta, with or without an intercept

    def shaped(self, theta: float | None) -> "Loss":
        return self

    def accepts(self, y: Floats) -> bool:
        return True

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        """Those that a criterion charges for each column, and those that every model has."""
        return 1, int(intercept)

    def observed(self, y: Floats) -> Mask | None:
        """The rows that count toward a criterion's n, if not all do."""
        return None

    def saturated(self, y: Floats, weights: Floats) -> float | None:
        """What −2·log-likelihood has beyond the deviance; None if the dispersion is estimated."""
        return None

    def rounding_deviance(self, y: Floats, weights: Floats) -> float:
        """The deviance of means that are each off y by a small share e of it, over e²."""
        return float(weights @ y)

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        raise NotImplementedError

    def highest_fit(self, y: Floats, weights: Floats, eta: Floats, blur: Floats) -> float:
        """The loss of any linear predictor within `blur` of eta. By convexity, it is at one end."""
        ends = (self.half_deviances(y, eta[0] + side * blur[0]) for side in (-1, 1))
        return float((weights * np.maximum(*ends)).sum())

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> Any:
        """About the intercept of the model with no columns, or each of them."""
        raise NotImplementedError

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """`offset` is the linear predictor of the model with no columns."""
        raise NotImplementedError
