"""Measuring a sheet of an .xlsx file, by patterns, as a parser would take much longer."""

import re
from collections.abc import Iterator
from functools import reduce
from typing import IO
from xml.etree import ElementTree

from exactsubset.tables.formats.workbooks.facts import SheetFacts

_CHUNK_BYTES = 2**22
_FILLED = re.compile(rb"""r=["']([A-Z]{1,3})(\d+)["'][^>]*+(?<!/)>(?!</)""").findall
_SHARED = re.compile(rb"""t=["']s["'][^>]*+>\s*<(?:\w+:)?v>(\d+)""").findall
_HIDDEN = re.compile(rb"""row\s(?=[^>]*hidden=["'][1t])[^>]*?\br=["'](\d+)""").findall


def xlsx_link(workbook: IO[bytes], title: str) -> str | None:
    sheets = (
        one
        for one in ElementTree.parse(workbook).iterfind(".//{*}sheet")
        if one.get("name") == title
    )
    return next((link for one in sheets for key, link in one.items() if key.endswith("}id")), None)


def xlsx_facts(sheet: IO[bytes], strings: IO[bytes]) -> SheetFacts:
    lengths: list[int] = []
    for chunk in _chunks(strings, b"si>"):
        # The markup within a string counts too, so this errs on the safe side.
        lengths += map(len, re.split(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>", chunk)[:-1])
    facts = SheetFacts()
    for chunk in _chunks(sheet, b"c>"):
        if filled := _FILLED(chunk):
            letters, numbers = map(set, zip(*filled, strict=True))
            rows, columns = [int(one) - 1 for one in numbers], list(map(_column_number, letters))
            facts.cover(min(rows), min(columns), max(rows), max(columns))
            facts.n_cells += len(filled)
        facts.n_characters += sum(
            lengths[at] for at in map(int, _SHARED(chunk)) if at < len(lengths)
        )
        if b"hidden=" in chunk:
            facts.hidden += [range(row - 1, row) for row in map(int, _HIDDEN(chunk))]
    return facts


def _chunks(stream: IO[bytes], tag_end: bytes) -> Iterator[bytes]:
    """Pieces that each end with a closing tag of this kind, but for the last."""
    held: list[bytes] = []
    while data := stream.read(_CHUNK_BYTES):
        end = max(data.rfind(b"</" + tag_end), data.rfind(b":" + tag_end) - 1)
        if end < 0:
            held.append(data)
        else:
            end += 2 + len(tag_end)
            yield b"".join([*held, data[:end]])
            held = [data[end:]]
    yield b"".join(held)


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1
