"""The best subset of one size: a size that was given, or that folds chose."""

from dataclasses import replace

from exactsubset.result import Status
from exactsubset.search.family import Units
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Stop


def choose_of_size(
    candidates: Candidates,
    k: int,
    settings: Settings,
    start: Units = (),
    most_bends: int | None = None,
    stop: Stop = None,
) -> Selection:
    """The search tries these units first. After a `stop`, it finds only a first subset."""

    def choose(shaped: Candidates, settings: Settings) -> Selection:
        problem = shaped.problem(k, most_bends=most_bends)
        if start:
            columns = (*problem.rules.columns_of(start).tolist(), *problem.start)
            problem = replace(problem, start=columns)
        with open_session(problem, settings) as session:
            (answer,) = session.solve([problem])
        status = answer.result.status
        if stop is not None and status is Status.TIME_LIMIT:
            answer = answer._replace(result=replace(answer.result, status=Status.INTERRUPTED))
        return shaped.selection(session, problem, answer, k, status is Status.OPTIMAL)

    if stop is not None:
        settings = replace(settings, time_limit=0, cluster=None)
    found = candidates.at_own_theta(settings, lambda one: one.problem(k, None, most_bends), choose)
    if stop is None:
        return found
    lost = found.workers_lost or not isinstance(stop, KeyboardInterrupt)
    return replace(found, interrupted=True, workers_lost=lost)
