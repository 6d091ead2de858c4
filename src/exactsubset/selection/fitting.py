"""A size that the user gave."""

from exactsubset.problem.data import Data
from exactsubset.result import Status
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import Selection, Specification
from exactsubset.selection.sharing import Clock


def fit_size(data: Data, k: int, specification: Specification, settings: Settings) -> Selection:
    """The best model of at most k groups."""
    clock = Clock(settings, specification.family)
    candidates = Candidates(specification.prepare(data), specification)
    k = candidates.check_size("k", k)
    problem = candidates.problem(k)
    with open_session(problem, clock.allot(settings)) as session:
        (answer,) = session.solve([problem])
    return Selection(
        model=candidates.model(k, answer),
        sizes=(),
        method="fixed",
        alpha=candidates.alpha,
        proved=answer.result.status is Status.OPTIMAL,
        interrupted=answer.result.status is Status.INTERRUPTED,
        workers_lost=session.workers_lost,
        prepared=candidates.prepared,
        problem=problem,
        runners_up=candidates.runners_up(answer),
        crowded=candidates.crowded,
        dependent=candidates.dependent(session.family),
    )
