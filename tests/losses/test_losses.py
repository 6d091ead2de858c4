"""Every loss keeps the contract that the other layers rely on, and they ask it for nothing else."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from references import sample_of

import exactsubset
from exactsubset import flags
from exactsubset.losses import LOSSES, loss_named
from exactsubset.losses.poisson import Poisson
from exactsubset.proof import losses as checked_losses
from exactsubset.report.pictures import CHECKS
from exactsubset.tables.options import TableOptions

SOURCE = Path(exactsubset.__file__).parent
EVERY = pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
names_a_family = re.compile(rf"(?<!\.)\b({'|'.join(LOSSES)})\b", re.IGNORECASE).search


def code_of(path):
    """Without docstrings and comments."""
    tree = ast.parse(path.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)


def test_only_the_public_signatures_name_a_family():
    files = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    files = {name: path for name, path in files.items() if "losses/" not in name}
    named = {name for name, path in files.items() if names_a_family(path.read_text("utf-8"))}
    named = {name for name in named if names_a_family(code_of(files[name]))}
    assert named <= {"tables/options.py", "cli/options.py"}  # the help


def test_the_help_lists_the_families():
    flag, _ = flags.flags_of(TableOptions)["family"]
    assert flag.help.startswith(f"{', '.join(LOSSES)}.")


@pytest.mark.parametrize("family", ["tweedie", "Poisson", "", None, 1])
def test_an_unknown_family_is_refused(family):
    with pytest.raises(ValueError, match="family must be"):
        loss_named(family)


@EVERY
def test_the_link_of_an_average(loss):
    etas, shares = np.random.default_rng(0).normal(size=(3, 20)), np.array([0.5, 0.3, 0.2])
    if loss.name in ("multinomial", "ordinal"):
        etas = -np.sort(etas.reshape(3, 5, 4))
    average = loss.link.average(zip(shares, etas, strict=True), np.tensordot(shares, etas, 1))
    means = np.tensordot(shares, list(map(loss.link.mean, etas)), 1)
    np.testing.assert_allclose(loss.link.mean(average), means)
    sure = np.full((3, 1), -900.0)  # where a mean rounds to 0
    if etas.ndim == 2:
        assert loss.link.average(zip(shares, sure, strict=True), sure[0]) == pytest.approx(-900)


@EVERY
def test_its_plots_exist(loss):
    assert set(loss.words.plots) <= CHECKS.keys()


class Tally(Poisson):
    name = "tally"
    words = Poisson.words._replace(model="tally regression", ratio="tally ratio", error="miss")


def test_a_new_loss_reaches_the_whole_workflow(run, write_table, monkeypatch, tmp_path):
    monkeypatch.setitem(LOSSES, "tally", Tally())
    monkeypatch.setitem(checked_losses.LOSSES, "tally", checked_losses.LOSSES["poisson"])
    X, y, offset = sample_of("poisson", 0, p=3)
    data = write_table({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "t": np.exp(offset), "y": y})
    model, proof, page = (tmp_path / name for name in ("model", "proof", "page"))

    def outputs(family):
        asked = f"--target y --exposure t --family {family} --cv 3 --stability 2 --assess 2"
        fit = run("fit", data, *asked.split(), "--save", model, "--proof", proof, "--report", page)
        texts = fit.out, run("verify", proof, data).out, page.read_text("utf-8")
        estimator = exactsubset.BestSubsetRegressorIC(family=family).fit(X, y)
        return texts, run("predict", model, data).out, estimator.score(X, y)

    (printed, verified, html), *numbers = outputs("tally")
    assert numbers == list(outputs("poisson")[1:])
    assert all("by tally regression" in text for text in (printed, verified, html))
    assert all("tally ratio" in text and "CV error (miss)" in text for text in (printed, html))
    assert "Poisson" not in printed + html
