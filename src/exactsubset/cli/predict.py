"""`exactsubset predict`: apply a saved model to new rows."""

import sys
from typing import Annotated, Any

import typer

from exactsubset.api.outputs import check_outputs
from exactsubset.api.progress import live_status
from exactsubset.cli.options import Data, option, takes_options
from exactsubset.cli.printing import notice
from exactsubset.cli.writers import writer_for
from exactsubset.flags import MAIN, READING
from exactsubset.model.options import read_options
from exactsubset.report.text import counted, number
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.options import ReadOptions


@takes_options([MAIN, READING], ReadOptions)
def predict(
    given: dict[str, Any],
    model_file: Annotated[
        str, typer.Argument(metavar="MODEL.json", help="A model from fit --save.")
    ],
    data: Data,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet file to write."
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, option("A,B", "Copy these columns beside the predictions.")
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Average over the models that fit --within listed.")
    ] = False,
) -> None:
    """Predict each row of a table with a saved model.

    The table needs only the model's columns, in any order. A row with a missing value that the model does not fill, or with a category that it has not seen, gets an empty prediction.
    """  # noqa: E501 (the help keeps a docstring's line breaks)
    output = None if output == "-" else output
    check_outputs({"--output": output}, [model_file, data])
    write = writer_for(output or "")
    with live_status(f"reading {data}"):
        from exactsubset.model.file import load_model
        from exactsubset.model.predictions import Predictions
        from exactsubset.tables.api import read_new_rows

        model = load_model(model_file).predictor(average)
        new = read_new_rows(data, model.recipe, read_options(given), keep or ())
    for message in new.notices:
        notice(message)

    predictions = Predictions(model, new)
    if output is None:
        write(sys.stdout.buffer, predictions.types, predictions.batches())
        sys.stdout.buffer.flush()
    else:
        with live_status("predicting"), write_atomically(output) as stream:
            write(stream, predictions.types, predictions.batches())
    score, place = predictions.score, "" if output is None else f" into {output}"
    notice(f"Predicted {score.rows - score.empty:,} of {counted(score.rows, 'row')}{place}.")
    if score.compared:
        loss = model.recipe.loss
        error = loss.error_per_deviance * score.deviance / score.weight
        figures = loss.words.prediction_figures.format(
            deviance=number(score.deviance),
            error=number(error),
            root_error=number(abs(error) ** 0.5),
            accuracy=f"{number(100 * score.right / score.weight, 4)}%",
        )
        known = f"{counted(score.compared, 'row')} with a known {model.recipe.response_name}"
        notice(f"On the {known}: {figures}.")
