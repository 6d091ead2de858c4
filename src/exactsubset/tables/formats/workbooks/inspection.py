"""Finding a workbook's sheets, and measuring each in the way of its format."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from exactsubset.tables.formats.source import ZIP, Source, explaining_damage
from exactsubset.tables.formats.workbooks.facts import SheetFacts
from exactsubset.tables.formats.workbooks.ods import OpenDocument
from exactsubset.tables.formats.workbooks.xls import xls_sheets
from exactsubset.tables.formats.workbooks.xlsb import xlsb_facts, xlsb_link
from exactsubset.tables.formats.workbooks.xlsx import xlsx_facts, xlsx_link

_DAMAGE = (LookupError, ElementTree.ParseError, expat.ExpatError, struct.error, UnicodeError)


def inspect_workbook(source: Source) -> Callable[[str], SheetFacts]:
    """Gives a sheet's facts by its title, or refuses it.

    An .xls or .ods file is loaded with all its sheets, so they are all checked at once.
    """
    if source.head(4) != ZIP:
        sheets = xls_sheets(source)
    else:
        with _archive(source) as archive:
            if "content.xml" not in archive.namelist():
                return cache(partial(_excel_sheet, source))
            sheets = OpenDocument(archive).sheets
    for title, facts in sheets.items():
        facts.check(title, source.name)
    return lambda title: sheets.get(title, SheetFacts())


@contextmanager
def _archive(source: Source) -> Iterator[zipfile.ZipFile]:
    explained = explaining_damage(source.name, "a workbook", _DAMAGE, "damaged")
    with source.open() as stream, zipfile.ZipFile(stream) as archive, explained:
        yield archive


def _excel_sheet(source: Source, title: str) -> SheetFacts:
    with _archive(source) as archive:
        member_of = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

        def member(*path: str) -> IO[bytes]:
            name = posixpath.normpath(posixpath.join(*path)).lstrip("/").lower()
            return archive.open(member_of[name]) if name in member_of else io.BytesIO()

        workbooks = (name for name in member_of if re.fullmatch(r"(.*/)?workbook\.(xml|bin)", name))
        folder, workbook = posixpath.split(next(workbooks, "xl/workbook.xml"))
        kind = workbook[-3:]
        find_link, measure = (xlsb_link, xlsb_facts) if kind == "bin" else (xlsx_link, xlsx_facts)
        links = ElementTree.parse(member(folder, f"_rels/{workbook}.rels")).getroot()
        target_of = {link.get("Id"): link.get("Target", "") for link in links}
        target = target_of[find_link(member(folder, workbook), title)]
        sheet = member(folder, target.removeprefix("xl/"))
        return measure(sheet, member(folder, f"sharedStrings.{kind}")).check(title, source.name)
