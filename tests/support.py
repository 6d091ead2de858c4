"""Independent references and data shared by the tests."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name):
    """A file of the shared folder beside the checkout; skips the test where it is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return SHARED / name


def verify_rows(X, y, proof, weights=None, offset=None):
    """As `verify`, for rows with weights or an offset."""
    from exactsubset.problem.data import make_rows
    from exactsubset.verifying import verify_data

    return verify_data(make_rows(X, y, weights, offset), proof)


@contextmanager
def local_client(n_workers, processes=False):
    """A client of a new Dask cluster on the loopback interface; skips the test without Dask."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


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


def awkward_problem(seed):
    """X, y, k and options of a small problem with some of the flaws that real data has."""
    random = np.random.default_rng(seed)
    p = int(random.integers(2, 13))
    n = int(random.choice([3, max(p - 2, 2), p + 1, 3 * p, 60]))
    X = random.standard_normal((n, p))
    X += random.choice([0, 1, 5]) * random.standard_normal((n, 1))
    if random.random() < 0.2:
        X = np.round(X).clip(-1, 1)
    y = X @ (random.standard_normal(p) * (random.random(p) < 0.4))
    y += random.choice([0, 0.05, 1, 1, 3]) * random.standard_normal(n)
    for flaw in random.choice(8, size=random.integers(0, 4)):
        a, b, c = random.integers(p, size=3)
        if flaw < 5:
            X[:, a] = (X[:, b], 0.0, 1.0, -3 * X[:, b], X[:, b] + X[:, c])[flaw]
    rho = float(random.choice([0, 0, 0, 1e-3, 0.3, 20]))
    if random.random() < 0.3:
        X *= 10.0 ** random.uniform(-6, 6, p)
    options = {"rho": rho}
    labels = np.arange(p)
    if random.random() < 0.35:
        labels = options["groups"] = random.integers(max(2, 2 * p // 3), size=p)
    k = int(random.integers(0, min(p, 6) + 2))
    first, second = random.permutation(p)[:2]
    if k and random.random() < 0.25:
        options["include"] = [int(first)]
    if labels[first] != labels[second] and random.random() < 0.25:
        options["exclude"] = [int(second)]
    return X, y, k, options


def correlated_problem(seed, n, p, correlation=0.7, signals=5, noise=1.0):
    """Unit columns whose neighbours are correlated, and a unit y made from a few of them."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    signal = X[:, random.permutation(p)[:signals]].sum(axis=1)
    y = signal + noise * signal.std() * random.standard_normal(n)
    return X / np.linalg.norm(X, axis=0), y / np.linalg.norm(y)


def awkward_table(seed):
    """X, y, groups and weights, with categories, nested ones, full sets of dummies and totals."""
    random = np.random.default_rng([9, seed])
    n, blocks = int(random.choice([14, 30, 60, 150])), []
    while len(blocks) < random.integers(4, 9):
        kind, levels = random.integers(8), random.integers(random.integers(2, 6), size=n)
        dummies = np.eye(levels.max() + 1)[levels]
        numbers = np.round(random.normal(random.choice([0, 40]), 3, (n, 2)), 1)
        blocks += [
            [numbers[:, :1]],
            [numbers[:, :1], numbers[:, :1] + numbers[:, 1:] / 3],
            [dummies[:, 1:] if levels.any() else dummies],
            [dummies],
            [dummies, np.eye(3)[levels // 2][:, 1:]],  # one inside the other
            [column[:, None] for column in dummies.T[:4]],  # each dummy on its own
            [numbers[:, :1], numbers[:, 1:], numbers.sum(axis=1, keepdims=True)],
            [np.column_stack([levels == 0, numbers]), np.column_stack([levels == 0, numbers**2])],
        ][kind]
    blocks = [blocks[i] for i in random.permutation(len(blocks))[:9]]
    X = np.column_stack(blocks).astype(float)
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    strengths = random.choice([0, 0, 0.4, 1.5], len(blocks))[groups] / X.std(axis=0).clip(0.3)
    y = X @ (strengths * random.standard_normal(len(groups))) + random.standard_normal(n)
    weights = [None, None, random.integers(1, 4, n) * 1.0, random.uniform(0.3, 2, n)][seed % 4]
    return X, y, groups, weights


def every_subset(groups, include=(), exclude=()):
    """(number of units that were free to stay out, columns) of every allowed subset."""
    groups = np.asarray(groups)
    forced, banned = set(groups[list(include)]), set(groups[list(exclude)])
    free = [label for label in dict.fromkeys(groups) if label not in forced | banned]
    for size in range(len(free) + 1):
        for extra in itertools.combinations(free, size):
            yield size, np.flatnonzero(np.isin(groups, [*forced, *extra]))
