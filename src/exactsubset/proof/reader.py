"""Reading a proof that may be damaged or hostile, in a bounded amount of memory."""

import hashlib
import io
import os
import stat
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.container import (
    CHUNK,
    MAGIC,
    MAX_HEADER_BYTES,
    PREFIX,
    VERSION,
    Proof,
    file_chunks,
)
from exactsubset.proof.header import Header, parse_header
from exactsubset.proof.tape import BITMAP, LIST
from exactsubset.proof.verdict import ProofError, Verdict, require

Source = Proof | str | os.PathLike[str]
_DIGEST_BYTES = 32
_TRUNCATED = "the file is truncated"


class Stream:
    """Numbers, sets and vectors from pieces of bytes, none of them read past `limit`."""

    def __init__(self, chunks: Iterable[bytes], limit: int) -> None:
        self._chunks, self._buffer = iter(chunks), io.BytesIO()
        self.position, self.limit = 0, limit

    def take(self, size: int) -> bytes:
        self.position += size
        require(self.position <= self.limit, "a record ends before all its subsets are covered")
        pieces = [self._buffer.read(size)]
        while size := size - len(pieces[-1]):
            chunk = next(self._chunks, None)
            require(chunk is not None, "the records are shorter than the header says")
            self._buffer = io.BytesIO(chunk or b"")
            pieces.append(self._buffer.read(size))
        return b"".join(pieces)

    def finish(self) -> None:
        left = self._buffer.read(1) or any(self._chunks)
        require(not left, "the records are longer than the header says")

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def members(self, end: int) -> Indices:
        """A set of numbers below `end`, ascending."""
        kind, size = self.numbers("<BI")
        require(kind in (LIST, BITMAP) and size <= end, "a set is malformed")
        if kind == LIST:
            members = np.frombuffer(self.take(4 * size), "<u4").astype(np.int64)
            require((members[1:] > members[:-1]).all(), "a set is not in ascending order")
        else:
            bits = np.unpackbits(np.frombuffer(self.take(size), np.uint8), bitorder="little")
            members = np.flatnonzero(bits.view(bool))
        require(not len(members) or members[-1] < end, "a set has a member out of range")
        return members

    def vector(self, end: int) -> tuple[Indices, Floats]:
        columns = self.members(end)
        values = np.frombuffer(self.take(8 * len(columns)), "<f8")
        require(np.isfinite(values).all(), "a vector holds NaN or infinity")
        return columns, values


def read_header(source: Source) -> Header:
    """The settings, claims and metadata of an undamaged proof; otherwise `ProofError`."""
    with open_proof(source) as (header, _):
        return header


@contextmanager
def open_proof(source: Source) -> Iterator[tuple[Header, Stream]]:
    """The header, and the unpacked records, which are read as they are needed."""
    if isinstance(source, Proof):
        chunks = file_chunks(source)
        header = parse_header(next(chunks)[len(MAGIC) + PREFIX.size :], source._version)
        yield header, Stream(_inflate(source._body), header.unpacked)
        return
    if not isinstance(source, str | os.PathLike):
        hint = "; call solve with proof=True" if source is None else ""
        raise TypeError(f"proof must be a Proof or a path, not {type(source).__name__}{hint}")
    try:
        if "\0" in os.fspath(source) or not stat.S_ISREG(os.stat(source).st_mode):
            raise OSError("it is not a regular file")
        with open(source, "rb") as file:
            header = _check_file(file)
            yield header, Stream(_inflate(_read(file, header.packed)), header.unpacked)
    except OSError as error:
        cause = f"cannot read {os.fspath(source)!r} ({error.strerror or error})"
        raise ProofError(cause, Verdict.NOT_A_PROOF) from None


def _check_file(file: BinaryIO) -> Header:
    """Check the framing and the checksum, and leave the file at its records."""
    size = os.fstat(file.fileno()).st_size
    start = file.read(len(MAGIC) + PREFIX.size)
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        raise ProofError("the file does not start as an exactsubset proof", Verdict.NOT_A_PROOF)
    require(len(start) == len(MAGIC) + PREFIX.size, _TRUNCATED)
    version, length = PREFIX.unpack(start[len(MAGIC) :])
    require(
        1 <= version <= VERSION,
        f"the file has format version {version}, and this release reads versions 1 to {VERSION}"
        + ("; upgrade exactsubset to read a newer version" if version > VERSION else ""),
    )
    require(length <= MAX_HEADER_BYTES, f"the header is past the limit of {MAX_HEADER_BYTES} bytes")
    packed = size - len(start) - length - _DIGEST_BYTES
    require(packed >= 0, _TRUNCATED)
    text = file.read(length)
    header = parse_header(text, version)
    require(packed >= header.packed, _TRUNCATED)
    require(packed == header.packed, "the file is longer than its header says, so it was altered")
    digest = hashlib.sha256(start + text)
    for chunk in _read(file, packed):
        digest.update(chunk)
    require(digest.digest() == file.read(), "the checksum is wrong, so the file was altered")
    file.seek(len(start) + length)
    return header


def _read(file: BinaryIO, size: int) -> Iterator[bytes]:
    for start in range(0, size, CHUNK):
        yield file.read(min(CHUNK, size - start))


def _inflate(chunks: Iterable[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for chunk in chunks:
            while piece := inflater.decompress(chunk, CHUNK):
                yield piece
                chunk = inflater.unconsumed_tail
            require(not inflater.unused_data, "bytes follow the compressed records")
    except zlib.error:
        raise ProofError("the records cannot be unpacked") from None
    require(inflater.eof, "the compressed records are truncated")
