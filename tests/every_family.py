"""A seeded table for each family."""

import numpy as np

from exactsubset.losses import LOSSES
from exactsubset.problem.data import make_rows

FAMILIES = list(LOSSES)


def rows_of(family, seed=0, n=150, p=4, weights=None, ties=True):
    """The first two columns matter. Cox has three strata if the seed is odd."""
    random = np.random.default_rng([11, seed])
    X = random.normal(size=(n, p)) + 0.3 * random.normal(size=(n, 1))
    eta, noise = X[:, :2] @ [0.9, -0.6], random.logistic(size=n)
    times = random.exponential(np.exp(-eta))
    y = {
        "gaussian": eta + noise / 2,
        "binomial": eta + noise > 0,
        "poisson": random.poisson(np.exp(eta / 2 + 1)),
        "gamma": random.gamma(3, np.exp(eta / 2)),
        "negbin": random.negative_binomial(2, 2 / (2 + np.exp(eta / 2 + 1))),
        "multinomial": (np.outer(eta, [0, 1, -1]) + random.gumbel(size=(n, 3))).argmax(axis=1),
        "ordinal": np.digitize(eta + noise, [-1.2, 0, 1.2]),
        "cox": np.column_stack(
            [np.ceil(4 * times) if ties else times, noise < 1, *[np.arange(n) % 3] * (seed % 2)]
        ),
    }[family]
    return make_rows(X * np.arange(1, p + 1) + 2, 1.0 * y, weights)
