"""Telling a file's format from its first bytes. Each reader loads its library only when needed."""

import os
import re
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

from exactsubset.tables.formats.grid import Grid
from exactsubset.tables.formats.sheet import Request, Sheet
from exactsubset.tables.formats.source import OLD_EXCEL, PARQUET, ZIP, Source

if TYPE_CHECKING:
    from exactsubset.tables.formats.frames import Frame

Origin: TypeAlias = "Source | Frame"

_HEAD_BYTES = 2**16
# A pattern at the start of the file, and the module that reads it.
_READERS = [
    (rb"PAR1.{0,59}?[\0-\x08\x0e-\x1f]", "parquet", "open_parquet"),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "statistical", "open_stata"),
    (rb"\$FL[23]", "statistical", "open_spss"),
    (rb".{0,200}SPSS PORT FILE", "statistical", "open_spss_portable"),
    (rb"\0{12}\xc2\xea\x81\x60", "statistical", "open_sas"),
    (rb"HEADER RECORD\*{7}LIB", "statistical", "open_sas_transport"),
    (
        rb"RD[XA][23]\r?\n[XA]\r?\n|X\n\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
        "r_data",
        "open_r_data",
    ),
    (rb"(\xef\xbb\xbf)?(\s*+%[^\r\n]*+)*+\s*+(?i:@relation)\s", "arff", "open_arff"),
]
_LIBSVM_ROW = rb"[-+\d.,eE]++( qid:\d+)?([ \t]++\d++:[-+\d.eE]++)++[ \t]*+(#[^\n]*+)?"
_NOT_READ = {
    rb"ARROW1": "an Arrow (Feather) file",
    rb"%PDF-": "a PDF file",
    rb"SQLite format": "an SQLite database",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\(\xb5/\xfd": "packed with Zstandard",
    rb'\s*(\{\s*"|\[\s*\{)': "JSON",
    rb"<!DOCTYPE|<html": "a web page",
    rb"<\?xml": "XML",
    rb"(#[^\n]*+\n)*+(" + _LIBSVM_ROW + rb"\r?\n){2}|" + _LIBSVM_ROW + rb"(\s*\Z|[ :\d]\Z)": (
        "in the sparse format of LIBSVM, which has no column names (scikit-learn's "
        "load_svmlight_file reads it)"
    ),
}


def origin_of(data: Any) -> Origin:
    """`data` is a path, "-" for standard input, or a table in memory."""
    if isinstance(data, str | os.PathLike):
        return Source(data)
    from exactsubset.tables.formats.frames import Frame

    return Frame(data)


def open_file(source: Origin, request: Request) -> Sheet | Grid:
    if not isinstance(source, Source):
        from exactsubset.tables.formats.frames import open_frame

        return open_frame(source, request.rules)
    head = PARQUET + b"\0" if source.is_folder else source.head(_HEAD_BYTES)
    if head.startswith((ZIP, OLD_EXCEL)):
        return _reader("workbooks.reading", "open_workbook")(source, request)
    found = (reader for start, *reader in _READERS if re.match(start, head, re.DOTALL))
    module, function = next(found, ("delimited", "open_delimited"))
    if request.options.sheet is not None and module != "r_data":
        raise ValueError(f"--sheet is for workbooks, and {source.name} is not one.")
    for start, what in _NOT_READ.items() if module == "delimited" else ():
        if re.match(start, head):
            raise ValueError(f"{source.name} is {what}. Save the table as CSV, Excel or Parquet.")
    return _reader(module, function)(source, request)


def _reader(module: str, function: str) -> Callable[[Source, Request], Sheet | Grid]:
    return getattr(import_module(f"{__package__}.{module}"), function)
