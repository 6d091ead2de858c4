"""Keeping freed memory for reuse inside a Dask worker."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_OPTION, _MMAP_OPTION = -1, -3  # of glibc's mallopt
_DEFAULT_MMAP_BYTES = 128 * 2**10
_KEPT_BYTES = 32 * 2**20  # the most that glibc would choose for itself


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend Dask's setting that hands each freed block back to the system.

    Under it, every node's matrices are paged in anew, which slows a search by a fifth.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ or not _has_glibc():
        yield
        return
    _set_thresholds(2 * _KEPT_BYTES, _KEPT_BYTES)
    try:
        yield
    finally:
        _set_thresholds(int(trim), _DEFAULT_MMAP_BYTES)


def _has_glibc() -> bool:
    return platform.system() == "Linux" and platform.libc_ver()[0] == "glibc"


def _set_thresholds(trim: int, mmap: int) -> None:
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_TRIM_OPTION, trim)
    mallopt(_MMAP_OPTION, mmap)
