"""The table of sizes: lazy, monotone, and proved from the small sizes up."""

import pickle

import numpy as np
import pytest
from family_samples import sample
from likelihood_reference import ranking
from stating import Stated, select

from exactsubset.problem.data import make_rows
from exactsubset.problem.region import Constraint
from exactsubset.problem.rules import make_rules
from exactsubset.search.settings import Settings
from exactsubset.selection import selecting, sizes
from exactsubset.selection.specification import Method, Specification
from exactsubset.verifying import verify_data


def test_it_is_searched_once_at_its_first_use_on_the_rows_as_they_were(monkeypatch):
    calls, search = [], sizes.SizeTable.search
    monkeypatch.setattr(sizes.SizeTable, "search", lambda *own: calls.append(1) or search(*own))
    X, y = sample("gaussian", 0)
    selection, total = select(make_rows(X, y), Method(), Stated(intercept=False)), y @ y
    assert selection.sizes
    assert not calls
    X[:], y[:] = 1, 2
    assert selection.sizes[0].deviance == pytest.approx(total)
    assert [one.k for one in pickle.loads(pickle.dumps(selection.sizes))] == list(range(6))
    assert calls == [1]


def test_a_large_table_that_has_changed_is_refused(monkeypatch):
    monkeypatch.setattr(selecting, "_MOST_COPIED", 0)
    X, y = sample("gaussian", 0)
    selection = select(make_rows(X, y), Method(), Stated(intercept=False))
    X *= 2
    with pytest.raises(RuntimeError, match="X has changed since the fit"):
        len(selection.sizes)


def test_on_wide_data_a_brief_table_is_short_and_monotone_and_proves_the_small_sizes():
    X, y = sample("gaussian", 1, n=60, p=300)
    table = select(make_rows(X, y), Method(brief=True, k_max=2), Stated()).sizes
    assert [one.result.gap for one in table] == pytest.approx([0, 0, 0], abs=1e-6)
    selection = select(make_rows(X, y), Method(brief=True), Stated(), Settings(node_limit=300))
    assert len(selection.sizes) <= max(11, selection.model.k + 6)
    assert (np.diff([one.deviance for one in selection.sizes]) <= 1e-9).all()


@pytest.mark.parametrize("family", ["gamma", "multinomial", "ordinal", "cox"])
def test_the_choice_and_every_size_in_the_newer_families(family):
    X, y = sample(family, 2, n=60, p=4)
    selection = select(make_rows(X, y), Method(criterion="bic"), Stated(family=family))
    options = {"groups": np.arange(4), "family": family, "intercept": True}
    assert selection.model.score == pytest.approx(ranking(X, y, None, options, "bic")[0][0])
    fits = ranking(X, y, None, options)
    for k, model in enumerate(selection.sizes):
        assert model.objective == pytest.approx(min(fit for fit, size in fits if size <= k))


@pytest.mark.parametrize("method", [Method(k=2), Method(), Method(folds=3)])
def test_a_negative_binomial_model_has_its_own_theta(method):
    from statsmodels.api import NegativeBinomial, add_constant

    X, y = sample("negbin", 3, n=200, p=4)
    selection = select(make_rows(X, y), method, Stated(family="negbin"))
    fit = NegativeBinomial(y, add_constant(X[:, selection.model.support])).fit(disp=0)
    assert selection.problem.loss.theta == pytest.approx(1 / fit.params[-1], rel=1e-3)
    assert selection.model.n_parameters == len(fit.params)


@pytest.mark.parametrize(
    "method", [Method(criterion="cp"), Method(folds=3), Method(tuned=True, folds=3)]
)
def test_a_size_that_cannot_meet_the_constraints_has_no_row_and_never_wins(method):
    rows = make_rows(*sample("gaussian", 4))
    rules = make_rules(5, bounds=(0.3, 0.4), constraints=Constraint(np.ones((1, 5)), [1], [1]))
    selection = selecting.select(rows, method, Specification(rules), Settings(proof=True))
    assert selection.model.coef.sum() == pytest.approx(1)
    assert [one is None for one in selection.sizes[:4]] == [True, True, True, False]
    assert verify_data(rows, selection.model.result.proof).valid
