"""Bytes as lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from exactsubset.tables import limits
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.formats.source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]").search
_AS_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 31)])


class Decoder:
    """Decodes as told, or as marked, or else as UTF-8 with any other byte taken as Windows'."""

    def __init__(self, source: Source, request: Request) -> None:
        self.notices: dict[str, str] = {}
        self._source = source
        head = source.head(2**16)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        self._encoding = marked or request.options.encoding or _wide_encoding(head)
        self._lenient = request.options.encoding is None and self._encoding in (None, "utf-8")
        if self._encoding is None:
            n_controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
            if n_controls > 0.02 * len(head):
                raise ValueError(
                    f"{source.name} is not a table that exactsubset reads. Save it as CSV, Excel "
                    "or Parquet; if it is text, give its --encoding."
                )
            if request.code_page and not self._is_utf8():
                self._encoding, self._lenient = request.code_page, False

    @contextmanager
    def open(self) -> Iterator["Lines"]:
        errors = "surrogateescape" if self._lenient else "strict"
        with self._source.open() as stream:
            text = io.TextIOWrapper(stream, self._encoding or "utf-8", errors, newline=None)
            try:
                yield Lines(text, self._source.name, self.notices)
            except UnicodeError:
                raise ValueError(
                    f"{self._source.name} is not valid {self._encoding} text. Give the "
                    "--encoding that it was saved in, such as cp1252, utf-8 or utf-16-le."
                ) from None

    def _is_utf8(self) -> bool:
        with self.open() as lines:
            while lines.read(limits.BLOCK_CHARACTERS) and not self.notices:
                pass
        return self.notices.pop("encoding", None) is None


class Lines:
    """Whole lines that each end in a line feed, whatever the file's own line ends."""

    def __init__(self, text: io.TextIOWrapper, source: str, notices: dict[str, str]) -> None:
        self._text, self._source, self._notices = text, source, notices
        self._at_start = True

    def read(self, characters: int) -> list[str]:
        """About this many characters, in at least one line unless the file has ended."""
        text = self._text.read(characters)
        if not text.endswith("\n"):
            rest = self._text.readline(limits.MOST_LINE_CHARACTERS)
            if len(rest) == limits.MOST_LINE_CHARACTERS:
                raise ValueError(
                    f"{self._source} has a line of more than "
                    f"{limits.MOST_LINE_CHARACTERS:,} characters, which is the limit."
                )
            text += rest
        if self._at_start:
            text, self._at_start = text.lstrip("\ufeff"), False
        if not text.isascii() and _UNDECODED(text):
            text = text.translate(_AS_WINDOWS)
            self._notices["encoding"] = (
                "The file is not UTF-8, and was read as Western European (cp1252). If letters "
                "look wrong, give its --encoding, such as cp1250, cp1251, gbk or cp932."
            )
        if text and not text.endswith("\n"):
            text += "\n"
        # Padding from fixed-width exports, and the end-of-file mark of DOS.
        for unwanted in "\0\x1a":
            if unwanted in text:  # much quicker than a replacement that finds nothing
                text = text.replace(unwanted, "")
        return io.StringIO(text).readlines()


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 with no byte-order mark: digits and delimiters make every other byte zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
