import pickle
import tracemalloc

import numpy as np
import pytest
from note_reference import assert_certificate_holds, awkward_problem, note_gradient, random_problem
from support import enumerate_subsets

from exactsubset import certify, gaussian_ensemble, relax
from exactsubset.relaxations.bisection import Outcome, find_certificate

each_method = pytest.mark.parametrize("method", ["pwg", "dcl"])


@pytest.mark.parametrize(("method", "ridges"), [("pwg", (8, 40)), ("dcl", (0, 0.5, 8))])
def test_a_certificate_exists_just_when_the_value_meets_the_support(method, ridges):
    answers = []
    for seed in range(90):
        X, y = random_problem(seed, [8, 14, 30][seed // 30], 10, correlation=0.3, noise=0.7)
        rho = ridges[seed % len(ridges)]
        result = relax(X, y, 3, rho=rho, method=method)
        for objective, support in enumerate_subsets(X, y, 3, rho)[:2]:
            certificate = certify(X, y, support, rho=rho, method=method)
            assert certificate.decided
            assert certificate.objective == pytest.approx(objective)
            if certificate.exact:
                assert result.lower_bound >= objective * (1 - 1e-7)
                assert objective * (1 - 1e-9) <= certificate.lower_bound <= objective
                assert_certificate_holds(X, y, rho, certificate)
            else:
                assert result.value < objective * (1 - 1e-10)
                assert certificate.lam is None
            answers.append(certificate.exact)
    assert 15 <= sum(answers) <= 80


def test_theorem_1_and_remark_1():
    found = 0
    for seed in range(40):
        X, y, coef = gaussian_ensemble(40, 20, 3, seed=seed)
        g, support = np.abs(note_gradient(X, y, np.flatnonzero(coef), 25.0)), np.flatnonzero(coef)
        pwg = certify(X, y, support, rho=25.0, method="pwg")
        assert pwg.exact == (g[support].min() > g[coef == 0].max())
        if pwg.exact:
            found += 1
            assert g[support].min() > pwg.lam >= g[coef == 0].max()
            dcl = certify(X, y, support, rho=25.0)
            assert dcl.lam == pytest.approx(g[support].min() ** 2)
            assert dcl.d.max() <= 1 + 1e-12
            assert_certificate_holds(X, y, 25.0, dcl)
    assert 5 <= found < 40


def test_exact_means_optimal_on_awkward_problems():
    found = 0
    for seed in range(240):
        X, y, k, rho = awkward_problem(seed)
        ranking = enumerate_subsets(X, y, k, rho)
        for method in ["dcl"] + ["pwg"] * (rho > 0):
            for objective, support in ranking[:2]:
                if certificate := certify(X, y, support, rho=rho, method=method):
                    found += 1
                    assert objective <= ranking[0][0] * (1 + 1e-9) + 1e-12 * (y @ y), seed
                    if k:
                        assert_certificate_holds(X, y, rho, certificate)
    assert found > 100


@pytest.mark.parametrize(("method", "rho"), [("pwg", 1.0), ("dcl", 1.0), ("dcl", 0.0)])
@pytest.mark.parametrize("support", [[], range(8)])
def test_the_empty_and_the_full_support(method, rho, support):
    X, y = random_problem(0)
    certificate = certify(X, y, support, rho=rho, method=method)
    assert certificate.exact
    assert_certificate_holds(X, y, rho, certificate)


@each_method
def test_a_zero_coefficient(method):
    wasted = certify(np.eye(3), [2, 0, 1], [0, 1], rho=1.0, method=method)
    assert (wasted.exact, wasted.columns) == (False, (1,))
    assert "zero coefficient" in wasted.reason
    harmless = certify(np.eye(3), [2, 0, 0], [0, 1], rho=1.0, method=method)
    assert harmless.exact
    assert_certificate_holds(np.eye(3), np.array([2.0, 0, 0]), 1.0, harmless)


def test_ties():
    rotation = np.linalg.qr(random_problem(0, 6, 6)[0])[0]
    y = rotation @ [3, 2, 2, 1, 0, 1]
    for rho in (0.0, 1.0):
        for support in ([0, 1], [0, 2]):
            assert_certificate_holds(rotation, y, rho, certify(rotation, y, support, rho=rho))
        assert not certify(rotation, y + 1e-8 * rotation[:, 2], [0, 1], rho=rho).exact
    twins = certify(rotation[:, [0, 0, 3]], y, [0], rho=1.0, method="pwg")
    assert twins.exact
    assert "tie" in twins.reason


def test_dependent_columns_without_a_ridge():
    X = np.eye(5)[:, [0, 1, 2, 2]]
    assert certify(X, [3, 1, 0, 1, 1], [0]).exact
    refused = certify(X, [3, 1, 0.1, 1, 1], [0])
    assert not refused.exact
    assert "ridge" in refused.reason


def test_what_float64_cannot_settle_is_not_called_exact():
    X, y = random_problem(0, 20, 3)
    X[:, 1] = X[:, 0] + 1e-13 * X[:, 1]
    certificate = certify(X, y, [0, 1, 2])
    assert (certificate.exact, certificate.decided) == (False, False)


def test_wide_data_agrees_with_the_dense_search():
    answers = []
    for seed in range(40):
        X, y, coef = gaussian_ensemble(75, 300, 4, noise=0.5, seed=seed)
        support, rho = np.flatnonzero(coef), 30.0
        certificate = certify(X, y, support, rho=rho)
        gram = X.T @ X + rho * np.eye(300)
        lengths = np.sqrt(np.diag(gram))
        gradient = (X.T @ y - gram @ certificate.coef) / lengths
        gram /= np.outer(lengths, lengths)
        dense = find_certificate(gram, support, certificate.coef * lengths, gradient)
        assert certificate.decided
        assert certificate.exact == (dense.outcome is Outcome.FOUND)
        if certificate.exact:
            assert np.linalg.eigvalsh(gram - np.diag(dense.diagonal))[0] > 0
            assert_certificate_holds(X, y, rho, certificate)
        answers.append(certificate.reason)
    assert sum("Theorem 2" in reason for reason in answers) >= 3
    assert sum("semidefinite" in reason for reason in answers) >= 3


def test_very_wide_data_forms_no_square_matrix():
    X, y, coef = gaussian_ensemble(150, 30_000, 3, noise=1.0, seed=1)
    tracemalloc.start()
    certificate = certify(X, y, np.flatnonzero(coef), rho=30.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert certificate.decided
    assert "semidefinite" in certificate.reason or "Theorem 2" in certificate.reason
    assert peak < X.nbytes


def test_a_certificate_pickles():
    certificate = pickle.loads(pickle.dumps(certify(np.eye(3), [3, 2, 1], [1, 0], rho=1.0)))
    assert certificate.support.tolist() == [0, 1]
    assert not certificate.d.flags.writeable


@pytest.mark.parametrize(
    ("support", "options", "error", "message"),
    [
        ([1, 2, 1], {}, ValueError, "repeats column 1"),
        ([8], {}, ValueError, "columns 0 to 7"),
        ([-1], {}, ValueError, "out of range"),
        ([True, False], {}, TypeError, "mask"),
        (None, {}, TypeError, "list of column numbers"),
        ([0], {"method": "pwg"}, ValueError, "use the method 'dcl'"),
    ],
)
def test_bad_input(support, options, error, message):
    with pytest.raises(error, match=message):
        certify(*random_problem(0), support, **options)
