"""What the pickles of earlier releases refer to, and no longer find where it was.

A pickle imports each class's module by name. `install` adds a last resort to Python's import
system, which answers for the modules in `MOVED` and is asked only where nothing else did. This
module is imported with the package, so it imports the rest only on use.
"""

import math
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each released module that a pickle can name, and the one that has its contents now.
MOVED = {
    "analysis": "model",
    "analysis.equation": "model.equation",
    "analysis.model_file": "model.file",
    "estimators": "api.estimators",
    "estimators.classifiers": "api.estimators.classifiers",
    "estimators.columns": "api.estimators.columns",
    "estimators.regressors": "api.estimators.regressors",
    "interface": "api",
    "interface.fitting": "api.fitting",
    "interface.model": "api.model",
    "interface.notices": "api.progress",
    "selection.outcome": "old_pickles",
}


class Specification:
    """What an estimator of version 2 kept, as its proof is about the rows after `prepare`.

    Later proofs are about the caller's own rows, and later estimators keep no such thing.
    """

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def prepare(self, rows: Any) -> Any:
        from exactsubset.losses import LEAST_SQUARES, loss_named
        from exactsubset.problem.rules import make_rules
        from exactsubset.selection import specification

        kept = vars(self)
        stated = {name: kept.get(name) for name in ("groups", "requires", "signs")}
        rules = make_rules(rows.X.shape[1], **stated)
        loss, rho = loss_named(kept.get("family", LEAST_SQUARES.name)), kept.get("alpha", 0.0)
        today = specification.Specification(rules, loss, rho, kept["intercept"], kept["scale"])
        return today.prepare(rows)


def added_since_version_1(state: dict[str, Any], columns: Any) -> dict[str, Any]:
    """The attributes that a fitted estimator of version 1 lacks."""
    added = {
        "_columns": columns,
        "_specification": Specification(intercept=state["fit_intercept"], scale=state["scale"]),
        "coef_names_": columns.coefficient_names,
        "selected_": columns.names_of(state["support_"]),
        "separating_": [],
        "deviance_": state["rss_"],
    }
    if "rss_path_" in state:
        added["deviance_path_"] = state["rss_path_"]
    if "criterion_" in state:  # It kept no bound.
        added["criterion_value_"] = float(state["criterion_values_"][state["k_"]])
        added["criterion_bound_"] = math.inf if state["criterion_"] == "adjr2" else -math.inf
    return added


class _MovedModules:
    """A finder and loader of modules whose every name is looked up in its new home."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f"{__package__}.{MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update((name, one) for name, one in vars(home).items() if callable(one))


def install() -> None:
    sys.meta_path.append(_MovedModules())
