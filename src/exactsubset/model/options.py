"""What `fit` is asked to do. Each field is the command's flag of the same name.

This loads nothing heavy, so that a slip in a flag is reported at once.
"""

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from exactsubset.tables.options import ReadOptions, TableOptions

CRITERIA = ("bic", "aic", "aicc", "cp", "adjr2", "ebic")
_SQUARES_ONLY = ("cp", "adjr2")
_LEAST = {"k": 0, "k_max": 0, "cv": 2, "seed": 0, "node_limit": 0, "n_best": 1}
_LEAST |= {"stability": 0, "assess": 0}
_LISTS = ("ignore", "include", "categorical", "candidate", "na", "not_na", "positive", "negative")
_NAMES = ("target", "weights", "exposure", "event", "sheet")


@dataclass(frozen=True)
class FitOptions:
    """A size is given by `k`, or chosen by cross-validation, or else by a criterion.

    The rules are as typed, or in the forms of `analysis.rules`, where names are looked up.
    """

    table: TableOptions
    k: int | None = None
    k_max: int | None = None
    criterion: str = "auto"
    cv: int | None = None
    one_se: bool = False
    seed: int = 0
    ridge: tuple[float, ...] = (0.0,)  # more than one only with `cv`
    weights_are: str | None = None  # None goes by their values
    hierarchy: bool = True
    requires: Any = ()
    at_most: Any = ()
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    cost: Any = ()
    budget: float | None = None
    importance: bool = False
    within: float | None = None
    stability: int | None = None  # None leaves it to a report, and 0 is none
    assess: int | None = None
    holdout: float | None = None
    time_limit: float = 60.0
    node_limit: int | None = None
    gap: float = 1e-6
    n_best: int = 1
    jobs: int = 1
    cluster: Any = None
    save: str | None = None
    report: str | None = None
    proof: str | None = None

    @property
    def counts(self) -> bool | None:
        """Whether a weight stands for so many rows."""
        return None if self.weights_are is None else self.weights_are == "counts"

    @property
    def outputs(self) -> dict[str, str | None]:
        return {"--save": self.save, "--report": self.report, "--proof": self.proof}

    def check_family(self, family: str) -> None:
        if family != "gaussian" and self.criterion in _SQUARES_ONLY:
            others = ", ".join(name for name in CRITERIA if name not in _SQUARES_ONLY)
            raise ValueError(
                f"--criterion {self.criterion} is for least squares; for {family} use {others}"
            )


def fit_options(given: Mapping[str, Any]) -> FitOptions:
    """From flags or keywords, where None means the default. Refuses what could have no effect."""
    own, table = _split(given)
    for name in filter(own.get, ("stability", "assess", "holdout")):
        if table.stream:
            raise ValueError(f"--{name} needs the rows at hand, which --stream does not keep")
        table = replace(table, stream=False)
    options = FitOptions(table, **own)
    _check_agreement(options)
    return options


def table_options(given: Mapping[str, Any]) -> TableOptions:
    return _split(given)[1]


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    return ReadOptions(**_checked(given, _defaults(ReadOptions)))


def _defaults(cls: Any) -> dict[str, Any]:
    return {one.name: one.default for one in fields(cls) if one.name not in ("table", "reading")}


def _split(given: Mapping[str, Any]) -> tuple[dict[str, Any], TableOptions]:
    known = [_defaults(cls) for cls in (FitOptions, TableOptions, ReadOptions)]
    checked = _checked(given, known[0] | known[1] | known[2])
    own, table, reading = ({k: v for k, v in checked.items() if k in names} for names in known)
    return own, TableOptions(**table, reading=ReadOptions(**reading))


