"""The study's files: the finished cells, kept so that a run can resume, and the table of rates."""

import json
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from exactsubset.experiments.cells import Conditions, Counts, RecoveryCell
from exactsubset.runtime.files import write_atomically

STORE_NAME = "recovery-cells.json"
TABLE_NAME = "recovery.csv"
_VERSION = 1
# Another release may draw other random numbers from a seed, or decide other trials.
SOFTWARE = f"exactsubset {version('exactsubset')}, NumPy {np.__version__}"


class Store:
    """The finished cells, each under all its conditions. Those of other runs are kept, unused."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / STORE_NAME
        self._cells = _read(self._path)

    def get(self, at: Conditions) -> Counts | None:
        return self._cells.get((SOFTWARE, at))

    def add(self, finished: Sequence[tuple[Conditions, Counts]]) -> None:
        self._cells.update({(SOFTWARE, at): counts for at, counts in finished})
        cells = [
            {"software": software, "conditions": at._asdict(), "counts": counts._asdict()}
            for (software, at), counts in self._cells.items()
        ]
        with write_atomically(self._path) as stream:
            stream.write(json.dumps({"version": _VERSION, "cells": cells}).encode() + b"\n")


def write_table(folder: Path, cells: Sequence[RecoveryCell]) -> None:
    names = ["p", "rho_over_sqrt_n", "alpha", "trials", "pwg", "dcl"]
    if cells[0].optimum is not None:
        names += ["optimum", "undecided"]
    rows = [[shortest(getattr(cell, name)) for name in names] for cell in cells]
    with write_atomically(folder / TABLE_NAME) as stream:
        stream.write("".join(",".join(row) + "\n" for row in [names, *rows]).encode())


def shortest(value: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(value).removesuffix(".0")


def _read(path: Path) -> dict[tuple[str, Conditions], Counts]:
    if not path.exists():
        return {}
    try:
        content = json.loads(path.read_bytes())
        if not content["version"] > _VERSION:
            return dict(_parse(entry) for entry in content["cells"])
    except (ValueError, TypeError, KeyError):
        warnings.warn(f"{path} is damaged, so its cells are computed again", stacklevel=4)
        return {}
    raise ValueError(
        f"{path} has version {content['version']}, and this exactsubset reads up to version "
        f"{_VERSION}; upgrade exactsubset, or use another folder"
    )


def _parse(entry: Any) -> tuple[tuple[str, Conditions], Counts]:
    at, counts = Conditions(**entry["conditions"]), Counts(**entry["counts"])
    if not all(type(count) is int and 0 <= count <= at.trials for count in counts):
        raise ValueError("a count is out of range")
    return (entry["software"], at), counts
