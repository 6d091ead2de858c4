"""Data frames in R's own files: .rds, .rda and .RData."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.formats.cells import Cells, DateCells, NumberCells, TextCells
from exactsubset.tables.formats.grid import count_expected
from exactsubset.tables.formats.r_pruning import without_code
from exactsubset.tables.formats.sheet import Declared, Request, Sheet
from exactsubset.tables.formats.source import Source, explaining_damage
from exactsubset.tables.formats.whole import coded_cells, partial_labels_notice, whole_sheet
from exactsubset.tables.names import choice_notice, named_sheet

_Convert = Callable[[Any], Any]
_SECONDS = {"secs": 1.0, "mins": 60.0, "hours": 3_600.0, "days": 86_400.0, "weeks": 604_800.0}


@dataclass(frozen=True)
class _Coded:
    cells: Cells
    declared: Declared | None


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
        warnings.simplefilter("ignore")  # of each class that has no converter, such as AsIs
        extension = ".rda" if content[:2] == b"RD" else ".rds"
        try:
            parsed = rdata.parser.parse_data(content, extension=extension)
        except Exception:  # Pruning takes a pass of its own, which plain data are spared.
            parsed = rdata.parser.parse_data(without_code(content), extension=extension)
        labelled = partial(_labelled, drops_missing=request.rules.declared_levels)
        converter = rdata.conversion.SimpleConverter(
            _CONVERTERS | {"haven_labelled": labelled},
            default_encoding=request.options.encoding or parsed.extra.encoding,
        )
        frames = _data_frames(parsed.object, converter.convert)
    if not frames:
        raise ValueError(f"{source.name} holds no data frame. Save one, made with as.data.frame().")
    titles, notices = list(frames), {}
    if request.options.sheet is not None:
        title = named_sheet(titles, request.options.sheet, source.name)
    else:
        title = max(
            titles,
            key=lambda one: count_expected([name for name, _ in frames[one]], request.expected),
        )
        if len(titles) > 1:
            notices["sheet"] = choice_notice("data frame", title, titles)
    pairs = frames[title] if request.rules.repeated_names else list(dict(frames[title]).items())
    names, columns = [name for name, _ in pairs], [column for _, column in pairs]
    coded = {at: one.declared for at, one in enumerate(columns) if isinstance(one, _Coded)}
    notices |= partial_labels_notice([names[at] for at in coded if coded[at] is None])
    categories = {at: declared for at, declared in coded.items() if declared is not None}
    return whole_sheet(source.name, names, list(map(_cells, columns)), categories, notices)


def _data_frames(top: Any, convert: _Convert) -> dict[str, list[tuple[str, Any]]]:
    """The names and columns of each data frame that is the file's object, or is in its list.

    Nothing else is converted, since the library fails on some functions and fitted models.
    """

    def is_frame(one: Any) -> bool:
        classes = dict(_members(one.attributes, convert)).get("class")
        return classes is not None and "data.frame" in convert(classes)

    objects = [("", top)] if is_frame(top) else _members(top, convert)
    return {
        title: [
            (name, None if column.info.type.name == "VEC" else convert(column))
            for name, column in _members(frame, convert)
        ]
        for title, frame in objects
        if frame.info.type.name == "VEC" and is_frame(frame)
    }


def _members(parsed: Any, convert: _Convert) -> list[tuple[str, Any]]:
    """The names and the unconverted members of a list or a pairlist. Names may repeat."""
    members = []
    if parsed is not None and parsed.info.type.name == "VEC":
        names = dict(_members(parsed.attributes, convert)).get("names")
        texts = [""] * len(parsed.value) if names is None else convert(names).tolist()
        return [(text or "", one) for text, one in zip(texts, parsed.value, strict=True)]
    while parsed is not None and parsed.info.type.name == "LIST":
        members.append(("" if parsed.tag is None else str(convert(parsed.tag)), parsed.value[0]))
        parsed = parsed.value[1]
    return members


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
    cells = TextCells([levels[code] for code in np.ma.filled(codes, 0).tolist()])
    return _Coded(cells, Declared.of(levels, ordered="ordered" in attributes["class"]))


def _integer64(values: Any, _: object) -> Cells:
    """The package bit64 hides whole numbers in the bits of doubles."""
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return NumberCells(np.where(whole == np.iinfo(np.int64).min, np.nan, whole), whole)


def _labelled(values: Any, attributes: Mapping[str, Any], drops_missing: bool) -> Any:
    """A column as the package haven keeps one, with the value labels of Stata and SPSS."""
    codes: Any = attributes.get("labels")
    declared: Any = attributes if drops_missing else {}
    missing = np.isin(values, declared.get("na_values", ()))
    if values.dtype.kind not in "if":
        return np.where(missing, "", values) if missing.any() else values
    numbers = _numbers(values)
    low, high = declared.get("na_range", (np.inf, -np.inf))
    numbers[missing | ((low <= numbers) & (numbers <= high))] = np.nan
    if not hasattr(codes, "coords"):
        return numbers
    texts = next(iter(codes.coords.values())).values.tolist()
    labels = dict(zip(_numbers(codes.values).tolist(), texts, strict=True))
    cells, categories = coded_cells(numbers, labels)
    has_labels = categories is not None or np.isin(numbers, list(labels)).any()
    return _Coded(cells, categories) if has_labels else cells


_CONVERTERS: dict[Any, Callable[[Any, Any], Any]] = {
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda days, _: DateCells(_numbers(days)),
    "POSIXct": lambda seconds, _: DateCells(_numbers(seconds) / 86_400),
    "difftime": lambda values, facts: NumberCells(_numbers(values) * _SECONDS[facts["units"][0]]),
    "integer64": _integer64,
}
