"""A streamed table is the table in memory."""

import csv
import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exactsubset.selection.folds import k_fold
from exactsubset.tables import limits
from exactsubset.tables.api import reread_table
from exactsubset.tables.design.factors import summarise


def tall_frame(n_rows, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(n_rows, 3)), columns=["a", "b", "y"])
    frame["stamp"] = 1.7e12 + np.sort(random.random(n_rows))
    frame["g"] = random.choice(["u", "v"], n_rows)
    frame["late"] = 0.0
    frame["w"] = random.integers(0, 4, n_rows)
    frame.loc[n_rows - 99 :, ["g", "late", "w"]] = "rare", 1.0, 1
    frame.loc[n_rows // 2 :: 17, "b"] = np.nan
    return frame


def write(frame, path):
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_parquet(path, row_group_size=max(700, len(frame) // 3))
    return path


def assert_summarises(summary, X, y, weights):
    rows = np.column_stack([X, y])
    weights = np.ones(len(y)) if weights is None else weights
    offsets = rows - rows[0]  # exact for the timestamps
    shift = np.average(offsets, axis=0, weights=weights)
    centred = (offsets - shift) * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(centred, axis=0)
    error = summary.factor.T @ summary.factor - centred.T @ centred
    assert (np.abs(error) <= 1e-13 * np.outer(lengths, lengths)).all()
    assert not np.tril(summary.factor, -1).any()
    assert summary.means == pytest.approx(rows[0] + shift, rel=1e-15, abs=1e-13)
    assert (summary.n_rows, summary.weight_total) == (len(y), pytest.approx(weights.sum()))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "w", "missing": "fill"}, {"missing": "drop-columns"}]
)
def test_streaming_changes_nothing(suffix, options, read, tmp_path, small_blocks):
    path = write(tall_frame(3000), tmp_path / f"tall.{suffix}")
    held = read(path, **options)
    small_blocks()
    streamed = read(path, stream=True, **options)
    assert streamed.data is None
    assert (streamed.notices, streamed.rows_used) == (held.notices, held.rows_used)
    for ours, theirs in zip(streamed.recipe.predictors, held.recipe.predictors, strict=True):
        assert ours == replace(theirs, fill=pytest.approx(theirs.fill))
    data = reread_table(path, streamed.recipe).data
    assert pytest.approx(held.data.X, rel=1e-13, abs=0) == data.X
    for _ in range(2):
        chunks = list(streamed.chunks())
        assert len(chunks) > 4
        assert np.array_equal(np.vstack([chunk.X for chunk in chunks]), data.X)
        assert np.array_equal(np.concatenate([chunk.rows for chunk in chunks]), data.rows)

    (whole,) = summarise(streamed)
    assert_summarises(whole, data.X, data.y, data.weights)
    (again,) = summarise(reread_table(path, streamed.recipe, stream=True))
    assert again.factor.tobytes() == whole.factor.tobytes()
    for part, (_, rows) in zip(summarise(streamed, 4, 7), k_fold(len(data.y), 4, 7), strict=True):
        weights = None if data.weights is None else data.weights[rows]
        assert_summarises(part, data.X[rows], data.y[rows], weights)


def test_early_rows_of_little_weight_cost_no_digits(read, tmp_path, small_blocks):
    frame = tall_frame(3000).assign(w=1.5)
    frame.loc[:999, ["stamp", "w"]] = 0.0, 1e-30
    small_blocks()
    table = read(write(frame, tmp_path / "tall.parquet"), weights="w")
    data = table.data
    (summary,) = summarise(table)
    assert not summary.whole_weights
    assert_summarises(summary, data.X[::-1], data.y[::-1], data.weights[::-1])


def test_a_tall_table_streams_by_itself(read, tmp_path, monkeypatch):
    path = write(tall_frame(500), tmp_path / "tall.csv")
    monkeypatch.setattr(limits, "STREAM_PAST_CELLS", 1_000)
    table = read(path)
    assert table.data is None
    assert read(path, stream=False).data is not None
    with pytest.raises(ValueError, match="more folds"):
        summarise(table, 501)


def test_a_file_that_changes_between_passes_is_refused(read, tmp_path, small_blocks):
    small_blocks()
    table = read(write(tall_frame(500), tmp_path / "tall.parquet"), stream=True)
    write(tall_frame(600), tmp_path / "tall.parquet")
    with pytest.raises(ValueError, match="changed while"):
        summarise(table)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_memory_does_not_grow_with_the_rows(suffix, read, tmp_path, small_blocks, monkeypatch):
    small_blocks()
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 50_000)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 5_000)
    peaks = []
    for n_rows in (500, 5_000, 25_000):  # The first loads the libraries.
        path = write(tall_frame(n_rows), tmp_path / f"tall.{suffix}")
        tracemalloc.start()
        summarise(read(path, stream=True))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("seed", range(8))
def test_awkward_text_across_block_ends(seed, read, small_blocks):
    random = np.random.default_rng(seed)
    awkward = ["two\nlines", 'say "hi"', "a,b", "x\n\n1,2\ny", " padded ", '"', ""]
    rows = [
        [i, random.choice(awkward) if random.random() < 0.01 * seed else "plain", i % 7]
        for i in range(3000)
    ]
    order = random.permutation(3)
    stream = io.StringIO()
    csv.writer(stream).writerows([row[j] for j in order] for row in [["a", "g", "y"], *rows])
    whole = read(stream.getvalue())
    small_blocks()
    table = read(stream.getvalue())
    assert table.recipe == whole.recipe
    assert np.array_equal(table.data.X, whole.data.X)
    assert table.data.rows.tolist() == [i for i, g, _ in rows if g]
