"""Small seeded tables in every family."""

import numpy as np
from likelihood_reference import draw_target

from exactsubset.losses import LOSSES

FAMILIES = list(LOSSES)


def sample(family, seed, n=90, p=5, bend=0.0):
    """X and y, in which the first two columns matter, and the first may be bent."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p))
    eta = X[:, 0] - 0.8 * X[:, 1] + bend * (X[:, 0] ** 2 - 1)
    y = eta + random.normal(size=n) if family == "gaussian" else draw_target(random, family, eta)
    return X, y


def unit_length(X):
    centred = X - X.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)
