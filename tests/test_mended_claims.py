"""Each false claim that 007ff21 made or accepted, with the right value, and others of its kind."""

import itertools
import math
from pathlib import Path

import hostile
import numpy as np
import pytest
from proof.prover import pack, record, unpack

import exactsubset as es
from exactsubset.search.glm.family import Likelihood
from exactsubset.search.tree.tape import Tape

FILES = Path(__file__).parent / "unsound" / "007ff21"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(name, skip=0):
    data = np.loadtxt(FILES / name, delimiter=",", skiprows=skip)
    return data[:, :-1], data[:, -1]


def test_two_arguments_for_another_subset_cannot_go_round():
    assert es.verify(*table("twin.csv"), FILES / "twin.proof").verdict == "rejected"


@pytest.mark.parametrize("costs", [None, [1, 1, 1, 1], [2, 1, 1, 1], [1, 2, 1, 1]])
@pytest.mark.parametrize("declared", [[], [[0, [1]]], [[1, [0]]]])
def test_no_mix_of_twins_and_dependences_loses_both_twins(costs, declared, tmp_path):
    X, y = table("twin.csv")
    options = {"costs": costs, "budget": 3.0} if costs else {}
    es.solve(X, y, 1, exclude=[0, 1], proof=True, **options).proof.save(tmp_path / "p")
    header = unpack(tmp_path / "p")[0] | {"exclude": [], "dependences": declared}
    for (gone, twin), first in itertools.product([(0, 1), (1, 0)], ["twin", "branch"]):
        tape = Tape()
        if first == "twin":
            tape.redundant(gone, [twin])
        else:
            tape.branch(gone)
            tape.close()
        tape.branch(twin)
        tape.close()
        tape.scan()
        assert not es.verify(X, y, pack(tmp_path / "forged", header, record(tape)))


def test_coefficients_that_cancel_reach_only_what_they_reach_exactly():
    X, y = table("twin.csv")
    checked = es.verify(X, y, FILES / "cancel.proof")
    assert not checked.optimal
    assert not checked.objective < 0.5 * y @ y
    X, y = table("logistic.csv")
    checked = es.verify(X, y, FILES / "cancel_logistic.proof")
    assert not checked.optimal
    assert not checked.objective < len(y) * math.log(2)


def test_coefficients_cannot_fit_the_rounding_of_the_centring(tmp_path):
    parts = np.random.default_rng(0).integers(0, 9, (7, 2)) * 1.0
    X = np.column_stack([parts, parts.sum(axis=1)])
    centred = X - X.mean(axis=0)
    centred -= centred.mean(axis=0)
    y = 1e15 * (centred.astype(np.longdouble) @ [1, 1, -1]).astype(float)
    assert y.any()
    honest = es.solve(X, y, 3, intercept=True, proof=True)
    honest.proof.save(tmp_path / "p")
    claim = {"support": [0, 1, 2], "coef": [1e15, 1e15, -1e15], "objective": 0.0, "lower_bound": 0}
    checked = es.verify(X, y, pack(tmp_path / "p", unpack(tmp_path / "p")[0] | claim, b""))
    assert not checked.objective < honest.lower_bound


def test_a_merit_that_overflows_is_not_optimal():
    X, y = table("twin.csv")
    assert not es.verify(X, y / 1024, FILES / "overflow.proof")


def test_a_criterions_constants_are_recomputed_and_stated():
    X, y = table("twin.csv")
    assert "'variance' is 1000000" in es.verify(X, y, FILES / "cp.proof").reason
    model = es.BestSubsetRegressorIC(criterion="cp", fit_intercept=False, proof=True).fit(X, y)
    checked, rss = model.verify(X, y), np.square(y - X @ np.linalg.lstsq(X, y)[0]).sum()
    assert (checked.n, checked.variance) == pytest.approx((len(y), rss / (len(y) - 3)))
    assert f"σ² = {checked.variance:.8g}" in checked.reason


@pytest.mark.parametrize(
    "rule", [{}, {"signs": [0, 0, 1, 0, 0, 0, 0]}, {"requires": [(2, 6)]}, {"at_most": [([0], 1)]}]
)
def test_a_column_that_adds_no_rank_cannot_lower_the_extended_bic(rule):
    X, y = table("ebic.csv")
    model = es.BestSubsetRegressorIC(criterion="ebic", proof=True, **rule).fit(X, y)
    assert model.criterion_bound_ == pytest.approx(217.1887, abs=1e-3)
    assert model.k_ < 7
    assert model.verify(X, y).optimal


