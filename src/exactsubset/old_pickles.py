"""What the pickles of earlier releases refer to, and no longer find where it was.

A pickle imports each class's module by name. `install` adds a finder to Python's import
system, which answers for the modules in `MOVED` and completes those in `DEPARTED`. This
module is imported with the package, so it imports the rest only on use.
"""

import math
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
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
# Each module that is still there, and a public name that has left it.
DEPARTED = {"proof.verification": "verify"}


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


def added_since_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that a fitted estimator of version 2 lacks."""
    import numpy as np

    from exactsubset.losses import loss_for_classes

    added: dict[str, Any] = {"curved_": [], "alpha_": state.get("alpha")}
    if "alphas" in state:
        added["alphas_"] = np.array(0.0 if state["alphas"] is None else state["alphas"], ndmin=1)
    if "classes_" in state and (loss := loss_for_classes(2)):
        added |= {"order_": state["classes_"], "family_": loss.name}
    return added


class _MovedModules:
    """A finder and loader of modules whose every name is looked up in its new home."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package == __package__ and old in DEPARTED:
            return _with_name(PathFinder.find_spec(name, path), DEPARTED[old])
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f"{__package__}.{MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update((name, one) for name, one in vars(home).items() if callable(one))


def _with_name(spec: Any, departed: str) -> Any:
    """The spec of a module that will also answer for this public name."""

    def look_up(name: str) -> Any:
        if name != departed:
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        return getattr(import_module(__package__), name)

    def execute(module: ModuleType) -> None:
        vars(module)["__getattr__"] = look_up
        type(spec.loader).exec_module(spec.loader, module)

    if spec is not None and isinstance(spec.loader, SourceFileLoader):  # one for each module
        spec.loader.exec_module = execute  # type: ignore[method-assign]
    return spec


def install() -> None:
    sys.meta_path.insert(0, _MovedModules())
