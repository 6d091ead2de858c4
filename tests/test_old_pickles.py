"""What earlier releases pickled still works, and what is pickled now holds little that can move."""

import gzip
import importlib
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures.make_pickles import cases, tables
from sklearn.base import clone
from support import shared

from exactsubset import BestSubsetRegressor, fit, verify
from exactsubset.api.estimators import base

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of scikit-learn's version too
KEPT = pickle.loads(
    gzip.decompress((Path(__file__).parent / "fixtures/007ff21.pickle.gz").read_bytes())
)


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case[0])
def test_the_second_releases_estimators_predict_verify_and_refit(case):
    name, fresh, X, y, more = case
    data, predictions, score = KEPT[name]
    old = pickle.loads(data)
    assert old.get_params() == fresh.get_params()
    for one in (old, again(old), clone(old).fit(X, y, **more), again(old).fit(X, y, **more)):
        assert one.predict(X).tolist() == pytest.approx(predictions)
        assert one.score(X, y) == pytest.approx(score)
        assert one.verify(X, y, **more).optimal
        assert not one.verify(X, y[::-1], **more).valid


@pytest.mark.parametrize("case", list(tables()), ids=lambda case: case[0])
def test_the_second_releases_models_predict_and_keep_their_record(case):
    name, table, options = case
    data, predictions, record = KEPT[name]
    old, new = pickle.loads(data), fit(table, **options)
    assert old.to_dict() == again(old).to_dict() == old.to_dict() | record  # fields may be added
    for one in (old, again(old), new, again(new)):
        np.testing.assert_allclose(
            [one.predict(table), one.predict(table, average=True)], predictions, 1e-6
        )
        assert (one.selected, one.proved) == (record["selected"], True)
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(new)) if isinstance(text, str)}
    modules = {text for text in texts if text.startswith(("exactsubset.", "numpy"))}
    assert modules == {"exactsubset.api.model"}


def test_the_second_releases_own_file():
    table = pd.read_csv(shared("tables/heart.csv"))
    *classifiers, model = pickle.loads(shared("released/007ff21/estimators.pickle").read_bytes())
    chances = [one.predict_proba(table.drop(columns="chd"))[0, 1] for one in classifiers]
    expected = [0.708572, 0.689339, 0.677969, 0.689339]
    assert [*chances, model.predict(table)[0]] == pytest.approx(expected, abs=1e-6)


def test_no_other_module_is_made_up():
    for name in ("exactsubset.estimators.nothing", "exactsubset.nothing", "estimators"):
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module(name)


def test_the_first_releases_pickles_predict_and_refit():
    players = pd.read_csv(shared("data/hitters.csv")).dropna()
    X = pd.get_dummies(players.drop(columns="Salary"), drop_first=True).to_numpy(float)
    y = players["Salary"]
    saved = pickle.loads(shared("released/6faf8fc/estimators.pickle").read_bytes())
    models = saved.values() if isinstance(saved, dict) else saved
    for model, score in zip(models, [0.514123, 0.508715, 0.528557], strict=True):
        again = clone(model).fit(X, y)
        for one in (model, pickle.loads(pickle.dumps(model)), again):
            assert one.score(X, y) == pytest.approx(score, abs=1e-6)
            assert one.transform(X).shape[1] == len(one.selected_)
        assert {name for name in vars(again) if name.endswith("_")} <= vars(model).keys()
        assert repr(model) == repr(again)


def test_a_pickle_from_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(base, "PICKLE_VERSION", 99)
        data = pickle.dumps(BestSubsetRegressor())
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        pickle.loads(data)


def test_a_pickled_reference_to_verify_loads():
    assert pickle.loads(b"cexactsubset.proof.verification\nverify\n.") is verify