@pytest.mark.parametrize("power", [-240, -100, 100, 250])
def test_the_penalty_and_the_costs_count_only_by_their_product(power):
    X, y = table("twin.csv")
    result = es.solve(X, y, penalty=100 * 10.0**power, costs=[10.0**-power] * 4, proof=True)
    assert result.objective == pytest.approx(115.45913306)
    assert es.verify(X, y, result.proof).optimal


def test_a_penalty_that_float64_cannot_hold_beside_the_fit_is_refused():
    X, y = table("twin.csv")
    with pytest.raises(ValueError, match="rescale"):
        es.solve(X, 1e-100 * y, penalty=1e250, costs=[1e-248] * 4)


def test_a_window_holds_a_model_whose_refit_stalls():
    options = {"family": "binomial", "weights": "w", "criterion": "aic", "within": 7, "k_max": 7}
    window = es.fit(FILES / "window.csv", "y", **options).to_dict()["window"]
    assert ["x0", "x2", "x5", "x6"] in [one["selected"] for one in window["models"]]


def test_a_window_is_not_complete_if_a_poor_fit_is_all_that_leaves_a_model_out(monkeypatch):
    X, y, _, _ = hostile.hostile_problem(2, "binomial", "huge target")
    frame = {f"x{j}": column for j, column in enumerate(X.T)} | {"y": y}
    frame = pytest.importorskip("pandas").DataFrame(frame)
    whole = es.fit(frame, "y", family="binomial", within=6).to_dict()["window"]
    assert whole["complete"]
    second = tuple(int(name[1:]) for name in whole["models"][1]["selected"])
    describe = Likelihood.describe

    def stalled(self, units, columns, kept, fit):
        return describe(self, units, columns, kept, fit + 10.0 * (units == second))

    monkeypatch.setattr(Likelihood, "describe", stalled)
    window = es.fit(frame, "y", family="binomial", within=6).to_dict()["window"]
    assert len(window["models"]) == len(whole["models"]) - 1
    assert not window["complete"]
    assert (
        window["complete_within"]
        <= whole["models"][1]["score"] - whole["models"][0]["score"] + 1e-6
    )


def test_one_huge_cell_does_not_hide_its_column(run, tmp_path):
    outcome = run(
        "fit", FILES / "outlier.csv", "--target", "y", "--json", "--proof", tmp_path / "p"
    )
    assert outcome.json["score"] == pytest.approx(88.4112, abs=1e-3)
    assert "'a' has 1e+14 in row 38" in outcome.err
    assert run("verify", tmp_path / "p", FILES / "outlier.csv", "--json").json["optimal"]


def test_huge_counts_are_not_a_perfect_fit():
    assert es.fit(FILES / "counts.csv", "y", family="poisson").selected == ["a", "b"]


@pytest.mark.parametrize("stream", [False, True])
def test_a_row_of_fill_values_is_not_a_perfect_fit(write_table, stream):
    X = np.random.default_rng(0).normal(size=(50, 3))
    X[:, 2], X[7] = X[:, 2] + X[:, 1], 9.96921e36
    path = write_table(dict(zip("aby", X.T, strict=True)))
    assert not es.fit(path, "y", stream=stream).proved


def test_solve_names_the_cell_that_stands_in_the_way():
    X = np.random.default_rng(0).normal(size=(50, 3))
    X[7] = 1e30
    with pytest.warns(UserWarning, match=r"has 1e\+30 in row 7"):
        assert es.solve(X[:, :2], X[:, 2], 1, intercept=True).status == "numerical_limit"


@pytest.mark.parametrize("flaw", hostile.FLAWS)
@pytest.mark.parametrize("family", hostile.FAMILIES)
def test_hostile_problems_get_no_false_claim_and_no_rejection(family, flaw):
    ends = [hostile.check(seed, family, flaw) for seed in range(4)]
    if flaw in ("separated", "scaled"):
        assert set(ends) == {(True, True)}
