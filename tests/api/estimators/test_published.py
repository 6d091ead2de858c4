import json

import numpy as np
import pandas as pd
import pytest
from support import shared

from exactsubset import BestSubsetRegressor, BestSubsetRegressorIC


@pytest.mark.parametrize(("criterion", "size"), [("bic", 6), ("cp", 10), ("adjr2", 11)])
def test_hitters_matches_regsubsets(criterion, size):
    players = pd.read_csv(shared("data/hitters.csv")).dropna()
    X = pd.get_dummies(players.drop(columns="Salary"), drop_first=True, prefix_sep="")
    model = BestSubsetRegressorIC(criterion=criterion).fit(X, players["Salary"])
    assert (model.k_, model.proved_) == (size, True)
    reference = json.loads(shared("data/reference_hitters.json").read_text())
    for entry in reference["hitters"]["by_size"]:
        assert set(X.columns[model.path_[entry["k"]].support]) == set(entry["support"])
        assert model.rss_path_[entry["k"]] == pytest.approx(entry["rss"], abs=1)


def test_prostate_matches_table_3_3_of_the_elements_of_statistical_learning():
    men = pd.read_csv(shared("data/prostate.csv"))
    train, y, X = men["train"] == "T", men["lpsa"], men.drop(columns=["train", "lpsa"])
    X = (X - X.mean()) / X.std()
    model = BestSubsetRegressor(2).fit(X[train], y[train])
    assert list(model.get_feature_names_out()) == ["lcavol", "lweight"]
    assert model.coef_[model.support_] == pytest.approx([0.740, 0.316], abs=5e-4)
    assert model.intercept_ == pytest.approx(2.477, abs=5e-4)
    assert np.mean((y[~train] - model.predict(X[~train])) ** 2) == pytest.approx(0.492, abs=5e-4)
