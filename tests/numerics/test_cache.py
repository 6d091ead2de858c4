"""The cache of compiled kernels never runs old code, and never stops a run."""

import ctypes
import os
import subprocess
import sys

import pytest

from exactsubset.numerics.cache import runs_on
from exactsubset.numerics.lapack import check_integers

KERNEL = """
import os
from pathlib import Path

from exactsubset.numerics import cache
from exactsubset.numerics.compiling import kernel
from toy.middle import twice

cache.PREBUILT = Path("built")

@kernel("i8")
def outer(x):
    return twice(x)

print(outer(1), sum(outer.stats.cache_hits.values()))
if "INSTALLING" in os.environ:
    cache.write_prebuilt(cache.PREBUILT, [outer])
"""
MIDDLE = """
from exactsubset.numerics.compiling import subroutine
from toy import constants

@subroutine
def twice(x):
    return 2 * x * constants.FACTOR
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    sources = {"__init__": "", "outer": KERNEL, "middle": MIDDLE, "constants": "FACTOR = 1"}
    for name, source in sources.items():
        (tmp_path / "toy" / f"{name}.py").write_text(source)

    def call(**variables):
        command = [sys.executable, "-B", "-c", "import toy.outer"]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        environment |= {"EXACTSUBSET_PREBUILT": "1", **variables}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return call


def test_an_untested_version_of_numba_gets_its_stock_pipeline(tmp_path):
    script = (
        "import sys, numba, numpy as np\n"
        "numba.__version__ = '0.999.0'\n"
        "from exactsubset.numerics.precise import PreciseData\n"
        "print(PreciseData(np.eye(2), np.ones(2), 0.0).objective(np.arange(1), np.ones(1)))\n"
        "print('exactsubset.numerics.pipeline' in sys.modules)"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout.split() == [b"0.5", b"False"], done.stderr


def test_a_change_two_imports_away_and_a_damaged_file_both_compile_again(run, tmp_path):
    assert [run(), run()] == ["2 0", "2 1"]
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 5")
    assert run() == "10 0"
    (cached,) = tmp_path.glob("cache/**/*.kernel")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert run(NUMBA_DISABLE_JIT="1") == "10 0"
    cached.unlink()
    cached.mkdir()  # can be neither read nor replaced
    assert run() == "10 0"


def test_the_cache_goes_to_the_user_where_the_package_cannot_hold_it(run, tmp_path):
    (tmp_path / "toy" / "__pycache__").write_text("")  # stops even root, as permissions would not
    home = tmp_path / "home"
    places = {"NUMBA_CACHE_DIR": "", "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    assert [run(**places), run(**places)] == ["2 0", "2 1"]
    assert len(list(home.glob("**/*.kernel"))) == 1


def test_the_installers_kernels_serve_where_no_cache_can_be_written(run, tmp_path):
    assert run(INSTALLING="1") == "2 0"
    for blocked in (tmp_path / "toy" / "__pycache__", tmp_path / "home"):
        blocked.write_text("")
    places = {"NUMBA_CACHE_DIR": "", "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked / "cache")}
    assert run(**places) == "2 1"
    assert run(**places, EXACTSUBSET_PREBUILT="0") == "2 0"


def test_a_lapack_with_64_bit_integers_is_refused():
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 3)
    def ilaver(major, minor, patch):
        major[0], minor[0], patch[0] = 3, 12, 0

    with pytest.raises(ImportError, match="32-bit integers"):
        check_integers(ctypes.cast(ilaver, ctypes.c_void_p).value)


def test_the_installers_kernels_serve_an_empty_cache_until_the_source_changes(run, tmp_path):
    assert run(INSTALLING="1") == "2 0"
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "empty")) == "2 1"
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "empty"), EXACTSUBSET_PREBUILT="0") == "2 0"
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 5")
    assert run() == "10 0"


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        (("x86_64-linux", "other", "+avx2,+fma,+sha,+adx"), True),
        (("x86_64-linux", "other", "+avx2,+fma,-sha"), False),
        (("x86_64-linux", "other", "+avx2,+fma,+sha,+avx512f"), False),
        (("x86_64-windows", "model", "+avx2,+fma,+sha"), False),
    ],
)
def test_built_kernels_need_every_feature_and_the_same_vectors(host, expected):
    assert runs_on(("x86_64-linux", "model", "+avx2,+fma,+sha,-adx"), host) is expected
