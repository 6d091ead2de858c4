"""`exactsubset export`: hand a saved model on to a database, a spreadsheet or a reader."""

from pathlib import Path
from typing import Annotated

import typer

from exactsubset.api.outputs import EXPORTED, check_outputs
from exactsubset.cli.options import ModelFile, Times, option
from exactsubset.cli.printing import notice
from exactsubset.cli.writers import writer_for
from exactsubset.runtime.files import write_atomically


def export(
    model_file: ModelFile,
    output: Annotated[
        str, typer.Argument(metavar="OUT", help="A .sql, .csv or .xlsx file to write.")
    ],
    table: Annotated[
        str | None, option("NAME", "For .sql, the table to select from. By default data.")
    ] = None,
    keep: Annotated[
        list[str] | None, option("A,B", "For .sql, copy these columns beside the predictions.")
    ] = None,
    times: Times = None,
) -> None:
    """Write a saved model as SQL, a table of coefficients, or a workbook that predicts."""
    ending = Path(output).suffix.lower()
    if ending not in EXPORTED:
        raise ValueError(f"export cannot write {output}; use {', '.join(EXPORTED)}")
    if ending != ".sql" and (table is not None or keep):
        raise ValueError("--table and --keep are for .sql")
    if ending == ".csv" and times is not None:
        raise ValueError("--times is for .sql and .xlsx")
    check_outputs({"export": output}, [model_file])

    from exactsubset.model.export.calculation import Calculation
    from exactsubset.model.export.coefficients import coefficient_table
    from exactsubset.model.export.sql import select_statement
    from exactsubset.model.export.workbook import write_workbook
    from exactsubset.model.file import load_model

    equation = (saved := load_model(model_file)).equation
    with write_atomically(output) as stream:
        if ending == ".csv":
            columns = coefficient_table(equation)
            types = {
                name: str if name in ("term", "column", "class") else float for name in columns
            }
            writer_for(output)(stream, types, [list(columns.values())])
        elif ending == ".sql":
            names = [name.strip() for typed in keep or () for name in typed.split(",")]
            query = select_statement(saved, "data" if table is None else table, names, times)
            stream.write(f"{query}\n".encode())
        else:
            write_workbook(stream, Calculation(equation, times))
    notice(f"Wrote {EXPORTED[ending]} to {output}.")
