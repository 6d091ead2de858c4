"""Asking several questions of one selection, within one time limit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from exactsubset.problem import check_count, check_flag, check_nonnegative
from exactsubset.search.settings import Settings
from exactsubset.selection import Method, Rows, Selection, Specification, Summary, SummaryFolds
from exactsubset.selection.questions.assessment import Assessment, assess
from exactsubset.selection.questions.importance import Importance, find_importance
from exactsubset.selection.questions.repeating import Procedure
from exactsubset.selection.questions.stability import Stability, find_stability
from exactsubset.selection.questions.window import Window, find_window
from exactsubset.selection.sharing import Clock, OnDone

# In the order of asking, each question's part of the time. What one leaves goes to the later ones.
_PARTS = {"window": 2, "importance": 3, "assessment": 3, "stability": 3}


@dataclass(frozen=True)
class Questions:
    """Prices; the window of so many points; so many resamples; so many folds. Checked here."""

    importance: bool = False
    within: float | None = None
    stability: int = 0
    assess: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        check_flag("importance", self.importance)
        if self.within is not None:
            vars(self)["within"] = check_nonnegative("within", self.within)
        for name in ("stability", "assess", "seed"):
            vars(self)[name] = check_count(name, getattr(self, name))
        if self.assess == 1:
            raise ValueError("assess needs at least 2 folds, not 1")

    @property
    def asked(self) -> list[str]:
        wanted = self.within is not None, self.importance, self.assess, self.stability
        return [name for name, flag in zip(_PARTS, wanted, strict=True) if flag]


@dataclass(frozen=True)
class Insights:
    """An answer is None if it was not asked for, or else `skipped` has the reason, by its name."""

    importance: Importance | None = None
    window: Window | None = None
    stability: Stability | None = None
    assessment: Assessment | None = None
    interrupted: bool = False
    skipped: dict[str, str] = field(default_factory=dict)


def examine(
    data: Rows | Summary | SummaryFolds,
    method: Method,
    specification: Specification,
    selection: Selection,
    questions: Questions,
    settings: Settings,
    on_progress: Callable[[str, int, int], object] | None = None,
) -> Insights:
    """The first three arguments are those that `select` was given. Ctrl-C keeps what is done."""
    procedure, seed = Procedure.of(selection, method, specification), questions.seed
    answers: dict[str, Any] = {}

    def answer(name: str, settings: Settings, on_done: OnDone) -> tuple[Any, bool]:
        if name == "importance":
            on_done(0, len(selection.units))
            return find_importance(
                selection, specification, answers.get("window"), settings, on_done
            )
        if name == "window":
            on_done(0, 1)
            return find_window(selection, specification, questions.within or 0.0, settings)
        if not isinstance(data, Rows):
            raise ValueError("it needs the rows, and a streamed table keeps only their summary")
        if name == "assessment":
            on_done(0, questions.assess)
            return assess(data, procedure, questions.assess, seed, settings, on_done)
        on_done(0, count := questions.stability)
        return find_stability(data, procedure, selection, count, seed, settings, on_done)

    clock, asked, interrupted = Clock(settings, selection.family), questions.asked, False
    skipped: dict[str, str] = {}
    if not asked:
        return Insights()
    with clock.connected(settings) as settings:
        for place, name in enumerate(asked):
            share = _PARTS[name] / sum(_PARTS[later] for later in asked[place:])
            on_done = partial(on_progress or _ignore, name)
            try:
                if not interrupted:
                    answers[name], interrupted = answer(name, clock.allot(settings, share), on_done)
            except KeyboardInterrupt:
                interrupted = True
            except ValueError as error:  # such as too few rows of a class; the model still stands
                skipped[name] = str(error)
            if answers.get(name) is None:
                skipped.setdefault(name, "it was interrupted")
    return Insights(**answers, interrupted=interrupted, skipped=skipped)


def _ignore(*_: object) -> None:
    """Progress that nobody is shown."""
