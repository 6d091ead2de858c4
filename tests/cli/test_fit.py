import itertools
import json
import math
import re
import socket

import numpy as np
import pytest
from support import shared

from exactsubset import BestSubsetRegressorIC

PREDICTORS = ["area", "noise", "zone", "age", "rooms", "lot"]


def reference(columns, names, ridge=0.0, weights=None):
    """(penalised RSS, RSS, intercept, coefficients), from the normal equations."""
    terms = {}
    for name in names:
        if name == "zone":
            terms |= {f"zone={level}": columns[name] == level for level in ("north", "west")}
        else:
            terms[name] = columns[name]
    X, y = np.column_stack(list(terms.values())).astype(float), columns["price"]
    w = np.ones(len(y)) if weights is None else weights
    centred = X - w @ X / w.sum()
    penalty = ridge * (w @ centred**2)
    coef = np.linalg.solve(centred.T * w @ centred + np.diag(penalty), centred.T * w @ y)
    intercept = w @ (y - X @ coef) / w.sum()
    rss = w @ (y - intercept - X @ coef) ** 2
    return rss + penalty @ coef**2, rss, intercept, dict(zip(terms, coef, strict=True))


def ranking(columns, k, **options):
    subsets = itertools.combinations(PREDICTORS, k)
    return sorted(subsets, key=lambda names: reference(columns, names, **options)[0])


@pytest.mark.parametrize("ridge", [0.0, 0.4])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_fit_equals_enumeration(run, write_table, house_columns, ridge, weighted):
    weights = np.random.default_rng(2).uniform(0.5, 3, 90).round(2) if weighted else None
    data = write_table(house_columns | ({"w": weights} if weighted else {}))
    flags = ["--ridge", ridge, "--n-best", 4, *(["--weights", "w"] if weighted else [])]
    fit = run("fit", data, "--target", "price", "-k", 3, "--json", *flags).json

    best, *others = ranking(house_columns, 3, ridge=ridge, weights=weights)
    penalised, rss, intercept, coefficients = reference(house_columns, best, ridge, weights)
    assert (fit["status"], fit["k"], fit["rows_used"]) == ("optimal", 3, 90)
    assert fit["selected"] == list(best)
    assert fit["coefficients"] == pytest.approx(coefficients)
    assert [fit["intercept"], fit["rss"]] == pytest.approx([intercept, rss])
    assert 2 * fit["objective"] == pytest.approx(penalised)
    assert [tuple(other["selected"]) for other in fit["runners_up"]] == others[:3]
    assert ("penalised RSS" in fit["conclusion"]) == bool(ridge)


@pytest.mark.parametrize("constant", [{}, {"c": [7] * 4}])
def test_a_straight_line(run, write_table, constant):
    data = write_table({"x": [1, 2, 3, 4], **constant, "y": [3, 5, 7, 9]})
    for size in (["-k", 1], ["-k", 2], []):
        fit = run("fit", data, "--target", "y", "--json", *size).json
        assert fit["coefficients"] == pytest.approx({"x": 2})
        assert (fit["intercept"], fit["status"]) == (pytest.approx(1), "optimal")


def test_no_columns_predict_the_mean(run, write_table):
    data = write_table({"x": [0.5, 0.1, 0.9], "y": [1, 2, 3]})
    fit = run("fit", data, "--target", "y", "-k", 0, "--json").json
    assert (fit["selected"], fit["coefficients"], fit["intercept"]) == ([], {}, pytest.approx(2))


def test_a_name_with_a_space_is_forced_and_printed(run, write_table, house_columns):
    data = write_table(house_columns | {"dose level": ["very low", "high"] * 45})
    shown = run("fit", data, "--target", "price", "-k", 2, "--include", "dose level").out
    assert re.search(r"dose level=very low +\S+ +against high; forced in", shown)
    assert "no subset of at most 2 columns that includes dose level has a lower RSS" in shown


def test_ignored_columns_stay_out(run, houses):
    flags = ["--ignore", "area,zone", "--ignore", "age"]
    fit = run("fit", houses, "--target", "price", "-k", 9, "--json", *flags).json
    assert fit["selected"] == ["noise", "rooms", "lot"]


