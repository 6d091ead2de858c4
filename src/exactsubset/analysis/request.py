"""What `fit` is asked to do with a table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """A size is given by `k`, or chosen by cross-validation in `folds`, or else by `criterion`."""

    k: int | None = None
    k_max: int | None = None
    criterion: str = "auto"
    folds: int | None = None
    one_se: bool = False
    seed: int = 0
    ridges: tuple[float, ...] = (0.0,)  # more than one only with `folds`
    counts: bool | None = None  # whether a weight stands for so many rows; None goes by the values
