"""A kernel called with other types than it declares would be compiled again."""

from stating import Stated, select
from support import correlated_problem

from exactsubset import solve, verify
from exactsubset.numerics.compiling import KERNELS
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection.specification import Method


def undeclared():
    return {(k.__name__, used) for k in KERNELS for used in k.signatures if used != k.declared}


def test_no_search_compiles_a_kernel_twice():
    before = undeclared()  # other tests may have called a kernel in ways of their own
    X, y = correlated_problem(0, 60, 14)
    for bound in (None, "rss", "pwg", "dive", "dcl"):
        settings = Settings(only_bound=bound, proof=True)
        chosen = select(
            make_rows(X, y), Method(criterion="aic"), Stated(0.1, intercept=False), settings
        )
        assert verify(X, y, chosen.model.result.proof).optimal
    for family in ("gaussian", "binomial"):
        for price in ({"k": 3}, {"penalty": 1}, {"budget": 3}):
            result = solve(X, y > 0, family=family, rho=1, proof=True, **price)
            assert verify(X, y > 0, result.proof).optimal
    assert sum(bool(k.signatures) for k in KERNELS) > 20
    assert undeclared() == before