def _checked(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    switches = {name for name, value in defaults.items() if type(value) is bool or name == "stream"}
    checked = {}
    for name, value in given.items():
        if name not in defaults and name.removeprefix("no_") in switches:  # as in --no-intercept
            name, value = name.removeprefix("no_"), False if value else None
        if name not in defaults:
            near = difflib.get_close_matches(name, defaults, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"there is no option {name!r}{hint}")
        if value is None:
            continue
        if name in switches and value not in (True, False):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        checked[name] = bool(value) if name in switches else _value(name, value)
    return checked


def _value(name: str, value: Any) -> Any:
    flag = "-k" if name == "k" else f"--{name.replace('_', '-')}"
    if name in (*_LEAST, "jobs", "header_row"):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool):
            raise TypeError(f"{flag} must be a whole number, not {value!r}")
        if value < _LEAST.get(name, value):
            raise ValueError(f"{flag} must be at least {_LEAST[name]}, but is {value}")
        return int(value)
    if name in ("time_limit", "gap", "budget", "within", "holdout"):
        return _amount(flag, value, {"gap": 1}.get(name, math.inf))
    if name in _LISTS:
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value if is_list else [value]))
    if name in _NAMES:
        if isinstance(value, Iterable) and not isinstance(value, str):
            raise TypeError(f"{flag} must be one name, not a {type(value).__name__}")
        return str(value)
    if name in ("save", "report", "proof"):
        if not isinstance(value, str | os.PathLike):
            raise TypeError(f"{flag} must be the path of a file to write, not {value!r}")
        return os.fspath(value)
    if name == "ridge":
        return _ridges(value)
    if name in ("requires", "at_most", "cost", "cluster"):
        return value
    if not isinstance(value, str):
        raise TypeError(f"{flag} must be text, not {value!r}")
    return value.lower() if name in ("criterion", "family", "weights_are") else value


def _amount(flag: str, value: Any, most: float) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{flag} must be a number, not {value!r}")
    if not 0 <= float(value) <= most:
        allowed = "that is not negative" if most == math.inf else f"from 0 to {most}"
        raise ValueError(f"{flag} must be a number {allowed}, but is {value}")
    return float(value)


def _ridges(typed: Any) -> tuple[float, ...]:
    parts = typed.split(",") if isinstance(typed, str) else typed
    try:
        listed = parts if isinstance(parts, Iterable) else [parts]
        ridges = tuple(dict.fromkeys(float(part) + 0.0 for part in listed))
    except (ValueError, TypeError):
        raise ValueError(f"--ridge must be a number, not {typed!r}") from None
    if not ridges or not all(0 <= ridge < math.inf for ridge in ridges):
        raise ValueError(f"--ridge must be finite and not negative, but is {typed}")
    return ridges


def _check_agreement(options: FitOptions) -> None:
    if options.criterion not in (*CRITERIA, "auto"):
        hint = "; for cross-validation use --cv 10" if options.criterion == "cv" else ""
        raise ValueError(
            f"--criterion must be one of {', '.join(CRITERIA)}, not {options.criterion!r}{hint}"
        )
    if options.weights_are not in (None, "counts", "relative"):
        raise ValueError(f"--weights-are must be counts or relative, not {options.weights_are!r}")
    if options.assess == 1:
        raise ValueError("--assess needs at least 2 folds")
    if options.holdout is not None and not 0 < options.holdout < 1:
        raise ValueError(
            f"--holdout is a share between 0 and 1, such as 0.3, not {options.holdout:g}"
        )
    if options.within == math.inf:
        raise ValueError("--within must be a finite number of points")
    if options.jobs == 0:
        raise ValueError("--jobs must be a number of cores, or -1 for all of them")
    by_cv, by_criterion = options.cv is not None, options.criterion != "auto"
    choosers = {"--criterion": by_criterion, "--cv": by_cv, "--k-max": options.k_max is not None}
    for name, given in choosers.items():
        if given and options.k is not None:
            raise ValueError(f"-k fixes the size, and {name} is for choosing it; give only one")
    if by_cv and by_criterion:
        raise ValueError("--criterion and --cv are two ways to choose the size; give only one")
    if len(options.ridge) > 1 and not by_cv:
        raise ValueError("--ridge takes a list only with --cv; write a decimal with a point: 0.5")
    table = options.table
    needs = {
        "--one-se needs --cv": options.one_se and not by_cv,
        "--weights-are needs --weights": options.weights_are and table.weights is None,
        "--cost needs --budget": len(options.cost) and options.budget is None,
        "--no-hierarchy needs --formula or --interactions": not (
            options.hierarchy or table.formula or table.interactions
        ),
    }
    for message, unmet in needs.items():
        if unmet:
            raise ValueError(message)
