"""Whether a point or a comma is the decimal mark, in each column and in the file."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from statistics import median

import numpy as np

from exactsubset.tables.formats.sheet import Block, Place, Request, Sheet
from exactsubset.tables.names import listing, quoted, tidy
from exactsubset.tables.spelling.missing import is_missing_code, is_missing_number
from exactsubset.tables.spelling.numbers import parse_number

_GLANCE = 50
# A line of digits and a point that cannot be separating thousands.
_POINT_NUMBERS = re.compile(r"^(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d*\.\d+$", re.MULTILINE).findall
_OTHER = {".": ",", ",": "."}


class DecimalMarks:
    """`usual` is for a file that shows none. `missing` has the numbers that mean no value."""

    def __init__(
        self, sheet: Sheet, request: Request, usual: str | None, missing: Collection[float]
    ) -> None:
        self._sheet, self._rules, self._missing = sheet, request.rules, missing
        self._shown: dict[str, str] = {}
        self._could_be_either: dict[str, Place] = {}
        self._signs_of_thousands: dict[str, int] = {}
        self.of_file = request.options.decimal
        if self.of_file is not None:
            return
        self._find_all()
        found = set(self._shown.values())
        if "," in found and sheet.delimiter == ",":
            commas = [quoted(name) for name, mark in self._shown.items() if mark == ","]
            sheet.notices["decimal"] = (
                f"Commas in {listing(commas, 3)} are read as decimal marks. If they are not, "
                "add --decimal ."
            )
        for name, signs in self._signs_of_thousands.items():
            gap = self._gap(name)
            if signs > 1 and gap not in found | {usual}:
                self._shown[name] = _OTHER[gap]
        found = set(self._shown.values())
        self.of_file = found.pop() if len(found) == 1 else usual

    def of(self, name: str) -> str:
        return self._shown.get(name) or self.of_file or "."

    def check(self, name: str) -> str | None:
        """Refuses numbers that the file does not settle; returns a notice of any assumption."""
        place = self._could_be_either.get(name)
        if place is None:
            return None
        point, comma = (parse_number(place.text, mark) for mark in ".,")
        assert point is not None
        assert comma is not None
        gap, signs, delimiter = (
            self._gap(name),
            self._signs_of_thousands.get(name, 0),
            self._sheet.delimiter,
        )
        if self.of_file is not None or name in self._shown:
            if signs < 2:
                return None
            is_open = self.of(name) == gap
        else:
            # Those who write decimal commas separate fields with semicolons, or at times with tabs.
            is_open = delimiter == ";" or (delimiter != "," if gap == "," else signs > 0)
            if gap == "." and not is_open:
                return None
        if is_open:
            raise ValueError(
                f"Column {quoted(name)} holds {place}, which could be {point[0]:g} or "
                f"{comma[0]:g}. Add --decimal . for the first or --decimal , for the second."
            )
        thousands = point[0] if gap == "," else comma[0]
        return (
            f"In {quoted(name)}, {quoted(place.text)} is read as {thousands:g}. "
            f"If the {'comma' if gap == ',' else 'point'} is a decimal mark, add --decimal {gap}"
        )

    def _gap(self, name: str) -> str:
        """The character that could be either a decimal mark or a separator of thousands."""
        return "," if "," in self._could_be_either[name].text else "."

    def _find_all(self) -> None:
        """Each column's own decimal mark, from the first block in which any column shows one."""
        sheet = self._sheet
        names = [name for name in sheet.names if name not in sheet.typed]
        for block in sheet.blocks(names) if names else ():
            for name in names:
                self._find(block, name)
            # Reading on is a waste where a point is the rule, and a misfit is reported later.
            if self._shown or (sheet.delimiter in (",", None) and not self._could_be_either):
                return

    def _find(self, block: Block, name: str) -> None:
        cells = block.cells[name]
        head = cells.texts(0, _GLANCE)
        joined = "\n".join(head)
        if "," not in joined and 2 * len(_POINT_NUMBERS(joined)) > len(head):
            self._settle(name, ".")
            return
        if not cells.has_marks() or cells.days() is not None:
            return
        votes = _count_votes(head)
        if max(votes["."], votes[","]) < 10:
            texts, codes = cells.coded
            if votes["word"] > len(head) / 2 and len(texts) > 10_000:
                return
            votes = _count_votes(texts)
        if votes["word"] > 1 and 2 * votes["word"] > votes.total():
            return  # text, in which a few cells happen to look like numbers
        if votes["."] or votes[","]:
            self._settle(name, "," if votes[","] > votes["."] else ".")
        elif votes["either"] and name not in self._could_be_either:
            texts, codes = cells.coded
            code = next(code for code, text in enumerate(texts) if _vote(text) == "either")
            self._could_be_either[name] = block.place(name, int(np.argmax(codes == code)))
            if self._rules.thousands and votes["same"]:
                self._signs_of_thousands[name] = self._count_signs(texts, self._gap(name))

    def _settle(self, name: str, mark: str) -> None:
        self._shown[name] = mark
        self._could_be_either.pop(name, None)
        self._signs_of_thousands.pop(name, None)

    def _count_signs(self, texts: Sequence[str], gap: str) -> int:
        """How many of two signs say that `gap` parts thousands, where all else is whole numbers."""
        parted, whole, keeps_zeros = [], set(), False
        for text in map(tidy, texts):
            if (number := parse_number(text, gap)) is None:
                continue
            if number != parse_number(text, _OTHER[gap]):
                parted.append(abs(number[0]))
                keeps_zeros |= text.partition(gap)[2][2:3] == "0"
            elif number[0] not in self._missing and not is_missing_code(number[0]):
                whole.add(abs(number[0]))
        whole.discard(0)
        if not whole or max(whole) >= 1000:
            return 0
        # Whoever pads 1.15 to 1.150 pads 880 too; and as decimals, the two sorts lie far apart.
        is_apart = median(whole) > max(10 * min(parted), 50) and len(whole) > 1
        return keeps_zeros + (is_apart or (keeps_zeros and min(whole) > 10 * max(parted)))


def _count_votes(texts: Iterable[str]) -> Counter[str]:
    return Counter(map(_vote, texts))


def _vote(text: str) -> str:
    text = tidy(text)
    point, comma = parse_number(text, "."), parse_number(text, ",")
    if point and comma:
        return "same" if point == comma else "either"
    if point or comma:
        # "1." is as likely an ordinal, and says nothing of the other numbers.
        return "same" if text[-1] in ".," else "." if point else ","
    return "same" if is_missing_number(text) else "word"
