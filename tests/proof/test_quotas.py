"""Branching on how many units a set gives: the children cover the node, and no bound overshoots."""

import itertools

import numpy as np
import pytest
from proof.prover import pack, record, unpack

from exactsubset import solve, verify
from exactsubset.proof.quotas import Quotas
from exactsubset.search.tree.tape import Tape

# With ρ = 1 a column takes y²/4 off 15, so the best pair is {0, 1} at 8.75, and then {0, 2} at 10.
X, y = np.eye(4), np.array([4.0, 3, 2, 1])
SECOND_BEST = {"support": [0, 2], "coef": [2.0, 1.0], "objective": 10.0, "lower_bound": 9.999}


def leaf(*columns):
    """The bound at the fit of these columns, which is exact if they are the node's best."""
    return [("bound", list(columns), y[list(columns)] / 60**0.5), ("close",)]


@pytest.fixture
def forge(tmp_path):
    solve(X, y, 2, rho=1.0, proof=True).proof.save(tmp_path / "proof")
    header, _ = unpack(tmp_path / "proof")

    def check(steps, **changes):
        tape = Tape()
        for name, *arguments in steps:
            getattr(tape, name)(*arguments)
        return verify(X, y, pack(tmp_path / "proof", header, record(tape), **changes))

    return check


def test_each_share_is_bounded_within_its_quotas(forge):
    assert forge([("share", [0, 2], 2), *leaf(1, 3), *leaf(0, 1), *leaf(0, 2)]).optimal


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([("share", [0, 2], 2), *leaf(1, 3), *leaf(0, 1), *leaf(0, 2)], "has a bound of 8.7"),
        ([("share", [0, 1], 2), *leaf(2, 3)], "before all its subsets"),
        ([("share", [0, 1], 1), *leaf(2), *leaf(0)], "less is shared"),
        ([("share", [0, 1], 2), ("share", [1, 2], 2)], "not of one pool"),
        ([("share", [], 2)], "not of one pool"),
        ([("branch", 0), ("share", [0, 1], 2)], "not free"),
        ([("share", [0, 1], 2), ("redundant", 2, [0])], "no quota"),
        (
            [("share", [0, 2], 2), *leaf(1, 3), leaf(0, 2)[0], ("fix", [], [1])],
            "without cause",
        ),
    ],
)
def test_a_false_claim_is_rejected(forge, steps, cause):
    checked = forge(steps, **SECOND_BEST)
    assert not checked.valid
    assert cause in checked.reason


@pytest.mark.parametrize("seed", range(30))
def test_the_charge_is_the_most_that_an_allowed_subset_takes(seed):
    random = np.random.default_rng(seed)
    quotas, terms = Quotas.whole(9, 4), random.exponential(size=9)
    for _ in range(3):
        pool = quotas.pools[random.integers(9)]
        members = np.flatnonzero(quotas.pools == pool)
        units = random.choice(members, random.integers(1, len(members) + 1), replace=False)
        quotas = quotas.split(units, random.integers(quotas.values[pool] + 1), 0)
    subsets = (s for size in range(5) for s in itertools.combinations(range(9), size))
    most = max(terms[list(s)].sum() for s in subsets if (quotas.left(s) >= 0).all())
    total, smaller = quotas.charge((), np.arange(9), terms)
    assert most <= total + smaller.clip(0).sum() <= most + 1e-12
