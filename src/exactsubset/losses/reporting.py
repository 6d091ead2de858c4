"""What a loss gives to a report: its words, and the hint of a family that would suit better."""

from typing import NamedTuple


class Words(NamedTuple):
    """The field's own terms for one loss. The defaults suit any generalised linear model.

    Attributes:
        model: The kind of fit, as in "by logistic regression".
        effect, effect_unit: What moves with a column, in a sentence and in a legend.
        coefficient: The start of the sentence that explains one. {} is what the model predicts.
        ratio: The name of e to the power of a coefficient, if that has a meaning.
        multiplied: What such a ratio multiplies. {} is what the model predicts.
        mean: What a calibration plot compares.
        explained: The name of 1 − deviance / (that of the empty model).
        error: The name of the mean error that cross-validation minimises.
        prediction_figures: What `predict` says of rows with a known target. It may use {deviance},
            the mean {error}, its {root_error}, and for classes the {accuracy}.
        plots: The checks of a fit that suit it, by their names in `report.pictures.CHECKS`.
    """

    model: str
    effect: str
    effect_unit: str
    coefficient: str
    ratio: str | None = None
    multiplied: str | None = None
    mean: str = "mean"
    deviance: str = "deviance"
    deviance_meaning: str = "Deviance is twice the log-likelihood lost against a perfect fit"
    explained: str = "deviance explained"
    residuals: str = "Deviance residuals, which are observed minus fitted on the model's own scale"
    error: str = "mean deviance"
    prediction_figures: str = "deviance {deviance}"
    plots: tuple[str, ...] = ("calibration", "residuals", "quantiles", "leverage")


class Hint(NamedTuple):
    """A `family` that would suit the rows better, and the `reason`: a clause that has `figure`."""

    family: str
    figure: float
    reason: str
