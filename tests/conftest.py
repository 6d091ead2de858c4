import csv
import json
import signal
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from exactsubset.cli.main import main


@pytest.fixture(autouse=True)
def _usual_ctrl_c():
    """A suite started in the background ignores Ctrl-C, and tests that press it would never end."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=refuse)

    @property
    def error(self):
        """The message for bad input, on one line."""
        assert (self.status, self.out) == (2, "")
        return " ".join(self.err.replace("│", " ").split())


@pytest.fixture
def run(capsys, monkeypatch):
    """Runs the command in this process, where a traceback would fail the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["exactsubset", *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write_table(tmp_path):
    def write_table(columns, name="table.csv"):
        with open(tmp_path / name, "w", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream)
            writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))
        return tmp_path / name

    return write_table


@pytest.fixture
def house_columns():
    """The price depends on the area, the age and the three-level zone."""
    rng = np.random.default_rng(0)
    area, age, noise, rooms, lot, error = rng.normal(size=(6, 90))
    zone = rng.choice(["east", "north", "west"], 90)
    price = 100 + 9 * area - 5 * age + 8 * (zone == "north") - 6 * (zone == "west") + 2 * error
    return {
        "area": (120 + 30 * area).round(2),
        "noise": noise.round(3),
        "zone": zone,
        "age": (40 + 10 * age).round(1),
        "rooms": (5 + area + rooms).round(1),
        "lot": (500 + 90 * lot).round(1),
        "price": price.round(2),
    }


@pytest.fixture
def houses(write_table, house_columns):
    return write_table(house_columns, "houses.csv")


@pytest.fixture
def hard(write_table):
    """Pure noise in 150 columns: no search of 25 of them ends soon."""
    values = np.random.default_rng(1).normal(size=(151, 200)).round(4)
    return write_table({f"x{j}": values[j] for j in range(150)} | {"y": values[150]}, "hard.csv")
