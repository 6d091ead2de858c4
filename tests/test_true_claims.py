"""Data on which a claim is easily false, and the properties that such faults break."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from proof.prover import pack, record, unpack
from support import awkward_table, enumerate_subsets

from exactsubset import BestSubsetRegressor, BestSubsetRegressorIC, certify, relax, solve, verify
from exactsubset.search.tree.tape import Tape

FILES = Path(__file__).parent / "unsound"


def load(name):
    table = np.loadtxt(FILES / name, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def test_a_timestamp_does_not_make_other_columns_dependent():
    arguments = ["fit", FILES / "years.csv", "--target", "y", "-k", "5", "--json"]
    run = subprocess.run([sys.executable, "-m", "exactsubset", *arguments], capture_output=True)
    assert json.loads(run.stdout)["rss"] == pytest.approx(0.0193, abs=1e-4)


def test_a_large_mean_does_not_hide_the_best_subset():
    X, y = load("large_mean.csv")
    result = solve(X, y, 5, proof=True)
    assert (result.status, list(result.support)) == ("optimal", [0, 2, 4, 5, 7])
    assert result.objective == pytest.approx(38.3938, abs=1e-4)
    assert verify(X, y, result.proof).optimal
    assert not verify(X, y, FILES / "large_mean.proof").optimal
    worse = [0, 1, 3, 6, 8]
    assert not certify(X, y, worse).exact
    relaxed = relax(X, y, 5)
    assert relaxed.support_gap >= 1 - 38.3938 / relaxed.objective - 1e-6


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-9, 1e-7])
def test_a_nearly_perfect_fit_is_searched_and_a_perfect_one_is_optimal(noise):
    random = np.random.default_rng(0)
    X, rest = random.standard_normal((60, 22)), random.standard_normal(60)
    rest += X[:, 5] - X[:, 9]
    y = X[:, :2] @ [3.0, -2.0] + noise * rest
    result = solve(X, y, 4, proof=True)
    checked = verify(X, y, result.proof)
    assert (result.status, checked.optimal) == ("optimal", True)
    assert ("absolute slack" in checked.reason) == (checked.slack > 0)
    if noise:
        assert tuple(result.support) == enumerate_subsets(X, rest, 4, include=[0, 1])[0][1]
    else:
        assert checked.slack > 0
        assert list(BestSubsetRegressorIC().fit(X, y).support_) == [0, 1]


def test_errors_do_not_multiply_along_a_chain_of_redundant_columns():
    assert not verify(*load("chain.csv"), FILES / "chain.proof").valid


@pytest.mark.parametrize("second", ["redundant", "precise", "dependences"])
def test_no_instruction_continues_a_chain(tmp_path, second):
    """Column 2 follows from 0 and 1, and 4 from 2 and 3. Together those move column 4 by 1e-6."""
    random = np.random.default_rng(1)
    a, b, c, hidden = np.linalg.qr(random.standard_normal((30, 4)))[0].T
    moved = b + 1e-11 * hidden
    X = np.column_stack([a, a + 1e-5 * b, moved, b + 1e-5 * c, c - 1e-6 * hidden, c])
    y, groups = hidden + 0.02 * random.standard_normal(30), [0] * 6
    best = solve(X, y, 1, groups=groups, proof=True)
    assert best.objective < 0.02
    best.proof.save(tmp_path / "proof")
    tape, declared = Tape(), [[4, [2, 3]], [2, [0, 1]]] * (second == "dependences")
    if not declared:
        tape.redundant(4, [2, 3])
    if second == "redundant":
        tape.redundant(2, [0, 1])
    tape.precise()
    tape.close()
    claim = {"support": [], "coef": [], "objective": 0.5 * y @ y, "lower_bound": 0.3}
    header = unpack(tmp_path / "proof")[0]
    forged = pack(tmp_path / "proof", header, record(tape), dependences=declared, **claim)
    checked = verify(X, y, forged)
    assert not checked.valid
    assert "column 4 is not a combination of the columns given." not in checked.reason


@pytest.mark.parametrize("k", [3, None])
def test_one_more_column_never_makes_a_proved_optimum_worse(k):
    for seed in range(40):
        X, y, groups, weights = awkward_table(seed)
        random = np.random.default_rng(seed)
        extra = [1.7e9 + random.integers(0, 3000, len(y)), X[:, 0] + 1e7, X.sum(axis=1)][seed % 3]
        values = []
        for matrix, labels in ((X, groups), (np.column_stack([X, extra]), [*groups, -1])):
            model = (
                BestSubsetRegressor(k, groups=labels)
                if k
                else BestSubsetRegressorIC(3, groups=labels)
            )
            fitted = quietly(model, matrix, y, weights)
            assert fitted.proved_
            values.append(fitted.rss_ if k else fitted.criterion_value_)
        assert values[1] <= values[0] + 1e-6 * abs(values[0]) + 1e-12, seed


@pytest.mark.parametrize("k", [3, None])
def test_shifting_and_rescaling_never_change_the_subset(k):
    for seed in range(40):
        X, y, groups, weights = awkward_table(seed)
        random = np.random.default_rng(seed)
        shifts = random.choice([0, 1, -300, 1e4], X.shape[1])
        moved = (X + shifts) * 10.0 ** random.integers(-6, 7, X.shape[1])
        model = (
            BestSubsetRegressor(k, groups=groups) if k else BestSubsetRegressorIC(3, groups=groups)
        )
        first = quietly(model, X, y, weights)
        plain, predictions = list(first.support_), first.predict(X)
        again = quietly(model, moved, y + 1e6 * (seed % 2), weights)
        assert again.predict(moved) - 1e6 * (seed % 2) == pytest.approx(predictions, abs=1e-4), seed
        assert list(again.support_) == plain, seed


def quietly(model, X, y, weights):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(X, y, weights)
