"""Compiling only what is called, in other processes too, and off the clock."""

import json
import os
import subprocess
import sys
import threading
import time

import pytest

from exactsubset.runtime import clock

KERNELS = """
import os

from exactsubset.numerics.compiling import kernel, subroutine

if os.environ.get("BROKEN_CHILD") and int(os.environ["BROKEN_CHILD"]) != os.getpid():
    os._exit(1)

@subroutine
def scaled(pair, factor):
    return pair[0] * factor + pair[1]

@kernel("i8")
def first(x):
    return scaled((x, 1), 2) + scaled((x, 1), 3)

@kernel("i8")
def second(x):
    return first(x) + 1

@kernel("i8")
def unused(x):
    return x
"""
TOGETHER = """
import json, os, sys
if sys.argv[1] == "broken":
    os.environ["BROKEN_CHILD"] = str(os.getpid())
from exactsubset.numerics import precompiling
from toy.kernels import first, scaled, second, unused

precompiling._spare_cores = lambda: 1
precompiling.load_together([first], [second])
loaded = [len(kernel.signatures) for kernel in (first, second, unused, scaled)]
print(json.dumps([first(10), second(10), loaded, sum(second.stats.cache_hits.values())]))
"""
LAZY = """
import json
from numba.core import event
from exactsubset.runtime.clock import now
from toy.kernels import first, second

class Readings(event.Listener):
    on_start = on_end = lambda *_: readings.append(now())

readings = []
with event.install_listener("numba:compile", Readings()):
    print(json.dumps([second(10), len(first.signatures), readings, now()]))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "__init__.py").write_text("")
    (tmp_path / "toy" / "kernels.py").write_text(KERNELS)

    def call(*script):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", *script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("compiling") == 1
        return json.loads(done.stdout)

    return call


@pytest.mark.parametrize(("child", "from_cache"), [("sound", 1), ("broken", 0)])
def test_a_child_compiles_its_share_or_else_the_parent_does(run, child, from_cache):
    assert run(TOGETHER, child) == [52, 53, [1, 1, 0, 1], from_cache]


def test_a_call_compiles_one_kernel_while_the_clock_stands_still(run):
    value, others, readings, later = run(LAZY)
    assert (value, others) == (53, 0)
    assert len(readings) > 1
    assert max(readings) == min(readings) < later


def test_a_pause_holds_for_every_thread_and_ends_with_an_error():
    readings = []

    def pause():
        with clock.paused():
            readings.append(clock.now())
            with clock.paused():
                time.sleep(0.01)
            reader = threading.Thread(target=lambda: readings.append(clock.now()))
            reader.start()
            reader.join()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pause()
    time.sleep(0.001)
    assert readings[0] == readings[1] < clock.now()
