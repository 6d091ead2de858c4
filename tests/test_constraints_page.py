"""The examples of docs/constraints.md print what the page says they do."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "constraints.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)


def run(blocks, capsys):
    code = "".join(blocks)
    exec(code, {})
    promised = re.findall(r"^print\(.*\)\s+# (.*)$", code, re.MULTILINE)
    assert len(promised) == code.count("print(")
    assert capsys.readouterr().out.split() == " ".join(promised).split()


def test_tracking_an_index(capsys):
    run(BLOCKS[:-1], capsys)


def test_recovering_the_lorenz_equations(capsys):
    pytest.importorskip("pysindy")
    run([BLOCKS[0].partition("\n\n")[0] + "\n", BLOCKS[-1]], capsys)
