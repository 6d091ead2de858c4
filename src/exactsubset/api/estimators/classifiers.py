"""The classifiers: logistic regression of any number of classes, by the three ways to a size."""

import warnings
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from exactsubset.api.estimators.base import SubsetEstimator, with_options
from exactsubset.api.estimators.sizing import GivenSize, SizeByCriterion, SizeByCV
from exactsubset.arrays import Floats
from exactsubset.flags import is_list
from exactsubset.losses import LOSSES, Loss, loss_for_classes
from exactsubset.problem.data import Rows
from exactsubset.proof.verification import Verification


@with_options
class _Classifier(ClassifierMixin, SubsetEstimator):
    _: KW_ONLY
    family: str | None = None
    order: Any = None

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the best subset. A whole-number weight stands for that many copies of its row."""
        return self._fit(X, y, sample_weight, None, {})

    def decision_function(self, X: Any, k: int | None = None) -> Floats:
        """The log odds of `classes_[1]`; or with more classes, each one's log probability.

        A data frame needs only the chosen columns. `k` takes another size of the path.
        """
        check_is_fitted(self)
        if len(self.classes_) > 2:
            return self.predict_log_proba(X, k)
        return self._linear_predictor(X, k)

    def predict(self, X: Any, k: int | None = None) -> NDArray[Any]:
        """The likelier class."""
        likeliest = self.predict_log_proba(X, k).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any, k: int | None = None) -> Floats:
        """The probability of each of `classes_`."""
        return np.exp(self.predict_log_proba(X, k))

    def predict_log_proba(self, X: Any, k: int | None = None) -> Floats:
        """The logarithms of those probabilities."""
        eta = self._linear_predictor(X, k)
        return self._loss().log_probabilities(eta)[:, np.argsort(self.order_)]

    def verify(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Verification:
        """Check `result_.proof` against the arguments of `fit`, prepared as they were there."""
        return self._verify(X, y, sample_weight, None)

    def _loss(self) -> Loss:
        return LOSSES[self.family_]

    def _y_as_array(self, y: Any, reset: bool) -> Any:
        if reset:
            self._declared = _declared_grades(y)
        # scikit-learn would make floats of pandas' nullable whole numbers and truth values.
        own = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
        return (
            y.to_numpy(own) if own is not None and own.kind in "biu" and not y.isna().any() else y
        )

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        if reset:
            if y.dtype.kind != "f" or len(np.unique(y)) > 2:  # any two numbers are labels
                check_classification_targets(y)
            self.classes_ = np.unique(y)
            self._choose_family(self._declared if self.order is None else self.order)
        for row in np.flatnonzero(~np.isin(y, self.classes_)):
            raise ValueError(f"row {row} of y has {y.tolist()[row]!r}, which is not a fitted class")
        return np.argsort(self.order_)[np.searchsorted(self.classes_, y)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if (loss := LOSSES.get(str(self.family))) is not None:
            tags.classifier_tags.multi_class = 3 in loss.target.n_classes
            tags.classifier_tags.poor_score = loss.absorbs_constants  # on classes with no order
        return tags

    def _rows(self, X: Any, y: Any, weights: Any, exposure: Any, reset: bool) -> Rows:
        rows = super()._rows(X, y, weights, exposure, reset)
        if reset:
            _check_sizes(rows, self.order_.tolist())
        return rows

    def _choose_family(self, grades: Any) -> None:
        offered = {name: loss for name, loss in LOSSES.items() if loss.target.n_classes}
        if self.family is not None and str(self.family) not in offered:
            raise ValueError(
                f"family must be None, {' or '.join(map(repr, offered))}, not {self.family!r}"
            )
        classes = self.order_ = self.classes_
        if len(classes) == 1:
            raise ValueError(
                f"y has only one class, {classes.tolist()[0]!r}; a classifier needs two"
            )
        # With two classes, every family is the same model.
        loss = loss_for_classes(min(len(classes), 3))
        assert loss is not None
        if len(classes) > 2 and self.family is not None:
            loss = offered[self.family]
        elif len(classes) > 2 and grades is not None:
            loss = next(one for one in offered.values() if one.absorbs_constants)
        if min(len(classes), 3) not in loss.target.n_classes:
            raise ValueError(
                f"Only binary classification is supported by the family {loss.name!r}, but y has "
                f"{len(classes)} classes."
            )
        self.family_ = loss.name
        if loss.absorbs_constants:  # as cut points between grades do
            self.order_ = _in_order(classes, grades)


def _check_sizes(rows: Rows, labels: list[Any]) -> None:
    codes = rows.y.astype(np.int64)
    totals = np.bincount(codes, rows.weights)
    if np.count_nonzero(totals) == 1:
        raise ValueError(f"only one class, {labels[totals.argmax()]!r}, has a positive weight")
    for code in np.flatnonzero(totals == 0):
        raise ValueError(f"the class {labels[code]!r} has no row with a positive weight")
    if len(labels) > 2 and rows.weights is None:
        for row in np.flatnonzero(totals[codes] == 1):
            raise ValueError(
                f"y has the class {labels[codes[row]]!r} in row {row} alone, and one row cannot be "
                "fitted; correct it, or merge it with another class"
            )


def _declared_grades(y: Any) -> list[Any] | None:
    """The levels of pandas' ordered categories, or of Polars' Enum."""
    kind = getattr(y, "dtype", None)
    is_graded = getattr(kind, "ordered", False) or type(kind).__name__ == "Enum"
    return list(getattr(kind, "categories", ())) if is_graded else None


def _in_order(classes: NDArray[Any], grades: Any) -> NDArray[Any]:
    labels = classes.tolist()
    if grades is None:
        if isinstance(labels[0], str):
            warnings.warn(
                f"The grades are taken to rise as {labels}. If they do not, give `order`.",
                stacklevel=7,
            )
        return classes
    if not is_list(grades):
        raise TypeError(f"order must be a list of the grades, from low to high, not {grades!r}")
    rank = {grade: at for at, grade in enumerate(grades)}
    for label in labels:
        if label not in rank:
            raise ValueError(f"y has the class {label!r}, which is not in order")
    return classes[np.argsort([rank[label] for label in labels])]


@with_options
class BestSubsetClassifier(_Classifier, GivenSize):
    """Logistic regression on the best k columns, with a bound that shows them to be the best.

    It has the options and attributes of `BestSubsetRegressor`, less those of least squares, and
    these. `alpha` is 1/C of `sklearn.linear_model.LogisticRegression`. A column enters for all the
    classes or for none. A model that separates them gives a warning.

    Args:
        family: "binomial" for two classes, "multinomial" for any number, or "ordinal" for grades.
            None goes by y, and is "ordinal" where y is declared as ordered or `order` is given.
            With two classes, all are "binomial".
        order: The grades, from low to high. None is y's declared order, or else the sorted one.

    Attributes:
        classes_: The labels, sorted, as the columns of `predict_proba` are.
        family_: The family that was fitted.
        order_: For "ordinal", the labels from low to high; otherwise `classes_`.
        coef_, intercept_: For "binomial", of the log odds of `classes_[1]`. For "multinomial",
            with a row for each class, which sum to zero. For "ordinal", of the log odds of a higher
            grade, with an intercept for each grade but the last.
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
