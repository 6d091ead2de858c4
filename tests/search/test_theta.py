"""The negative binomial's search, against statsmodels' fit of every subset at its own θ."""

import itertools

import numpy as np
import pytest
from likelihood_reference import best_fit, draw_target
from statsmodels.discrete.discrete_model import NegativeBinomial

from exactsubset import path, solve, verify


@pytest.mark.parametrize("seed", range(3))
def test_the_subset_is_the_likeliest_at_its_own_theta(seed):
    random = np.random.default_rng(seed)
    X = random.standard_normal((150, 5)) + 0.5 * random.standard_normal((150, 1))
    y = draw_target(random, "negbin", 1 + X @ [0.5, -0.3, 0.25, 0.2, 0])
    fits = {
        subset: NegativeBinomial(y, np.column_stack([np.ones(150), X[:, subset]])).fit(
            disp=0, maxiter=200, gtol=1e-8
        )
        for subset in itertools.combinations(range(5), 2)
    }
    best = max(fits, key=lambda subset: fits[subset].llf)
    result = solve(X, y, 2, family="negbin", intercept=True, proof=True)
    assert tuple(result.support) == best
    found = [result.intercept, *result.coef[result.support], 1 / result.theta]
    assert found == pytest.approx(fits[best].params, abs=1e-4)
    checked = verify(X, y, result.proof)
    assert (checked.optimal, checked.theta) == (True, result.theta)
    assert path(X, y, 2, family="negbin", intercept=True)[2].theta == pytest.approx(result.theta)


def test_counts_that_are_not_overdispersed_give_the_poisson_fit():
    random = np.random.default_rng(0)
    X = random.standard_normal((200, 4))
    y = random.binomial(6, 1 / (1 + np.exp(-X[:, 1]))) * 1.0
    ours, poisson = (solve(X, y, 1, family=f, intercept=True) for f in ("negbin", "poisson"))
    assert ours.status == "optimal"
    assert ours.theta > 1e4
    assert ours.coef == pytest.approx(poisson.coef, abs=1e-4)


@pytest.mark.parametrize("size", [1e9, 1e17])
def test_large_counts_do_not_cancel(size):
    """Counts far above θ have θ times the gamma deviance."""
    random = np.random.default_rng(0)
    X = random.standard_normal((40, 4))
    y = np.round(size * np.exp(X[:, 0]) * random.gamma(2.0, 0.5, 40))
    result = solve(X, y, 2, family="negbin", intercept=True, proof=True)
    fit = best_fit("gamma", X[:, result.support], y / size)[0]
    assert result.objective == pytest.approx(result.theta * fit, 1e-6)
    checked = verify(X, y, result.proof)
    assert checked.valid, checked.reason
    assert checked.optimal == (result.status == "optimal")
