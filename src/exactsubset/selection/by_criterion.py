"""The best subset of all by a criterion, and the table of sizes around it."""

from dataclasses import replace

from exactsubset.problem.criteria import check_criterion
from exactsubset.problem.data import Data
from exactsubset.result import Status
from exactsubset.search.answers import Answer
from exactsubset.search.family import Family
from exactsubset.search.session import Session, open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree.scheduler import Tree
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import Model, Selection, Specification
from exactsubset.selection.sharing import Clock, best_only

# The table lists so many sizes beyond `include`, and on wide data the search goes no further.
MOST_LISTED = 50
_LISTED_PAST_CHOICE = 5
_TABLE_TICKS = 2.5e8  # half a second's work, or as much as the criterion took
_MOST_FITTED = 200  # columns, whose fit bounds the sizes that the table has no work left for
_SHARE_BEFORE_RANKING = 0.6


def choose_by_criterion(
    data: Data,
    criterion: str,
    k_max: int | None,
    specification: Specification,
    settings: Settings,
    *,
    listed: bool = True,
) -> Selection:
    """The criterion "auto" is BIC, or extended BIC where the data are crowded."""
    name, clock = check_criterion(criterion), Clock(settings, specification.family)
    candidates = Candidates(specification.prepare(data), specification)
    if name == "auto":
        name = "ebic" if candidates.crowded else "bic"
    if k_max is not None:
        k_max = candidates.check_size("k_max", k_max)
    elif candidates.crowded:
        k_max = candidates.default_k_max(MOST_LISTED)
    with open_session(candidates.problem(k_max), clock.allot(settings)) as session:
        return _choose(session, candidates, name, k_max, listed)


def _choose(
    session: Session, candidates: Candidates, name: str, k_max: int | None, listed: bool
) -> Selection:
    family, settings = session.family, session.settings
    criterion = candidates.criterion(name, lambda units: family.solve(units).evaluation)
    if not criterion.scores(family.solve(tuple(candidates.rules.included)).evaluation.rank):
        k_max = candidates.smallest
    problem = candidates.problem(k_max, criterion)
    # A gap in the fit says little of the criterion, so the choice is always proved closely.
    close = replace(settings, gap=min(settings.gap, criterion.gap))
    share = _SHARE_BEFORE_RANKING if settings.n_best > 1 else 1.0
    (tree,) = session.search([problem], replace(close, n_best=1), seconds=session.moment(share))
    chosen, ranked = session.choice(tree), None
    if settings.n_best > 1:
        alike = problem.with_size(len(chosen))
        (ranked,) = session.search([alike], replace(close, proof=False), known=[chosen])
    rows = _search_sizes(session, candidates, tree, k_max) if listed else []
    if ranked is not None and session.choice(tree) == chosen:
        answer = session.with_runners_up(tree, ranked)
    else:
        answer = session.answer(tree)

    model = candidates.model(len(answer.units), answer, criterion)
    proved = answer.result.gap <= close.gap
    sizes: list[Model | None] = [None] * candidates.smallest
    for k, row in enumerate(rows, start=candidates.smallest):
        other = candidates.model(k, found := session.answer(row), criterion)
        beaten = proved or _cannot_win(tree, found, k - candidates.smallest)
        sizes.append(model if k == model.k else replace(other, ruled_out=beaten))
    assert model.score is not None
    return Selection(
        model=model,
        sizes=tuple(sizes) if listed else (),
        method=name,
        alpha=candidates.alpha,
        proved=proved,
        interrupted=session.limits.reached is Status.INTERRUPTED,
        workers_lost=session.workers_lost,
        prepared=candidates.prepared,
        problem=problem,
        runners_up=candidates.runners_up(answer, criterion),
        score_bound=criterion.score_bound(answer.merit_bound, model.score),
        crowded=candidates.crowded,
        at_k_max=model.k == k_max and model.k < candidates.largest_useful,
        dependent=candidates.dependent(family),
    )


def _search_sizes(
    session: Session, candidates: Candidates, tree: Tree, k_max: int | None
) -> list[Tree]:
    """The best-fitting subset of each size. One may improve a choice that is not proved."""
    chosen, smallest = session.choice(tree), candidates.smallest
    if k_max is None:
        wanted = max(smallest + MOST_LISTED, len(chosen) + _LISTED_PAST_CHOICE)
        k_max = min(wanted, candidates.largest_useful)
    rows = session.search(
        [candidates.problem(k) for k in range(smallest, k_max + 1)],
        best_only(session.settings),
        known=[chosen],
        ticks=max(tree.work, _TABLE_TICKS),
    )
    for row in () if tree.finished else rows:
        tree.incumbents.offer(session.family, row.incumbents.best.units)
    _share_bounds(session.family, rows)
    return rows


def _share_bounds(family: Family, rows: list[Tree]) -> None:
    """No size fits better than a larger one, or than all the columns. Some got no search."""
    rules, bound = family.rules, 0.0
    columns = len(family.root_frame.columns)
    if not rows[-1].lower_bound and columns <= min(_MOST_FITTED, len(family.problem.y)):
        everything = tuple(sorted([*rules.included.tolist(), *rules.free.tolist()]))
        bound = 0.0 if family.should_stop() else family.examine(everything)[1]
    for row in reversed(rows):
        row.known_bound = bound
        bound = max(bound, row.lower_bound)


def _cannot_win(tree: Tree, row: Answer, chosen: int) -> bool:
    """Whether the bound on this size's fit keeps all its subsets from beating the choice."""
    least = tree.price.least_merit(row.result.lower_bound / tree.family.scale, chosen, chosen, 0.0)
    return least >= tree.incumbents.cutoff
