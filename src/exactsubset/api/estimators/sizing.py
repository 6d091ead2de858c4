"""The three ways to a size, for regressors and classifiers alike."""

import copy
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from exactsubset.api.estimators.base import SubsetEstimator, with_options
from exactsubset.api.estimators.columns import Columns
from exactsubset.arrays import Floats, Indices
from exactsubset.flags import is_list
from exactsubset.problem import check_flag, check_nonnegative
from exactsubset.problem.data import Rows
from exactsubset.selection.results import Selection
from exactsubset.selection.specification import Method


@with_options
class GivenSize(SubsetEstimator):
    k: int | None = None
    _: KW_ONLY
    alpha: float = 0.0

    _size_option: ClassVar[str] = "k"

    def _method(self, rows: Rows, metadata: dict[str, Any]) -> Method:
        return Method(k=self.k, rhos=[check_nonnegative("alpha", self.alpha)], listed=False)


@with_options
class SizeByCriterion(SubsetEstimator):
    k_max: int | None = None
    _: KW_ONLY
    criterion: str = "bic"
    alpha: float = 0.0

    def _method(self, rows: Rows, metadata: dict[str, Any]) -> Method:
        rhos = [check_nonnegative("alpha", self.alpha)]
        return Method(k_max=self.k_max, criterion=self.criterion, rhos=rhos)

    def _keep(self, selection: Selection) -> None:
        super()._keep(selection)
        self.criterion_ = selection.criterion
        self.criterion_values_ = np.array([m.score if m else np.nan for m in selection.sizes])
        self.ruled_out_ = np.array([m.ruled_out if m else True for m in selection.sizes])
        self.criterion_value_, self.criterion_bound_ = selection.model.score, selection.score_bound
        self.best_of_all_ = selection.proved


@with_options
class SizeByCV(SubsetEstimator):
    k_max: int | None = None
    _: KW_ONLY
    alphas: Any = (0.0,)
    cv: Any = 5
    scoring: Any = None
    one_se: bool = False

    # The splitter asks for `groups`, where it needs them.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}

    def get_metadata_routing(self) -> MetadataRouter:
        """What the splitter and the scorer ask for reaches them through `fit`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            to_split = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=to_split)
        if self.scoring is not None:
            to_score = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=self._scorer(), method_mapping=to_score)
        return router

    def _method(self, rows: Rows, metadata: dict[str, Any]) -> Method:
        for_splitter, for_scorer = self._route(rows, metadata)
        n_rows = len(rows.y)
        if isinstance(self.cv, int | np.integer) and self.cv > n_rows:
            raise ValueError(f"there are more folds (cv={self.cv}) than rows (n_samples={n_rows})")
        splitter = check_cv(self.cv, rows.y, classifier=is_classifier(self))
        scoring = None
        if self.scoring is not None:
            scoring = _FoldScorer(self._scorer(), self._stand_in(), for_scorer, n_rows)
        return Method(
            k_max=self.k_max,
            folds=list(splitter.split(rows.X, rows.y, **for_splitter)),
            rhos=_check_alphas(0.0 if self.alphas is None else self.alphas),
            one_se=check_flag("one_se", self.one_se),
            scoring=scoring,
        )

    def _route(self, rows: Rows, metadata: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments of the splitter, and of the scorer."""
        given = {name: value for name, value in metadata.items() if value is not None}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **given)
            for_splitter = routed["splitter"]["split"] if hasattr(self.cv, "split") else {}
            return for_splitter, {} if self.scoring is None else routed["scorer"]["score"]
        for name in sorted(given.keys() - {"sample_weight", "groups"}):
            raise TypeError(
                f"fit() got an unexpected keyword argument {name!r}; to pass it on to the splitter "
                "or the scorer, use sklearn.set_config(enable_metadata_routing=True)"
            )
        weights = {} if rows.weights is None else {"sample_weight": rows.weights}
        return {"groups": given.get("groups")}, weights

    def _scorer(self) -> Any:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(
                f"scoring must be one scorer's name or a function, not {self.scoring!r}"
            )
        return check_scoring(self, self.scoring)

    def _stand_in(self) -> Any:
        """What a scorer is shown, once it has a fold's coefficients. It takes the encoded X."""
        model: Any = type(self)()
        for name in vars(self).keys() & {"family", "classes_"}:
            setattr(model, name, getattr(self, name))
        model.n_features_in_ = len(self._columns.owners)
        model._columns = Columns.plain(model.n_features_in_)
        return model

    def _keep(self, selection: Selection) -> None:
        super()._keep(selection)
        table = selection.cross_validation
        assert table is not None
        self.alpha_ = selection.rho
        self.fold_errors_ = table.fold_errors
        self.cv_errors_ = table.errors
        self.cv_standard_errors_ = table.standard_errors


@dataclass(frozen=True)
class _FoldScorer:
    """A scikit-learn scorer as an error, which is its score negated."""

    scorer: Any
    stand_in: Any
    metadata: dict[str, Any]
    n_rows: int

    def __call__(self, held_out: Rows, at: Indices, coef: Floats, intercept: float) -> float:
        model = copy.copy(self.stand_in)
        model.coef_, model.support_ = coef, np.flatnonzero(coef)
        # A scorer passes no exposure to `predict`, so each row gets an intercept of its own.
        model.intercept_ = intercept if held_out.offset is None else intercept + held_out.offset
        y = model.classes_[held_out.y.astype(np.int64)] if is_classifier(model) else held_out.y
        metadata = {
            name: np.asarray(value)[at] if np.shape(value)[:1] == (self.n_rows,) else value
            for name, value in self.metadata.items()
        }
        return -float(self.scorer(model, held_out.X, y, **metadata))


def _check_alphas(alphas: Any) -> list[float]:
    if not (isinstance(alphas, numbers.Real) or is_list(alphas)):
        raise TypeError(f"alphas must be a list of numbers, not {alphas!r}")
    if not (listed := list(alphas) if is_list(alphas) else [alphas]):
        raise ValueError("alphas is empty; give at least one ridge penalty, such as 0")
    return [check_nonnegative("each of alphas", alpha) for alpha in listed]
