import asyncio
import signal

import pytest

from exactsubset.runtime.workers import map_items
from exactsubset.search.limits import Limits
from exactsubset.search.settings import Settings


def press_during_a_search():
    limits, before = Limits(Settings()), signal.getsignal(signal.SIGINT)
    with limits.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is before
    return limits.are_reached()


def test_ctrl_c_under_asyncio_stops_a_search_and_keeps_its_result():
    async def search():
        return press_during_a_search()

    assert asyncio.run(search())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_under_asyncio_stops_a_map(n_jobs):
    items = iter(range(9))

    def press(*_):
        signal.raise_signal(signal.SIGINT)

    async def work():
        with pytest.raises(KeyboardInterrupt):
            map_items(max, items, 0, n_jobs=n_jobs, on_result=press)

    asyncio.run(work())
    assert len(list(items)) >= 7


def test_a_handler_of_the_callers_own_is_left_in_charge():
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    assert not press_during_a_search()
    assert pressed
