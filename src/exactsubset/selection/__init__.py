"""Regression models from data: the intercept, weights and scaling, and the choice of size.

`select` returns a `Selection`. Its `settings.time_limit` covers the whole call, and `n_best` and
`proof` apply to the chosen size.
"""

from exactsubset.problem.criteria import CRITERIA
from exactsubset.problem.data import Gap, Rows, Summary, make_rows, merge_summaries
from exactsubset.problem.preparing import Prepared, prepare
from exactsubset.selection.by_criterion import choose_by_criterion
from exactsubset.selection.cross_validation import choose_by_cv
from exactsubset.selection.fitting import fit_size
from exactsubset.selection.folds import RowFolds, SummaryFolds, k_fold
from exactsubset.selection.results import CrossValidation, Model, RunnerUp, Selection, Specification
from exactsubset.selection.selecting import Method, select

__all__ = [
    "CRITERIA",
    "CrossValidation",
    "Gap",
    "Method",
    "Model",
    "Prepared",
    "RowFolds",
    "Rows",
    "RunnerUp",
    "Selection",
    "Specification",
    "Summary",
    "SummaryFolds",
    "choose_by_criterion",
    "choose_by_cv",
    "fit_size",
    "k_fold",
    "make_rows",
    "merge_summaries",
    "prepare",
    "select",
]
