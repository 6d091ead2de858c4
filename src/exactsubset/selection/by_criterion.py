"""The best subset of all by a criterion, and the table of sizes around it."""

from dataclasses import replace

from exactsubset.problem.criteria import check_criterion
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.answers import Answer
from exactsubset.search.family import Family
from exactsubset.search.session import Session, open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree.scheduler import Tree
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import BestOfSize, Selection
from exactsubset.selection.sharing import best_only

# The table lists so many sizes beyond `include`, and on wide data the search goes no further.
MOST_LISTED = 50
_LISTED_PAST_CHOICE = 5
_TABLE_TICKS = 2.5e8  # half a second's work, or as much as the criterion took
_MOST_FITTED = 200  # columns, whose fit bounds the sizes that the table has no work left for
_SHARE_BEFORE_RANKING = 0.6


def choose_by_criterion(candidates: Candidates, settings: Settings) -> Selection:
    name, k_max = check_criterion(candidates.method.criterion), candidates.method.k_max
    if name == "auto":
        name = "ebic" if candidates.crowded else "bic"
    if k_max is not None:
        k_max = candidates.check_size("k_max", k_max)
    elif candidates.crowded:
        k_max = candidates.default_k_max(MOST_LISTED)
    with open_session(candidates.problem(k_max), settings) as session:
        return _choose(session, candidates, name, k_max)


def _choose(session: Session, candidates: Candidates, name: str, k_max: int | None) -> Selection:
    family, settings, listed = session.family, session.settings, candidates.method.listed
    criterion = candidates.criterion(name, family)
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

    proved = answer.result.gap <= close.gap
    sizes: list[BestOfSize | None] = [None] * (candidates.smallest if listed else 0)
    for k, row in enumerate(rows, start=candidates.smallest):
        other = candidates.best_of_size(k, found := session.answer(row), criterion)
        beaten = proved or _cannot_win(tree, found, k - candidates.smallest)
        sizes.append(replace(other, ruled_out=beaten))
    selection = candidates.selection(session, problem, answer, len(answer.units), proved)
    model = selection.model
    assert model.score is not None
    return replace(
        selection,
        sizes=tuple(model if k == model.k else one for k, one in enumerate(sizes)),
        score_bound=criterion.score_bound(answer.merit_bound, model.score),
        at_k_max=model.k == k_max and model.k < candidates.largest_useful,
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
    """Bound each size by the larger ones, and by all the columns, since some got no search."""
    rules, bound = family.rules, 0.0
    columns = len(family.root_frame.columns)
    if not rows[-1].lower_bound and columns <= min(_MOST_FITTED, len(family.problem.y)):
        everything = tuple(sorted([*rules.included.tolist(), *rules.free.tolist()]))
        bound = 0.0 if should_stop() else family.examine(everything)[1]
    for row in reversed(rows):
        row.known_bound = bound
        bound = max(bound, row.lower_bound)


def _cannot_win(tree: Tree, row: Answer, chosen: int) -> bool:
    """Whether the bound on this size's fit keeps all its subsets from beating the choice."""
    least = tree.price.least_merit(row.result.lower_bound / tree.family.scale, chosen, chosen, 0.0)
    return least >= tree.incumbents.cutoff
