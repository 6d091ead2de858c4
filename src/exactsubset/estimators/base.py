"""What the three estimators share: input, prediction, feature selection and warnings."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from exactsubset.estimators.inputs import column_numbers, dense
from exactsubset.problem import Floats, check_flag
from exactsubset.proof.verification import Verification, verify
from exactsubset.result import Status
from exactsubset.search.settings import Settings
from exactsubset.selection import (
    CRITERIA,
    Rows,
    Selection,
    Specification,
    make_rows,
    prepare,
)

_SPARSE_FORMATS = ("csr", "csc", "coo")


class SubsetEstimator(RegressorMixin, SelectorMixin, BaseEstimator):
    """A linear model on a subset of the columns, which is also a selector of those columns."""

    fit_intercept: bool
    scale: bool
    include: Any
    exclude: Any
    groups: Any
    time_limit: float | None
    node_limit: int | None
    gap: float
    n_best: int
    proof: bool
    n_jobs: int | None
    cluster: Any

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted values for the rows of X, which has all the columns seen in `fit`."""
        check_is_fitted(self)
        matrix = validate_data(self, X, reset=False, accept_sparse=_SPARSE_FORMATS)
        return matrix @ self.coef_ + self.intercept_

    def verify(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Verification:
        """Check `result_.proof` against the arguments of `fit`, weighted and centred as there."""
        check_is_fitted(self)
        if self.result_.proof is None:
            raise ValueError("this fit kept no proof; fit with proof=True")
        rows = self._rows(X, y, sample_weight, reset=False)
        prepared = prepare(rows, intercept=bool(self.fit_intercept), scale=bool(self.scale))
        return verify(prepared.X, prepared.y, self.result_.proof, _resolution=prepared.resolution)

    def _fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        alpha: float,
        select: Callable[[Rows, Specification, Settings], Selection],
    ) -> None:
        # A fit that fails must not leave the last fit's model beside this one's feature names.
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        settings = Settings(
            gap=self.gap,
            time_limit=self.time_limit,
            node_limit=self.node_limit,
            n_best=self.n_best,
            proof=self.proof,
            n_jobs=self.n_jobs,
            cluster=self.cluster,
        )
        rows = self._rows(X, y, sample_weight, reset=True)
        names = getattr(self, "feature_names_in_", None)
        specification = Specification(
            alpha=alpha,
            intercept=check_flag("fit_intercept", self.fit_intercept),
            scale=check_flag("scale", self.scale),
            include=column_numbers("include", self.include, names),
            exclude=column_numbers("exclude", self.exclude, names),
            groups=self.groups,
        )
        selection = select(rows, specification, settings)
        if selection.interrupted:
            raise KeyboardInterrupt  # so that a grid search stops too
        self._keep(selection)
        for message, category in self._cautions(selection):
            warnings.warn(message, category, stacklevel=3)

    def _rows(self, X: Any, y: Any, sample_weight: Any, reset: bool) -> Rows:
        matrix, response = validate_data(
            self, X, y, reset=reset, accept_sparse=_SPARSE_FORMATS, dtype="numeric", y_numeric=True
        )
        return make_rows(dense(matrix.astype(np.float64, copy=False)), response, sample_weight)

    def _keep(self, selection: Selection) -> None:
        model = selection.model
        self.coef_ = model.coef.copy()
        self.intercept_ = model.intercept
        self.support_ = model.support.copy()
        self.k_ = model.k
        self.rss_ = model.rss
        self.result_ = model.result
        self.proved_ = selection.proved

    def _keep_path(self, selection: Selection) -> None:
        sizes, absent = selection.sizes, np.full_like(self.coef_, np.nan)
        self.path_ = tuple(model and model.result for model in sizes)
        self.coef_path_ = np.array([model.coef if model else absent for model in sizes])
        self.intercept_path_ = np.array([model.intercept if model else np.nan for model in sizes])
        self.rss_path_ = np.array([model.rss if model else np.nan for model in sizes])

    def _cautions(self, selection: Selection) -> list[tuple[str, type[Warning]]]:
        cautions: list[tuple[str, type[Warning]]] = []
        if doubts := _doubts(selection):
            cautions.append((" ".join(doubts), ConvergenceWarning))
        if selection.crowded and selection.method in CRITERIA.keys() - {"ebic"}:
            message = (
                f"{CRITERIA[selection.method]} is unreliable when the number of columns "
                f"({len(self.coef_)}) is near or above the number of rows "
                f"({len(selection.prepared.y)}), and tends to choose too many. "
                "Use criterion='ebic', or BestSubsetRegressorCV."
            )
            cautions.append((message, UserWarning))
        if selection.at_k_max and getattr(self, "k_max", None) is None:
            option = "k_max" if hasattr(self, "k_max") else "k"
            message = (
                f"The largest size tried by default, {self.k_}, was chosen, so a larger one may "
                f"be better. Set {option} to go further."
            )
            if selection.crowded and selection.method != "cv":
                message += " But with so few rows it may be fitting noise; cross-validate to see."
            cautions.append((message, UserWarning))
        return cautions

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        mask = np.zeros(len(self.coef_), dtype=bool)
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
        detached = copy.copy(self)
        detached.cluster = None
        clone = super(SubsetEstimator, detached).__sklearn_clone__()
        clone.cluster = self.cluster
        return clone

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the scheduler's address in place of a connection to it."""
        state = dict(super().__getstate__())
        cluster = state["cluster"]
        if hasattr(cluster, "scheduler_address"):
            state["cluster"] = cluster.scheduler_address
        elif hasattr(cluster, "scheduler"):  # a client, whose scheduler is None once it is closed
            state["cluster"] = getattr(cluster.scheduler, "address", None)
        return state


def _doubts(selection: Selection) -> list[str]:
    """Sentences on what is left unproved, each with its gap, and on what would help."""
    model, doubts = selection.model, []
    result = model.result
    if selection.method in CRITERIA and not selection.proved:
        assert model.score is not None
        assert selection.score_bound is not None
        doubts.append(
            f"The choice of size {model.k} is not proved: the search ended with status "
            f"{result.status} and a gap of {abs(model.score - selection.score_bound):.3g} in "
            f"{CRITERIA[selection.method]}."
        )
    elif result.status is not Status.OPTIMAL:
        subject = "subset and its runners-up are" if result.alternatives else "subset is"
        doubts.append(
            f"The best {subject} not proved for size {model.k}: the search ended with status "
            f"{result.status} and a gap of {_percent(result.gap)}."
        )
    table = selection.cross_validation
    if table is not None and not table.proved:
        doubts.append(f"Searches within the folds ended with a gap of up to {_percent(table.gap)}.")
    if doubts and result.status is Status.NUMERICAL_LIMIT:
        doubts.append("The columns are too nearly dependent; a small alpha may help.")
    elif doubts:
        doubts.append("More time or nodes, smaller sizes or a positive alpha may close the gap.")
    return doubts


def _percent(gap: float) -> str:
    return f"{100 * gap:.3g}%"
