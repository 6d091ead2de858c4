"""The manual's Python pages, checked against the package."""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import pytest
from sklearn.datasets import load_diabetes

import exactsubset
from exactsubset import plots

DOCS = Path(__file__).resolve().parents[3] / "docs"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("page", ["tutorial.md", "parallel.md", "statsmodels.md"])
def test_the_code_runs_and_prints_what_the_page_shows(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL)
    assert blocks
    namespace = {}
    for code, shown in blocks:
        exec(code, namespace)
        assert capsys.readouterr().out == shown


def test_the_readme_prints_what_its_comments_say(capsys):
    text = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*  # (.*)", code, re.M)


def section(name):
    return REFERENCE.split(f"### `{name}`\n")[1].split("\n#")[0]


def test_the_reference_has_every_public_name_and_no_other():
    assert sorted(re.findall(r"^### `(\w+)`", REFERENCE, re.MULTILINE)) == exactsubset.__all__
    assert all(f"`{name}(" in (DOCS / "command.md").read_text("utf-8") for name in plots.__all__)


@pytest.mark.parametrize("name", exactsubset.__all__)
def test_the_reference_has_every_field_option_and_default(name):
    thing, text = getattr(exactsubset, name), section(name)
    if isinstance(thing, enum.EnumType):
        expected = [f"`{member.value}`" for member in thing]
    elif name in ("Model", "Notice"):
        expected = [f"`{member}" for member in vars(thing) if member[0] != "_"]
    elif dataclasses.is_dataclass(thing):
        expected = [f"`{f.name}`" for f in dataclasses.fields(thing) if f.name[0] != "_"]
    else:
        expected = [
            option.name if option.default is option.empty else f"{option.name}={option.default!r}"
            for option in inspect.signature(thing).parameters.values()
            if option.name[0] != "_"
        ]
    if hasattr(thing, "fit"):
        alike = {name.replace("Classifier", "Regressor"), name.rstrip("ICV"), "BestSubsetRegressor"}
        text += "".join(map(section, alike))
        X, y = load_diabetes(return_X_y=True)
        fitted = thing(1).fit(X, y > 140)
        expected += [f"`{attribute}`" for attribute in vars(fitted) if attribute.endswith("_")]
    assert [entry for entry in expected if entry not in text] == []
