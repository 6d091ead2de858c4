"""The one way in: data, a specification and a way to choose the size give a selection."""

from exactsubset.problem.data import Data
from exactsubset.result import Status
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.by_criterion import choose_by_criterion
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.cross_validation import choose_by_cv
from exactsubset.selection.folds import SummaryFolds, folds_of
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, OnDone
from exactsubset.selection.specification import Method, Specification


def select(
    data: Data | SummaryFolds,
    method: Method,
    specification: Specification,
    settings: Settings,
    on_fold: OnDone | None = None,
) -> Selection:
    """The best model. The time limit is for the whole call, `n_best` and `proof` for its size."""
    deadline = Deadline(settings, specification.loss)
    whole = data.whole() if isinstance(data, SummaryFolds) else data
    candidates = Candidates(whole, specification, method)
    if method.k is not None:
        problem = candidates.problem(k := candidates.check_size("k", method.k))
        with open_session(problem, deadline.allot(settings)) as session:
            (answer,) = session.solve([problem])
        proved = answer.result.status is Status.OPTIMAL
        return candidates.selection(session, problem, answer, k, proved)
    if method.folds is None:
        return choose_by_criterion(candidates, deadline.allot(settings))
    folds = folds_of(data, method.folds, specification.loss, method.seed)
    return choose_by_cv(candidates, folds, settings, deadline, on_fold)
