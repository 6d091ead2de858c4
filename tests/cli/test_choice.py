"""The best model of all by a criterion, and its proof, from the command."""

import re

import numpy as np
import pytest
from proof.prover import pack, unpack
from support import shared


def test_the_loans_table_gets_its_best_model_in_plain_words(run, tmp_path):
    data, proof = shared("tables/loans.csv"), tmp_path / "proof"
    fit = run("fit", data, "--target", "interest_rate", "--proof", proof)
    for outcome in (fit, run("verify", proof, data)):
        words = " ".join(outcome.out.split())
        assert outcome.status == 0
        assert "BIC 12,137.87" in words
        assert "no other subset of any size has a better BIC" in words


def test_dependent_columns_are_named(run, write_table, house_columns):
    data = write_table({"total": house_columns["area"] + house_columns["lot"]} | house_columns)
    notices = " ".join(run("fit", data, "--target", "price", "--json").json["notices"])
    assert re.search(r"exactly dependent: lot \(from total, area\)", notices)


def test_whole_weights_get_a_notice_and_a_flag_says_which_kind(run, write_table, house_columns):
    people = np.random.default_rng(0).integers(5_000, 90_000, 90)
    data = write_table(house_columns | {"people": people})
    divided = write_table(house_columns | {"people": people / people.mean()}, "divided.csv")

    def fit(data, *flags):
        found = run("fit", data, "--target", "price", "--weights", "people", "--json", *flags).json
        return found["selected"], "--weights-are" in " ".join(found["notices"])

    every = [name for name in house_columns if name != "price"]
    assert fit(data) == (every, True)
    assert fit(data, "--weights-are", "counts") == (every, False)
    assert fit(data, "--weights-are", "relative") == fit(divided) != (every, False)
    assert (
        "needs --weights" in run("fit", data, "--target", "price", "--weights-are", "counts").error
    )


@pytest.mark.parametrize(
    ("criterion", "name"),
    [("bic", "n"), ("cp", "variance"), ("adjr2", "total"), ("ebic", "n_free")],
)
def test_a_criterions_constants_must_be_the_tables(run, houses, tmp_path, criterion, name):
    """A stopped search's bound is slack enough to hold under other constants too."""
    proof = tmp_path / "proof"
    run(
        "fit",
        houses,
        "--target",
        "price",
        "--criterion",
        criterion,
        "--node-limit",
        0,
        "--proof",
        proof,
    )
    assert run("verify", proof, houses).status == 0
    header, body = unpack(proof)
    altered = header["criterion"] | {name: header["criterion"][name] - 1}
    outcome = run("verify", pack(proof, header, body, criterion=altered), houses)
    assert outcome.status == 1
    assert f"the criterion's {name!r}" in outcome.out


def test_verify_gives_up_at_its_time_limit(run, houses, tmp_path):
    run("fit", houses, "--target", "price", "--proof", tmp_path / "proof")
    outcome = run("verify", tmp_path / "proof", houses, "--time-limit", 0)
    assert outcome.status == 1
    assert "time limit of 0 s ran out" in outcome.out
