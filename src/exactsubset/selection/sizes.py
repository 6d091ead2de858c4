"""The table of sizes: the best-fitting subset of each, as far as a budget of work allows."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsubset.problem.criteria import Criterion
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.answers import Answer
from exactsubset.search.family import Family, Units
from exactsubset.search.session import Session, open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree.scheduler import Tree
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import BestOfSize
from exactsubset.selection.sharing import Deadline, best_only

Sizes = tuple[BestOfSize | None, ...]

# The table lists so many sizes beyond `include`, and on wide data a criterion goes no further.
MOST_LISTED = 50
_LISTED_PAST_CHOICE = 5
_LISTED_IF_DEAR = 10  # in a brief table
_TICKS_A_SECOND = 5e8
_LEAST_TICKS, _LEAST_BRIEF_TICKS = 2.5e8, 4e7
_TICKS_FOR_FITS = 2e8  # that the rows may take even when the time is up
_GRACE_SECONDS = 0.4  # after which those that are left are dropped
_FITS_A_ROW = 4  # to find a first subset, and to report it
_MOST_FITTED = 200  # columns, whose fit bounds the sizes that the table has no work left for
_MOST_SEARCHED_JOINTLY = 30  # units
_SAMPLED_ROWS = 64


class LazySizes(Sequence[BestOfSize | None]):
    """A table of sizes that is searched at its first use. It is pickled as a tuple."""

    def __init__(self, search: Callable[[], Sizes]) -> None:
        self._held: Callable[[], Sizes] | Sizes = search
        self._lock = threading.Lock()

    @property
    def _rows(self) -> Sizes:
        with self._lock:
            if callable(self._held):
                self._held = self._held()  # which lets go of the data
            return self._held

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: Any) -> Any:
        return self._rows[at]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._rows,)


@dataclass(frozen=True)
class SizeTable:
    """What to list around a chosen subset.

    Attributes:
        k_max: The largest size; None for one that suits the choice.
        work: The ticks that the choice took. The table may take as many, or a short while's.
        family: That of the choice's search, if it is worth keeping until the table is used.
    """

    candidates: Candidates
    chosen: Units
    k_max: int | None
    work: float
    criterion: Criterion | None = None
    family: Family | None = None

    def lazily(
        self, settings: Settings, model: BestOfSize, label: Callable[[BestOfSize], BestOfSize]
    ) -> LazySizes:
        """The table with this model in it. `label` completes the other rows."""
        settings = replace(best_only(settings), cluster=None, callback=None)
        X = self.candidates.prepared.data.stored.X
        sample = X[:: len(X) // _SAMPLED_ROWS + 1]
        before, prepared = sample.copy(), self.candidates.prepared
        reads_rows = not prepared.loss.is_quadratic or np.may_share_memory(X, prepared.X)

        def search() -> Sizes:
            if reads_rows and not np.array_equal(sample, before):
                raise RuntimeError("X has changed since the fit, and the table of sizes needs it")
            with open_session(
                self.candidates.problem(self._largest), settings, self.family
            ) as session:
                answers = self.search(session)
            return self.rows(answers, model, label)

        return LazySizes(search)

    def rows(
        self,
        answers: dict[int, Answer],
        model: BestOfSize,
        label: Callable[[BestOfSize], BestOfSize],
    ) -> Sizes:
        """The models by size, with the chosen one in its place."""
        best_of_size = self.candidates.best_of_size
        found = {
            k: label(best_of_size(k, one, self.criterion))
            for k, one in answers.items()
            if one.result.objective < math.inf  # constraints may allow no subset so small
        }
        found[model.k] = model
        return tuple(map(found.get, range(max(found) + 1)))

    def search(self, session: Session) -> dict[int, Answer]:
        """The best-fitting subset of each size that there is time to fit."""
        brief, settings = self.candidates.method.brief, best_only(session.settings)
        # Fitting the rows takes about as long as a brief table's search.
        ticks = max(self.work / 2, _LEAST_BRIEF_TICKS) if brief else max(self.work, _LEAST_TICKS)
        left = 0.0 if should_stop() else session.moment(1.0) - session.limits.seconds
        spare = max(min(left * _TICKS_A_SECOND, ticks if brief else math.inf), _TICKS_FOR_FITS)
        if not (sizes := self._affordable(session.family, spare)):
            return {}
        if self.candidates.bends:
            left_over = replace(settings, time_limit=left)
            return dict(self._search_apart(sizes, left_over, ticks))
        trees = self._search_small_first(session, sizes, ticks) if self._is_hard(session) else []
        if rest := [self.candidates.problem(k) for k in sizes[len(trees) :]]:
            known = [self.chosen, *(tree.incumbents.best.units for tree in trees[-1:])]
            # With no ticks, each size gets a first subset and nothing more.
            trees += session.search(rest, settings, known=known, ticks=0 if trees else ticks)
        _share_bounds(session.family, trees)
        answers, start = dict[int, Answer](), session.limits.seconds
        for k, tree in zip(sizes, trees, strict=True):
            if should_stop() and session.limits.seconds > start + _GRACE_SECONDS:
                break
            answers[k] = session.answer(tree)
        return answers

    def _is_hard(self, session: Session) -> bool:
        """Whether first subsets for all the sizes could use up the work before any is proved."""
        left = session.moment(1.0) - session.limits.seconds
        is_scarce = (
            self.candidates.method.brief or left * _TICKS_A_SECOND < 2 * self.work < math.inf
        )
        is_joint = (
            session.family.problem.loss.is_quadratic
            and self.candidates.n_free <= _MOST_SEARCHED_JOINTLY
        )
        return self._is_wide or (is_scarce and not is_joint)

    @property
    def _is_wide(self) -> bool:
        prepared = self.candidates.prepared
        return prepared.X.shape[1] > max(prepared.n_rows, MOST_LISTED)

    @property
    def _largest(self) -> int:
        candidates, largest = self.candidates, self.k_max
        past_choice = candidates.size_of(self.chosen) + _LISTED_PAST_CHOICE
        if largest is None:
            wanted = max(candidates.smallest + MOST_LISTED, past_choice)
            largest = min(wanted, candidates.largest_useful)
        is_dear = self._is_wide or candidates.bends or candidates.method.tuned
        is_dear = is_dear or self.work > 2 * _LEAST_BRIEF_TICKS
        if candidates.method.brief and is_dear and self.work < math.inf:
            return min(largest, max(candidates.smallest + _LISTED_IF_DEAR, past_choice))
        return largest

    def _affordable(self, family: Family, ticks: float) -> range:
        """The smallest sizes, as many as can be fitted with this much work."""
        sizes = range(self.candidates.smallest, self._largest + 1)
        widths = family.rules.widths
        width = max(widths.mean(), widths[list(self.chosen)].mean() if self.chosen else 0.0)
        costs = np.cumsum([_FITS_A_ROW * family.fit_ticks(round(k * width)) for k in sizes])
        return sizes[: np.count_nonzero(costs <= ticks)]

    def _search_small_first(self, session: Session, sizes: range, ticks: float) -> list[Tree]:
        """Each size in turn gets half of the work and the time that are left."""
        trees: list[Tree] = []
        for k in sizes:
            known = [self.chosen, *(tree.incumbents.best.units for tree in trees[-1:])]
            problems, settings = [self.candidates.problem(k)], best_only(session.settings)
            trees += session.search(
                problems, settings, known=known, ticks=ticks / 2, seconds=session.moment(0.5)
            )
            ticks -= trees[-1].work
            if should_stop() or ticks <= 0:
                break
        return trees

    def _search_apart(
        self, sizes: range, settings: Settings, ticks: float
    ) -> Iterator[tuple[int, Answer]]:
        """With curves, each size has rules of its own. None has more bends than the choice."""
        candidates, deadline, known = self.candidates, Deadline(settings), [self.chosen]
        most_bends = len(self.chosen) - candidates.size_of(self.chosen)
        for k in sizes:
            problem = candidates.problem(k, most_bends=most_bends)
            with open_session(problem, allotted := deadline.allot(settings, 0.5)) as session:
                (tree,) = session.search([problem], allotted, known=known, ticks=ticks / 2)
                answer = session.answer(tree)
            yield k, answer
            known, ticks = [self.chosen, answer.units], ticks - tree.work
            out_of_work = ticks <= 0 and candidates.method.brief
            if out_of_work or session.limits.interrupted or should_stop() or not deadline.remaining:
                break


def _share_bounds(family: Family, trees: list[Tree]) -> None:
    """Bound each size by the larger ones, and by all the columns, since some got no search."""
    rules, bound = family.rules, 0.0
    columns = len(family.root_frame.columns)
    if not trees[-1].lower_bound and columns <= min(_MOST_FITTED, len(family.problem.y)):
        everything = tuple(sorted([*rules.included.tolist(), *rules.free.tolist()]))
        bound = 0.0 if should_stop() else family.examine(everything)[1]
    for tree in reversed(trees):
        tree.known_bound = bound
        bound = max(bound, tree.lower_bound)
