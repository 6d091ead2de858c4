import platform

import pytest

from exactsubset.runtime import allocator


@pytest.fixture
def settings(monkeypatch):
    made = []
    monkeypatch.setattr(allocator, "_set_thresholds", lambda *values: made.append(values))
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    monkeypatch.delenv("MALLOC_MMAP_THRESHOLD_", raising=False)
    return made


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_the_workers_own_setting_comes_back_after_a_failed_task(settings, monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    with pytest.raises(ZeroDivisionError), allocator.reusing_memory():
        raise ZeroDivisionError
    assert [trim for trim, _ in settings] == [64 * 2**20, 65536]


@pytest.mark.parametrize("names", [[], ["TRIM", "MMAP"]])
def test_other_settings_are_left_alone(settings, monkeypatch, names):
    for name in names:
        monkeypatch.setenv(f"MALLOC_{name}_THRESHOLD_", "65536")
    with allocator.reusing_memory():
        assert not settings
