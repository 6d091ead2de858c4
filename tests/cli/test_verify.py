import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import exactsubset
from exactsubset.model.proofs import KEY, Preparation
from exactsubset.tables.api import read_table
from exactsubset.tables.options import TableOptions


@pytest.fixture
def prove(run, tmp_path):
    def prove(data, *flags, target="price"):
        path = tmp_path / "fit.proof"
        outcome = run("fit", data, "--target", target, "--proof", path, "--json", *flags)
        return path, outcome.json, outcome.err

    return prove


@pytest.mark.parametrize(
    "flags",
    [
        "-k 0",
        "-k 3",
        "-k 3 --ridge 0.3 --include lot --ignore age",
        "-k 2 --weights lot --n-best 3",
        "--criterion aic",
        "--cv 3 --ridge 0,0.1",
        "-k 3 --stream",
        "--cv 3 --seed 5 --stream --weights lot",
    ],
)
def test_a_fits_proof_verifies(run, prove, houses, flags):
    path, fit, notices = prove(houses, *flags.split())
    checked = run("verify", path, houses, "--json").json
    assert checked["optimal"]
    for name in ("k", "selected", "ridge", "rows_used"):
        assert checked[name] == fit[name]
    assert checked["objective"] == pytest.approx(fit["objective"])
    for said in (notices, run("verify", path, houses).out):
        assert ("not the choice" in said) == ("--cv" in flags)


def test_verify_spells_out_the_problem(run, prove, write_table, house_columns):
    house_columns["age"] = ["", *house_columns["age"][1:]]
    house_columns["price"] = [*house_columns["price"][:-1], "-999"]
    data = write_table(house_columns)
    flags = "-k 3 --ridge 0.25 --include noise --ignore area --weights lot --missing fill --na -999"
    shown = run("verify", prove(data, *flags.split())[0], data).out
    for line in (
        "target +price",
        "size +at most 3 columns",
        "candidates +4: noise, zone, age, rooms",
        "not candidates +area",
        "forced in +noise",
        "ridge +0.25",
        "rows +89 of 90",
        "weights +lot",
        r"as categories +zone \(3 levels\)",
        "gaps filled .* age with",
        "read with +--na -999",
        "The proof is valid. Proved best: .* that includes noise has a lower penalised RSS",
    ):
        assert re.search(f"^{line}", shown, re.M), line


@pytest.mark.parametrize(
    ("size", "words"), [("-k 25", "At most "), ("--criterion aic --k-max 12", "is not proved")]
)
def test_a_search_cut_short_proves_only_its_bound(run, prove, hard, size, words):
    path, fit, _ = prove(hard, *size.split(), "--node-limit", 2, target="y")
    checked = run("verify", path, hard, "--json").json
    assert not checked["optimal"]
    assert checked["k"] == fit["k"]
    assert words in checked["conclusion"]


def test_other_data_is_rejected(run, prove, houses, write_table, house_columns):
    path = prove(houses, "-k", 2)[0]
    changed = house_columns | {"noise": house_columns["noise"] + 0.001 * (np.arange(90) == 7)}
    shorter = {name: values[1:] for name, values in house_columns.items()}
    narrower = {name: values for name, values in house_columns.items() if name != "lot"}
    for columns, words in ((changed, "other data"), (shorter, "other data"), (narrower, "'lot'")):
        outcome = run("verify", path, write_table(columns))
        assert outcome.status == 1
        assert words in outcome.out


def test_damage_is_rejected_and_other_files_are_no_proofs(run, prove, houses, tmp_path):
    path = prove(houses, "-k", 2)[0]
    assert "absent.csv" in run("verify", path, tmp_path / "absent.csv").error
    assert "absent" in run("verify", tmp_path / "absent", houses).error
    assert "proof" in run("verify", houses, path).error
    whole = path.read_bytes()
    for damaged in (whole[:-9], whole.replace(b'"k":2', b'"k":3')):
        path.write_bytes(damaged)
        outcome = run("verify", path, houses, "--json")
        assert (outcome.status, json.loads(outcome.out)["valid"]) == (1, False)


