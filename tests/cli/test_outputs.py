import errno
import os

import pytest


@pytest.fixture
def fit(run, houses):
    return lambda *flags: run("fit", houses, "--target", "price", "-k", 2, *flags)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr("exactsubset.model.fitting.fit_model", lambda *_: pytest.fail("searched"))


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize("flag", ["--save", "--report", "--proof"])
def test_outputs_are_checked_before_the_search(fit, houses, tmp_path, flag):
    before = houses.read_bytes()
    (tmp_path / "soft").symlink_to(houses)
    (tmp_path / "hard").hardlink_to(houses)
    for name in ("houses.csv", "soft", "hard", f"../{tmp_path.name}/houses.csv"):
        assert "it is the input" in fit(flag, tmp_path / name).error
    assert "no folder" in fit(flag, tmp_path / "absent" / "out").error
    assert "names a folder" in fit(flag, tmp_path).error
    assert "names a folder" in fit(flag, f"{tmp_path}/new/").error
    assert "cannot write" in fit(flag, houses / "out").error
    assert "cannot write" in fit(flag, tmp_path / ("x" * 300)).error
    assert "name of a file" in fit(flag, "").error
    assert houses.read_bytes() == before


@pytest.mark.usefixtures("no_search")
def test_two_outputs_may_not_be_one_file(fit, tmp_path):
    message = fit("--save", tmp_path / "out", "--report", f"{tmp_path}/./out").error
    assert "--save names the same file" in message


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="root may write all")
def test_read_only_places_are_refused(fit, tmp_path):
    (tmp_path / "kept").touch(0o444)
    (tmp_path / "shut").mkdir(0o555)
    assert "read-only" in fit("--save", tmp_path / "kept").error
    assert "no file can be made" in fit("--save", tmp_path / "shut" / "out").error


def test_a_failed_write_costs_neither_the_result_nor_other_files(fit, tmp_path, monkeypatch):
    def disk_is_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "page.html").write_text("the old page")
    monkeypatch.setattr("exactsubset.model.file.save_model", disk_is_full)
    outcome = fit("--save", tmp_path / "model.json", "--report", tmp_path / "page.html")
    assert outcome.status == 2
    assert "Proved best" in outcome.out
    assert "the model was not written" in outcome.err
    assert "Best-subset model" in (tmp_path / "page.html").read_text("utf-8")


def test_an_old_file_survives_a_write_that_fails(fit, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    (tmp_path / "model.json").write_text("the old model")
    monkeypatch.setattr(os, "fsync", fail)
    assert fit("--save", tmp_path / "model.json").status == 2
    assert (tmp_path / "model.json").read_text() == "the old model"
    assert {path.name for path in tmp_path.iterdir()} == {"houses.csv", "model.json"}
