"""Independent references and data shared by the tests."""

import itertools
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name):
    """A file of the shared folder beside the checkout; skips the test where it is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return SHARED / name


def subset_objective(X, y, columns, rho=0.0):
    """The objective of the fit on these columns, by SVD."""
    columns = list(columns)
    stacked = np.vstack([X[:, columns], np.sqrt(rho) * np.eye(len(columns))])
    lengths = np.linalg.norm(stacked, axis=0)
    stacked = stacked[:, lengths > 0] / lengths[lengths > 0]
    target = np.concatenate([y, np.zeros(len(columns))])
    residual = target - stacked @ np.linalg.lstsq(stacked, target, rcond=1e-13)[0]
    return 0.5 * float(residual @ residual)


def enumerate_subsets(X, y, k, rho=0.0, include=(), exclude=(), groups=None):
    """(objective, columns) of every allowed subset of the largest size, best first."""
    labels = list(range(X.shape[1]) if groups is None else groups)
    forced = {labels[j] for j in include}
    banned = {labels[j] for j in exclude}
    free = [label for label in dict.fromkeys(labels) if label not in forced | banned]
    ranking = []
    for extra in itertools.combinations(free, min(k - len(forced), len(free))):
        columns = tuple(j for j, label in enumerate(labels) if label in forced or label in extra)
        ranking.append((subset_objective(X, y, columns, rho), columns))
    return sorted(ranking)
