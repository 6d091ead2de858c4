"""The prediction benchmark sets each model beside the lasso on the same held-out rows."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1]))

from benchmarks import prediction


@pytest.mark.filterwarnings("ignore")
def test_curves_beat_the_lasso_on_a_curved_target(capsys):
    X, y = prediction.read(prediction.GENERATED, False)
    models = ["lasso", "curves"]
    scores = {model: prediction.score(model, X, y, False, 0, 600, False) for model in models}
    prediction.summarise(models, {"generated": scores})
    assert scores["curves"].error < 0.8 * scores["lasso"].error
    assert (
        f"| curves | {scores['curves'].error / scores['lasso'].error:.3f} |"
        in capsys.readouterr().out
    )
