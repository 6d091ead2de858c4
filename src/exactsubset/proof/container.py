"""The proof file: its layout, its limits and `Proof`. See docs/proof-format.md."""

import hashlib
import json
import os
import struct
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.runtime.files import write_atomically

MAGIC = b"exactsubset proof\n"
VERSION = 3
PREFIX = struct.Struct("<II")  # the version, and the length of the header
RECORD = struct.Struct("<QQ")  # a node's id, and the length of its tape
CHUNK = 1 << 20
MAX_HEADER_BYTES = 1 << 26
MAX_UNPACKED_BYTES = 1 << 36  # also the limit on nodes, as each takes at least a byte
MAX_DEPTH = 1 << 17  # branches whose out-child is still to come
_SPILL_BYTES = 4 << 20
_TILE = 512


def fingerprint(
    X: Floats, y: Floats, weights: Floats | None = None, offset: Floats | None = None
) -> str:
    """SHA-256 of X row by row and then y likewise, as little-endian float64 with −0 written as 0.

    Where there are weights or an offset, both follow, with 1 and 0 for the one that is not there.
    """
    digest = hashlib.sha256()
    y = y.ravel()
    if weights is not None or offset is not None:
        ones = np.ones(len(X))
        y = np.concatenate(
            [y, ones if weights is None else weights, 0 * ones if offset is None else offset]
        )
    for array in (X, y[:, None]):
        n, p = array.shape
        buffer = np.empty((min(n, max(16, CHUNK // (8 * p))), p), dtype="<f8")
        for start in range(0, n, len(buffer)):
            rows, block = array[start : start + len(buffer)], buffer[: n - start]
            # In tiles, so that wide data stored by columns is transposed within the cache.
            for left in range(0, p, _TILE):
                block[:, left : left + _TILE] = rows[:, left : left + _TILE]
            block += 0.0
            digest.update(block.data)
    return digest.hexdigest()


class _Spool:
    """Bytes that move to a temporary file when they grow large. Pickles as its contents."""

    def __init__(self, contents: bytes = b"") -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPILL_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, self._file.close)
        self.write(contents)

    def write(self, data: bytes) -> None:
        self.size += self._file.write(data)

    def __iter__(self) -> Iterator[bytes]:
        for start in range(0, self.size, CHUNK):
            with self._lock:
                self._file.seek(start)
                chunk = self._file.read(CHUNK)
            yield chunk

    def __reduce__(self) -> tuple[Any, ...]:
        return _Spool, (b"".join(self),)


@dataclass(frozen=True, eq=False)
class Proof:
    """The evidence for a result's lower bound, which `verify` checks against the data.

    It has that result's `k`, `objective` and `lower_bound`.
    """

    k: int | None
    objective: float
    lower_bound: float
    _header: str = field(repr=False)
    _body: _Spool = field(repr=False)
    _version: int = field(default=1, repr=False)  # a pickle of version 1 has no such field

    def save(self, path: str | os.PathLike[str], metadata: Mapping[str, Any] | None = None) -> None:
        """Write the proof, whole or not at all. `metadata` is any JSON object to keep with it."""
        with write_atomically(path) as stream:
            for chunk in file_chunks(self, metadata):
                stream.write(chunk)


def file_chunks(proof: Proof, metadata: Mapping[str, Any] | None = None) -> Iterator[bytes]:
    """The bytes of the proof's file, in pieces."""
    fields = json.loads(proof._header) | {"metadata": dict(metadata or {})}
    header = json.dumps(fields, allow_nan=False, separators=(",", ":")).encode()
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(
            f"the proof's header and metadata pass the limit of {MAX_HEADER_BYTES} bytes"
        )
    start = MAGIC + PREFIX.pack(proof._version, len(header)) + header
    digest = hashlib.sha256(start)
    yield start
    for chunk in proof._body:
        digest.update(chunk)
        yield chunk
    yield digest.digest()
