"""Numba kernels: compiled once, cached on disk, and run without the GIL."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.sigutils import normalize_signature

from exactsubset.numerics.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: it keeps the rounding-error bounds, and NaN keeps its meaning.
_OPTIONS = {"nogil": True, "no_rewrites": True, "error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Numba would compile a subroutine again for each plain `int` constant passed to it.
ZERO = cast(int, np.int64(0))

_waiting: list[tuple[Any, str]] = []
_lock = threading.Lock()


def kernel(*types: str, allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """A function called from Python, with argument types such as "f8[:, ::1], i8".

    `load_kernels` compiles it ahead of its first call. One that `allocates` nothing need not count
    references, so it compiles and runs faster.
    """

    options = _OPTIONS | {"no_cfunc_wrapper": True, "_nrt": allocates} | options

    def decorate(function: Function) -> Function:
        compiled = _jit(function, **options)
        with suppress(RuntimeError):  # nowhere to write a cache
            compiled._cache = KernelCache(function)
        _waiting.append((compiled, f"({', '.join(types)},)"))
        return cast(Function, compiled)

    return decorate


def brief_kernel(*types: str, **options: Any) -> Callable[[Function], Function]:
    """A kernel that keeps the GIL, because winning it back would take longer than the work."""
    return kernel(*types, nogil=False, **options)


def subroutine(function: Function) -> Function:
    """A function called only from kernels."""
    return cast(Function, _jit(function, **_INTERNAL))


def hot_subroutine(function: Function) -> Function:
    """A subroutine that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, _jit(function, _nrt=False, **_INTERNAL))


def inlined(function: Function) -> Function:
    """A hot subroutine so short that passing it its arrays would cost as much as running it."""
    return cast(Function, _jit(function, forceinline=True, _nrt=False, **_INTERNAL))


def strict_subroutine(function: Function) -> Function:
    """A hot subroutine in which every operation is rounded as it is written."""
    return cast(Function, _jit(function, _nrt=False, **_INTERNAL | {"fastmath": False}))


def load_kernels() -> None:
    """Load or compile every kernel imported so far, so that no time limit pays for it."""
    with _lock, _jit_enabled():
        while _waiting:
            compiled, signature = _waiting[0]  # callees come before their callers
            with event.install_listener("numba:compile", _notice):
                compiled.compile(normalize_signature(signature)[0])
            _waiting.pop(0)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    with _jit_enabled():
        return numba.njit(function, **options)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging other code. These kernels cannot run as Python."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


class _Notice(event.Listener):
    """Says, once, why the first run is slow."""

    shown = False

    def on_start(self, _: Any) -> None:
        if not self.shown:
            self.shown = True
            message = "exactsubset: compiling for this machine (once; about a minute)..."
            print(message, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


_notice = _Notice()
