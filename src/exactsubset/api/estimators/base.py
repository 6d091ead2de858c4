"""What all the estimators share: their options, input, feature selection and pickles."""

import copy
import inspect
import warnings
from dataclasses import KW_ONLY, field, make_dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, is_regressor
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_X_y
from sklearn.utils.validation import check_is_fitted, validate_data

from exactsubset.api.estimators.cautions import cautions
from exactsubset.api.estimators.columns import Columns, as_numbers
from exactsubset.api.estimators.curves import with_curves
from exactsubset.api.estimators.inputs import (
    dense,
    in_seconds,
    is_frame,
    is_numeric,
    labels_of,
    take_columns,
)
from exactsubset.api.estimators.paths import PathAttribute, Paths, Restater
from exactsubset.api.estimators.rules import ArgumentReader, naming
from exactsubset.arrays import Floats
from exactsubset.losses import Loss
from exactsubset.old_pickles import added_since_version_1, added_since_version_2
from exactsubset.problem import check_count, check_flag
from exactsubset.problem.curves import bent_columns
from exactsubset.problem.data import Data, Rows, check_per_row, make_rows
from exactsubset.problem.rules import make_rules
from exactsubset.proof.verification import Verification
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import SummaryFolds
from exactsubset.selection.results import Selection
from exactsubset.selection.selecting import select
from exactsubset.selection.specification import Method, Specification
from exactsubset.verifying import verify_data

PICKLE_VERSION = 3  # the first release wrote none
_SPARSE_FORMATS = ("csr", "csc", "coo")

Estimator = TypeVar("Estimator", bound=type[Any])


class Task(NamedTuple):
    """What the selection is given, and the way back from each of its models."""

    data: Data | SummaryFolds
    specification: Specification
    restated: Restater


@dataclass_transform(eq_default=False)
def with_options(cls: Estimator) -> Estimator:
    """Give an estimator the `__init__` that stores the options which it and its bases declare.

    Only the size may be given by position. A pickle that lacks an option finds its default on the
    class. The estimator does not become a dataclass, since Dask would take two fits for one.
    """
    options = [
        (name, hint, field(default=getattr(cls, name), kw_only=name != cls._size_option))
        for base in cls.__mro__
        if issubclass(base, BaseEstimator)
        for name, hint in inspect.get_annotations(base).items()
        if not name.startswith("_")
    ]
    cls.__init__ = make_dataclass(cls.__name__, options).__init__  # type: ignore[misc]
    return cls


