"""What `fit` is asked to do. Each option is the command's flag of the same name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from exactsubset import flags
from exactsubset.flags import MAIN, OUTPUT, QUESTIONS, RULES, SEARCH, SIZE, amount, count, option
from exactsubset.tables.options import ReadOptions, TableOptions

CRITERIA = ("bic", "aic", "aicc", "cp", "adjr2", "ebic")
_REPORT_QUESTIONS = {"importance": True, "window": 6.0, "stability": 100, "assessment": 10}


@dataclass(frozen=True)
class FitOptions:
    """A size is given by `k`, or chosen by cross-validation, or else by a criterion."""

    table: TableOptions
    k: int | None = option(None, count, MAIN, "K", "Use at most K columns.", least=0)
    ridge: tuple[float, ...] | str = option(
        (0.0,),
        flags.amounts_or_auto,
        MAIN,
        "R",
        "auto, to tune it and the size for prediction. Or the penalty, on centred columns of unit "
        "length; with --cv, a list to try.",
    )

    importance: bool = option(
        False, flags.switch, QUESTIONS, None, "The price of doing without each chosen column."
    )
    within: float | None = option(
        None, amount, QUESTIONS, "POINTS", "List every model this near the best; try 6."
    )
    stability: int | None = option(
        None, count, QUESTIONS, "N", "Choose again on N resamples of the rows; try 200.", least=0
    )
    assess: int | None = option(
        None,
        count,
        QUESTIONS,
        "N",
        "Cross-validate the whole procedure in N folds; try 10.",
        least=0,
    )
    holdout: float | None = option(
        None, amount, QUESTIONS, "SHARE", "Keep these rows for valid intervals; try 0.3."
    )
    threshold: float | None = option(
        None,
        amount,
        QUESTIONS,
        "P",
        "For two classes, say the event above this probability. By default 0.5.",
        least=0,
        most=1,
    )

    hierarchy: bool = option(
        True, flags.switch, RULES, None, "A product or a power needs its parents."
    )
    requires: Any = option((), flags.entries, RULES, "A:B,C", "A only with B and C.")
    at_most: Any = option((), flags.entries, RULES, "N:A,B,C", "At most N of these.")
    positive: Any = option((), flags.names, RULES, "A,B", "Their coefficients may not be negative.")
    negative: Any = option((), flags.names, RULES, "A,B", "Their coefficients may not be positive.")
    bounds: Any = option(
        (), flags.ranges, RULES, "A=0:0.2", "A chosen column's range. 0:0.2 is for every column."
    )
    sum_to: float | None = option(
        None, flags.signed, RULES, "TOTAL", "The sum of the coefficients, without the intercept."
    )
    cost: Any = option(
        (), flags.entries, RULES, "A=3,B=0.5", "What columns cost. Any other costs 1."
    )
    budget: float | None = option(None, amount, RULES, "COST", "The most that a model may cost.")

    criterion: str | None = option(
        None,
        flags.word,
        SIZE,
        "NAME",
        f"{', '.join(CRITERIA)}. By default bic, or ebic if rows are few.",
    )
    k_max: int | None = option(
        None,
        count,
        SIZE,
        "N",
        "The largest size to try. By default any, unless rows are few.",
        least=0,
    )
    weights_are: str | None = option(
        None,
        flags.word,
        SIZE,
        "KIND",
        "counts, of repeated rows, or relative. By default counts if all are whole.",
    )
    cv: int | None = option(
        None, count, SIZE, "N", "Choose by cross-validation in N folds.", least=2
    )
    one_se: bool = option(
        False, flags.switch, SIZE, None, "With --cv, the smallest size within one standard error."
    )
    seed: int = option(
        0, count, SIZE, "N", "The seed that deals the rows into folds and resamples.", least=0
    )

    time_limit: float = option(
        60, amount, SEARCH, "SECONDS", "Then give the best so far; inf for no limit.", least=0
    )
    node_limit: int | None = option(
        None, count, SEARCH, "N", "Stop after N nodes: a limit that repeats exactly.", least=0
    )
    gap: float = option(
        1e-6, amount, SEARCH, "SHARE", "Stop this near the best; 0.01 is 1%.", least=0, most=1
    )
    n_best: int = option(1, count, SEARCH, "N", "Rank the N best subsets of the size.", least=1)
    jobs: Any = option(
        None,
        count,
        SEARCH,
        "N",
        "Cores to use; -1 uses them all, as does any long search by default.",
    )
    cluster: Any = option(
        None,
        flags.anything,
        SEARCH,
        "ADDRESS",
        "Spread the work over the workers of this Dask scheduler.",
    )

    save: str | None = option(None, flags.path, OUTPUT, "MODEL.json", "Keep the model for predict.")
    report: str | None = option(None, flags.path, OUTPUT, "PAGE.html", "Write a page to share.")
    proof: str | None = option(None, flags.path, OUTPUT, "FILE", "Write a proof for verify.")

    @property
    def is_tuned(self) -> bool:
        return self.ridge == flags.AUTO

    @property
    def rhos(self) -> tuple[float, ...]:
        """The ridge penalties that were given."""
        return (0.0,) if isinstance(self.ridge, str) else self.ridge

    @property
    def counts(self) -> bool | None:
        """Whether a weight stands for so many rows; None goes by the weights' values."""
        return None if self.weights_are is None else self.weights_are == "counts"

    def questions(self, for_report: bool) -> dict[str, Any]:
        """The questions, as `asking.ask` takes them. A report asks all that are not set to 0."""
        given = {"importance": self.importance or None, "window": self.within}
        given |= {"stability": self.stability, "assessment": self.assess}
        asked = {name: much for name, much in given.items() if much is not None}
        asked = _REPORT_QUESTIONS | asked if for_report else asked
        return {name: much for name, much in asked.items() if much or name == "window"}


