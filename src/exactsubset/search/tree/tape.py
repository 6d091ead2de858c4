"""Writing the instructions of a proof. See docs/proof-format.md."""

import struct

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.proof.tape import BITMAP, LIST, PROJECTED, Op, Tokens


class Tape:
    """A preorder program that accounts for every subset of one node.

    Columns and units may be given in any order. Values of d and b are scaled.
    """

    def __init__(self) -> None:
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes)

    def data(self) -> bytes:
        return bytes(self._bytes)

    def extend(self, data: bytes) -> None:
        """Append the instructions of another tape."""
        self._bytes += data

    def branch(self, unit: int) -> None:
        """The program of the child with this unit in follows, and then the one with it out."""
        self._bytes += struct.pack("<BI", Op.BRANCH, unit)

    def share(self, units: ArrayLike, quota: int) -> None:
        """The programs follow of the children in which these units give at most 0, 1, 2, …

        Each leaves the rest of the quota to the other units of their pool.
        """
        self._bytes += struct.pack("<BI", Op.SHARE, quota) + encode_set(units)

    def close(self) -> None:
        """End the node: its bound reaches the target."""
        self._bytes.append(Op.CLOSE)

    def defer(self) -> None:
        """End the node here and give it the next id, by which a later record may resume it."""
        self._bytes.append(Op.DEFER)

    def diagonal(self, columns: ArrayLike, d: ArrayLike) -> None:
        """Use this d, given for a basis of the live columns, in the whole subtree."""
        self._vector(Op.DIAGONAL, columns, d)

    def ridge_diagonal(self) -> None:
        """Go back to the root's d."""
        self._bytes.append(Op.RIDGE_DIAGONAL)

    def bound(self, columns: ArrayLike, b: ArrayLike) -> None:
        """Raise the node's bound to L(d, b), for a b that is zero outside these columns."""
        self._vector(Op.BOUND, columns, b)

    def curvature(self, columns: ArrayLike, d: ArrayLike) -> None:
        """Use this d, for a basis of the live columns, in each `dual` below. None stands for ρ."""
        self._vector(Op.CURVATURE, columns, d)

    def dual(self, columns: ArrayLike, b: ArrayLike, rows: ArrayLike, nu: ArrayLike) -> None:
        """Raise the node's bound to L(d, b, ν), for multipliers of these ascending constraints."""
        self._vector(Op.DUAL, columns, b)
        self._bytes += encode_set(rows) + np.asarray(nu, dtype="<f8").tobytes()

    def fix(self, forced_in: ArrayLike, forced_out: ArrayLike) -> None:
        """Settle free units whose opposite choice reaches the target by the last `bound`."""
        self._bytes += bytes([Op.FIX]) + encode_set(forced_in) + encode_set(forced_out)

    def implied(self, forced_in: ArrayLike, forced_out: ArrayLike) -> None:
        """Settle units in which the rules leave no choice."""
        self._bytes += bytes([Op.IMPLIED]) + encode_set(forced_in) + encode_set(forced_out)

    def signed(self) -> None:
        """Raise the node's bound by the fit of its columns with the rules' signs."""
        self._bytes.append(Op.SIGNED)

    def precise(self) -> None:
        """Raise the node's bound by least squares in double-double."""
        self._bytes.append(Op.PRECISE)

    def redundant(self, column: int, basis: ArrayLike) -> None:
        """The column is dead from here: columns that come with it span it, or else a free twin."""
        self._bytes += struct.pack("<BI", Op.REDUNDANT, column) + encode_set(basis)

    def staircase(self, projected: bool = False) -> None:
        """Raise the node's bounds by the RSS of its columns, less those that a subset must drop."""
        self._bytes += bytes([Op.STAIRCASE, PROJECTED * projected])

    def scan(self) -> None:
        """End a node with room for at most one more unit by testing every completion."""
        self._bytes.append(Op.SCAN)

    def minorant(self, near: ArrayLike, ceiling: float) -> None:
        """Let the subtree use a quadratic below the loss, from the fit of these columns."""
        self._bytes += struct.pack("<Bd", Op.MINORANT, ceiling) + encode_set(near)

    def search(self, tokens: Tokens, flags: int) -> None:
        """End the node with the subtree of a compiled search, one token a node in preorder."""
        width = 1 if tokens.max(initial=0) < 256 else 2
        self._bytes += struct.pack("<BBBI", Op.SEARCH, flags, width, len(tokens))
        self._bytes += tokens.astype(f"<u{width}").tobytes()

    def _vector(self, op: Op, columns: ArrayLike, values: ArrayLike) -> None:
        ordered = np.asarray(values, dtype="<f8")[np.argsort(columns)]
        self._bytes += bytes([op]) + encode_set(columns) + ordered.tobytes()


def encode_set(members: ArrayLike) -> bytes:
    """Distinct whole numbers, as a list or a bitmap, whichever is shorter."""
    numbers = np.asarray(members, dtype=np.int64)
    size = int(numbers.max()) // 8 + 1 if len(numbers) else 0
    if 4 * len(numbers) <= size:
        return struct.pack("<BI", LIST, len(numbers)) + np.sort(numbers).astype("<u4").tobytes()
    bits = np.zeros(8 * size, dtype=bool)
    bits[numbers] = True
    return struct.pack("<BI", BITMAP, size) + np.packbits(bits, bitorder="little").tobytes()
