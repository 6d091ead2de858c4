"""Whatever the solver claims, finished or stopped, its proof shows."""

import pickle

import numpy as np
import pytest
from proof.prover import awkward

from exactsubset import solve, verify


def round_trip(X, y, k, **options):
    result = solve(X, y, k, proof=True, **options)
    checked = verify(X, y, result.proof)
    assert checked.valid, checked.reason
    assert checked.objective == pytest.approx(result.objective, rel=1e-12, abs=1e-25 * (y @ y))
    assert checked.lower_bound == pytest.approx(result.lower_bound, rel=1e-12)
    assert checked.gap == pytest.approx(result.gap, abs=1e-12)
    return result


def larger(seed):
    """Problems with enough columns for the relaxations, fixing and deferred subtrees."""
    random = np.random.default_rng(seed)
    n, p = [(200, 40), (30, 80), (600, 90), (60, 700)][seed % 4]
    X = random.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] += random.choice([0.3, 0.9]) * X[:, j - 1]
    k = int(random.integers(3, 8))
    y = X[:, random.choice(p, k)].sum(axis=1) + random.choice([0.5, 3]) * random.standard_normal(n)
    options = {"rho": n * float(random.choice([0.3, 2] if p > n else [0, 0, 0.05]))}
    if random.random() < 0.3:
        X[:, 5], X[:, 9] = X[:, 2], 0
    if random.random() < 0.3:
        options["groups"] = np.r_[np.arange(p - 10), random.integers(2, p - 10, 10)].tolist()
    if random.random() < 0.3:
        options |= {"include": [0], "exclude": [1]}
    return X, y, k, options


def ill_conditioned(seed):
    random = np.random.default_rng(seed)
    n, p = int(random.choice([12, 50])), int(random.integers(5, 11))
    left, right = (np.linalg.qr(random.standard_normal((size, p)))[0] for size in (n, p))
    X = left * np.geomspace(1, 10.0 ** -random.integers(2, 17), p) @ right.T
    y = left @ random.standard_normal(p) if seed % 2 else X @ random.standard_normal(p)
    y += random.choice([0, 1e-7, 0.1]) * random.standard_normal(n)
    return X, y, int(random.integers(1, p + 1)), {"rho": float(random.choice([0, 0, 1e-14]))}


@pytest.mark.parametrize("family", [awkward, ill_conditioned])
@pytest.mark.parametrize("seed", range(60))
def test_small_problems(family, seed):
    X, y, k, options = family(seed)
    round_trip(X, y, k, gap=[1e-6, 0.0, 0.05][seed % 3], **options)
    round_trip(X, y, k, node_limit=seed % 7, **options)


@pytest.mark.parametrize("seed", range(12))
def test_larger_problems(seed):
    X, y, k, options = larger(seed)
    for node_limit in (1, 30, 3000):
        round_trip(X, y, k, node_limit=node_limit, **options)


def test_threads_runners_up_and_no_time(tmp_path):
    X, y, k, options = larger(0)
    round_trip(X, y, k, n_jobs=2, **options)
    round_trip(X, y, k, n_best=3, **options)
    result = pickle.loads(pickle.dumps(round_trip(X, y, k, time_limit=0, **options)))
    result.proof.save(tmp_path / "proof")
    assert verify(X, y, tmp_path / "proof").valid


def test_nothing_to_explain():
    X = np.random.default_rng(0).standard_normal((9, 6))
    for matrix, y in (
        (X, np.zeros(9)),
        (X, X[:, 2] - X[:, 4]),
        (0 * X, X[:, 0]),
        (X[:1], X[0, :1]),
    ):
        for k in (0, 2, 99):
            assert round_trip(matrix, y, k).status == "optimal"
