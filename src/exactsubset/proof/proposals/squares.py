"""Proposals for least squares: weights that orthogonalise, and active sets."""

from collections.abc import Iterable

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.constrained import Polyhedron, RowFit
from exactsubset.numerics.precise import PreciseData
from exactsubset.numerics.signs import fit_signed_squares
from exactsubset.proof.proposals.rows import read_only
from exactsubset.proof.rows import Rows


class Eliminator:
    """The solver's QR factorisation in double-double."""

    def __init__(self, X: Floats, y: Floats, rho: float, resolution: Floats) -> None:
        self._precise = PreciseData(read_only(X), read_only(y), rho, resolution.copy())

    def eliminate(
        self, columns: Indices, exponents: Indices, widening: float, count: int
    ) -> tuple[Floats, Mask]:
        """As `PreciseData.eliminate`."""
        return self._precise.eliminate(columns.copy(), exponents.copy(), widening, count)

    def columns_in_use(self, columns: Indices, signs: Floats) -> Mask:
        """Those that the best fit with these signs may not hold at 0."""
        return fit_signed_squares(self._precise, columns.copy(), signs.copy(), often=True)[1]


def constrained_point(
    rows: Rows, rho: float, columns: Indices, region: Iterable[Floats], lengths: Floats,
    height: float, enough: float,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The scaled coefficients of these columns' best fit within a region, and its multipliers."""
    precise = PreciseData(read_only(rows.X), read_only(rows.y), rho, rows.resolution.copy())
    own = Polyhedron(*(part.copy() for part in region))
    fit = RowFit(precise, columns.copy(), own, lengths.copy(), height)
    return fit.point.coef, fit.bound(enough)[1]
