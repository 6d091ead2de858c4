"""Compiled kernels on disk, keyed on all the source that they can use.

Numba's own cache looks only at the file that defines a kernel, and so would keep running an old
subroutine from another. A file here starts with a digest of that source and of its own contents.
One that is stale or damaged fails the digest and is compiled again.

The installer leaves such files in the package, for its own processor. They are read first.
"""

import hashlib
import json
import os
import pickle
import re
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from exactsubset.runtime.files import write_atomically

_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
PREBUILT = Path(__file__).parent / "built"
# Code built without these would run on a processor that has them, but far slower than it need.
_VECTOR_FEATURES = {"+fma", "+avx2", "+avx512f", "+sve"}

Processor = tuple[str, str, str]  # the platform, the model, and its features


class _Nowhere(InTreeCacheLocator):
    """The last resort where no folder can be written. The installer's kernels can still be read."""

    def ensure_cache_path(self) -> None:
        pass


class _Store(CompileResultCacheImpl):
    _locator_classes = (*CompileResultCacheImpl._locator_classes, _Nowhere)


class KernelCache(FunctionCache):
    _impl_class = _Store

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        self._cache_file = _Files(Path(self.cache_path), name, source_digest(function.__module__))

    def holds(self, signature: Any, codegen: Any) -> bool | None:
        """None if it does not, and has nowhere to keep it."""
        if self._cache_file.read(self._index_key(signature, codegen)) is not None:
            return True
        return None if isinstance(self._impl.locator, _Nowhere) else False

    def copy_to(self, folder: Path, signature: Any, codegen: Any) -> None:
        key = self._index_key(signature, codegen)
        if (payload := self._cache_file.read(key)) is not None:
            self._cache_file.write(folder, key, payload)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first load the whole compiler. Machine code needs only the runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # the kernel is compiled, and only the next run is the slower
            super().save_overload(signature, data)


def write_prebuilt(folder: Path, kernels: Sequence[Any]) -> None:
    """Replace the folder by one of these compiled kernels."""
    fresh, codegen = folder.with_name(f"{folder.name}.new"), kernels[0].targetctx.codegen()
    fresh.mkdir(parents=True, exist_ok=True)
    for kernel in kernels:
        kernel._cache.copy_to(fresh, kernel.declared, codegen)
    (fresh / "processor.json").write_text(json.dumps(codegen.magic_tuple()))
    shutil.rmtree(folder, ignore_errors=True)
    fresh.rename(folder)


def runs_on(built_for: Processor, host: Processor) -> bool:
    needed, present = (
        {f for f in each[2].split(",") if f[:1] == "+"} for each in (built_for, host)
    )
    # Where the features are not listed, only the model's name tells what they are.
    alike = built_for[0] == host[0] and (bool(needed) or built_for[1] == host[1])
    return alike and needed <= present and not (present - needed) & _VECTOR_FEATURES


@cache
def _prebuilt_for(host: Processor) -> Processor | None:
    """The processor of the installer's kernels, if they will do for this one."""
    with suppress(OSError, ValueError):
        platform, model, features = json.loads((PREBUILT / "processor.json").read_bytes())
        if os.environ.get("EXACTSUBSET_PREBUILT") != "0" and runs_on(
            (platform, model, features), host
        ):
            return platform, model, features
    return None


@cache
def source_digest(module: str) -> bytes:
    """Of this module, and of every module of its package that it imports, however indirectly."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__path__[0]).parent
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.startswith(f"{package}."):
            sources[name], imported = _read(root, name)
            waiting += imported
    versions = f"{numba.__version__} {sys.version}".encode()
    return hashlib.sha256(versions + b"".join(sources[name] for name in sorted(sources))).digest()


@cache
def _read(root: Path, module: str) -> tuple[bytes, list[str]]:
    """A module's source, and the modules whose names it imports. Another package's has neither."""
    if (file := _file_of(root, module)) is None:
        return b"", []
    source, imported = Path(file).read_bytes(), []
    for origin, members, whole in _IMPORT.findall(source):
        imported += [whole.decode()] if whole else []
        for member in re.findall(rb"(\w+)(?: as \w+)?", members):
            name = (origin + b"." + member).decode()
            imported.append(name if _file_of(root, name) else origin.decode())
    return source, imported


@cache
def _file_of(root: Path, module: str) -> str | None:
    path = os.path.join(root, *module.split("."))
    return next(filter(os.path.isfile, (f"{path}.py", os.path.join(path, "__init__.py"))), None)


class _Files:
    """What Numba's cache asks of its store. A key is a signature, a processor and a bytecode."""

    def __init__(self, folder: Path, name: str, digest: bytes) -> None:
        self._folder, self._name, self._digest = folder, name, digest

    def load(self, key: tuple[Any, ...]) -> Any:
        payload = self.read(key)
        return None if payload is None else pickle.loads(payload)

    def read(self, key: tuple[Any, ...]) -> bytes | None:
        signature, host = key[:2]
        for folder, processor in (PREBUILT, _prebuilt_for(host)), (self._folder, host):
            with suppress(OSError):
                contents = (folder / self._file_name(signature, processor)).read_bytes()
                if contents[:32] == self._seal(contents[32:]):
                    return contents[32:]
        return None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        self.write(self._folder, key, dumps(data))

    def write(self, folder: Path, key: tuple[Any, ...], payload: bytes) -> None:
        with write_atomically(folder / self._file_name(*key[:2])) as stream:
            stream.write(self._seal(payload) + payload)

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._digest + payload).digest()

    def _file_name(self, signature: Any, processor: Processor | None) -> str:
        variant = f"{[str(kind) for kind in signature]} {processor} {sys.version_info[:2]}"
        return f"{self._name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"
