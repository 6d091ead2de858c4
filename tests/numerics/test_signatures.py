"""A kernel called with other types than it declares would be compiled again, against the clock."""

import gc

from numba.core.registry import CPUDispatcher
from support import correlated_problem

from exactsubset import solve, verify
from exactsubset.search.settings import Settings
from exactsubset.selection import Specification, choose_by_criterion, make_rows


def test_no_search_compiles_a_kernel_twice():
    X, y = correlated_problem(0, 60, 14)
    for bound in (None, "rss", "pwg", "dive", "dcl"):
        settings = Settings(only_bound=bound, proof=True)
        chosen = choose_by_criterion(
            make_rows(X, y), "aic", None, Specification(0.1, intercept=False), settings
        )
        assert verify(X, y, chosen.model.result.proof).optimal
    for family in ("gaussian", "binomial"):
        for price in ({"k": 3}, {"penalty": 1}, {"budget": 3}):
            result = solve(X, y > 0, family=family, rho=1, proof=True, **price)
            assert verify(X, y > 0, result.proof).optimal
    kernels = [
        found
        for found in gc.get_objects()
        if type(found) is CPUDispatcher and not found.targetoptions.get("no_cpython_wrapper")
    ]
    ours = [kernel for kernel in kernels if kernel.py_func.__module__.startswith("exactsubset")]
    assert len(ours) > 20
    assert [kernel.__name__ for kernel in ours if len(kernel.signatures) > 1] == []
