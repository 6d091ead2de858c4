"""`exactsubset predict`: apply a saved model to new rows."""

import math
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exactsubset.api.outputs import check_outputs
from exactsubset.api.progress import live_status
from exactsubset.cli.options import Data, ModelFile, Times, option, takes_options
from exactsubset.cli.printing import notice
from exactsubset.cli.writers import writer_for
from exactsubset.flags import MAIN, READING
from exactsubset.model.options import read_options
from exactsubset.report.text import counted, number
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.options import ReadOptions

if TYPE_CHECKING:
    from exactsubset.losses import Loss
    from exactsubset.model.predictions import Predictions


@takes_options([MAIN, READING], ReadOptions)
def predict(
    given: dict[str, Any],
    model_file: ModelFile,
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
    level: Annotated[
        float | None,
        typer.Option(
            "--range",
            metavar="SHARE",
            help="Give ranges that hold this share of outcomes; try 0.9.",
        ),
    ] = None,
    threshold: Annotated[
        float | None, option("P", "For two classes, say the event above this probability.")
    ] = None,
    times: Times = None,
) -> None:
    """Predict each row of a table with a saved model.

    The table needs only the model's columns, in any order. A row with a missing value that the model does not fill, or with a category that it has not seen, gets an empty prediction.
    """  # noqa: E501 (the help keeps a docstring's line breaks)
    output = None if output == "-" else output
    check_outputs({"--output": output}, [model_file, data])
    write = writer_for(output or "")
    with live_status(f"reading {data}"):
        from exactsubset.model.file import load_model
        from exactsubset.model.predictions import Predictions, Predictor
        from exactsubset.tables.api import read_new_rows

        predictor = Predictor(load_model(model_file), average, threshold, times, level)
        recipe = predictor.equation.recipe
        new = read_new_rows(data, recipe, read_options(given), keep or ())
        predictor.check_columns(new)
    for message in new.notices:
        notice(message)

    predictions = Predictions(predictor, new)
    if output is None:
        write(sys.stdout.buffer, predictions.types, predictions.batches())
        sys.stdout.buffer.flush()
    else:
        with live_status("predicting"), write_atomically(output) as stream:
            write(stream, predictions.types, predictions.batches())
    score, place = predictions.score, "" if output is None else f" into {output}"
    notice(f"Predicted {score.rows - score.empty:,} of {counted(score.rows, 'row')}{place}.")
    if score.compared and (figures := _figures(predictions, predictor.equation.loss)):
        known = f"{counted(score.compared, 'row')} with a known {recipe.response_name}"
        notice(f"On the {known}: {figures}.")


def _figures(predictions: "Predictions", loss: "Loss") -> str | None:
    import numpy as np

    score, (deviance, rows) = predictions.score, predictions.compared()
    if math.isnan(deviance):
        return None
    error = loss.error_per_deviance * deviance / score.weight
    accuracy = f"{number(100 * score.right / score.weight, 4)}%"
    if rows is not None and loss.target.n_classes:
        commonest = np.bincount(rows.y.astype(int), rows.weights).max() / score.weight
        accuracy += f" (the commonest class has {number(100 * commonest, 4)}%)"
    figures = loss.words.prediction_figures.format(
        deviance=number(deviance),
        error=number(error),
        root_error=number(abs(error) ** 0.5),
        accuracy=accuracy,
    )
    for measure in loss.measures[1:]:
        if rows is not None and measure.title not in figures:
            value = measure.compute(rows)
            figures += "" if math.isnan(value) else f", {measure.title} {number(value, 4)}"
    return figures
