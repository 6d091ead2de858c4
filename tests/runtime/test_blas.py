"""BLAS keeps to one thread for as long as any caller needs it to, and no longer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS)
from threadpoolctl import ThreadpoolController, threadpool_limits

from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.workers import map_items

# SCS, which other tests import, brings a BLAS that has no threads.
LIBRARIES = [
    library
    for library in ThreadpoolController().select(user_api="blas").lib_controllers
    if getattr(library, "threading_layer", None) != "disabled"
]


def counts(*_):
    return {library.num_threads for library in LIBRARIES}


@pytest.fixture(autouse=True)
def two_threads():
    def set_counts(numbers):
        for library, number in zip(LIBRARIES, numbers, strict=True):
            library.set_num_threads(number)

    def from_a_thread_that_ends(numbers):  # and so keeps no hold on the limit
        thread = threading.Thread(target=set_counts, args=[numbers])
        thread.start()
        thread.join()

    before = [library.num_threads for library in LIBRARIES]
    from_a_thread_that_ends([2] * len(LIBRARIES))
    if counts() != {2}:
        pytest.skip("needs a BLAS whose threads can be set for the whole process")
    yield
    from_a_thread_that_ends(before)


@pytest.mark.parametrize("leaving_order", [(0, 1), (1, 0)])
def test_callers_may_overlap_in_any_order(leaving_order):
    holds = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        threads = first, second
        for thread, hold in zip(threads, holds, strict=True):
            thread.submit(hold.__enter__).result()
        seen = [counts()]
        for at in leaving_order:
            threads[at].submit(holds[at].__exit__, None, None, None).result()
            seen.append(counts())
    assert seen == [{1}, {1}, {2}]


def test_a_map_that_ends_first_leaves_the_limit_to_a_search():
    hold = one_blas_thread()
    with ThreadPoolExecutor(1) as other:

        def start_search(*_):
            other.submit(hold.__enter__).result()

        assert map_items(counts, [0], n_jobs=2, on_result=start_search) == [{1}]
        during = counts()
        other.submit(hold.__exit__, None, None, None).result()
    assert (during, counts()) == ({1}, {2})


def test_within_a_limit_of_the_callers_own():
    with threadpool_limits(2, "blas"):
        with one_blas_thread():
            assert counts() == {1}
        assert counts() == {2}
    assert counts() == {2}
