"""The manual's code runs and prints what its pages show, and its reference lacks nothing."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from sklearn.datasets import load_diabetes

import exactsubset

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(f"docs/examples/{page.name}" for page in ROOT.glob("docs/examples/*.md"))
# Code, and the output that is shown below it.
BLOCK = re.compile(r"```(python|sh)\n([^`]*)```\n(?:\n```text\n([^`]*)```)?")
ESTIMATORS = [name for name in exactsubset.__all__ if name.startswith("BestSubset")]


def read(page):
    return (ROOT / page).read_text("utf-8")


def flowed(text):
    return " ".join(text.split())


@pytest.mark.filterwarnings(
    "error",
    "ignore::exactsubset.Notice",
    "ignore::sklearn.exceptions.ConvergenceWarning",
)
@pytest.mark.parametrize(
    "page", ["README.md", *EXAMPLES, "docs/parallel.md", "docs/statsmodels.md"]
)
def test_the_output_shown_is_real(page, run, capsys, tmp_path, monkeypatch):
    if "lifelines" in read(page):
        pytest.importorskip("lifelines")
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    blocks, namespace = BLOCK.findall(read(page)), {}
    assert blocks
    for language, code, shown in blocks:
        if language == "python":
            exec(code, namespace)
            printed = capsys.readouterr().out
        elif code.startswith("exactsubset ") and "--cluster" not in code:
            for line in code.replace("\\\n", "").splitlines():
                outcome = run(*shlex.split(line, comments=True)[1:])
                assert outcome.status == 0, outcome.err
            printed = outcome.out + outcome.err
        else:
            assert not shown
            continue
        if language == "python" and "...\n" not in shown:
            assert flowed(printed) == flowed(shown)
        for excerpt in shown.split("...\n"):
            assert flowed(excerpt) in flowed(printed)


def test_the_reference_has_every_public_name_and_no_other():
    listed = re.findall(r"^::: exactsubset\.(\w+)", read("docs/reference.md"), re.MULTILINE)
    assert sorted(listed) == sorted([*exactsubset.__all__, "plots"])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_docstrings_name_every_option_and_attribute_of_an_estimator(name):
    estimator = getattr(exactsubset, name)
    alike = {
        name,
        name.replace("Classifier", "Regressor"),
        name.rstrip("ICV"),
        "BestSubsetRegressor",
    }
    words = set(re.findall(r"\w+", " ".join(getattr(exactsubset, one).__doc__ for one in alike)))
    X, y = load_diabetes(return_X_y=True)
    fitted = {one for one in vars(estimator(1).fit(X, y > 140)) if one.endswith("_")}
    expected = {*inspect.signature(estimator).parameters, *fitted} - {"n_features_in_"}
    assert {one for one in expected if one[0] != "_"} <= words
