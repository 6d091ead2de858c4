"""The models of the prediction benchmark. Each is fitted to one split, and tuned on its own rows.

The peers get standardised dummies. Their penalties or sizes are chosen by 5-fold cross-validation.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn import ensemble, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.svm import l1_min_c

import exactsubset

FEW = 5  # columns, in the comparison of small models
_FOLDS = 5


class Split(NamedTuple):
    """`classes` says that y is 0 or 1."""

    training: pd.DataFrame
    y: np.ndarray
    held_out: pd.DataFrame
    classes: bool

    def dummies(self):
        """Both parts as standardised numbers, and the column of the table behind each."""
        blocks = [
            pd.get_dummies(column, drop_first=True)
            if column.dtype == "category"
            else column.to_frame()
            for _, column in pd.concat([self.training, self.held_out]).items()
        ]
        X = np.hstack([block.to_numpy(float) for block in blocks])
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        fitted = X[: len(self.y)]
        varies = np.ptp(fitted, axis=0) > 0
        X = (X[:, varies] - fitted.mean(axis=0)[varies]) / fitted.std(axis=0)[varies]
        return X[: len(self.y)], X[len(self.y) :], owners[varies]


class Fit(NamedTuple):
    """Predictions for the held-out rows, and the number of the table's columns in use."""

    predictions: np.ndarray
    columns: int
    search_seconds: float = 0.0  # of our last, exact search
    gap: float = math.nan


def _predict(model, X, classes):
    return model.predict_proba(X)[:, 1] if classes else model.predict(X)


def _ours(split, name, **options):
    kind = "BestSubsetClassifier" if split.classes else "BestSubsetRegressor"
    model = getattr(exactsubset, kind + name)(**options).fit(split.training, split.y)
    predictions = _predict(model, split.held_out, split.classes)
    return Fit(predictions, len(model.selected_), model.result_.seconds, model.result_.gap)


def default(split, **limits):
    return _ours(split, "", **limits)


def ridge(split, **limits):
    return _ours(split, "CV", alphas="auto", **limits)


def curves(split, **limits):
    return _ours(split, "CV", alphas="auto", curves=True, **limits)


def few(split, **limits):
    return _ours(split, "", k=FEW, alpha="auto", **limits)


def _strengths(X, y, count):
    """Values of C, from the one that lets the first column in."""
    return l1_min_c(X, y, loss="log", fit_intercept=False) * np.logspace(0, 3, count)


# liblinear penalises the intercept, unless its column is this large.
_L1 = {"solver": "liblinear", "intercept_scaling": 10.0, "random_state": 0}


def _sparse(split, model):
    X, held_out, owners = split.dummies()
    model = model(X).fit(X, split.y)
    used = np.unique(owners[model.coef_.ravel() != 0])
    return Fit(_predict(model, held_out, split.classes), len(used))


def _logistic(X, y, ratios, count, **options):
    return linear_model.LogisticRegressionCV(
        Cs=_strengths(X, y, count), cv=_FOLDS, l1_ratios=ratios, scoring="neg_log_loss", **options
    )


def lasso(split, **_):
    if split.classes:
        return _sparse(split, lambda X: _logistic(X, split.y, [1.0], 15, tol=1e-3, **_L1))
    return _sparse(split, lambda _: linear_model.LassoCV(cv=_FOLDS))


def elastic_net(split, **_):
    ratios = [0.2, 0.6, 1.0]
    if split.classes:
        options = {"solver": "saga", "tol": 1e-3, "max_iter": 300, "random_state": 0}
        return _sparse(split, lambda X: _logistic(X, split.y, ratios, 10, **options))
    return _sparse(split, lambda _: linear_model.ElasticNetCV(l1_ratio=ratios, cv=_FOLDS))


def few_lasso(split, **_):
    """The last model on the lasso's path before it uses more than FEW columns."""
    X, held_out, owners = split.dummies()
    if split.classes:
        models = (
            linear_model.LogisticRegression(C=C, l1_ratio=1.0, **_L1).fit(X, split.y)
            for C in _strengths(X, split.y, 100)
        )
        path = ((model.coef_[0], model.intercept_[0]) for model in models)
    else:
        coefs = linear_model.lasso_path(X, split.y - split.y.mean())[1]
        path = ((coef, split.y.mean()) for coef in coefs.T)
    for coef, intercept in path:
        if (count := len(np.unique(owners[coef != 0]))) > FEW:
            break
        eta, columns = held_out @ coef + intercept, count
    return Fit(expit(eta) if split.classes else eta, columns)


def abess(split, **_):
    from abess import linear  # a peer that the project does not depend on

    X, held_out, owners = split.dummies()
    groups = np.unique(owners, return_inverse=True)[1]
    model = (linear.LogisticRegression if split.classes else linear.LinearRegression)(
        support_size=range(min(groups.max() + 1, len(X) // 2, 60) + 1),
        alpha=np.logspace(-5, -1, 5),
        cv=_FOLDS,
        group=groups,
    ).fit(X, split.y)
    eta = held_out @ model.coef_ + model.intercept_
    return Fit(expit(eta) if split.classes else eta, len(np.unique(owners[model.coef_ != 0])))


def boosting(split, **_):
    X, held_out, owners = split.dummies()
    kind = "HistGradientBoosting" + ("Classifier" if split.classes else "Regressor")
    model = GridSearchCV(
        getattr(ensemble, kind)(learning_rate=0.05, min_samples_leaf=10, random_state=0),
        {"max_depth": [2, 4], "max_iter": [60, 180, 500]},
        scoring="neg_log_loss" if split.classes else "neg_mean_squared_error",
        cv=3,
    ).fit(X, split.y)
    return Fit(_predict(model, held_out, split.classes), len(np.unique(owners)))


OURS = {one.__name__: one for one in (ridge, curves, few, default)}
PEERS = {one.__name__: one for one in (lasso, few_lasso, elastic_net, abess, boosting)}
