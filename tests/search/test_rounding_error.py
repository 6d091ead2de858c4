"""No false bound and no false `optimal`, judged in exact arithmetic."""

import pytest
from exact import EXPONENTS, judge


@pytest.mark.parametrize("exponent", EXPONENTS)
def test_ill_conditioned_problems(exponent):
    allowed = [["optimal"], ["numerical_limit"]] if exponent > 10 else [["optimal"]]
    for seed in range(30):
        assert judge(exponent, seed) in allowed, seed
