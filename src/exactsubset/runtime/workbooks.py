"""Writing an Excel workbook in which text stays text."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 2**20, 2**14, 32_767


@contextmanager
def new_workbook(stream: IO[bytes]) -> Iterator[Any]:
    """An XlsxWriter workbook, whose sheets must each be written from the top down.

    It is packed in memory, since an archive that fails to write complains again when it is freed.
    """
    import xlsxwriter

    with tempfile.TemporaryDirectory(prefix="exactsubset-") as folder:
        options = {"constant_memory": True, "use_zip64": True, "tmpdir": folder}
        yield (book := xlsxwriter.Workbook(packed := _LastingBytes(), options))
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk
    stream.write(packed.getbuffer())


def write_cell(sheet: Any, row: int, column: int, value: str | float | None, *style: Any) -> None:
    """Write text as text, never as a formula or a link. None leaves the cell empty."""
    if not isinstance(value, str):
        if value is not None:
            sheet.write_number(row, column, value, *style)
    elif len(value) > MOST_CHARACTERS:
        raise ValueError(
            f"row {row} has text of over {MOST_CHARACTERS:,} characters, "
            "which no worksheet holds; write .csv or .parquet"
        )
    elif value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter takes that for markup
        sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], *style)
    else:
        sheet.write_string(row, column, value, *style)


class _LastingBytes(io.BytesIO):
    def close(self) -> None:
        """Stay open for an unfinished archive, which writes its index whenever it is freed."""
