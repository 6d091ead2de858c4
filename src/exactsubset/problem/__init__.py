"""Validated input: every public function starts by turning its arguments into a `Problem`."""

from exactsubset.problem.checks import (
    check_columns,
    check_count,
    check_data,
    check_flag,
    check_nonnegative,
)
from exactsubset.problem.statement import Problem, make_problem

__all__ = [
    "Problem",
    "check_columns",
    "check_count",
    "check_data",
    "check_flag",
    "check_nonnegative",
    "make_problem",
]
