"""The bytes behind a file name: unpacked, and readable any number of times."""

import bz2
import difflib
import gzip
import io
import lzma
import os
import shutil
import stat
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from exactsubset.tables.names import listing, quoted

ZIP = b"PK\x03\x04"
PARQUET = b"PAR1"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_PIPED_IN_MEMORY = 2**25


class Source:
    """A file, a folder, a pipe or standard input (`-`). Its first bytes tell what it holds."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = os.fspath(path)
        self.name = "standard input" if self._path == "-" else self._path
        self._held: bytes | None = None
        self._stamp: tuple[int, int] | None = None
        self._unpack: Callable[[Any], Any] | None = None
        self.is_folder = self._path != "-" and os.path.isdir(self._path)
        if self.is_folder:
            return
        with self._explaining():
            self._take_hold()
            head = self.head(16)
            for magic, unpack in _UNPACKERS.items():
                if head.startswith(magic):
                    self._unpack = unpack
            if head.startswith(ZIP):
                self._look_inside_zip()
            if self._unpack and self.head(4) in (ZIP, PARQUET, OLD_EXCEL):
                # These formats are read out of order, which a packed stream does badly.
                with self.open() as stream:
                    self._keep_copy(stream)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._explaining(), ExitStack() as stack:
            stream: IO[bytes]
            if self._held is not None:
                stream = io.BytesIO(self._held)
            else:
                stream = stack.enter_context(open(self._path, "rb"))
                status = os.fstat(stream.fileno())
                stamp = (status.st_size, status.st_mtime_ns)
                if self._stamp not in (None, stamp):
                    raise ValueError(f"{self.name} changed while it was being read.")
                self._stamp = stamp
            yield stack.enter_context(self._unpack(stream)) if self._unpack else stream

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def _take_hold(self) -> None:
        if self._path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise ValueError("'-' means standard input, but nothing is piped in.")
            self._keep_copy(sys.stdin.buffer)
        elif not os.path.exists(self._path):
            raise ValueError(f"There is no file {self.name!r}.{_nearest_file(Path(self._path))}")
        elif not stat.S_ISREG(os.stat(self._path).st_mode):
            with open(self._path, "rb") as stream:
                self._keep_copy(stream)

    def _keep_copy(self, stream: IO[bytes]) -> None:
        start = stream.read(_MOST_PIPED_IN_MEMORY)
        self._held, self._stamp, self._unpack = start, None, None
        if len(start) == _MOST_PIPED_IN_MEMORY:
            descriptor, self._path = tempfile.mkstemp(prefix="exactsubset-")
            weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
            self._held = None
            with open(descriptor, "wb") as copy:
                copy.write(start)
                shutil.copyfileobj(stream, copy)

    def _look_inside_zip(self) -> None:
        with self.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = archive.infolist()
        if {"[Content_Types].xml", "mimetype"} & {entry.filename for entry in entries}:
            return  # a workbook
        files = [e for e in entries if not (e.is_dir() or e.filename.startswith("__MACOSX/"))]
        if len(files) != 1:
            held = listing([quoted(entry.filename) for entry in files]) or "nothing"
            raise ValueError(f"{self.name} is an archive of {held}; unpack the table first.")
        if files[0].flag_bits & 1 or files[0].compress_type not in (0, 8, 12, 14):
            raise ValueError(f"{self.name} is locked, or packed in a rare way; unpack it first.")
        self._unpack = partial(_open_member, files[0].filename)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise ValueError(f"Cannot read {self.name}: {reason}.") from None


@contextmanager
def explaining_damage(
    source: str, kind: str, errors: Any = Exception, cause: str = "damaged or cut short"
) -> Iterator[None]:
    """Turn a library's `errors` into our message. Most fail on a damaged file in many ways."""
    try:
        yield
    except MemoryError:
        raise
    except errors as error:
        detail = str(error) or type(error).__name__
        raise ValueError(f"Cannot read {source} as {kind}; it may be {cause} ({detail}).") from None


@contextmanager
def _open_member(name: str, stream: IO[bytes]) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(stream) as archive, archive.open(name) as member:
        yield member


def _nearest_file(path: Path) -> str:
    """A suggestion that corrects each part of the path that does not exist."""
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if not os.path.exists(found / part):
            try:
                names = {name.casefold(): name for name in sorted(os.listdir(found))}
            except (OSError, ValueError):
                return ""
            near = difflib.get_close_matches(part.casefold(), names, n=1)
            if not near:
                return ""
            part = names[near[0]]
        found /= part
    return f" Did you mean {str(found)!r}?" if os.path.isfile(found) else ""
