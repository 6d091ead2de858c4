"""SciPy's LAPACK from inside kernels: in place, with no allocation and no exceptions.

Each routine works on the leading `size` rows and columns of a C-ordered matrix, and on its upper
triangle, which Fortran sees as the lower. They are linked by name, so kernels stay cacheable.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import hot_subroutine

_LOWER, _LEFT, _PLAIN, _TRANSPOSED = (ord(letter) for letter in "LLNT")


def check_integers(ilaver: int) -> None:
    """Refuse a LAPACK with 64-bit integers, which would write past the 32-bit ones passed here.

    `ilaver` is the address of its routine that writes three integers, the parts of its version.
    """
    major, minor, patch = ((ctypes.c_int32 * 2)(-1, -1) for _ in range(3))
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(major, minor, patch)
    if major[1] != -1:
        raise ImportError(
            "exactsubset needs a SciPy whose LAPACK takes 32-bit integers, and this one takes "
            "64-bit ones (ILP64); install SciPy from PyPI or conda-forge"
        )


check_integers(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))


def _routine(library: str, name: str) -> Any:
    """Calls the routine with a tuple of arguments, and returns LAPACK's `info`."""
    symbol = f"exactsubset_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        values = cgutils.unpack_tuple(builder, arguments[0])
        for kind, value in zip(signature.args[0], values, strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                if isinstance(kind, types.Integer):  # a letter is the low byte of an integer
                    value = builder.trunc(value, ir.IntType(32))
                pointers.append(cgutils.alloca_once_value(builder, value))
        info = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        if library == "lapack":
            pointers.append(info)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        builder.call(function, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
        return builder.load(info)

    return intrinsic(lambda _, arguments: (types.int32(arguments), generate))


_dpotrf = _routine("lapack", "dpotrf")
_dpotri = _routine("lapack", "dpotri")
_dtrsv = _routine("blas", "dtrsv")
_dtrsm = _routine("blas", "dtrsm")
_dsyrk = _routine("blas", "dsyrk")


@hot_subroutine
def cholesky(matrix: Floats, size: int) -> int:
    """Overwrite A with R, RᵀR = A. Returns the number of positive pivots before the first other."""
    info = _dpotrf((_LOWER, size, matrix, matrix.shape[1]))
    done = size if info == 0 else info - 1
    for i in range(done):  # OpenBLAS lets NaN through
        if not matrix[i, i] > 0.0:
            return i
    return done


@hot_subroutine
def cholesky_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite v with (RᵀR)⁻¹v."""
    _dtrsv((_LOWER, _PLAIN, _PLAIN, size, factor, factor.shape[1], vector, 1))
    _dtrsv((_LOWER, _TRANSPOSED, _PLAIN, size, factor, factor.shape[1], vector, 1))


@hot_subroutine
def cholesky_invert(factor: Floats, size: int) -> None:
    """Overwrite R with the upper triangle of (RᵀR)⁻¹."""
    _dpotri((_LOWER, size, factor, factor.shape[1]))


@hot_subroutine
def divide_rows(rows: Floats, factor: Floats, size: int) -> None:
    """Overwrite the square W with WR⁻¹, by substitution, so that each row has a small residual."""
    flags = (_LEFT, _LOWER, _PLAIN, _PLAIN)
    _dtrsm((*flags, size, size, 1.0, factor, factor.shape[1], rows, rows.shape[1]))


@hot_subroutine
def add_row_products(
    rows: Floats, size: int, length: int, products: Floats, sign: float, kept: float
) -> None:
    """Add sign·WWᵀ, for W of `size` rows and this length, to `kept` times the upper triangle."""
    sums = (kept, products, products.shape[1])
    _dsyrk((_LOWER, _TRANSPOSED, size, length, sign, rows, rows.shape[1], *sums))


@hot_subroutine
def row_products(rows: Floats, size: int, products: Floats) -> None:
    """Write the upper triangle of WWᵀ for the square W."""
    add_row_products(rows, size, size, products, 1.0, 0.0)
