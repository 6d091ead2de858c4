"""A file of any format, opened: named columns that can be read in blocks, again and again."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import SupportsInt

from exactsubset.tables import limits
from exactsubset.tables.formats.cells import Cells
from exactsubset.tables.names import quoted, tidy
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.rules import Rules
from exactsubset.tables.spelling.labels import label


@dataclass(frozen=True)
class Request:
    """What is known about a file before it is opened."""

    options: ReadOptions
    expected: tuple[str, ...]  # names that mark a row as the header
    for_prediction: bool = False  # a row of empty cells then counts, to keep the rows in line
    code_page: str | None = None  # for text that is not Unicode
    rules: Rules = field(default_factory=Rules)


@dataclass(frozen=True, order=True)
class Place:
    """A cell, for a message."""

    position: int  # among the data rows, from 0
    row: int  # as a spreadsheet numbers them
    text: str

    def __str__(self) -> str:
        if self.row == self.position + 1:
            return f"{quoted(self.text)} in row {self.row}"
        return f"{quoted(self.text)} in row {self.row} of the file (data row {self.position + 1})"


@dataclass(frozen=True, eq=False)
class Block:
    cells: Mapping[str, Cells]
    start: int  # how many data rows come before it
    row_numbers: Sequence[int]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, name: str, at: SupportsInt) -> Place:
        at = int(at)
        text = label(self.cells[name].texts(at, at + 1)[0])
        return Place(self.start + at, self.row_numbers[at], text)


@dataclass(frozen=True)
class Declared:
    """What a file says of a column that it calls categories."""

    levels: tuple[str, ...] = ()  # in their stored order; empty where that order means nothing
    codes: Mapping[str, float] = field(default_factory=dict)  # the number that each level labels
    ordered: bool = False  # whether the levels are grades

    @classmethod
    def of(cls, texts: Iterable[str], ordered: bool = False) -> "Declared":
        return cls(tuple(dict.fromkeys(filter(None, map(label, texts)))), {}, ordered)


@dataclass(eq=False)
class Sheet:
    names: list[str]
    blocks: Callable[[Collection[str]], Iterator[Block]]  # each has at least the columns asked for
    notices: dict[str, str]  # by topic, as a second pass notices the same things
    delimiter: str | None = None
    unnamed: Collection[str] = ()  # columns whose names were made up
    typed: Collection[str] = ()  # columns that hold no text
    declared_categories: Mapping[str, Declared] = field(default_factory=dict)
    row_names: Collection[str] = ()  # columns that the file marks as its index
    unusable: Mapping[str, str] = field(default_factory=dict)  # with the type of each
    headings: Mapping[str, str] = field(default_factory=dict)  # see `untidy_headings`

    def cut_to(self, n_rows: int) -> "Sheet":
        def blocks(names: Collection[str]) -> Iterator[Block]:
            for block in self.blocks(names):
                left = n_rows - block.start
                if left >= len(block):
                    yield block
                elif left > 0:
                    cells = {name: one.first(left) for name, one in block.cells.items()}
                    yield Block(cells, block.start, block.row_numbers[:left])

        return replace(self, blocks=blocks)


class BlockCache:
    """Reads blocks once if they are few, and on every pass if not."""

    def __init__(self, read: Callable[[], Iterator[Block]]) -> None:
        self._read, self._first_pass = read, read()
        self._kept: list[Block] | None = []
        self._n_cells = 0

    def __call__(self, names: Collection[str]) -> Iterator[Block]:
        at = 0
        while self._kept is not None:
            if at == len(self._kept):
                block = next(self._first_pass, None)
                if block is None:
                    return
                self._n_cells += len(block) * len(block.cells)
                if self._n_cells > limits.CACHED_CELLS and not self._is_wide(block):
                    self._kept = None
                    yield block
                    yield from self._first_pass
                    return
                self._kept.append(block)
            yield self._kept[at]
            at += 1
        yield from islice(self._read(), at, None)

    @staticmethod
    def _is_wide(block: Block) -> bool:
        """A table with few rows for its width will be held whole in any case."""
        return block.start + len(block) < min(len(block.cells), 1_000)


class SubsetCache:
    """Keeps the blocks of a format that is read by column, for any later pass over no others."""

    def __init__(self, read: Callable[[Collection[str]], Iterator[Block]]) -> None:
        self._read = read
        self._kept: list[Block] = []
        self._is_too_large = False

    def __call__(self, names: Collection[str]) -> Iterator[Block]:
        if self._kept and self._kept[0].cells.keys() >= set(names):
            yield from self._kept
            return
        blocks: list[Block] = []
        for block in self._read(names):
            self._is_too_large |= (block.start + len(block)) * len(names) > limits.CACHED_CELLS
            blocks.append(block)
            if self._is_too_large:
                blocks.clear()
            yield block
        if blocks and (not self._kept or len(names) > len(self._kept[0].cells)):
            self._kept = blocks


def untidy_headings(names: Sequence[str], given: Sequence[str]) -> dict[str, str]:
    """The header's own text for each name that tidying alone has changed."""
    return {
        name: text for name, text in zip(names, given, strict=True) if name == tidy(text) != text
    }


def check_width(width: int, source: str) -> None:
    if width > limits.MOST_COLUMNS:
        raise ValueError(
            f"{source} has a row of too many columns; the limit is {limits.MOST_COLUMNS:,}."
        )
