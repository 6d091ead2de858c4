"""Files of the kinds seen in bug reports give the right model, and a proof that checks."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import shared

INPUTS = Path(__file__).parents[1] / "tables" / "inputs"
CASES = list(csv.DictReader((INPUTS / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_an_ordinary_file(case, run, tmp_path):
    data, proof, model = INPUTS / case["file"], tmp_path / "proof", tmp_path / "model.json"
    flags = [*case["flags"].split(), "--proof", proof, "--save", model]
    fit = run("fit", data, "-k", 1, "--json", *flags).json
    assert (fit["selected"], fit["rows_used"]) == ([case["selected"]], int(case["rows_used"]))
    assert fit["rss"] == pytest.approx(float(case["rss"]), rel=1e-7)
    assert run("verify", proof, data).status == 0
    assert f"14 rows with a known y: RSS {fit['rss']:,.6g}," in run("predict", model, data).err


def test_a_released_model_and_its_proof_still_hold(run):
    released, data = shared("released/6faf8fc"), shared("data/hitters.csv")
    now = run("predict", released / "hitters.model.json", data).out.splitlines()
    then = (released / "hitters.predictions.csv").read_text().splitlines()
    assert now[0] == then[0]
    assert np.loadtxt(now[1:], delimiter=",") == pytest.approx(
        np.loadtxt(then[1:], delimiter=","), rel=1e-13
    )
    assert run("verify", released / "hitters.proof", data).status == 0


def test_a_second_target_is_refused(run, houses):
    assert "one target" in run("fit", houses, "--target", "price", "--target", "age").error


def test_the_flags_for_comments_markers_and_candidates(run, tmp_path):
    (tmp_path / "t.csv").write_text("id,g,y\n1,NA,1\n!2,EU,9\n3,EU,2\n4,NA,4\n5,EU,7\n")
    flags = ["--comment", "!", "--not-na", "NA", "--candidate", "id"]
    fit = run("fit", tmp_path / "t.csv", "--target", "y", "-k", 2, "--json", *flags).json
    assert (list(fit["coefficients"]), fit["rows_used"]) == (["id", "g=NA"], 4)
