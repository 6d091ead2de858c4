"""One object for each loss. Other code asks the object, and never for a family's name."""

from exactsubset.losses.base import Loss
from exactsubset.losses.binomial import Binomial
from exactsubset.losses.gaussian import Gaussian
from exactsubset.losses.poisson import Poisson

__all__ = ["LEAST_SQUARES", "LOSSES", "Loss", "loss_named"]

LEAST_SQUARES = Gaussian()
LOSSES: dict[str, Loss] = {loss.name: loss for loss in (LEAST_SQUARES, Binomial(), Poisson())}


def loss_named(family: object) -> Loss:
    """The loss of a family, or a `ValueError` that lists the families."""
    if not isinstance(family, str) or family not in LOSSES:
        *others, last = LOSSES
        raise ValueError(f"family must be {', '.join(others)} or {last}, not {family!r}")
    return LOSSES[family]
