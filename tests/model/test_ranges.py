import io

import numpy as np
import pandas as pd
import pytest
from patients import TARGETS, patients

import exactsubset

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")


@pytest.mark.parametrize(
    ("family", "source"),
    [
        ("gaussian", {"assess": 5}),
        ("poisson", {"assess": 3}),
        ("negbin", {"holdout": 0.5}),
        ("gamma", {"holdout": 0.5}),
    ],
)
def test_ranges_cover_their_share_of_new_rows(family, source):
    """Every model here is wrong: it lacks the curve, and the counts are not Poisson's."""
    new, shares = patients(family, 3000, 99), []
    outcome = new[TARGETS[family]["target"]]
    for seed in range(4):
        model = exactsubset.fit(patients(family, 400, seed), **TARGETS[family], **source)
        mean, low, high = model.predict(new, range=0.9).T
        assert (mean == model.predict(new)).all()
        shares.append(((low <= outcome) & (outcome <= high)).mean())
    assert 0.87 <= np.mean(shares) <= 0.93


def test_a_saved_model_needs_held_out_errors_and_a_fresh_one_finds_them(run, houses, tmp_path):
    model = exactsubset.fit(houses, "price", save=tmp_path / "m")
    assert "--assess 10" in run("predict", tmp_path / "m", houses, "--range", 0.9).error
    expected = model.predict(houses, range=0.8)
    model.save(tmp_path / "m")
    written = pd.read_csv(io.StringIO(run("predict", tmp_path / "m", houses, "--range", 0.8).out))
    assert written[["prediction", "low", "high"]].to_numpy() == pytest.approx(expected)
    assert "at most 0.97" in run("predict", tmp_path / "m", houses, "--range", 0.99).error
    assert "between 0 and 1" in run("predict", tmp_path / "m", houses, "--range", 90).error
    with pytest.raises(ValueError, match="--range is for gaussian"):
        exactsubset.fit(houses, "zone", k=1).predict(houses, range=0.9)
