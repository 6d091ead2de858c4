"""The few forms of loss that Newton's method works on. Each family writes itself as one of them."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices

# Up to GEOMETRIC, a loss is Σ weight·(b(η) − y·η + constant), and the kind names b.
LOGISTIC, EXPONENTIAL, SQUARE, GEOMETRIC, SOFTMAX, RISK_SETS = range(6)
# The rows of the `times` of a partial likelihood. An event time has the rows of the data from the
# END of the time before to its own, and those from FIRST_EVENT on are its events. They make
# N_TERMS of Efron's terms, of one TERM_WEIGHT. CARRIED is 0 where a stratum begins, and else 1.
FIRST_EVENT, END, N_TERMS, TERM_WEIGHT, CARRIED = range(5)


class CanonicalRows(NamedTuple):
    """A loss of η = sign·xᵀβ + offset, plus the intercepts' columns times their coefficients.

    Attributes:
        y: With `offset`, it has a row for each class under SOFTMAX.
        intercepts: Their columns, one to a row. By default there is one, which is `signs`.
        sources: The row of the data behind each row. By default they are the same.
        n_gaps: The first rows, so many, are GEOMETRIC. It is a multiple of 8.
    """

    kind: int
    signs: Floats
    y: Floats
    weights: Floats
    offset: Floats
    constant: Floats | float = 0.0
    intercepts: Floats | None = None
    sources: Indices | None = None
    n_gaps: int = 0
    times: Floats = np.empty((5, 0))
