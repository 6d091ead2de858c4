"""The full model on NIST's eleven certified regressions, beside a LAPACK QR solve."""

import json

import numpy as np
import pytest
from scipy.linalg import qr, solve_triangular
from support import shared

from exactsubset import solve

NAMES = ["Filip", "Longley", "NoInt1", "NoInt2", "Norris", "Pontius"]
NAMES += [f"Wampler{number}" for number in range(1, 6)]


@pytest.mark.parametrize("name", NAMES)
def test_every_column_is_kept_with_the_digits_of_qr(name):
    certified = json.loads(shared("data/nist/certified.json").read_text())[name]["coef"]
    table = np.loadtxt(shared(f"data/nist/{name.lower()}.csv"), delimiter=",", skiprows=1)
    x, y = table[:, :-1], table[:, -1]
    powers = np.array([int(label[1:]) for label in certified])
    X = x**powers if x.shape[1] == 1 else np.column_stack([np.ones(len(y)), x])

    def digits(coef):
        errors = np.abs(coef / np.array([float(value) for value in certified.values()]) - 1)
        return -np.log10(max(errors.max(), 1e-15))

    result, (Q, R) = solve(X, y, len(powers)), qr(X, mode="economic")
    ours, lapack = digits(result.coef), digits(solve_triangular(R, Q.T @ y))
    print(f"\n| {name} | {len(powers)} | {ours:.1f} | {lapack:.1f} |")
    assert result.status == "optimal"
    assert len(result.support) == len(powers)
    assert ours >= lapack - 1
