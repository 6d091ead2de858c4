"""The three estimators: a given size, a size by criterion, and a size by cross-validation."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv

from exactsubset.estimators.base import SubsetEstimator
from exactsubset.problem import check_flag
from exactsubset.search.settings import Settings
from exactsubset.selection import (
    RowFolds,
    Rows,
    Selection,
    Specification,
    choose_by_criterion,
    choose_by_cv,
    fit_size,
)


class BestSubsetRegressor(SubsetEstimator):
    """Least squares on the best k columns, with a bound that shows them to be the best.

    Minimises Σ wᵢ(yᵢ − b − xᵢβ)² + alpha·‖β‖² over β with at most k non-zeros. A fit that ends
    unproved gives a `ConvergenceWarning` with the gap.

    Args:
        k: The most columns, or groups, to use. None chooses by BIC, or by extended BIC where
            the columns number over half the rows.
        alpha: The ridge penalty, as in `sklearn.linear_model.Ridge`.
        fit_intercept: Whether to fit b, which is not penalised and does not count toward k.
        scale: Whether alpha applies to centred columns of unit length. `coef_` is always in the
            data's own units.
        include: Columns that must be used, by number or by name. They count toward k.
        exclude: Columns that must not be.
        groups: A label for each column. Columns with one label enter together and count once.
        time_limit: Seconds for the whole fit, or None.
        node_limit: The most nodes for a search. Unlike a time limit, it repeats exactly.
        gap: The relative gap at which a search is optimal.
        n_best: How many subsets to rank; the runners-up are `result_.alternatives`.
        proof: Whether to keep `result_.proof`; the `verify` method checks it.
        n_jobs: Threads; -1 uses every core.
        cluster: A Dask client or a scheduler's address.

    Attributes:
        coef_: A coefficient for every column, zero outside the subset.
        intercept_: b.
        support_: The numbers of the chosen columns, sorted.
        k_: The size.
        rss_: The weighted residual sum of squares.
        result_: The search's `Result`, with its status, bound and gap.
        proved_: Whether the subset, and any choice of size, is proved.
    """

    def __init__(
        self,
        k: int | None = None,
        *,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        scale: bool = False,
        include: Any = None,
        exclude: Any = None,
        groups: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self.k = k
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.include = include
        self.exclude = exclude
        self.groups = groups
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.gap = gap
        self.n_best = n_best
        self.proof = proof
        self.n_jobs = n_jobs
        self.cluster = cluster

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        self._fit(X, y, sample_weight, self.alpha, self._select)
        return self

    def _select(self, rows: Rows, specification: Specification, settings: Settings) -> Selection:
        if self.k is None:
            return choose_by_criterion(rows, "auto", None, specification, settings)
        return fit_size(rows, self.k, specification, settings)


class BestSubsetRegressorIC(SubsetEstimator):
    """The subset with the best information criterion of all, and a table of the other sizes.

    Has the options and attributes of `BestSubsetRegressor`, and these. Arrays are indexed by
    size, and hold NaN for a size too small for `include`.

    Args:
        k_max: The largest size. None is no limit, unless rows are scarce.
        criterion: "bic", "aic", "aicc", "cp", "adjr2", "ebic", or "auto" for BIC unless the
            columns number over half the rows, and then extended BIC.

    Attributes:
        criterion_: The name of the criterion used.
        criterion_value_: Its value for the chosen subset.
        criterion_bound_: No subset has a better value than this.
        criterion_values_: Its value for each size's row.
        ruled_out_: For each size, whether the bounds show that it cannot win.
        best_of_all_: The same as `proved_`: no subset up to `k_max` has a better value.
        path_: The `Result` of each size: the chosen subset, or the best-fitting one found.
        coef_path_, intercept_path_, rss_path_: The fit of each size.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before `criterion_value_` has it in its table, and has no bound."""
        if "criterion_values_" in state and "criterion_value_" not in state:
            unbounded = np.inf if state["criterion_"] == "adjr2" else -np.inf
            value = float(state["criterion_values_"][state["k_"]])
            state = state | {"criterion_value_": value, "criterion_bound_": unbounded}
        super().__setstate__(state)

    def __init__(
        self,
        k_max: int | None = None,
        *,
        criterion: str = "bic",
        alpha: float = 0.0,
        fit_intercept: bool = True,
        scale: bool = False,
        include: Any = None,
        exclude: Any = None,
        groups: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self.k_max = k_max
        self.criterion = criterion
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.include = include
        self.exclude = exclude
        self.groups = groups
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.gap = gap
        self.n_best = n_best
        self.proof = proof
        self.n_jobs = n_jobs
        self.cluster = cluster

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for copies of its row."""
        self._fit(X, y, sample_weight, self.alpha, self._select)
        return self

    def _select(self, rows: Rows, specification: Specification, settings: Settings) -> Selection:
        return choose_by_criterion(rows, self.criterion, self.k_max, specification, settings)

    def _keep(self, selection: Selection) -> None:
        super()._keep(selection)
        self._keep_path(selection)
        self.criterion_ = selection.method
        self.criterion_values_ = np.array([m.score if m else np.nan for m in selection.sizes])
        self.ruled_out_ = np.array([m.ruled_out if m else True for m in selection.sizes])
        self.criterion_value_, self.criterion_bound_ = selection.model.score, selection.score_bound
        self.best_of_all_ = selection.proved


