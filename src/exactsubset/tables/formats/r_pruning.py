"""An R file without its code: each function, environment and the like becomes NULL.

The library that reads R's data fails on many such objects, and every fitted model holds some.
The format is that of "R Internals", section 1.8, in its usual big-endian form.
"""

import io
import re
import struct

_START = re.compile(rb"(RDX[23]\n)?X\n").match
_NULL = struct.pack(">i", 254)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
# R's numbers for the types of object.
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING, _BYTECODE = 1, 2, 4, 6, 9, 21
_POINTER, _WEAK_REFERENCE, _S4, _COMPACT, _REFERENCE = 22, 23, 25, 238, 255
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # NULL, the global environment and the like
_NAMED_ENVIRONMENTS = {247, 248, 249}
_PAIRS = {_PAIRLIST, 3, 5, _CALL, 17}  # also functions, promises and dots
_BYTES_AN_ENTRY = {7: 1, 8: 1, _STRING: 1, 10: 4, 13: 4, 14: 8, 15: 16, 24: 1}
_LISTS = {16, 19, 20}
_DATA = {_PAIRLIST, _STRING, 10, 13, 14, 15, 16, 19}
# Within bytecode.
_PAIRS_WITH_ATTRIBUTES, _REPEAT, _TO_BE_REPEATED = {239, 240}, 243, 244


def without_code(content: bytes) -> bytes:
    """The file with its data alone. One in another form, such as ASCII, is left as it is."""
    if (start := _START(content)) is None:
        return content
    pruner = _Pruner(content)
    pruner.take(start.end())
    version = pruner.number()
    pruner.take(8)
    if version > 2:
        pruner.take(pruner.number())  # the name of the encoding
    return content[: pruner.stream.tell()] + pruner.item()


class _Pruner:
    def __init__(self, content: bytes) -> None:
        self.stream = io.BytesIO(content)
        self._referred: list[bytes] = []  # written out at each reference, as some are dropped

    def take(self, size: int) -> bytes:
        if len(taken := self.stream.read(max(size, 0))) < size:
            raise EOFError("it ends too soon")
        return taken

    def number(self) -> int:
        return int(struct.unpack(">i", self.take(4))[0])

    def item(self) -> bytes:
        """Reads the next object, and returns what is to stand for it."""
        flags = self.number()
        kind, parts = flags & 255, [struct.pack(">i", flags)]
        if kind in _CONSTANTS:
            return _NULL
        if kind == _REFERENCE:
            return self._referred[(flags >> 8 or self.number()) - 1]
        if kind == _SYMBOL:
            self._referred.append(parts[0] + self.item())
            return self._referred[-1]
        if kind in {_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS}:
            self._referred.append(_NULL)
        if kind == _ENVIRONMENT or kind in _NAMED_ENVIRONMENTS:
            self.number()
            self._items(4 if kind == _ENVIRONMENT else self.number())
            return _NULL
        if kind == _COMPACT:
            return parts[0] + self._items(3)
        if kind in _PAIRS:
            parts.append(self._items(2 + bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)))
        else:
            parts += [self._body(kind), self._items(bool(flags & _HAS_ATTRIBUTES))]
        return b"".join(parts) if kind in _DATA else _NULL

    def _items(self, count: int) -> bytes:
        return b"".join([self.item() for _ in range(count)])

    def _body(self, kind: int) -> bytes:
        if kind in _BYTES_AN_ENTRY or kind in _LISTS:
            size = self.number()
            body = self._items(size) if kind in _LISTS else self.take(size * _BYTES_AN_ENTRY[kind])
            return struct.pack(">i", size) + body
        if kind == _BYTECODE:
            self.number()
            self._skip_constant(kind)
        elif kind == _POINTER:
            self._items(2)
        elif kind not in (_WEAK_REFERENCE, _S4):
            raise ValueError(f"R has no type {kind}")
        return b""

    def _skip_constant(self, kind: int) -> None:
        """Skips bytecode, or one of its constants."""
        if kind == _TO_BE_REPEATED:
            self.number()
            kind = self.number()
        if kind == _REPEAT:
            self.number()
        elif kind == _BYTECODE:
            self.item()
            for _ in range(self.number()):
                self._skip_constant(self.number())
        elif kind in {_PAIRLIST, _CALL, *_PAIRS_WITH_ATTRIBUTES}:
            self._items(1 + (kind in _PAIRS_WITH_ATTRIBUTES))
            self._skip_constant(self.number())
            self._skip_constant(self.number())
        else:
            self.item()
