"""One object for each loss. Other code asks the object, and never for a family's name."""

from collections.abc import Callable

from exactsubset.losses.base import Loss
from exactsubset.losses.binomial import Binomial
from exactsubset.losses.cox import Cox
from exactsubset.losses.gamma import Gamma
from exactsubset.losses.gaussian import Gaussian
from exactsubset.losses.multinomial import Multinomial
from exactsubset.losses.negbin import NegativeBinomial
from exactsubset.losses.ordinal import Ordinal
from exactsubset.losses.poisson import Poisson

__all__ = ["LEAST_SQUARES", "LOSSES", "Loss", "families", "loss_for_classes", "loss_named"]

LEAST_SQUARES = Gaussian()
LOSSES: dict[str, Loss] = {
    loss.name: loss
    for loss in (
        LEAST_SQUARES,
        Binomial(),
        Poisson(),
        Gamma(),
        NegativeBinomial(),
        Multinomial(),
        Ordinal(),
        Cox(),
    )
}


def loss_named(family: object) -> Loss:
    """The loss of a family, or a `ValueError` that lists the families."""
    if not isinstance(family, str) or family not in LOSSES:
        *others, last = LOSSES
        raise ValueError(f"family must be {', '.join(others)} or {last}, not {family!r}")
    return LOSSES[family]


def loss_for_classes(count: int) -> Loss | None:
    """The usual loss for a target with so many classes, if there is one."""
    return next((loss for loss in LOSSES.values() if count in loss.target.n_classes), None)


def families(suits: Callable[[Loss], object]) -> str:
    """For a message, the names of the losses that pass a test."""
    return " or ".join(name for name, loss in LOSSES.items() if suits(loss))
