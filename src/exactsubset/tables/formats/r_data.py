"""Data frames in R's own files: .rds, .rda and .RData."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.formats.cells import Cells, DateCells, NumberCells, TextCells
from exactsubset.tables.formats.grid import count_expected
from exactsubset.tables.formats.sheet import Request, Sheet
from exactsubset.tables.formats.source import Source, explaining_damage
from exactsubset.tables.formats.whole import coded_cells, partial_labels_notice, whole_sheet
from exactsubset.tables.names import choice_notice, named_sheet

_SECONDS = {"secs": 1.0, "mins": 60.0, "hours": 3_600.0, "days": 86_400.0, "weeks": 604_800.0}


@dataclass(frozen=True)
class _Frame:
    columns: Mapping[str, Any]


@dataclass(frozen=True)
class _Coded:
    cells: Cells
    is_category: bool


def open_r_data(source: Source, request: Request) -> Sheet:
    try:
        import rdata
    except ImportError:
        raise ValueError(
            f"{source.name} is an R data file, and reading one needs the package rdata: "
            "pip install 'exactsubset[r]'"
        ) from None
    with source.open() as stream:
        content = stream.read()
    with explaining_damage(source.name, "an R data file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class that has no converter, such as a tibble's
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        encoding = request.options.encoding
        found = rdata.conversion.convert(
            parsed, constructor_dict=_CONVERTERS, default_encoding=encoding
        )
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, _Frame)}
    if not frames:
        raise ValueError(f"{source.name} holds no data frame. Save one, made with as.data.frame().")
    titles, notices = list(frames), {}
    if request.options.sheet is not None:
        title = named_sheet(titles, request.options.sheet, source.name)
    else:
        title = max(
            titles, key=lambda one: count_expected(list(frames[one].columns), request.expected)
        )
        if len(titles) > 1:
            notices["sheet"] = choice_notice("data frame", title, titles)
    columns = frames[title].columns
    coded = {name: one for name, one in columns.items() if isinstance(one, _Coded)}
    notices |= partial_labels_notice([name for name, one in coded.items() if not one.is_category])
    categories = [
        at for at, name in enumerate(columns) if name in coded and coded[name].is_category
    ]
    return whole_sheet(
        source.name, list(columns), list(map(_cells, columns.values())), categories, notices
    )


def _cells(column: Any) -> Cells | str:
    if isinstance(column, _Coded | Cells):
        return column.cells if isinstance(column, _Coded) else column
    shape = getattr(column, "shape", ())
    if not shape or shape[1:] not in ((), (1,)):  # scale() leaves a matrix of one column
        return "list or matrix"
    column = np.ma.ravel(getattr(column, "values", column))
    if column.dtype.kind in "iuf":
        return NumberCells(_numbers(column))
    if column.dtype.kind in "bUO":
        return TextCells(["" if value is None else str(value) for value in column.tolist()])
    return str(column.dtype)


def _numbers(values: Any) -> Floats:
    # R's NA is a signalling NaN, on which arithmetic would warn.
    numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> _Coded:
    levels = ["", *("" if level is None else str(level) for level in attributes["levels"].tolist())]
    return _Coded(TextCells([levels[code] for code in np.ma.filled(codes, 0).tolist()]), True)


def _integer64(values: Any, _: object) -> Cells:
    """The package bit64 hides whole numbers in the bits of doubles."""
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return NumberCells(np.where(whole == np.iinfo(np.int64).min, np.nan, whole), whole)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A column as the package haven keeps one with the value labels of Stata and SPSS."""
    codes: Any = attributes.get("labels")
    if values.dtype.kind not in "if" or not hasattr(codes, "coords"):
        return values
    texts = next(iter(codes.coords.values())).values.tolist()
    labels = dict(zip(_numbers(codes.values).tolist(), texts, strict=True))
    return _Coded(*coded_cells(_numbers(values), labels))


_CONVERTERS: dict[Any, Callable[[Any, Any], Any]] = {
    "data.frame": lambda columns, _: _Frame({str(name): columns[name] for name in columns}),
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda days, _: DateCells(_numbers(days)),
    "POSIXct": lambda seconds, _: DateCells(_numbers(seconds) / 86_400),
    "difftime": lambda values, facts: NumberCells(_numbers(values) * _SECONDS[facts["units"][0]]),
    "integer64": _integer64,
    "haven_labelled": _labelled,
}
