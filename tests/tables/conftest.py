import itertools
import json

import numpy as np
import pytest

from exactsubset.tables import limits
from exactsubset.tables.api import read_table, reread_table
from exactsubset.tables.options import ReadOptions, TableOptions
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a new file, and returns its path."""
    numbers = itertools.count()

    def save(content):
        path = tmp_path / f"table{next(numbers)}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Reads text, bytes or a path, with the fields of both option classes as keywords."""

    def read(content, target="y", **options):
        path = save(content) if isinstance(content, str | bytes) else content
        reading = {key: options.pop(key) for key in vars(ReadOptions()) if key in options}
        return read_table(path, TableOptions(target, reading=ReadOptions(**reading), **options))

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few thousand rows take the way of a huge one."""

    def small_blocks():
        monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 1_000)
        monkeypatch.setattr(limits, "BLOCK_CELLS", 1_000)
        monkeypatch.setattr(limits, "CACHED_CELLS", 2_000)

    return small_blocks


@pytest.fixture
def prepare():
    """Reads a table by a formula or a target, and checks that its stored recipe repeats that."""

    def prepare(data, formula="y", **options):
        named = {"formula" if "~" in formula else "target": formula}
        table = read_table(data, TableOptions(**named, **options))
        stored = json.dumps(recipe_to_json(table.recipe), allow_nan=False)
        assert recipe_from_json(json.loads(stored)) == table.recipe
        again = reread_table(data, table.recipe)
        assert again.rows_used == table.rows_used
        for field in ("X", "y", "weights", "offset"):
            assert np.array_equal(getattr(again.data, field), getattr(table.data, field))
        return table

    return prepare
