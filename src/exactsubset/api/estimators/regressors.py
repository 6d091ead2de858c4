"""The regressors: a given size, a size by criterion, and a size by cross-validation."""

from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin

from exactsubset.api.estimators.base import SubsetEstimator, offset_of, with_options
from exactsubset.api.estimators.sizing import GivenSize, SizeByCriterion, SizeByCV
from exactsubset.arrays import Floats
from exactsubset.losses import LEAST_SQUARES, LOSSES, Loss, families
from exactsubset.proof.verification import Verification


@with_options
class _Regressor(RegressorMixin, SubsetEstimator):
    _: KW_ONLY
    family: str = LEAST_SQUARES.name

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        return self._fit(X, y, sample_weight, exposure, {})

    def predict(self, X: Any, k: int | None = None, exposure: ArrayLike | None = None) -> Floats:
        """Fitted values, or expected counts for this exposure, which is 1 by default.

        A data frame needs only the chosen columns. `k` takes another size of the path.
        """
        eta, loss = self._linear_predictor(X, k), self._loss()
        if (offset := offset_of(exposure, len(eta))) is None:
            return loss.link.mean(eta)
        if not loss.takes_exposure:
            takers = families(lambda one: one.takes_exposure)
            raise ValueError(f"an exposure is for the family {takers}, not {loss.name}")
        return loss.link.mean(eta + offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """R², or for counts the share of the deviance that is explained."""
        return self._loss().regressor_score(y, self.predict(X, exposure=exposure), sample_weight)

    def verify(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Verification:
        """Check `result_.proof` against the arguments of `fit`, prepared as they were there."""
        return self._verify(X, y, sample_weight, exposure)

    def _loss(self) -> Loss:
        offered = {name: loss for name, loss in LOSSES.items() if not loss.target.n_classes}
        if not isinstance(self.family, str) or self.family not in offered:
            raise ValueError(
                f"family must be {' or '.join(map(repr, offered))}, not {self.family!r}; "
                "for two classes use BestSubsetClassifier"
            )
        return offered[self.family]

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        return y

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        loss = LOSSES.get(str(self.family), LEAST_SQUARES)  # It is for `fit` to refuse a family.
        tags.target_tags.positive_only = bool(loss.target.invalid(np.array([-1.0]))[0])
        return tags


@with_options
class BestSubsetRegressor(_Regressor, GivenSize):
    """Regression on the best k columns, with a bound that shows them to be the best.

    Minimises the weighted deviance + alpha·‖β‖² over β with at most k non-zeros. A text or
    categorical column of a data frame counts once. Options take columns by number or by name. A fit
    that ends unproved gives a `ConvergenceWarning` with the gap.

    Args:
        k: The most columns, or groups, to use. None chooses by BIC, or by extended BIC where
            the columns number over half the rows.
        family: "gaussian" for least squares, or "poisson" for counts.
        alpha: The ridge penalty, as in `sklearn.linear_model.Ridge`.
        fit_intercept: Whether to fit b, which is not penalised and does not count toward k.
        scale: Whether alpha applies to centred columns of unit length. `coef_` is always in the
            data's own units.
        include: Columns that must be used. They count toward k.
        exclude: Columns that must not be.
        groups: Columns that enter together and count once: a label for each column, or
            {label: columns}, or {column: label}, or lists of columns.
        costs: A number for each column, or {column: cost}; 1 by default.
        budget: The most that the chosen columns may cost.
        requires: Pairs (a, b): column a may be chosen only if b is.
        at_most: Pairs (columns, n): at most n of these may be chosen.
        signs: −1, 0 or 1 for each column, or {column: sign}: its coefficient is ≤ 0, free, or ≥ 0.
        time_limit: Seconds for the whole fit, or None.
        node_limit: The most nodes for a search. Unlike a time limit, it repeats exactly.
        gap: The relative gap at which a search is optimal.
        n_best: How many subsets to rank; the runners-up are `result_.alternatives`.
        proof: Whether to keep `result_.proof`; the `verify` method checks it.
        n_jobs: Threads; -1 uses every core.
        cluster: A Dask client or a scheduler's address.

    Attributes:
        coef_: A coefficient for every column, or level past the first; zero outside the subset.
        coef_names_: Their names.
        intercept_: b.
        support_: The numbers of the chosen columns, sorted.
        selected_: Their names.
        separating_: The names of those that separate the rows.
        k_: The size.
        deviance_: The weighted deviance. For least squares it is the RSS, and is `rss_` too.
        result_: The search's `Result`, with its status, bound and gap.
        proved_: Whether the subset, and any choice of size, is proved.
    """


@with_options
class BestSubsetRegressorIC(_Regressor, SizeByCriterion):
    """The subset with the best information criterion of all, and a table of the other sizes.

    Has the options and attributes of `BestSubsetRegressor`, and these. Arrays are indexed by
    size, and hold NaN for a size too small for `include`.

    Args:
        k_max: The largest size. None is no limit, unless rows are scarce.
        criterion: "bic", "aic", "aicc", "cp", "adjr2", "ebic", or "auto" for BIC unless the
            columns number over half the rows, and then extended BIC. "cp" and "adjr2" are for
            least squares.

    Attributes:
        criterion_: The name of the criterion used.
        criterion_value_: Its value for the chosen subset.
        criterion_bound_: No subset has a better value than this.
        criterion_values_: Its value for each size's row.
        ruled_out_: For each size, whether the bounds show that it cannot win.
        best_of_all_: The same as `proved_`: no subset up to `k_max` has a better value.
        path_: The `Result` of each size: the chosen subset, or the best-fitting one found.
        coef_path_, intercept_path_, deviance_path_, rss_path_: The fit of each size.
    """


@with_options
class BestSubsetRegressorCV(_Regressor, SizeByCV):
    """The size and ridge penalty with the least cross-validated error, refitted on all rows.

    Centring, scaling and the search are all done afresh within each fold. Has the options and
    attributes of `BestSubsetRegressor`, and these; `n_jobs` and `cluster` also spread the folds.

    Args:
        k_max: The largest size. None is every size for up to 40 columns and otherwise 20, or
            fewer where rows are scarce.
        alphas: The ridge penalties to try.
        cv: A number of consecutive folds, a scikit-learn splitter, or (train, test) index pairs.
        scoring: A scikit-learn scorer or its name. None is the mean squared error or deviance.
        one_se: Whether to take the smallest size within one standard error of the least error.

    Attributes:
        alpha_: The chosen penalty.
        fold_errors_: Held-out errors, or negated scores, by alpha, size and fold; NaN for a size
            too small for `include`.
        cv_errors_, cv_standard_errors_: Their means by alpha and size, and the standard errors.
        path_: The `Result` of each size on all rows, at `alpha_`.
        coef_path_, intercept_path_, deviance_path_, rss_path_: The fit of each size.
    """

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        **metadata: Any,
    ) -> Self:
        """Cross-validate and refit. `groups` here labels the rows, for a splitter that needs it."""
        metadata |= {"sample_weight": sample_weight, "groups": groups}
        return self._fit(X, y, sample_weight, exposure, metadata)
