"""The classifiers: logistic regression of two classes, by the three ways to a size."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from exactsubset.api.estimators.base import SubsetEstimator, with_options
from exactsubset.api.estimators.sizing import GivenSize, SizeByCriterion, SizeByCV
from exactsubset.arrays import Floats
from exactsubset.losses import Loss, loss_for_classes
from exactsubset.proof.verification import Verification


class _Classifier(ClassifierMixin, SubsetEstimator):
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        return self._fit(X, y, sample_weight, None, {})

    def decision_function(self, X: Any, k: int | None = None) -> Floats:
        """The log odds of `classes_[1]`.

        A data frame needs only the chosen columns. `k` takes another size of the path.
        """
        return self._linear_predictor(X, k)

    def predict(self, X: Any, k: int | None = None) -> NDArray[Any]:
        """The likelier class."""
        likeliest = self.predict_log_proba(X, k).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any, k: int | None = None) -> Floats:
        """The probability of each of `classes_`."""
        return np.exp(self.predict_log_proba(X, k))

    def predict_log_proba(self, X: Any, k: int | None = None) -> Floats:
        eta = self.decision_function(X, k)
        return self._loss().log_probabilities(eta)

    def verify(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Verification:
        """Check `result_.proof` against the arguments of `fit`, prepared as they were there."""
        return self._verify(X, y, sample_weight, None)

    def _loss(self) -> Loss:
        loss = loss_for_classes(len(self.classes_))
        assert loss is not None
        return loss

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        if reset:
            if y.dtype.kind != "f" or len(np.unique(y)) > 2:  # any two numbers are labels
                check_classification_targets(y)
            self.classes_ = _classes_of(y)
        for row in np.flatnonzero(~np.isin(y, self.classes_)):
            raise ValueError(f"row {row} of y has {y.tolist()[row]!r}, which is not a fitted class")
        return (y[:, None] == self.classes_).argmax(axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _classes_of(y: NDArray[Any]) -> NDArray[Any]:
    classes, firsts, counts = np.unique(y, return_index=True, return_counts=True)
    if len(classes) == 1:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; a classifier needs two")
    if loss_for_classes(len(classes)) is None:
        rarest = np.lexsort((-firsts, counts))[0]
        raise ValueError(
            f"Only binary classification is supported, but y has {len(classes)} classes. The "
            f"rarest is {classes.tolist()[rarest]!r}, first in row {firsts[rarest]}."
        )
    return classes


@with_options
class BestSubsetClassifier(_Classifier, GivenSize):
    """Logistic regression on the best k columns, with a bound that shows them to be the best.

    It has the options and attributes of `BestSubsetRegressor`, less `family` and `rss_`. `alpha`
    is 1/C of `sklearn.linear_model.LogisticRegression`. y has any two labels, and `coef_` is for
    the log odds of the second of `classes_`. A model that separates them gives a warning.
    """


@with_options
class BestSubsetClassifierIC(_Classifier, SizeByCriterion):
    """The logistic regression with the best information criterion of all.

    It is to `BestSubsetClassifier` what `BestSubsetRegressorIC` is to `BestSubsetRegressor`.
    `criterion` is "bic", "aic", "aicc", "ebic" or "auto".
    """


@with_options
class BestSubsetClassifierCV(_Classifier, SizeByCV):
    """The logistic regression whose size and ridge penalty cross-validate best.

    It is to `BestSubsetClassifier` what `BestSubsetRegressorCV` is to `BestSubsetRegressor`. A
    number of folds is stratified, and the error is the log loss unless `scoring` is given.
    """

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
        return self._fit(X, y, sample_weight, None, metadata)
