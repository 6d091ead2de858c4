"""What the pickles of earlier releases refer to, and no longer find where it was.

A pickle imports each class's module by name. `install` adds a last resort to Python's import
system, which answers for the modules in `MOVED` and is asked only where nothing else did.
"""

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
    "interface.notices": "api.notices",
    "selection.outcome": "selection.results",
}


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
