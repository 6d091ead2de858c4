"""The classifiers: logistic regression of two classes, by the three ways to a size."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from exactsubset.api.estimators.base import SubsetEstimator
from exactsubset.api.estimators.sizing import GivenSize, SizeByCriterion, SizeByCV
from exactsubset.arrays import Floats
from exactsubset.proof.verification import Verification


class _Classifier(ClassifierMixin, SubsetEstimator):
    def decision_function(self, X: Any, k: int | None = None) -> Floats:
        """The log odds of `classes_[1]`.

        A data frame needs only the chosen columns. `k` takes another size of the path.
        """
        return self._linear_predictor(X, k)

    def predict(self, X: Any, k: int | None = None) -> NDArray[Any]:
        """The likelier class."""
        is_event = self.decision_function(X, k) > 0
        return self.classes_[is_event.astype(np.int64)]

    def predict_proba(self, X: Any, k: int | None = None) -> Floats:
        """The probability of each of `classes_`."""
        return expit(np.outer(self.decision_function(X, k), [-1, 1]))

    def predict_log_proba(self, X: Any, k: int | None = None) -> Floats:
        return log_expit(np.outer(self.decision_function(X, k), [-1, 1]))

    def verify(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Verification:
        """Check `result_.proof` against the arguments of `fit`, prepared as they were there."""
        return self._verify(X, y, sample_weight, None)

    def _family(self) -> str:
        return "binomial"

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        if reset:
            if y.dtype.kind != "f" or len(np.unique(y)) > 2:  # any two numbers are labels
                check_classification_targets(y)
            self.classes_ = _two_classes(y)
        for row in np.flatnonzero(~np.isin(y, self.classes_)):
            raise ValueError(f"row {row} of y has {y.tolist()[row]!r}, which is not a fitted class")
        return (y == self.classes_[1]).astype(np.float64)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _two_classes(y: NDArray[Any]) -> NDArray[Any]:
    classes, firsts, counts = np.unique(y, return_index=True, return_counts=True)
    if len(classes) == 1:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; a classifier needs two")
    if len(classes) > 2:
        rarest = np.lexsort((-firsts, counts))[0]
        raise ValueError(
            f"Only binary classification is supported, but y has {len(classes)} classes. The "
            f"rarest is {classes.tolist()[rarest]!r}, first in row {firsts[rarest]}."
        )
    return classes


class BestSubsetClassifier(_Classifier, GivenSize):
    """Logistic regression on the best k columns, with a bound that shows them to be the best.

    It has the options and attributes of `BestSubsetRegressor`, less `family` and `rss_`. `alpha`
    is 1/C of `sklearn.linear_model.LogisticRegression`. y has any two labels, and `coef_` is for
    the log odds of the second of `classes_`. A model that separates them gives a warning.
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
        costs: Any = None,
        budget: float | None = None,
        requires: Any = (),
        at_most: Any = (),
        signs: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        self._fit(X, y, sample_weight, None, self._method)
        return self


class BestSubsetClassifierIC(_Classifier, SizeByCriterion):
    """The logistic regression with the best information criterion of all.

    It is to `BestSubsetClassifier` what `BestSubsetRegressorIC` is to `BestSubsetRegressor`.
    `criterion` is "bic", "aic", "aicc", "ebic" or "auto".
    """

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
        costs: Any = None,
        budget: float | None = None,
        requires: Any = (),
        at_most: Any = (),
        signs: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        self._fit(X, y, sample_weight, None, self._method)
        return self


class BestSubsetClassifierCV(_Classifier, SizeByCV):
    """The logistic regression whose size and ridge penalty cross-validate best.

    It is to `BestSubsetClassifier` what `BestSubsetRegressorCV` is to `BestSubsetRegressor`. A
    number of folds is stratified, and the error is the log loss unless `scoring` is given.
    """

    # The splitter asks for `groups`, where it needs them.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}

    def __init__(
        self,
        k_max: int | None = None,
        *,
        alphas: Any = (0.0,),
        cv: Any = 5,
        scoring: Any = None,
        one_se: bool = False,
        fit_intercept: bool = True,
        scale: bool = False,
        include: Any = None,
        exclude: Any = None,
        groups: Any = None,
        costs: Any = None,
        budget: float | None = None,
        requires: Any = (),
        at_most: Any = (),
        signs: Any = None,
        time_limit: float | None = 60,
        node_limit: int | None = None,
        gap: float = 1e-6,
        n_best: int = 1,
        proof: bool = False,
        n_jobs: int | None = None,
        cluster: Any = None,
    ) -> None:
        self._store(locals())

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **metadata: Any,
    ) -> Self:
        """Cross-validate and refit. `groups` here labels the rows, for a splitter that needs it."""
        metadata |= {"sample_weight": sample_weight, "groups": groups}
        self._fit(X, y, sample_weight, None, lambda rows: self._method(rows, metadata))
        return self