def fit_options(given: Mapping[str, Any]) -> FitOptions:
    """Check flags or keywords, where None is the default. Refuses what could have no effect."""
    own, table, reading = flags.sort_options(given, FitOptions, TableOptions, ReadOptions)
    for name in filter((own | table).get, ("stability", "assess", "holdout", "curves")):
        if table.get("stream"):
            raise ValueError(f"--{name} needs the rows at hand, which --stream does not keep")
        table["stream"] = False
    options = FitOptions(TableOptions(**table, reading=ReadOptions(**reading)), **own)
    _check_agreement(options)
    return options


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    return ReadOptions(**flags.sort_options(given, ReadOptions)[0])


def _check_agreement(options: FitOptions) -> None:
    if options.criterion not in (*CRITERIA, "auto", None):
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
    by_cv, by_criterion = options.cv is not None, options.criterion in CRITERIA
    choosers = {"--criterion": by_criterion, "--k-max": options.k_max is not None}
    choosers["--cv"] = by_cv and not options.is_tuned
    for name, given in choosers.items():
        if given and options.k is not None:
            raise ValueError(f"-k fixes the size, and {name} is for choosing it; give only one")
    if by_cv and by_criterion:
        raise ValueError("--criterion and --cv are two ways to choose the size; give only one")
    if options.is_tuned and by_criterion:
        raise ValueError("--ridge auto chooses by held-out error, not --criterion; give only one")
    if options.sum_to is not None and options.table.curves:
        raise ValueError("--sum-to needs one coefficient for each column, so it takes no --curves")
    if len(options.rhos) > 1 and not by_cv:
        raise ValueError("--ridge takes a list only with --cv; write a decimal with a point: 0.5")
    table = options.table
    needs = {
        "--one-se needs --cv": options.one_se and not (by_cv or options.is_tuned),
        "--weights-are needs --weights": options.weights_are and table.weights is None,
        "--cost needs --budget": options.cost and options.budget is None,
        "--no-hierarchy needs --formula or --interactions": not (
            options.hierarchy or table.formula or table.interactions
        ),
    }
    for message, unmet in needs.items():
        if unmet:
            raise ValueError(message)
