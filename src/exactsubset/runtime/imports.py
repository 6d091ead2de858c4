"""Cheaper imports for the command, whose process is its own. A caller's program is left alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy names every part of NumPy as it loads, and these are slow and never used.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "polynomial", "fft")
_is_own_process = False


@contextmanager
def own_process() -> Iterator[None]:
    """Inside, `importing` may change what the whole interpreter shares."""
    global _is_own_process
    _is_own_process = True
    try:
        yield
    finally:
        _is_own_process = False
        gc.freeze()  # or else Python would walk every object on its way out


@contextmanager
def importing() -> Iterator[None]:
    """For a block of imports. What they make lasts, so the garbage collector need never see it."""
    if not (_is_own_process and gc.isenabled()):
        yield
        return
    _defer_parts_of_numpy()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_parts_of_numpy() -> None:
    for part in _UNUSED_PARTS_OF_NUMPY if "numpy" in sys.modules else ():
        if (name := f"numpy.{part}") not in sys.modules and (spec := find_spec(name)):
            assert spec.loader is not None
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(sys.modules["numpy"], part, module)
