"""The command as a process: its start-up, its streams and its signals."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import typer

import exactsubset
from exactsubset.cli.app import COMMANDS, app

COMMAND = [sys.executable, "-m", "exactsubset"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals and pipes")


def test_help_and_version_load_nothing_heavy():
    script = """
import contextlib, sys
from exactsubset.cli.app import COMMANDS, app
for arguments in (["--version"], ["--help"], *([c.__name__, "--help"] for c in COMMANDS)):
    with contextlib.suppress(SystemExit):
        app(arguments)
heavy = {"numpy", "numba", "scipy", "sklearn", "polars", "pyarrow", "pandas", "matplotlib", "dask"}
sys.exit(", ".join(heavy & sys.modules.keys()) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"exactsubset {exactsubset.__version__}\n")


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("fit houses.csv --target price --cv 3 -k 2", "numpy"),
        ("fit houses.csv --target prize", "numba scipy"),
        ("fit houses.csv --target price --assess 3", "sklearn pandas matplotlib pyarrow"),
        ("fit houses.csv --target price", "scipy.special scipy.optimize joblib unittest"),
        ("export model.json model.xlsx", "numba scipy sklearn pandas matplotlib pyarrow"),
        ("predict model.json houses.csv", "numba scipy sklearn pandas matplotlib pyarrow"),
    ],
)
def test_a_run_loads_only_what_it_uses(run, houses, tmp_path, command, unused):
    assert run("fit", houses, "--target", "price", "--save", tmp_path / "model.json").status == 0
    script = f"""
import contextlib, sys
from exactsubset.cli.main import main
with contextlib.suppress(SystemExit):
    main()
sys.exit(len(sys.modules.keys() & {unused.split()}))
"""
    done = subprocess.run([sys.executable, "-c", script, *command.split()], cwd=tmp_path)
    assert done.returncode == 0


def test_help_lists_every_command(run):
    shown = run("--help").out
    assert all(command.__name__ in shown for command in COMMANDS)


def test_demo_answers_the_three_questions_on_one_screen(run):
    outcome = run("demo")
    forward, lasso = re.search(r"RSS is (\S+)% above ours, .* (\S+)%", outcome.out).groups()
    for question in ("What matters. ", "How sure. ", "How good. "):
        assert question in outcome.out
    assert sum(len(textwrap.wrap(line, 100)) or 1 for line in outcome.out.splitlines()) <= 24
    assert outcome.status == 0
    assert "Proved best: no subset of at most 12 columns" in outcome.out
    assert 0 < float(forward) < float(lasso)


def test_standard_input_and_a_narrow_encoding(write_table, house_columns):
    house_columns["面积"] = house_columns.pop("area")
    done = subprocess.run(
        [*COMMAND, "fit", "-", "--target", "price"],
        input=write_table(house_columns).read_bytes(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0, done.stderr
    assert rb"\u9762\u79ef" in done.stdout


@posix
def test_a_closed_pipe_is_quiet_and_the_model_is_still_saved(houses, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    model = tmp_path / "model.json"
    for arguments in (
        ["fit", houses, "--target", "price", "--save", model],
        ["predict", model, houses],
    ):
        done = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=subprocess.PIPE)
        assert done.returncode == 141
        assert all(line.startswith((b"Note", b"exactsubset")) for line in done.stderr.splitlines())
    os.close(writer)


@posix
def test_redirected_input_is_not_overwritten(houses):
    with houses.open() as stream:
        arguments = ["fit", "-", "--target", "price", "--save", houses]
        done = subprocess.run([*COMMAND, *arguments], stdin=stream, capture_output=True, text=True)
    assert done.returncode == 2
    assert "it is the input" in done.stderr


@posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_shows_progress_and_a_signal_gives_the_best_so_far(hard, stop):
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "fit", hard, "--target", "y", "-k", "25", "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb"best \S+.*  gap \S+%  nodes \d", shown):
            assert select.select([screen], [], [], 300)[0], shown
            shown = shown[-1000:] + os.read(screen, 4096)
        process.send_signal(stop)
        fit = json.loads(process.stdout.read())
    os.close(screen)
    assert (process.returncode, fit["status"], len(fit["selected"])) == (0, "interrupted", 25)
    assert fit["conclusion"].startswith("At most ")


def test_sigterm_leaves_no_partial_file(run, houses, tmp_path, monkeypatch):
    model, output = tmp_path / "model.json", tmp_path / "out.csv"
    assert run("fit", houses, "--target", "price", "--save", model).status == 0
    output.write_text("as it was")
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    assert run("predict", model, houses, "-o", output).status == 130
    assert (set(tmp_path.iterdir()), output.read_text()) == ({houses, model, output}, "as it was")
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_the_manual_names_every_flag():
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands
    for name in ("fit", "predict", "export", "verify"):
        for flag in (
            one.opts + one.secondary_opts
            for one in commands[name].params
            if one.opts[0].startswith("-")
        ):
            assert any(re.search(f"`{spelling}[` ]", manual) for spelling in flag), flag


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_gets_a_message():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"Error: No space left on device\n")


@pytest.mark.parametrize("module", ["typer", "exactsubset.cli.fit", "numpy", "numba"])
def test_ctrl_c_during_start_up_is_quiet(houses, module):
    script = f"""
import signal, sys
class Pressing:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Pressing())
from exactsubset.cli.main import main
main()
"""
    command = [sys.executable, "-c", script, "fit", houses, "--target", "price"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 130
    assert len(done.stderr.splitlines()) <= 1


@posix
@pytest.mark.parametrize("room", [100, 4_000, 9_000, None])
def test_a_full_disk_under_a_workbook_gives_one_line(run, houses, tmp_path, room):
    model, output = tmp_path / "model.json", tmp_path / "out.xlsx"
    assert run("fit", houses, "--target", "price", "--save", model).status == 0
    script = "from exactsubset.cli.main import main; main()"
    if room is not None:
        script = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({room}, {room})); {script}"
    elif os.path.exists("/dev/full"):
        output.symlink_to("/dev/full")
    else:
        pytest.skip("needs a device that is always full")
    command = [sys.executable, "-Bc", script, "predict", model, houses, "--keep", "zone,lot"]
    done = subprocess.run([*command, "-o", output], capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert not output.is_file()
