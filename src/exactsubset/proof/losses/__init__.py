"""The checker's own account of each loss."""

from exactsubset.proof.losses.base import Loss
from exactsubset.proof.losses.binomial import Binomial
from exactsubset.proof.losses.gaussian import Gaussian
from exactsubset.proof.losses.poisson import Poisson

__all__ = ["LEAST_SQUARES", "LOSSES", "Loss"]

LEAST_SQUARES = Gaussian()
LOSSES: dict[str, Loss] = {loss.name: loss for loss in (LEAST_SQUARES, Binomial(), Poisson())}
