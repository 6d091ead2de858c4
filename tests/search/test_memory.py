"""A node's matrices are freed when its turn ends, and do not wait for the collector."""

import gc

import pytest
from support import correlated_problem

from exactsubset import solve
from exactsubset.search.tree.visit import Visit


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_no_visit_outlives_its_search(family):
    X, y = correlated_problem(0, 80, 25)
    gc.collect()
    gc.disable()
    try:
        assert solve(X, (y > 0) * 1.0, 5, family=family).nodes > 1
        assert not any(issubclass(type(found), Visit) for found in gc.get_objects())
    finally:
        gc.enable()