class BestSubsetRegressorCV(SubsetEstimator):
    """The size and ridge penalty with the least cross-validated error, refitted on all rows.

    Centring, scaling and the search are all done afresh within each fold. Has the options and
    attributes of `BestSubsetRegressor`, and these; `n_jobs` and `cluster` also spread the folds.

    Args:
        k_max: The largest size. None is every size for up to 40 columns and otherwise 20, or
            fewer where rows are scarce.
        alphas: The ridge penalties to try.
        cv: A number of consecutive folds, a scikit-learn splitter, or (train, test) index pairs.
        one_se: Whether to take the smallest size within one standard error of the least error.

    Attributes:
        alpha_: The chosen penalty.
        fold_errors_: Held-out mean squared errors by alpha, size and fold; NaN for a size too
            small for `include`.
        cv_errors_, cv_standard_errors_: Their means by alpha and size, and the standard errors.
        path_: The `Result` of each size on all rows, at `alpha_`.
        coef_path_, intercept_path_, rss_path_: The fit of each size.
    """

    def __init__(
        self,
        k_max: int | None = None,
        *,
        alphas: Any = (0.0,),
        cv: Any = 5,
        one_se: bool = False,
        fit_intercept: bool = True,
        scale: bool = False,
        include: Any = None,
        exclude: Any = None,
        groups: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self.k_max = k_max
        self.alphas = alphas
        self.cv = cv
        self.one_se = one_se
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.include = include
        self.exclude = exclude
        self.groups = groups
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.gap = gap
        self.n_best = n_best
        self.proof = proof
        self.n_jobs = n_jobs
        self.cluster = cluster

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate and refit. `groups` here labels the rows, for a splitter that needs it."""

        def select(rows: Rows, specification: Specification, settings: Settings) -> Selection:
            folds = RowFolds(rows, self._splits(rows, groups))
            one_se = check_flag("one_se", self.one_se)
            return choose_by_cv(
                folds, self.k_max, specification, settings, alphas=self.alphas, one_se=one_se
            )

        self._fit(X, y, sample_weight, 0.0, select)
        return self

    def _splits(self, rows: Rows, row_groups: ArrayLike | None) -> Any:
        splitter, n_rows = check_cv(self.cv), len(rows.y)
        if isinstance(self.cv, int | np.integer) and self.cv > n_rows:
            raise ValueError(f"there are more folds (cv={self.cv}) than rows (n_samples={n_rows})")
        return splitter.split(rows.X, rows.y, row_groups)

    def _keep(self, selection: Selection) -> None:
        super()._keep(selection)
        self._keep_path(selection)
        table = selection.cross_validation
        assert table is not None
        self.alpha_ = selection.alpha
        self.fold_errors_ = table.fold_errors
        self.cv_errors_ = table.errors
        self.cv_standard_errors_ = table.standard_errors