@pytest.mark.parametrize("criterion", ["bic", "aic", "cp", "adjr2", "ebic"])
def test_printed_figures_are_the_librarys(run, houses, house_columns, criterion):
    dummies = [house_columns["zone"] == level for level in ("north", "west")]
    X = np.column_stack([*dummies, *(house_columns[n] for n in PREDICTORS if n != "zone")])
    library = BestSubsetRegressorIC(criterion=criterion, groups=[0, 0, 1, 2, 3, 4, 5])
    library.fit(X, house_columns["price"])
    command = ["fit", houses, "--target", "price", "--criterion", criterion]

    sizes = run(*command, "--json").json["sizes"]
    assert [size["score"] for size in sizes] == pytest.approx(library.criterion_values_)
    rows = re.findall(r"^ *(\*?) (\d) +(\S+) +(\S+) +(\S+) +proved", run(*command).out, re.M)
    printed = np.array([[float(cell.replace(",", "")) for cell in row[2:]] for row in rows])
    assert [int(row[1]) for row in rows if row[0]] == [library.k_]
    assert printed[:, 0] == pytest.approx(library.rss_path_, rel=1e-5)
    assert printed[:, 1] == pytest.approx(1 - library.rss_path_ / library.rss_path_[0], abs=1e-4)
    assert printed[:, 2] == pytest.approx(library.criterion_values_, rel=1e-5)


def test_the_default_is_bic_and_its_choice_is_proved(run, houses):
    fit = run("fit", houses, "--target", "price", "--json").json
    assert (fit["criterion"], fit["choice_proved"]) == ("bic", True)
    assert fit["selected"] == ["area", "zone", "age"]
    assert fit["score"] == pytest.approx(90 * math.log(fit["rss"] / 90) + 5 * math.log(90))


def test_few_rows_get_extended_bic_and_a_notice(run, write_table):
    values = np.random.default_rng(3).normal(size=(15, 16)).round(3)
    columns = {f"x{j}": values[j] for j in range(14)} | {"y": 9 * values[2] + values[14]}
    command = ["fit", write_table(columns), "--target", "y", "--k-max", 3, "--json"]
    outcome = run(*command)
    assert outcome.json["criterion"] == "ebic"
    assert "extended BIC chose the size" in outcome.err
    assert "prefer --criterion ebic" in run(*command, "--criterion", "aic").err


def test_winning_at_the_largest_size_is_noticed(run, houses):
    assert "Raise --k-max" in run("fit", houses, "--target", "price", "--k-max", 2).err


def test_cross_validation_chooses_size_and_ridge(run, houses):
    command = ["fit", houses, "--target", "price", "--cv", 4, "--ridge", "0,5", "--one-se"]
    fit = run(*command, "--json").json
    assert (fit["selected"], fit["ridge"]) == (["area", "zone", "age"], 0)
    assert fit["score"] == fit["cross_validation"]["errors"][0][3]
    assert run(*command, "--json", "--jobs", 2).json["score"] == pytest.approx(fit["score"])
    assert run(*command, "--json", "--seed", 1).json["score"] != fit["score"]
    assert "4-fold cross-validation chose size 3 and ridge 0 by the one-" in run(*command).out


def test_cells_not_computed_are_null_in_json(run, houses):
    fit = run("fit", houses, "--target", "price", "--cv", 3, "--include", "lot", "--json").json
    assert fit["cross_validation"]["errors"][0][0] is None
    assert fit["sizes"][0]["selected"] == ["lot"]


@pytest.mark.parametrize(
    ("flags", "status", "ending"),
    [
        (["--time-limit", 0], "time_limit", "stopped by --time-limit"),
        (["--node-limit", 3], "node_limit", "stopped by --node-limit"),
        (["--gap", 0.5, "--time-limit", 5], "optimal", "within the --gap asked for"),
    ],
)
def test_an_open_gap_is_never_called_proved(run, hard, flags, status, ending):
    fit = run("fit", hard, "--target", "y", "-k", 25, "--json", *flags).json
    pattern = rf"At most (\S+)% from the best \({ending}\): .* (?:below|is still) (\S+)\."
    percent, bound = map(float, re.fullmatch(pattern, fit["conclusion"]).groups())
    assert fit["status"] == status
    assert 100 * fit["gap"] <= percent <= 111 * fit["gap"]
    assert bound <= 2 * fit["lower_bound"]


