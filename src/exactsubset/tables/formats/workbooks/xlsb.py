"""Measuring a sheet of an .xlsb file, which is a run of numbered records."""

import io
import struct
from collections.abc import Iterator
from typing import IO, cast

from exactsubset.tables.formats.workbooks.facts import SheetFacts

# The numbers of the records that matter here, from Microsoft's specification MS-XLSB.
_ROW, _VALUES, _SHARED_CELL, _STRING, _SHEET, _MERGE = 0, range(2, 12), 7, 19, 156, 176


def xlsb_link(workbook: IO[bytes], title: str) -> str | None:
    for kind, body in _records(workbook):
        if kind == _SHEET:
            end = 12 + 2 * struct.unpack_from("<I", body, 8)[0]
            if body[end + 4 :].decode("utf-16-le") == title:
                return body[12:end].decode("utf-16-le")
    return None


def xlsb_facts(sheet: IO[bytes], strings: IO[bytes]) -> SheetFacts:
    lengths = [len(body) // 2 for kind, body in _records(strings) if kind == _STRING]
    facts, row = SheetFacts(), 0
    for kind, body in _records(sheet):
        if kind in _VALUES:
            (column,) = struct.unpack_from("<I", body)
            facts.cover(row, column, row, column)
            facts.n_cells += 1
            if kind == _SHARED_CELL and (at := struct.unpack_from("<I", body, 8)[0]) < len(lengths):
                facts.n_characters += lengths[at]
        elif kind == _ROW:
            row, flags = struct.unpack_from("<I7xB", body)
            if flags & 16:
                facts.hidden.append(range(row, row + 1))
        elif kind == _MERGE:
            facts.merged.append(struct.unpack_from("<3I", body))
    return facts


def _records(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    read = io.BufferedReader(cast(io.RawIOBase, stream)).read

    def number() -> int | None:
        value = 0
        for shift in range(0, 28, 7):
            if not (byte := read(1)):
                return None
            value |= (byte[0] & 127) << shift
            if byte[0] < 128:
                break
        return value

    while (kind := number()) is not None:
        yield kind, read(number() or 0)
