import math

import numpy as np
import pytest

from exactsubset.search.tree.frontier import Frontier
from exactsubset.search.tree.node import Node


def make_node(number, bound, room=0):
    return Node(b"", np.arange(3), 0, (), room, np.array([bound], float), number=number)


@pytest.mark.parametrize("room", [0, 5, 1000])
def test_no_node_is_lost_and_the_bound_is_the_least(room):
    random = np.random.default_rng(room)
    frontier, held, modes = Frontier(room * make_node(0, 0).nbytes), {}, set()
    for number in range(2000):
        if held and random.random() < 0.5:
            del held[frontier.pop().number]
        else:
            held[number] = random.random()
            frontier.push(make_node(number, held[number], int(random.integers(9))))
        assert (len(frontier), frontier.bound) == (len(held), min(held.values(), default=math.inf))
        modes.add(frontier.depth_first)
    assert modes == {0: {True}, 5: {False, True}, 1000: {False}}[room]


def test_past_the_budget_the_new_node_with_fewest_units_to_go_is_first():
    frontier = Frontier(4 * make_node(0, 0).nbytes)
    for number, room in enumerate([1, 9, 9, 9, 3, 2]):
        frontier.push(make_node(number, bound=number, room=room))
    assert [frontier.pop().number for _ in range(6)] == [5, 4, 0, 1, 2, 3]
