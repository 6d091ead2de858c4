"""A range for each prediction, from the errors that were made on held-out rows.

An error is a deviance residual, which for least squares is observed minus predicted. A range has
the outcomes whose residual lies between two quantiles of those, so it widens as the family's
variance does, and takes any skew from the data. It holds over all new rows, and not row by row.
"""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses import Loss
from exactsubset.losses.measures import HeldOut

_SHARES = np.linspace(0, 1, 201)
_WIDEST_LOG_RATIO, _HALVINGS = 50.0, 60  # of the search for an end, over the prediction


class Errors(NamedTuple):
    """Evenly spaced quantiles, from least to greatest, of the errors of so many held-out rows."""

    quantiles: Floats
    rows: float

    @classmethod
    def of(cls, held_out: HeldOut) -> "Errors":
        errors = held_out.loss.residuals(held_out.y, held_out.eta)
        order = np.argsort(errors)
        weights = held_out.weights[order] / held_out.weights.mean()
        # A new error is as likely to fall in any one of the n + 1 gaps among n.
        shares = (np.cumsum(weights) + (1 - weights) / 2) / (len(errors) + 1)
        return cls(np.interp(_SHARES, shares, errors[order]), len(errors))

    def check(self, level: float) -> None:
        if not 0 < level < 1:
            raise ValueError(f"--range is a share between 0 and 1, such as 0.9, not {level:g}")
        most = min((self.rows - 1) / (self.rows + 1), 1 - 2 / (len(self.quantiles) - 1))
        if level > most:
            raise ValueError(
                f"the errors of {self.rows:,.0f} held-out rows give a --range of at most "
                f"{np.floor(100 * most) / 100:g}"
            )

    def around(self, loss: Loss, eta: Floats, level: float) -> list[Floats]:
        """The low and the high ends, between which that share of new outcomes lie."""
        shares = np.linspace(0, 1, len(self.quantiles))
        errors = np.interp([(1 - level) / 2, (1 + level) / 2], shares, self.quantiles)
        return [eta + one if loss.is_quadratic else _outcome(loss, eta, one) for one in errors]


def has_ranges(loss: Loss) -> bool:
    return not (loss.target.n_classes or loss.has_baseline)


def _outcome(loss: Loss, eta: Floats, error: float) -> Floats:
    """The outcome with this residual, by bisection; 0 if even that has a larger one."""
    ratios, step = np.zeros(len(eta)), _WIDEST_LOG_RATIO
    with np.errstate(all="ignore"):
        mean = loss.link.mean(eta)
        for _ in range(_HALVINGS):
            step /= 2
            ratios += np.where(loss.residuals(mean * np.exp(ratios), eta) < error, step, -step)
        return np.asarray(mean * np.exp(ratios) * (ratios > 1 - _WIDEST_LOG_RATIO))
