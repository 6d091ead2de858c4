"""Files written by format version 1 must verify for ever. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
from support import enumerate_subsets

from exactsubset import verify
from exactsubset.proof.reader import read_header

FIXTURES = Path(__file__).parent / "fixtures"
GROUPS = [0, 1, 2, 3, 4, 5, 6, 7, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("version1.proof", {"k": 5, "include": [0], "exclude": [1], "groups": GROUPS}),
        ("version1-ridge.proof", {"k": 3, "rho": 400.0}),
    ],
)
def test_version_1_verifies(name, settings):
    table = np.loadtxt(FIXTURES / "data.csv", delimiter=",")
    X, y = table[:, :-1], table[:, -1]
    result = verify(X, y, FIXTURES / name)
    assert result.optimal, result.reason
    assert result.k == settings["k"]
    assert result.objective == pytest.approx(enumerate_subsets(X, y, **settings)[0][0], rel=1e-12)


def test_version_1_keeps_its_metadata():
    assert read_header(FIXTURES / "version1.proof").metadata == {"note": "uses every instruction"}
