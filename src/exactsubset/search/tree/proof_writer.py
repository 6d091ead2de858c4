"""Collecting the records of a search into a `Proof`."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats
from exactsubset.problem import Problem
from exactsubset.problem.region import Region
from exactsubset.proof.container import RECORD, VERSION, Proof, _Spool, fingerprint


class ProofWriter:
    """Collects the records of one search. Ids follow the order of the calls to `add`."""

    def __init__(self, problem: Problem, dependences: Sequence[tuple[int, list[int]]] = ()) -> None:
        self._problem, self._dependences = problem, list(dependences)
        self._body = _Spool()
        # Matching repeats gains little on tokens, and takes several times as long as the coding.
        self._compressor = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
        self._unpacked = 0

    def add(self, node_id: int, tape: bytes) -> None:
        """Record the program of the root (0) or of a deferred node."""
        for data in (RECORD.pack(node_id, len(tape)), tape):
            self._body.write(self._compressor.compress(data))
            self._unpacked += len(data)

    def finish(
        self,
        support: ArrayLike,
        coef: ArrayLike,
        objective: float,
        lower_bound: float,
        intercept: ArrayLike = 0.0,
        merit_bound: float | None = None,
    ) -> Proof:
        """Close the proof. `coef` has a value for each column of `support`, or of X.

        The claim is `merit_bound`, which only under a criterion differs from `lower_bound`.
        """
        problem, rules = self._problem, self._problem.rules
        columns, values = np.asarray(support, dtype=np.int64), np.asarray(coef, dtype=np.float64)
        if values.shape[-1] != len(columns):
            values = values[..., columns]
        order, prepared = np.argsort(columns), problem.prepared
        rows = prepared.given.stored
        claim = lower_bound if merit_bound is None or problem.criterion is None else merit_bound
        self._body.write(self._compressor.flush())
        logic, firsts = rules.logic, np.unique(rules.unit_of, return_index=True)[1]
        has_intercept = prepared.intercept and problem.loss.has_intercept
        header = {
            "rows": len(rows.y),
            "columns": problem.X.shape[1],
            "fingerprint": fingerprint(rows.X, rows.y, rows.weights, rows.offset),
            "k": rules.k,
            "rho": problem.rho,
            "groups": rules.unit_of.tolist() if rules.n_units < len(rules.unit_of) else None,
            "include": rules.columns_of(rules.included).tolist(),
            "exclude": rules.columns_of(rules.excluded).tolist(),
            "family": problem.loss.name,
            "theta": problem.loss.theta,
            "intercept": np.asarray(intercept).tolist() if has_intercept else None,
            "scaled": prepared.scaled,
            "reductions": [
                [one.column, one.parents.tolist(), one.weights.tolist()]
                for one in prepared.reductions
            ],
            "penalty": problem.penalty,
            "costs": None if rules.column_costs is None else rules.column_costs.tolist(),
            "budget": rules.budget,
            "requires": firsts[np.array([logic.children, logic.parents]).T].tolist(),
            "at_most": [[firsts[members].tolist(), most] for members, most in logic.limits],
            "signs": None if rules.signs is None else rules.signs.tolist(),
            **_region_fields(rules.region),
            "targets": 1,
            "quadratic": False,
            "constant": None,
            "criterion": problem.criterion and asdict(problem.criterion),
            "dependences": self._dependences,
            "support": columns[order].tolist(),
            "coef": values[..., order].ravel().tolist(),
            "objective": float(objective),
            "lower_bound": float(claim),
            "packed": self._body.size,
            "unpacked": self._unpacked,
        }
        text = json.dumps(header)
        return Proof(rules.k, float(objective), float(lower_bound), text, self._body, VERSION)


def restated(proof: Proof, **fields: Any) -> Proof:
    """The proof with these fields of its header changed."""
    return replace(proof, _header=json.dumps(json.loads(proof._header) | fields))


def _region_fields(region: Region | None) -> dict[str, Any]:
    def limits(numbers: Floats) -> list[float | None]:
        return [one if abs(one) < np.inf else None for one in numbers.tolist()]

    if region is None:
        return {"bounds": None, "constraints": []}
    rows = zip(region.matrix, limits(region.lower), limits(region.upper), strict=True)
    return {
        "bounds": [limits(region.low), limits(region.high)] if region.bounded.any() else None,
        "constraints": [
            [np.flatnonzero(row).tolist(), row[row != 0].tolist(), lower, upper]
            for row, lower, upper in rows
        ],
    }
