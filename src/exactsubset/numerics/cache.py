"""Compiled kernels on disk, keyed on all the source that they can use.

Numba's own cache looks only at the file that defines a kernel, and so would keep running an old
subroutine from another. A file here starts with a digest of that source and of its own contents.
One that is stale or damaged fails the digest and is compiled again.
"""

import hashlib
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from exactsubset.runtime.files import write_atomically

_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._cache_file = _Files(Path(self.cache_path), name, source_digest(function.__module__))

    def holds(self, signature: Any, codegen: Any) -> bool:
        return self._cache_file.read(self._index_key(signature, codegen)) is not None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # the kernel is compiled, and only the next run is the slower
            super().save_overload(signature, data)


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
    """A module's source and the names it imports. A name that is no module has neither."""
    path = root.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            source, imported = file.read_bytes(), []
            for origin, members, whole in _IMPORT.findall(source):
                imported += [
                    origin or whole,
                    *(origin + b"." + m for m in re.findall(rb"\w+", members)),
                ]
            return source, [name.decode() for name in imported]
    return b"", []


class _Files:
    """What Numba's cache asks of its store. A key is a signature, a processor and a bytecode."""

    def __init__(self, folder: Path, name: str, digest: bytes) -> None:
        self._folder, self._name, self._digest = folder, name, digest

    def load(self, key: tuple[Any, ...]) -> Any:
        payload = self.read(key)
        return None if payload is None else pickle.loads(payload)

    def read(self, key: tuple[Any, ...]) -> bytes | None:
        try:
            contents = self._path(key).read_bytes()
        except OSError:
            return None
        seal, payload = contents[:32], contents[32:]
        return payload if seal == self._seal(payload) else None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        payload = dumps(data)
        with write_atomically(self._path(key)) as stream:
            stream.write(self._seal(payload) + payload)

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._digest + payload).digest()

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor = key[:2]
        variant = f"{[str(kind) for kind in signature]} {processor} {sys.version_info[:2]}"
        return (
            self._folder
            / f"{self._name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"
        )
