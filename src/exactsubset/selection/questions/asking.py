"""Asking several questions of one selection, within one time limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from exactsubset.problem.data import Rows
from exactsubset.runtime.stopping import StoppedError, should_stop, stopping_when
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.assessment import Assessment, assess
from exactsubset.selection.questions.importance import Omission, find_importance
from exactsubset.selection.questions.resampling import FEWEST_RESAMPLES, Stability, find_stability
from exactsubset.selection.questions.window import Window, find_window
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, OnDone

OnProgress = Callable[[str, int, int], object]  # a stage, and how much of how much is done

# In the order of asking, each question's part of the time. What one leaves goes to the later ones.
_PARTS = {"window": 2, "importance": 3, "assessment": 5, "stability": 3}
_NEEDED = {"stability": f" before {FEWEST_RESAMPLES} resamples were finished"}


@dataclass(frozen=True)
class Findings:
    """An answer is None if it was not asked for, or else `skipped` has the reason, by its name."""

    window: Window | None = None
    importance: list[Omission] | None = None
    assessment: Assessment | None = None
    stability: Stability | None = None
    interrupted: bool = False
    skipped: Mapping[str, str] = field(default_factory=dict)


def ask(
    selection: Selection,
    questions: Mapping[str, Any],
    settings: Settings,
    found: Findings | None = None,
    on_progress: OnProgress = lambda *_: None,
) -> Findings:
    """What was `found` before, with the answers that it lacks. Ctrl-C keeps what is done.

    `questions` may give the points of a "window", True for "importance", the folds of an
    "assessment", and the resamples for "stability".
    """
    found = found or Findings()
    wanted = (name for name in _PARTS if name in questions and name not in found.skipped)
    if not (asked := [name for name in wanted if getattr(found, name) is None]):
        return found
    skipped = dict(found.skipped)
    if selection.interrupted or found.interrupted:
        return replace(found, skipped=skipped | dict.fromkeys(asked, "the search was interrupted"))
    deadline = Deadline(settings, selection.problem.loss)
    with deadline.connected(settings) as settings, stopping_when(lambda: not deadline.remaining):
        for place, name in enumerate(asked):
            share = _PARTS[name] / sum(_PARTS[later] for later in asked[place:])
            allotted, on_done = deadline.allot(settings, share), partial(on_progress, name)
            try:
                if not (found.interrupted or should_stop()):
                    found = _answer(name, questions[name], selection, found, allotted, on_done)
            except KeyboardInterrupt:
                found = replace(found, interrupted=True)
            except StoppedError:
                pass
            except ValueError as error:  # such as too few rows of a class; the model still stands
                skipped[name] = str(error)
            if getattr(found, name) is None:
                cause = "it was interrupted" if found.interrupted else "time ran out"
                skipped.setdefault(name, cause + _NEEDED.get(name, ""))
    return replace(found, skipped=skipped)


def _answer(
    name: str, much: Any, selection: Selection, found: Findings, settings: Settings, on_done: OnDone
) -> Findings:
    answer: Any
    if name == "window":
        on_done(0, 1)
        answer, interrupted = find_window(selection, much, settings)
    elif name == "importance":
        on_done(0, len(selection.units))
        answer, interrupted = find_importance(selection, found.window, settings, on_done)
    elif isinstance(rows := selection.prepared.given, Rows):
        on_done(0, max(much, FEWEST_RESAMPLES) if name == "stability" else much)
        repeat = assess if name == "assessment" else find_stability
        answer, interrupted = repeat(selection, rows, much, settings, on_done)
    else:
        raise ValueError("it needs the rows, and a streamed table keeps only their summary")
    return replace(found, **{name: answer}, interrupted=interrupted)
