"""Measuring the sheets of an .ods file."""

import zipfile
from xml.parsers import expat

from exactsubset.tables.formats.workbooks.facts import SheetFacts


class OpenDocument:
    """The facts of an .ods file's sheets, in which one element may stand for a million rows."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.sheets: dict[str, SheetFacts] = {}
        self._facts = SheetFacts()
        self._rows, self._column, self._copies = range(0), 0, 0
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        with archive.open("content.xml") as stream:
            parser.ParseFile(stream)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return int(text) if (text := attributes.get(name, "1")).isdecimal() else 1

        facts, rows = self._facts, self._rows
        if tag in ("table:table-cell", "table:covered-table-cell"):
            first, width = self._column, count("table:number-columns-repeated")
            self._column += width
            self._copies = width * (rows.stop - rows.start) * ("office:value-type" in attributes)
            if self._copies:
                facts.cover(rows.start, first, rows.stop - 1, self._column - 1)
                facts.n_cells += self._copies
                facts.n_characters += self._copies * len(attributes.get("office:string-value", ""))
            if (height := count("table:number-rows-spanned")) > 1:
                facts.merged.append((rows.start, rows.start + height - 1, first))
        elif tag == "table:table-row":
            self._rows = range(rows.stop, rows.stop + count("table:number-rows-repeated"))
            self._column = 0
            if attributes.get("table:visibility", "visible") != "visible":
                facts.hidden.append(self._rows)
        elif tag == "text:s":  # a run of spaces
            facts.n_characters += self._copies * count("text:c")
        elif tag == "table:table":
            self._facts = self.sheets[attributes.get("table:name", "")] = SheetFacts()
            self._rows, self._copies = range(0), 0

    def _text(self, text: str) -> None:
        self._facts.n_characters += self._copies * len(text)
