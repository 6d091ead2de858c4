import pickle

import pandas as pd
import pytest
from sklearn.base import clone
from support import shared

from exactsubset import BestSubsetRegressor
from exactsubset.api.estimators import base


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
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
