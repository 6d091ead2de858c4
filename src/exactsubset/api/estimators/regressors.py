"""The regressors: a given size, a size by criterion, and a size by cross-validation."""

import warnings
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin

from exactsubset.api.estimators.base import SubsetEstimator, Task, offset_of, with_options
from exactsubset.api.estimators.inputs import fields_of, in_seconds, times_and_status
from exactsubset.api.estimators.paths import Restater
from exactsubset.api.estimators.rules import ArgumentReader
from exactsubset.api.estimators.sizing import GivenSize, SizeByCriterion, SizeByCV
from exactsubset.api.estimators.targets import as_one_row, by_target, stacked_data
from exactsubset.arrays import Floats
from exactsubset.losses import LEAST_SQUARES, LOSSES, Loss, families
from exactsubset.losses.survival import Baseline
from exactsubset.problem.data import Rows, check_per_row
from exactsubset.problem.targets import Stacked, stacked_rules
from exactsubset.proof.verification import Verification
from exactsubset.selection.results import Selection
from exactsubset.selection.specification import Method, Specification


@with_options
class _Regressor(RegressorMixin, SubsetEstimator):
    _: KW_ONLY
    family: str = LEAST_SQUARES.name
    bounds: Any = None
    constraints: Any = None
    same_columns: bool | None = None

    _offset: Floats | None = None  # of a fold's rows, since a scorer passes no exposure on

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        return self._fit(X, y, sample_weight, exposure, {})

    def predict(
        self,
        X: Any,
        k: int | None = None,
        exposure: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Fitted values, expected counts, or for "cox" the hazard relative to the average case.

        Args:
            X: The rows. A data frame needs only the chosen columns.
            k: Another size of the path.
            exposure: What each expected count is in proportion to; 1 by default.
            times: For "cox", gives the chance of lasting to each of these, a row for each case.
        """
        eta, loss = self._linear_predictor(X, k), self._loss()
        if (offset := self._offset_for(exposure, len(eta))) is not None:
            eta = eta + offset
        if times is None:
            return loss.link.mean(eta)
        if not loss.has_baseline:
            raise ValueError(f"times are for the family {families(lambda one: one.has_baseline)}")
        if k not in (None, self.k_):
            raise ValueError(f"only the chosen size, {self.k_}, has a baseline hazard for times")
        moments = check_per_row("the times", np.ravel(times), np.size(times))
        return Baseline(*self._baseline).survival(eta, moments)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """R² for least squares, the concordance for "cox", or the share of deviance explained."""
        predictions = self.predict(X, exposure=exposure)
        loss = self._loss().shaped(vars(self).get("theta_"))
        offset = self._offset_for(exposure, len(predictions))
        return loss.regressor_score(self._y_as_array(y, False), predictions, sample_weight, offset)

    @property
    def complexity(self) -> int:
        """The number of coefficients and intercepts that are not zero, which pysindy asks for."""
        return int(np.count_nonzero(self.coef_) + np.count_nonzero(self.intercept_))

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
                "for classes use BestSubsetClassifier"
            )
        return offered[self.family]

    def _offset_for(self, exposure: Any, n_rows: int) -> Floats | None:
        if exposure is not None and not (loss := self._loss()).takes_exposure:
            takers = families(lambda one: one.takes_exposure)
            raise ValueError(f"an exposure is for the family {takers}, not {loss.name}")
        return self._offset if exposure is None else offset_of(exposure, n_rows)

    def _y_as_array(self, y: Any, reset: bool) -> Any:
        """Durations become seconds, and survival times two columns with a status of 0 or 1."""
        target = self._loss().target
        if y is None:
            return y
        if 1 in target.n_columns:
            if fields_of(y):
                takers = families(lambda one: one.has_baseline)
                raise ValueError(f"a structured array as y is for the family {takers}")
            return in_seconds(y)
        columns = times_and_status(y)
        if reset:  # Later rows may lack one of R's codes 1 and 2, and so not show which are used.
            self._censored = float(np.nansum(columns - target.coded(columns)) > 0)
        if reset and self._censored:
            warnings.warn("The status is coded 1 and 2, so 2 is the event, as in R.", stacklevel=5)
        return columns - [0.0, vars(self).get("_censored", 0.0) * (columns[:, 1] > 0).all()]

    def _takes_columns(self, y: Any) -> bool:
        if not (loss := self._loss()).is_quadratic:
            return 1 not in loss.target.n_columns
        shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
        return len(shape) == 2 and (shape[1] > 1 or self.same_columns is not None)

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        if reset:
            self._is_one_column = y.shape[1:] == (1,)
        return y

    def _rule_options(self, reader: ArgumentReader) -> dict[str, Any]:
        region = {"bounds": reader.bounds(self.bounds), "constraints": self.constraints}
        if self.curves and any(one is not None for one in region.values()):
            raise ValueError("curves cannot be used with bounds or constraints")
        return reader.options() | region

    def _task(
        self, rows: Rows, method: Method, rules: dict[str, Any], model: dict[str, Any], last: Any
    ) -> Task:
        if rows.y.ndim == 1:
            task = super()._task(rows, method, rules, model, last)
            return task._replace(restated=as_one_row) if self._is_one_column else task
        if (loss := self._loss()).has_baseline:
            means = np.average(rows.X, axis=0, weights=rows.weights)
            task = super()._task(rows, method, rules, model, last)
            return task._replace(restated=lambda fit: replace(fit, intercept=-means @ fit.coef))
        if self.curves or rows.offset is not None:
            raise ValueError(f"several targets of {loss.words.model} take no curves or exposure")
        shape = rows.y.shape[1], rows.X.shape[1]
        same = True if self.same_columns is None else self.same_columns
        if np.shape(last) == shape:
            model["start"] = tuple(np.flatnonzero(last).tolist())
        made = stacked_rules(shape[1], shape[0], None, same, **rules)
        specification = Specification(made, **model)
        stacked = Stacked(rows, specification.intercept)
        data = stacked_data(rows, stacked, method, specification)
        return Task(data, specification, partial(by_target, stacked, rows))

    def _keep(self, selection: Selection, rows: Rows, restated: Restater) -> None:
        super()._keep(selection, rows, restated)
        loss = selection.problem.loss
        if loss.theta is not None:
            self.theta_ = loss.theta
        if loss.has_baseline:
            eta = rows.linear_predictor(self.coef_, self.intercept_)
            self._baseline = tuple(loss.baseline(rows.y, eta, rows.weights) or ())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        loss = LOSSES.get(str(self.family), LEAST_SQUARES)  # It is for `fit` to refuse a family.
        tags.target_tags.positive_only = loss.target.rule is not None
        tags.target_tags.multi_output = loss.is_quadratic and not self.curves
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
        family: "gaussian" for least squares; "poisson" or "negbin" for counts; "gamma" for a
            positive, skewed target; or "cox" for survival times. For "cox", y is two columns, the
            time and whether the event was seen, or scikit-survival's structured array.
        alpha: The ridge penalty, as in `sklearn.linear_model.Ridge`. "auto" tunes it for held-out
            error on scaled columns, and the size too if k is None. The folds may give all
            two-valued columns one scale, which shrinks rare levels most.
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
        bounds: For least squares, (low, high), each a number or an array like `coef_`; or
            {column: (low, high)}. A coefficient is 0, or lies between them.
        constraints: For least squares, a `scipy.optimize.LinearConstraint` on `coef_.ravel()`, or
            a list of them.
        same_columns: For least squares with a y of several columns: one subset for all targets;
            or, if False, k coefficients in all. The targets' squared errors are added, so they
            should be on one scale. None is True, but takes a y of one column as a vector. As
            pysindy's optimiser, a regressor needs `fit_intercept=False`.
        curves: Whether each numeric column without a sign may enter as a smooth curve, which is
            level beyond the fitted range. A column counts once, straight or curved. It cannot be
            used with `bounds`, `constraints` or several targets.
        warm_start: Whether the search begins from the last fit's subset. A proved answer is the
            same either way.
        time_limit: Seconds for the whole fit, or None.
        node_limit: The most nodes for a search. Unlike a time limit, it repeats exactly.
        gap: The relative gap at which a search is optimal.
        n_best: How many subsets to rank; the runners-up are `result_.alternatives`.
        proof: Whether to keep `result_.proof`; the `verify` method checks it.
        n_jobs: Threads; -1 uses every core.
        cluster: A Dask client or a scheduler's address.

    Attributes:
        coef_: A coefficient for every column, or level past the first; zero outside the subset.
            Those of any curves come last. With several targets, it has a row for each.
        coef_names_: Their names.
        intercept_: b. For "cox", what gives the average case a relative hazard of 1.
        support_: The numbers of the chosen columns, sorted.
        selected_: Their names.
        curved_: The names of those that got a curve.
        separating_: The names of those that separate the rows.
        k_: The size: columns or groups, or coefficients where `same_columns` is False.
        alpha_: The ridge penalty that was used.
        theta_: For "negbin", the θ of the variance μ + μ²/θ.
        deviance_: The weighted deviance. For least squares it is the RSS, and is `rss_` too.
        result_: The search's `Result`, with its status, bound and gap.
        proved_: Whether the subset, and any choice of size, is proved.
    """


@with_options
class BestSubsetRegressorIC(_Regressor, SizeByCriterion):
    """The subset with the best information criterion of all, and a table of the other sizes.

    Has the options and attributes of `BestSubsetRegressor`, and these. Arrays are indexed by
    size, and hold NaN for a size too small for `include`. They are searched when one is first
    read, or the estimator is pickled; until then it holds the data.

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
        alphas: The ridge penalties to try. "auto" finds its own range of them on scaled columns,
            and of sizes. Its folds use heuristics, and the last search is exact.
        cv: A number of folds, a scikit-learn splitter, or (train, test) index pairs. The folds are
            consecutive, but shuffled under "auto" and where whole weights count repeated rows.
            Under "auto" the default, 5, lets the number of folds suit the number of rows.
        scoring: A scikit-learn scorer or its name. None is the mean squared error or deviance.
        one_se: Whether to take the smallest size within one standard error of the least error.

    Attributes:
        alphas_: The penalties that were tried.
        fold_errors_: Held-out errors, or negated scores, by alpha, size and fold; NaN where none
            was tried. Under `curves`, a size here counts a curved column twice.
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
