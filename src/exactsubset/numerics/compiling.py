"""Numba kernels: compiled when first needed, cached on disk, and run without the GIL."""

import gc
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.core.types.containers import BaseTuple

from exactsubset.numerics.cache import KernelCache
from exactsubset.runtime import clock

# Our own pipeline overrides Numba's private methods, so other versions get the stock one.
TESTED_VERSIONS = ("0.61", "0.68")
if ".".join(numba.__version__.split(".")[:2]) in TESTED_VERSIONS:
    from exactsubset.numerics.pipeline import (
        KernelCompiler,
        Subroutine,
        SubroutineCompiler,
        remembering_operators,
    )
else:
    KernelCompiler = SubroutineCompiler = Compiler  # type: ignore[misc]
    Subroutine, remembering_operators = CPUDispatcher, nullcontext  # type: ignore[misc, assignment]

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)

# Fused multiply-add only: it keeps the rounding-error bounds, and NaN keeps its meaning.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}
# A variable that starts as a plain 0 has a type of its own at first, which slows type inference.
ZERO = cast(int, np.int64(0))
# The compiler makes millions of objects, and Python would look for cycles after every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

KERNELS: list["Kernel"] = []  # those imported so far
_FIELDS: dict[type, Sequence[str | type]] = {}


class Kernel(CPUDispatcher):
    def __init__(
        self, function: Callable[..., Any], types: Sequence[str | type], options: dict[str, Any]
    ) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=KernelCompiler)
        self._types, self._inner = types, _subroutine(function, **options)
        with suppress(RuntimeError):  # nowhere to write a cache
            self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        """To another kernel it is a subroutine, so that none depends on what was cached."""
        return numba.typeof(self._inner)

    @property
    def declared(self) -> tuple[Any, ...]:
        return _numba_types(self._types)

    def load(self) -> None:
        if not self.overloads:
            self.compile(self.declared)

    def is_cached(self) -> bool | None:
        """None if there is nowhere to keep it."""
        if not isinstance(self._cache, KernelCache):
            return None
        return self._cache.holds(self.declared, self.targetctx.codegen())

    def compile(self, signature: Any) -> Any:
        """Numba comes here, too, at the first call."""
        with global_compiler_lock, clock.paused(), _compiler_settings(), remembering_operators():
            if not (self.overloads or self.is_cached()):
                announce_compiling()
            return super().compile(signature)


def fields(*types: str | type) -> Callable[[Record], Record]:
    """Give a `NamedTuple` the types of its fields, so that a kernel's signature can name it."""

    def decorate(record: Record) -> Record:
        _FIELDS[record] = types
        return record

    return decorate


def kernel(
    *types: str | type, allocates: bool = True, **options: Any
) -> Callable[[Function], Function]:
    """A function called from Python, with argument types such as "f8[:, ::1], i8".

    It is compiled at its first call, or for those types by `load`. One that `allocates` nothing
    need not count references, so it compiles and runs faster.
    """

    def decorate(function: Function) -> Function:
        KERNELS.append(Kernel(function, types, _OPTIONS | {"_nrt": allocates} | options))
        return cast(Function, KERNELS[-1])

    return decorate


def brief_kernel(*types: str | type, **options: Any) -> Callable[[Function], Function]:
    """A kernel that keeps the GIL, because winning it back would take longer than the work."""
    return kernel(*types, nogil=False, **options)


def subroutine(function: Function) -> Function:
    """A function called only from kernels."""
    return _subroutine(function)


def hot_subroutine(function: Function) -> Function:
    """A subroutine that allocates nothing, and so need not count references to its arrays."""
    return _subroutine(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A hot subroutine so short that passing it its arrays would cost as much as running it."""
    return _subroutine(function, _nrt=False, forceinline=True)


def strict_subroutine(function: Function) -> Function:
    """A hot subroutine in which every operation is rounded as it is written."""
    return _subroutine(function, _nrt=False, fastmath=False)


def any_order_subroutine(function: Function) -> Function:
    """An inlined subroutine whose sums may be taken in any order, so that they vectorise."""
    return _subroutine(function, _nrt=False, forceinline=True, fastmath={"contract", "reassoc"})


def load_kernels() -> None:
    """Load or compile every kernel imported so far, for those who time it on another clock."""
    for each in KERNELS:
        each.load()


@cache
def announce_compiling() -> None:
    """Says, once, why this run is slow."""
    message = "exactsubset: compiling what this problem needs (once on each machine)..."
    print(message, file=sys.stderr, flush=True)


def _numba_types(types: Sequence[str | type]) -> tuple[Any, ...]:
    """Text may run on from one piece to the next."""
    found: list[Any] = []
    for is_text, run in itertools.groupby(types, lambda one: isinstance(one, str)):
        if is_text:
            found += normalize_signature(f"({', '.join(map(str, run))},)")[0]
        else:
            records = cast(Iterator[type], run)
            found += [BaseTuple.from_types(_numba_types(_FIELDS[one]), one) for one in records]
    return tuple(found)


def _subroutine(function: Function, **options: Any) -> Function:
    options = _OPTIONS | {"no_cpython_wrapper": True} | options
    compiled = Subroutine(function, targetoptions=options, pipeline_class=SubroutineCompiler)
    return cast(Function, compiled)


@contextmanager
def _compiler_settings() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging other code. These kernels cannot run as Python."""
    disabled, thresholds = numba.config.DISABLE_JIT, gc.get_threshold()
    try:
        numba.config.DISABLE_JIT = False
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        yield
    finally:
        numba.config.DISABLE_JIT = disabled
        gc.set_threshold(*thresholds)