@pytest.mark.parametrize("how", [["--criterion", "aic"], ["--cv", 2]])
def test_an_open_choice_is_never_called_proved(run, hard, how):
    fit = run("fit", hard, "--target", "y", "--k-max", 12, "--time-limit", 0, "--json", *how).json
    assert fit["choice_proved"] is False
    assert "that choice is not proved" in fit["conclusion"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-k -1", "-k"),
        ("-k 1.5", "-k"),
        ("--ridge -1", "--ridge"),
        ("--ridge nan", "--ridge"),
        ("--ridge much", "--ridge"),
        ("--ridge 0,5", "only with --cv"),
        ("--time-limit -1", "--time-limit"),
        ("--time-limit nan", "--time-limit"),
        ("--gap nan", "--gap"),
        ("--jobs 0", "--jobs"),
        ("--n-best 0", "--n-best"),
        ("--cv 1", "--cv"),
        ("--cv 91", "more folds (91) than rows (90)"),
        ("--criterion cv", "use --cv"),
        ("--missing guess", "--missing"),
        ("--one-se", "needs --cv"),
        ("-k 2 --cv 5", "give only one"),
        ("--cv 5 --criterion aic", "give only one"),
        ("-k 1 --include area,age", "more than -k 1"),
        ("--include aera", "Did you mean 'area'?"),
        ("--ignore room", "Did you mean 'rooms'?"),
        ("--include age --ignore age", "'age'"),
        ("--weights noise", "negative"),
    ],
)
def test_bad_flags(run, houses, flags, words):
    assert words in run("fit", houses, "--target", "price", *flags.split()).error


def test_a_wrong_name_gets_the_nearest(run, houses):
    assert "Did you mean 'price'?" in run("fit", houses, "--target", "prize").error
    assert "houses.csv" in run("fit", houses.with_name("house.csv"), "--target", "price").error


def test_hitters_of_size_seven(run):
    outcome = run("fit", shared("data/hitters.csv"), "--target", "Salary", "-k", 7)
    names = re.findall(r"^(\w+)\S* +-?\d[\d.]*(?:  against E)?$", outcome.out, re.M)
    assert names == ["Hits", "Walks", "CAtBat", "CHits", "CHmRun", "Division", "PutOuts"]
    assert "on 263 rows" in outcome.out
    assert "RSS 25,906,548" in outcome.out
    assert outcome.out.splitlines()[-1].startswith("Proved best: ")
    assert "59" in outcome.err


def test_hitters_matches_leaps(run):
    published = json.loads(shared("data/reference_hitters.json").read_text())["hitters"]
    command = ["fit", shared("data/hitters.csv"), "--target", "Salary", "--json"]
    for size in published["by_size"]:
        fit = run(*command, "-k", size["k"]).json
        assert {name.replace("=", "") for name in fit["coefficients"]} == set(size["support"])
        assert (fit["status"], fit["rss"]) == ("optimal", pytest.approx(size["rss"], abs=1))
        assert fit["r2"] == pytest.approx(size["r2"], abs=1e-7)
    for criterion, k in published["best_size"].items():
        assert run(*command, "--criterion", criterion).json["k"] == k


@pytest.mark.parametrize("flags", ["-k 3 --ridge 0.2 --n-best 3", "--weights lot", "--cv 4"])
def test_streaming_changes_nothing(run, houses, flags):
    command = ["fit", houses, "--target", "price", "--json", *flags.split()]
    streamed, held = run(*command, "--stream").json, run(*command, "--no-stream").json
    for name in ("coefficients", "intercept", "rss", "r2", "rows_used"):
        assert streamed[name] == pytest.approx(held[name], rel=1e-9)
    assert streamed["score"] == pytest.approx(held["score"])


def test_a_coefficient_beyond_float64_is_refused(run, write_table):
    data = write_table({"x": [1e-300, 2e-300, 4e-300], "y": [1e140, 2e140, 5e140]})
    assert "rescale" in run("fit", data, "--target", "y", "-k", 1).error


def test_a_cluster_gives_the_same_model(run, houses):
    distributed = pytest.importorskip("distributed")
    command = ["fit", houses, "--target", "price", "--cv", 3, "--json"]
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        spread = run(*command, "--cluster", cluster.scheduler_address).json
    assert spread["coefficients"] == pytest.approx(run(*command).json["coefficients"])


def test_an_unreachable_cluster_is_bad_input(run, houses, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("exactsubset.runtime.workers.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:  # holds the port, and never listens
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert address in run("fit", houses, "--target", "price", "--cluster", address).error
