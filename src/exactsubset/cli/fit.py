"""`exactsubset fit`: the best subset of a table, of a given size or a chosen one."""

from dataclasses import replace
from typing import Any

from exactsubset import flags
from exactsubset.api.fitting import fit_table, save_all
from exactsubset.api.progress import live_status
from exactsubset.cli.options import Data, Json, takes_options
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.model.options import FitOptions, fit_options
from exactsubset.runtime.imports import importing
from exactsubset.tables.options import ReadOptions, TableOptions


@takes_options(flags.PANELS, TableOptions, FitOptions, ReadOptions)
def fit(given: dict[str, Any], data: Data, as_json: Json = False) -> None:
    """Find the best subset of a table's columns, and prove it.

    A text column counts once. Ctrl-C gives the best so far.
    """
    options = fit_options(given)
    options = replace(options, jobs=options.jobs or flags.AUTO)
    with live_status(f"reading {data}") as status:
        fitted = fit_table(data, options, status, notice)
    with importing():
        from exactsubset.report.layouts import records, terminal

    # Files come first, and the result whatever befalls them: neither may cost the other.
    try:
        with live_status("finishing") as status:
            save_all(fitted, status, notice)
    finally:
        if as_json:
            show_json(records.full_record(fitted))
        else:
            show(*terminal.lay_out(fitted))
