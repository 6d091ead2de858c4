"""The best subset for several targets of least squares at once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from exactsubset.problem import Problem, check_flag, check_nonnegative
from exactsubset.problem.data import Rows
from exactsubset.problem.preparing import prepare
from exactsubset.problem.targets import Stacked, stacked_rules, stacked_start
from exactsubset.proof.container import Proof, fingerprint
from exactsubset.result import Alternative, Progress, Result
from exactsubset.search.settings import Settings
from exactsubset.search.tree.proof_writer import restated

Found = TypeVar("Found", Progress, Result)


class Targets:
    """Rows with several targets as one `problem`, and the way back from its results."""

    def __init__(
        self,
        rows: Rows,
        k: int | None,
        *,
        rho: float = 0.0,
        intercept: bool = False,
        penalty: float = 0.0,
        scale: bool = False,
        same_columns: bool = True,
        start: Iterable[int] | None = None,
        **options: Any,
    ) -> None:
        self._rows, (self._n_targets, self._n_columns) = rows, (rows.y.shape[1], rows.X.shape[1])
        rules = stacked_rules(self._n_columns, self._n_targets, k, same_columns, **options)
        self._stacked = Stacked(rows, check_flag("intercept", intercept))
        self.problem = Problem(
            prepare(self._stacked.data, intercept=intercept, scale=scale),
            check_nonnegative("rho", rho),
            rules,
            check_nonnegative("penalty", penalty),
            start=stacked_start(start, self._n_columns, self._n_targets),
        )

    def reporting(self, settings: Settings) -> Settings:
        """With a callback that is given a row of coefficients for each target."""
        if (callback := settings.callback) is None:
            return settings
        return replace(settings, callback=lambda progress: callback(self._split(progress)[0]))

    def restore(self, result: Result) -> Result:
        result, intercepts = self._split(result)
        others = tuple(
            Alternative(np.unique(one.support % self._n_columns), one.objective)
            for one in result.alternatives
        )
        proof = result.proof and proof_of_targets(result.proof, self._rows)
        return replace(result, intercept=intercepts, alternatives=others, proof=proof)

    def _split(self, found: Found) -> tuple[Found, Any]:
        coef, region = self.problem.prepared.restore(found.coef), self.problem.rules.region
        coef, intercepts = self._stacked.split(coef if region is None else region.clip(coef))
        support = np.unique(found.support % self._n_columns)
        return replace(found, coef=coef, support=support), intercepts


def proof_of_targets(proof: Proof, rows: Rows) -> Proof:
    """A proof about `Stacked(rows).data`, as one that is checked against the rows themselves."""
    mark = fingerprint(rows.X, rows.y, rows.weights)
    return restated(proof, fingerprint=mark, rows=len(rows.y), targets=rows.y.shape[1])
