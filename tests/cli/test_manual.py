"""The commands in the README and the tutorial print what those pages show."""

import re
import shlex
from pathlib import Path

import pytest


def flowed(text):
    """On one line, and without the last digits, which differ between processors."""
    return re.sub(r"(\.\d{8})\d+", r"\1", " ".join(text.split()))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_output_shown_is_real(run, page, tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / page).read_text("utf-8")
    blocks = re.findall(r"```sh\n(exactsubset [^`]*)```\n\n```text\n([^`]*)```", text)
    assert len(blocks) == 2
    monkeypatch.chdir(tmp_path)
    for commands, shown in blocks:
        outcomes = [run(*shlex.split(line)[1:]) for line in commands.splitlines()]
        assert {outcome.status for outcome in outcomes} == {0}
        for excerpt in shown.split("...\n"):
            assert flowed(excerpt) in flowed(outcomes[-1].out + outcomes[-1].err)