@with_options
class SubsetEstimator(SelectorMixin, BaseEstimator):
    """A linear model on a subset of the columns, which is also a selector of those columns."""

    _: KW_ONLY
    fit_intercept: bool = True
    scale: bool = False
    include: Any = None
    exclude: Any = None
    groups: Any = None
    costs: Any = None
    budget: float | None = None
    requires: Any = ()
    at_most: Any = ()
    signs: Any = None
    curves: bool = False
    warm_start: bool = False
    time_limit: float | None = 60
    node_limit: int | None = None
    gap: float = 1e-6
    n_best: int = 1
    proof: bool = False
    n_jobs: int | None = None
    cluster: Any = None

    _columns: Columns
    _size_option: ClassVar[str] = "k_max"
    _path_names: ClassVar[tuple[str, ...]] = ()  # beyond those that every table of sizes has

    path_, coef_path_, intercept_path_ = PathAttribute(), PathAttribute(), PathAttribute()
    deviance_path_, rss_path_ = PathAttribute(), PathAttribute()

    def transform(self, X: Any) -> Any:
        """The chosen columns. Those of a frame with text or categories stay a frame."""
        check_is_fitted(self)
        self._columns.check_order(X)
        if not is_frame(X) or (self._columns.features is None and is_numeric(X)):
            return super().transform(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        if self._columns.features is None:
            return as_numbers(X)[:, self.support_]
        return take_columns(X, self.support_.tolist())

    def _loss(self) -> Loss:
        raise NotImplementedError

    def _method(self, rows: Rows, y: Any, metadata: dict[str, Any]) -> Method:
        """How the size is chosen. `y` and `metadata` are as `fit` got them."""
        raise NotImplementedError

    def _y_as_array(self, y: Any, reset: bool) -> Any:
        """y in a form that scikit-learn can check."""
        return y

    def _takes_columns(self, y: Any) -> bool:
        """Whether y is to keep a second axis."""
        return False

    def _target(self, y: NDArray[Any], reset: bool) -> ArrayLike:
        """The checked y as numbers."""
        raise NotImplementedError

    def _fit(self, X: Any, y: Any, weights: Any, exposure: Any, metadata: dict[str, Any]) -> Self:
        last = vars(self).get("coef_") if check_flag("warm_start", self.warm_start) else None
        # A fit that fails must not leave the last fit's model beside this one's feature names.
        fitted = [name for name in vars(self) if name.endswith("_") and name[0] != "_"]
        for name in [*fitted, *vars(self).keys() & {"_paths", "_specification"}]:
            delattr(self, name)
        limits = self.gap, self.time_limit, self.node_limit
        settings = Settings(*limits, self.n_best, self.proof, self.n_jobs, self.cluster)
        rows = self._rows(X, y, weights, exposure, reset=True)
        reader = ArgumentReader({name: getattr(self, name) for name in _SHARED}, self._columns)
        options = self._rule_options(reader)
        if check_flag("curves", self.curves):
            rows, self._columns, options = with_curves(rows, self._columns, options)
        method = self._method(rows, y, metadata)
        is_alike = last is not None and last.shape[-1] == rows.X.shape[1]
        model = {
            "loss": self._loss(),
            "rho": method.rhos[0] if method.rhos else 0.0,
            "intercept": check_flag("fit_intercept", self.fit_intercept),
            "scale": check_flag("scale", self.scale) or method.tuned,
        }
        with naming(self._columns):
            task = self._task(rows, method, options, model, last if is_alike else None)
            selection = select(task.data, method, task.specification, settings)
        if selection.interrupted and not selection.workers_lost:
            raise KeyboardInterrupt  # so that a grid search stops too
        self._keep(selection, rows, task.restated)
        for caution in cautions(selection, self._columns, self._size_option):
            warnings.warn(caution, stacklevel=3)
        return self

    def _rule_options(self, reader: ArgumentReader) -> dict[str, Any]:
        return reader.options()

    def _task(
        self, rows: Rows, method: Method, rules: dict[str, Any], model: dict[str, Any], last: Any
    ) -> Task:
        """From the keywords of `make_rules` and of `Specification`, and any `coef_` to start at."""
        if last is not None:
            model["start"] = tuple(np.flatnonzero(np.atleast_2d(last).any(axis=0)).tolist())
        specification = Specification(make_rules(rows.X.shape[1], **rules), **model)
        return Task(rows, specification, lambda fit: fit)

    def _rows(self, X: Any, y: Any, weights: Any, exposure: Any, reset: bool) -> Rows:
        y = self._y_as_array(y, reset)
        checks = {
            "accept_sparse": _SPARSE_FORMATS,
            "y_numeric": is_regressor(self),
            "multi_output": self._takes_columns(y),
        }
        if not reset:
            self._columns.check_order(X)
        if (is_frame(X) and not is_numeric(X)) or (not reset and self._columns.features):
            validate_data(self, X, y, reset=reset, skip_check_array=True)
            if reset:
                self._columns, matrix = Columns.read(X, getattr(self, "feature_names_in_", None))
            elif self._columns.features is None:
                matrix = as_numbers(X)
            else:
                matrix = self._columns.encode(X, np.arange(self.n_features_in_))
            matrix, target = check_X_y(matrix, y, estimator=self, **checks)
        else:
            matrix, target = validate_data(self, in_seconds(X), y, reset=reset, **checks)
            if reset:
                names = getattr(self, "feature_names_in_", None)
                self._columns = Columns.plain(self.n_features_in_, names)
        if reset and is_frame(X) and not hasattr(self, "feature_names_in_"):
            self._columns = replace(self._columns, labels=tuple(map(str, labels_of(X))))
        matrix = dense(matrix.astype(np.float64, copy=False))
        numbers = self._target(dense(target), reset)
        return make_rows(matrix, numbers, weights, offset_of(exposure, len(matrix)))

    def _verify(self, X: Any, y: Any, weights: Any, exposure: Any) -> Verification:
        check_is_fitted(self)
        if self.result_.proof is None:
            raise ValueError("this fit kept no proof; fit with proof=True")
        rows = self._rows(X, y, weights, exposure, reset=False)
        if bases := self._columns.bases:
            rows = replace(rows, X=np.hstack([rows.X, bent_columns(rows.X, bases)]))
        older = vars(self).get("_specification")  # see `old_pickles.Specification`
        return verify_data(rows, self.result_.proof, older and older.prepare)

    def _keep(self, selection: Selection, rows: Rows, restated: Restater) -> None:
        model, columns, loss = restated(selection.model), self._columns, selection.problem.loss
        self.coef_ = model.coef.copy()
        self.coef_names_ = columns.coefficient_names
        self.intercept_ = copy.copy(model.intercept)
        self.support_ = np.unique(columns.owners[model.support])
        self.selected_ = columns.names_of(model.support)
        self.curved_ = columns.names_of(model.support[model.support >= columns.n_straight])
        self.separating_ = columns.names_of(model.separating)
        self.k_ = model.k
        self.alpha_ = selection.rho
        self.deviance_ = model.deviance
        self.result_ = model.result
        self.proved_ = selection.proved
        if loss.is_quadratic:
            self.rss_ = self.deviance_
        if selection.sizes:
            names = ("path_", "coef_path_", "intercept_path_", "deviance_path_", *self._path_names)
            self._paths = Paths(
                selection.sizes, model, restated, names + ("rss_path_",) * loss.is_quadratic
            )

    def _linear_predictor(self, X: Any, k: int | None) -> Floats:
        """A number for each row; or several, if there are several intercepts."""
        check_is_fitted(self)
        coef, intercept, needed = self._model_of(k)
        columns = self._columns
        columns.check_order(X)
        if columns.features is not None or (columns.named and is_frame(X)):
            if is_frame(X):
                self._check_names(X, [columns.names[at] for at in needed])
            matrix, lines = columns.encode(X, needed), columns.coefficients_of(needed)
        else:
            if is_frame(X) and not is_numeric(X):
                validate_data(self, X, reset=False, skip_check_array=True)
            matrix = validate_data(self, as_numbers(X), reset=False, accept_sparse=_SPARSE_FORMATS)
            lines = np.arange(columns.n_straight)
        linear = columns.combine(matrix, lines, coef)
        return (linear[:, None] if np.ndim(intercept) == linear.ndim else linear) + intercept

    def _check_names(self, frame: Any, needed: list[str]) -> None:
        """A frame with the needed columns will do. Any other gets scikit-learn's verdict."""
        labels, fitted = [str(label) for label in labels_of(frame)], self._columns.names
        lacking = sorted(set(needed).difference(labels))
        # With nothing needed any frame would do, and a shuffled one is an error by convention.
        if lacking or (labels and not needed) or sorted(labels) == sorted(fitted):
            try:
                validate_data(self, frame, reset=False, skip_check_array=True)
            except ValueError as error:
                hint = f"The model needs only {needed}, and X lacks {lacking}." if lacking else ""
                raise ValueError(f"{error}{hint}") from None
        if lacking:
            raise ValueError(f"The model needs the columns {needed}, and X lacks {lacking}.")

    def _model_of(self, k: int | None) -> tuple[Floats, Any, Any]:
        """The coefficients, the intercept and X's columns, of the chosen size or of another."""
        if k is None or (k := check_count("k", k)) == self.k_:
            return self.coef_, self.intercept_, self.support_
        path = getattr(self, "path_", ())
        if k >= len(path) or (result := path[k]) is None:
            sizes = [size for size, one in enumerate(path) if one is not None] or [self.k_]
            fitted = f"sizes {sizes[0]} to {sizes[-1]}" if sizes[1:] else f"size {self.k_} alone"
            raise ValueError(f"there is no model of size k = {k}: this fit has {fitted}")
        needed = np.unique(self._columns.owners[result.support])
        return self.coef_path_[k], self.intercept_path_[k], needed

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        mask = np.zeros(self.n_features_in_, dtype=bool)
        mask[self.support_] = True
        return mask

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_clone__(self) -> Self:
        """Clones share a Dask client, since a connection cannot be copied."""
        detached = object.__new__(type(self))  # `copy` would search the table of sizes
        detached.__dict__.update(vars(self), cluster=None)
        clone = super(SubsetEstimator, detached).__sklearn_clone__()
        clone.cluster = self.cluster
        return clone

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the scheduler's address in place of a connection, and no data."""
        state: dict[str, Any] = dict(super().__getstate__(), _pickle_version=PICKLE_VERSION)
        if (paths := state.pop("_paths", None)) is not None:
            state |= paths.attributes
        cluster = self.cluster
        if hasattr(cluster, "scheduler_address"):
            state["cluster"] = cluster.scheduler_address
        elif hasattr(cluster, "scheduler"):  # a client, whose scheduler is None once it is closed
            state["cluster"] = getattr(cluster.scheduler, "address", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_pickle_version", 1)
        if version > PICKLE_VERSION:
            raise ValueError(
                f"the pickled estimator has version {version}, and this exactsubset reads up to "
                f"version {PICKLE_VERSION}; upgrade exactsubset"
            )
        if version == 1 and "coef_" in state:
            columns = Columns.plain(len(state["coef_"]), state.get("feature_names_in_"))
            state = added_since_version_1(state, columns) | state
        if version < PICKLE_VERSION and "coef_" in state:
            state = added_since_version_2(state) | state
        super().__setstate__(state)


_SHARED = tuple(inspect.signature(SubsetEstimator).parameters)


def offset_of(exposure: Any, n_rows: int) -> Floats | None:
    if exposure is None:
        return None
    values = check_per_row("the exposures", exposure, n_rows)
    for row in np.flatnonzero(values <= 0):
        raise ValueError(f"an exposure must be positive, but row {row} has {values[row]:g}")
    return np.log(values)
