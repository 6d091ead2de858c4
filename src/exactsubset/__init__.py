"""Best-subset regression with a proof that no other subset fits better.

The names in `__all__` and the module `plots` are the public interface; the rest is private. Each
name loads on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from exactsubset import old_pickles

if TYPE_CHECKING:
    from exactsubset.api.estimators.classifiers import BestSubsetClassifier as BestSubsetClassifier
    from exactsubset.api.estimators.classifiers import (
        BestSubsetClassifierCV as BestSubsetClassifierCV,
    )
    from exactsubset.api.estimators.classifiers import (
        BestSubsetClassifierIC as BestSubsetClassifierIC,
    )
    from exactsubset.api.estimators.regressors import BestSubsetRegressor as BestSubsetRegressor
    from exactsubset.api.estimators.regressors import BestSubsetRegressorCV as BestSubsetRegressorCV
    from exactsubset.api.estimators.regressors import BestSubsetRegressorIC as BestSubsetRegressorIC
    from exactsubset.api.fitting import fit as fit
    from exactsubset.api.model import Model as Model
    from exactsubset.api.model import load as load
    from exactsubset.api.progress import Notice as Notice
    from exactsubset.experiments.cells import RecoveryCell as RecoveryCell
    from exactsubset.experiments.ensemble import gaussian_ensemble as gaussian_ensemble
    from exactsubset.experiments.study import recovery as recovery
    from exactsubset.proof.container import Proof as Proof
    from exactsubset.proof.verdict import Verdict as Verdict
    from exactsubset.proof.verification import Verification as Verification
    from exactsubset.relaxations.api import relax as relax
    from exactsubset.relaxations.certificates import certify as certify
    from exactsubset.relaxations.results import Certificate as Certificate
    from exactsubset.relaxations.results import Relaxation as Relaxation
    from exactsubset.relaxations.results import RelaxationStatus as RelaxationStatus
    from exactsubset.result import Alternative as Alternative
    from exactsubset.result import InfeasibleError as InfeasibleError
    from exactsubset.result import Progress as Progress
    from exactsubset.result import Result as Result
    from exactsubset.result import Status as Status
    from exactsubset.search.api import path as path
    from exactsubset.search.api import solve as solve
    from exactsubset.search.api import solve_quadratic as solve_quadratic
    from exactsubset.verifying import verify as verify

__version__ = "0.1.0"

_NAMES = {
    "api.fitting": ["fit"],
    "api.model": ["Model", "load"],
    "api.progress": ["Notice"],
    "api.estimators.classifiers": [f"BestSubsetClassifier{way}" for way in ("", "CV", "IC")],
    "api.estimators.regressors": [f"BestSubsetRegressor{way}" for way in ("", "CV", "IC")],
    "search.api": ["path", "solve", "solve_quadratic"],
    "result": ["Alternative", "InfeasibleError", "Progress", "Result", "Status"],
    "verifying": ["verify"],
    "proof.container": ["Proof"],
    "proof.verdict": ["Verdict"],
    "proof.verification": ["Verification"],
    "relaxations.api": ["relax"],
    "relaxations.certificates": ["certify"],
    "relaxations.results": ["Certificate", "Relaxation", "RelaxationStatus"],
    "experiments.study": ["recovery"],
    "experiments.cells": ["RecoveryCell"],
    "experiments.ensemble": ["gaussian_ensemble"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)

old_pickles.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'exactsubset' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"exactsubset.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
