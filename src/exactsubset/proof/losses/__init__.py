"""The checker's own account of each loss."""

from exactsubset.proof.losses.base import Loss
from exactsubset.proof.losses.binomial import Binomial
from exactsubset.proof.losses.cox import Cox
from exactsubset.proof.losses.gamma import Gamma
from exactsubset.proof.losses.gaussian import Gaussian
from exactsubset.proof.losses.multinomial import Multinomial
from exactsubset.proof.losses.negbin import NegativeBinomial
from exactsubset.proof.losses.ordinal import Ordinal
from exactsubset.proof.losses.poisson import Poisson

__all__ = ["LEAST_SQUARES", "LOSSES", "Loss"]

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
