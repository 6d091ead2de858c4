"""The three ways to a size, for regressors and classifiers alike."""

import numbers
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from exactsubset.api.estimators.base import SubsetEstimator, with_options
from exactsubset.api.estimators.columns import Columns
from exactsubset.api.estimators.paths import PathAttribute, Restater
from exactsubset.api.estimators.scoring import FoldScorer
from exactsubset.arrays import Floats
from exactsubset.flags import is_list
from exactsubset.problem import check_flag, check_nonnegative
from exactsubset.problem.data import Rows
from exactsubset.selection.results import Selection
from exactsubset.selection.specification import Method

_USUAL_FOLDS = 5


@with_options
class GivenSize(SubsetEstimator):
    k: int | None = None
    _: KW_ONLY
    alpha: float | str = 0.0

    _size_option: ClassVar[str] = "k"

    def _method(self, rows: Rows, y: Any, metadata: dict[str, Any]) -> Method:
        if _is_auto("alpha", self.alpha):
            if rows.weight_total < 2 and len(rows.y) < 2:
                raise ValueError("alpha='auto' holds rows out, and X has 1 sample")
            return Method(k=self.k, tuned=True, listed=False)
        return Method(k=self.k, rhos=[check_nonnegative("alpha", self.alpha)], listed=False)


@with_options
class SizeByCriterion(SubsetEstimator):
    k_max: int | None = None
    _: KW_ONLY
    criterion: str = "bic"
    alpha: float = 0.0

    _path_names: ClassVar[tuple[str, ...]] = ("criterion_values_", "ruled_out_")
    criterion_values_, ruled_out_ = PathAttribute(), PathAttribute()

    def _method(self, rows: Rows, y: Any, metadata: dict[str, Any]) -> Method:
        if _is_auto("alpha", self.alpha):
            raise ValueError("a criterion cannot tune alpha; use the CV estimator's alphas='auto'")
        rhos = [check_nonnegative("alpha", self.alpha)]
        return Method(k_max=self.k_max, criterion=self.criterion, rhos=rhos)

    def _keep(self, selection: Selection, rows: Rows, restated: Restater) -> None:
        super()._keep(selection, rows, restated)
        self.criterion_ = selection.criterion
        self.criterion_value_, self.criterion_bound_ = selection.model.score, selection.score_bound
        self.best_of_all_ = selection.proved


@with_options
class SizeByCV(SubsetEstimator):
    k_max: int | None = None
    _: KW_ONLY
    alphas: Any = (0.0,)
    cv: Any = _USUAL_FOLDS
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

    def _method(self, rows: Rows, y: Any, metadata: dict[str, Any]) -> Method:
        for_splitter, for_scorer = self._route(rows, metadata)
        tuned, scoring = _is_auto("alphas", self.alphas), None
        if self.scoring is not None:
            scoring = FoldScorer.of(self._scorer(), self._stand_in(), rows, y, for_scorer)
        return Method(
            k_max=self.k_max,
            folds=self._folds(rows, tuned, for_splitter),
            rhos=() if tuned else _check_alphas(0.0 if self.alphas is None else self.alphas),
            one_se=check_flag("one_se", self.one_se),
            scoring=scoring,
            tuned=tuned,
        )

    def _folds(self, rows: Rows, tuned: bool, for_splitter: dict[str, Any]) -> Any:
        """scikit-learn's splits; or a number of folds, which the selection shuffles."""
        if self.cv is None or isinstance(self.cv, int | np.integer):
            n_folds, n_rows = _USUAL_FOLDS if self.cv is None else int(self.cv), len(rows.y)
            # A splitter would keep the copies of a row together.
            if rows.weights is not None and rows.whole_weights and rows.weights.max() > 1:
                return n_folds
            if n_folds > n_rows:
                raise ValueError(
                    f"there are more folds (cv={n_folds}) than rows (n_samples={n_rows})"
                )
            if tuned:
                return None if n_folds == _USUAL_FOLDS else n_folds
        splitter = check_cv(self.cv, rows.y, classifier=is_classifier(self))
        return list(splitter.split(rows.X, rows.y, **for_splitter))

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
        kind: Any = type(self)
        model = kind()
        for name in vars(self).keys() & {"family", "family_", "classes_", "order_", "_censored"}:
            setattr(model, name, getattr(self, name))
        model.n_features_in_ = len(self._columns.owners)
        model._columns = Columns.plain(model.n_features_in_)
        return model

    def _keep(self, selection: Selection, rows: Rows, restated: Restater) -> None:
        super()._keep(selection, rows, restated)
        table = selection.cross_validation or selection.tuning
        assert table is not None
        sizes = list(getattr(table, "sizes", range(table.errors.shape[1])))

        def by_size(values: Floats) -> Floats:
            spread = np.full((len(values), sizes[-1] + 1, *values.shape[2:]), np.nan)
            spread[:, sizes] = values
            return spread

        self.alphas_ = np.array(table.rhos)
        self.fold_errors_ = by_size(table.fold_errors)
        self.cv_errors_ = by_size(table.errors)
        self.cv_standard_errors_ = by_size(table.standard_errors)


def _is_auto(option: str, value: Any) -> bool:
    if isinstance(value, str) and value != "auto":
        raise TypeError(f"{option} must be numeric or 'auto', not {value!r}")
    return isinstance(value, str)


def _check_alphas(alphas: Any) -> list[float]:
    if not (isinstance(alphas, numbers.Real) or is_list(alphas)):
        raise TypeError(f"alphas must be a list of numbers, not {alphas!r}")
    if not (listed := list(alphas) if is_list(alphas) else [alphas]):
        raise ValueError("alphas is empty; give at least one ridge penalty, such as 0")
    return [check_nonnegative("each of alphas", alpha) for alpha in listed]
