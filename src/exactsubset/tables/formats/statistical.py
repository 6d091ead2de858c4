"""The files of Stata, SPSS and SAS, with their value labels."""

import io
from collections.abc import Callable
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from exactsubset.tables.formats.sheet import Request, Sheet
from exactsubset.tables.formats.source import Source, explaining_damage
from exactsubset.tables.formats.whole import (
    coded_cells,
    first_value,
    partial_labels_notice,
    python_cells,
    whole_sheet,
)


def open_stata(source: Source, request: Request) -> Sheet:
    return _open(source, pyreadstat.read_dta, "a Stata file", request)


def open_spss(source: Source, request: Request) -> Sheet:
    return _open(source, pyreadstat.read_sav, "an SPSS file", request)


def open_spss_portable(source: Source, request: Request) -> Sheet:
    return _open(source, pyreadstat.read_por, "an SPSS file", request)


def open_sas_transport(source: Source, request: Request) -> Sheet:
    return _open(source, pyreadstat.read_xport, "a SAS file", request)


def open_sas(source: Source, request: Request) -> Sheet:
    """SAS keeps value labels in a catalogue of their own, beside the data."""
    path = Path(source.name)
    places = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next((place for place in places if place.is_file()), None)
    return _open(source, pyreadstat.read_sas7bdat, "a SAS file", request, catalogue)


def _open(
    source: Source,
    read: Callable[..., Any],
    kind: str,
    request: Request,
    catalogue: Path | None = None,
) -> Sheet:
    encoding = None if read is pyreadstat.read_por else request.options.encoding
    options = {"output_format": "dict"} | ({"encoding": encoding} if encoding else {})
    with source.open() as stream:
        content = stream.read()
    with explaining_damage(source.name, kind):
        data, facts = read(io.BytesIO(content), **options)
        # SPSS and SAS store seconds, which the library wraps round into a time of day.
        times = [name for name, values in data.items() if isinstance(first_value(values), time)]
        if times and request.rules.long_durations and read is not pyreadstat.read_dta:
            unconverted = {"usecols": times, "disable_datetime_conversion": True}
            data |= read(io.BytesIO(content), **options, **unconverted)[0]
    label_sets, notices = facts.value_labels, {}
    if catalogue is not None:
        with explaining_damage(str(catalogue), "a SAS catalogue"):
            label_sets = pyreadstat.read_sas7bcat(str(catalogue), **options)[1].value_labels
        notices["catalogue"] = f"Took the value labels from {catalogue}."

    columns, categories, partly_labelled = [], {}, []
    for at, (name, values) in enumerate(data.items()):
        labels = label_sets.get(facts.variable_to_label.get(name), {})
        stored_type = facts.readstat_variable_types.get(name)
        if stored_type == "string":
            values = [labels.get(value, value) for value in values]
        cells = python_cells(values, single=stored_type == "float")
        codes = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
        if codes and stored_type != "string" and (numbers := cells.plain(".")) is not None:
            cells, declared = coded_cells(numbers, codes)
            if declared is not None:
                categories[at] = declared
            elif np.isin(numbers, list(codes)).any():
                partly_labelled.append(name)
        columns.append(cells)
    notices |= partial_labels_notice(partly_labelled)
    return whole_sheet(source.name, list(data), columns, categories, notices)
