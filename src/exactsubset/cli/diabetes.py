"""The demo's data, and the two heuristics that it compares with the best subset."""

import itertools

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

from exactsubset.arrays import Floats

TARGET = "progression"
_MEASUREMENTS = ("age", "sex", "bmi", "bp", "tc", "ldl", "hdl", "tch", "ltg", "glu")


def table() -> dict[str, Floats]:
    """Ten measurements of 442 patients, and the progress of the disease a year later."""
    measured, y = load_diabetes(return_X_y=True, scaled=False)
    return dict(zip((*_MEASUREMENTS, TARGET), (*measured.T, y), strict=True))


def with_products() -> tuple[Floats, Floats]:
    """Ten measurements with their squares and products, centred and of unit length; y centred."""
    measured, y = load_diabetes(return_X_y=True)
    base = dict(zip(_MEASUREMENTS, measured.T, strict=True))
    # Sex has two values, so its square says nothing new.
    squares = {f"{name}^2": base[name] ** 2 for name in base if name != "sex"}
    products = {f"{a}*{b}": base[a] * base[b] for a, b in itertools.combinations(base, 2)}
    columns = base | squares | products
    X = np.column_stack(list(columns.values()))
    X -= X.mean(axis=0)
    return X / np.linalg.norm(X, axis=0), y - y.mean()


def residual_sum_of_squares(X: Floats, y: Floats, columns: list[int]) -> float:
    residual = y - X[:, columns] @ np.linalg.lstsq(X[:, columns], y)[0]
    return float(residual @ residual)


def forward_selection(X: Floats, y: Floats, size: int) -> list[int]:
    """Add, `size` times, the column that lowers the RSS most."""
    chosen: list[int] = []
    for _ in range(size):
        others = (column for column in range(X.shape[1]) if column not in chosen)
        chosen.append(min(others, key=lambda new: residual_sum_of_squares(X, y, [*chosen, new])))
    return sorted(chosen)


def lasso_selection(X: Floats, y: Floats, size: int) -> list[int]:
    """Of the lasso's supports of at most this size, the one that fits best once refitted."""
    coefficients = lars_path(X, y, method="lasso")[2]
    supports = [np.flatnonzero(step).tolist() for step in coefficients.T]
    allowed = [support for support in supports if 0 < len(support) <= size]
    return min(allowed, key=lambda support: residual_sum_of_squares(X, y, support))
