"""What a worksheet holds besides values, and whether it is safe to load.

The library that reads the values keeps every cell of the rectangle round them, with its own copy
of any text, and ends the process if memory runs out. So each sheet is measured first.
"""

from dataclasses import dataclass, field

from exactsubset.tables import limits
from exactsubset.tables.names import quoted

Merge = tuple[int, int, int]  # the top row, the bottom row and the first column, all from 0


@dataclass
class SheetFacts:
    n_cells: int = 0  # that have a value
    n_characters: int = 0
    top: int = 2**63
    left: int = 2**63
    bottom: int = -1
    right: int = -1
    hidden: list[range] = field(default_factory=list)  # rows, from 0
    merged: list[Merge] = field(default_factory=list)  # where the library does not give them

    def cover(self, top: int, left: int, bottom: int, right: int) -> None:
        self.top, self.left = min(self.top, top), min(self.left, left)
        self.bottom, self.right = max(self.bottom, bottom), max(self.right, right)

    def check(self, title: str, source: str) -> "SheetFacts":
        sheet = f"The sheet {quoted(title)} of {source}"
        area = max(self.bottom + 1 - self.top, 0) * max(self.right + 1 - self.left, 0)
        if area - self.n_cells > limits.MOST_EMPTY_SHEET_CELLS:
            raise ValueError(
                f"{sheet} reaches to {cell_name(self.bottom, self.right)}, with "
                f"{area - self.n_cells:,} empty cells among its values, and the limit is "
                f"{limits.MOST_EMPTY_SHEET_CELLS:,}. Delete any stray cell far from the table."
            )
        if self.n_cells > limits.MOST_SHEET_CELLS:
            raise ValueError(
                f"{sheet} has {self.n_cells:,} values, and the limit is "
                f"{limits.MOST_SHEET_CELLS:,}. Save it as CSV."
            )
        if self.n_characters > limits.MOST_SHEET_CHARACTERS:
            raise ValueError(
                f"{sheet} has {self.n_characters:,} characters of text in its cells, and the limit "
                f"is {limits.MOST_SHEET_CHARACTERS:,}. Delete the columns of long text."
            )
        return self


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, digit = divmod(column, 26)
        letters, column = chr(ord("A") + digit) + letters, column - 1
    return f"{letters}{row + 1}"
