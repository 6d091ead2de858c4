"""Whatever point is proposed, the checker's bound is not above the best fit."""

import numpy as np
import pytest
from likelihood_reference import best_fit, draw_target
from search.test_families_and_rules import EVERY_FAMILY, state
from support import verify_rows

from exactsubset.proof.likelihood.checker import LikelihoodChecker
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings


def checker_of(X, y, options, monkeypatch):
    problem, found = state(X, y, 1, options, None), []
    with open_session(problem, Settings(proof=True)) as session:
        proof = session.solve([problem])[0].result.proof
    start = LikelihoodChecker.__init__
    monkeypatch.setattr(
        LikelihoodChecker, "__init__", lambda self, *a: (found.append(self), start(self, *a))[1]
    )
    assert verify_rows(X, y, proof, options["weights"]).optimal
    return found[0]


def spoilt(point, random):
    """Near the honest point and far from it, in all its entries or in a few."""
    size = 10.0 ** random.uniform(-4, 0.5)
    noise = size * random.standard_normal(point.shape) * (random.random(point.shape) < size**-0.5)
    point = point * np.exp(noise) if random.random() < 0.6 else point + noise
    if random.random() < 0.2:
        point.flat[random.integers(point.size, size=3)] = random.choice(
            [0, 1, -1, 1e300, 1e-320, np.inf, np.nan]
        )
    return point


@pytest.mark.parametrize("rho", [0.0, 3.0])
@pytest.mark.parametrize("family", EVERY_FAMILY[1:])
def test_no_point_gives_a_bound_above_the_best_fit(family, rho, monkeypatch):
    random, columns, n_finite = np.random.default_rng(len(family)), np.arange(3), 0
    X = random.standard_normal((50, 3))
    y = draw_target(random, family, 0.7 * X[:, 0] - 0.4 * X[:, 1])
    # With no intercept a ridge takes up every product, so that any point in range gives a bound.
    options = {"weights": random.uniform(0.5, 2, 50), "rho": rho}
    options["intercept"] = not rho or family == "ordinal"
    checker = checker_of(X, y, options | {"family": family}, monkeypatch)
    best = best_fit(family, X, y, **options)[0] / checker.claim.scale
    honest = checker._proposer.fit(columns)[0]
    assert checker._bound(honest, columns) == pytest.approx(best, 1e-8)
    others = [checker._proposer.fit(columns[:k])[0] for k in range(3)]
    for _ in range(300):
        share = random.choice([0, 0, random.uniform(-1, 2)])
        point = honest + share * (others[random.integers(3)] - honest)
        bound = checker._bound(point if share else spoilt(point, random), columns)
        assert bound <= best * (1 + 1e-9)
        n_finite += bound > 0
    assert n_finite > 10 or not rho