@pytest.fixture
def forge(run, houses, tmp_path):
    """Verifies a sound proof of other settings than fit's, or with an altered preparation."""

    def forge(alter=lambda metadata: None, ignore=(), curves=False, **options):
        table = read_table(houses, TableOptions("price", ignore=ignore, curves=curves))
        first = table.recipe.owners.index
        bends = [(first(bend), first(line)) for bend, line in table.recipe.bends.items()]
        options = {"groups": table.recipe.groups, "requires": bends} | options
        proof = exactsubset.solve(
            table.data.X, table.data.y, 2, intercept=True, proof=True, **options
        ).proof
        metadata = Preparation(table.recipe, False, None, 0, False).to_metadata()
        alter(metadata)
        proof.save(tmp_path / "forged.proof", metadata)
        return run("verify", tmp_path / "forged.proof", houses)

    return forge


def test_settings_that_narrow_the_search_are_rejected(forge):
    assert forge().status == 0
    for options in ({"exclude": [0]}, {"groups": [0, 0, 1, 1, 2, 3, 4]}, {"groups": None}):
        assert forge(**options).status == 1


def test_no_limit_on_curves_or_coefficients_goes_untold(forge):
    assert re.search("^size +any$.*^rule +at most 2 of area, ", forge(curves=True).out, re.M | re.S)
    assert "no curve for area" in forge(curves=True, exclude=[1]).out
    assert "without its column" in forge(curves=True, requires=[]).out
    assert "charges for a curve" in forge(curves=True, budget=9).out
    low = [-np.inf, -np.inf, 1.0, *[-np.inf] * 4]
    assert "of at least 1 for any chosen of zone=north" in forge(bounds=(low, np.inf)).out
    for matrix, least in (([1, 0, 0, 0, 0, 0, 0], 0), (np.ones(7), -1)):
        assert "constraints that" in forge(constraints=LinearConstraint(matrix, least, 0)).out


def test_a_column_cannot_be_left_out_in_silence(forge):
    outcome = forge(lambda metadata: metadata[KEY]["recipe"].update(set_aside=[]), ignore=["area"])
    assert outcome.status == 1 or re.search("^not candidates +area$", outcome.out, re.M)


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (dict.clear, "exactsubset.verify"),
        (lambda metadata: metadata.update({KEY: []}), "damaged"),
        (lambda metadata: metadata[KEY].update(version=3), "upgrade"),
        (lambda metadata: metadata[KEY].update(folds="3", streamed=True), "damaged"),
        (lambda metadata: metadata[KEY].update(folds=91, streamed=True), "folds"),
        (lambda metadata: metadata[KEY].update(recipe={}), "damaged"),
    ],
)
def test_a_bad_record_of_the_preparation(forge, alter, words):
    outcome = forge(alter)
    assert outcome.status == 1
    assert words in outcome.out


def test_a_released_holdout_of_counts_still_verifies(run):
    """That release held out whole rows."""
    fixtures = Path(__file__).parent / "fixtures"
    checked = run("verify", fixtures / "counts-v2.proof", fixtures / "counts.csv", "--json").json
    assert (checked["optimal"], checked["rows_used"]) == (True, 18)


def test_a_version_1_proof_still_verifies(run):
    fixtures = Path(__file__).parent / "fixtures"
    checked = run("verify", fixtures / "plants-v1.proof", fixtures / "plants.csv", "--json").json
    assert (checked["optimal"], checked["selected"]) == (True, ["water", "soil"])


def test_a_proof_says_whether_its_weights_were_rescaled(run, prove, write_table):
    random = np.random.default_rng(0)
    x, counts = random.standard_normal(40), random.integers(1, 9, 40)
    data = write_table({"x": x, "w": counts, "y": random.poisson(np.exp(x))})
    for kind in ("counts", "relative"):
        flags = f"-k 1 --family poisson --weights w --weights-are {kind}".split()
        shown = run("verify", prove(data, *flags, target="y")[0], data).out
        assert "The proof is valid" in shown
        assert ("divided by their mean" in shown) == (kind == "relative")
