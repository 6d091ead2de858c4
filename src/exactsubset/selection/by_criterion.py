"""The best subset of all by a criterion."""

from dataclasses import replace
from functools import partial

from exactsubset.problem.criteria import check_criterion
from exactsubset.runtime.stopping import stopping_when
from exactsubset.search.session import Session, open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree.scheduler import Tree
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.results import BestOfSize, Selection
from exactsubset.selection.sharing import time_left
from exactsubset.selection.sizes import MOST_LISTED, SizeTable

_SHARE_BEFORE_RANKING = 0.6
# A choice that is not proved in time leaves this much to the table of sizes.
_TABLE_SHARE, _MOST_TABLE_SECONDS = 0.15, 2.0


def choose_by_criterion(candidates: Candidates, settings: Settings) -> Selection:
    name, k_max = check_criterion(candidates.method.criterion), candidates.method.k_max
    if name == "auto":
        name = "ebic" if candidates.crowded else "bic"
    if k_max is not None:
        k_max = candidates.check_size("k_max", k_max)
    elif candidates.crowded:
        k_max = candidates.default_k_max(MOST_LISTED)

    def choose(shaped: Candidates, settings: Settings) -> Selection:
        with open_session(shaped.problem(k_max), settings) as session:
            return _choose(session, shaped, name, k_max)

    return candidates.at_own_theta(
        settings, lambda shaped: shaped.problem(k_max, shaped.criterion(name)), choose
    )


def _choose(session: Session, candidates: Candidates, name: str, k_max: int | None) -> Selection:
    family, settings, listed = session.family, session.settings, candidates.method.listed
    criterion, included = candidates.criterion(name, family), candidates.rules.included
    problem = candidates.problem(k_max, criterion)
    if not criterion.scores(family.solve(tuple(included)).evaluation.rank):
        problem, k_max = problem.with_size(len(included)), candidates.smallest
    # A gap in the fit says little of the criterion, so the choice is always proved closely.
    close = replace(settings, gap=min(settings.gap, criterion.gap))
    until = session.moment(_SHARE_BEFORE_RANKING if settings.n_best > 1 else 1.0)
    if listed and settings.n_best == 1:
        until = max(session.moment(1 - _TABLE_SHARE), until - _MOST_TABLE_SECONDS)
    with stopping_when(lambda: session.limits.seconds >= until):
        (tree,) = session.search([problem], replace(close, n_best=1), seconds=until)
    chosen, ranked = session.choice(tree), None
    if settings.n_best > 1:
        alike = problem.with_size(len(chosen))
        (ranked,) = session.search([alike], replace(close, proof=False), known=[chosen])
    kept = family if candidates.method.brief else None
    table, others = SizeTable(candidates, chosen, k_max, tree.work, criterion, kept), None
    if listed and not tree.finished:  # another size's subset may then be the better choice
        others = table.search(session)
        for other in others.values():
            tree.incumbents.offer(family, other.units)
    if ranked is not None and session.choice(tree) == chosen:
        answer = session.with_runners_up(tree, ranked)
    else:
        answer = session.answer(tree)

    proved, k = answer.result.gap <= close.gap, candidates.size_of(answer.units)
    selection = candidates.selection(session, problem, answer, k, proved)
    model, sizes = selection.model, selection.sizes
    if others is not None:
        sizes = table.rows(others, model, partial(_judged, tree, proved, candidates))
    elif listed:
        sizes = table.lazily(time_left(session), model, partial(replace, ruled_out=proved))
    assert model.score is not None
    return replace(
        selection,
        sizes=sizes,
        score_bound=criterion.score_bound(answer.merit_bound, model.score),
        at_k_max=k == k_max and k < candidates.largest_useful,
    )


def _judged(tree: Tree, proved: bool, candidates: Candidates, row: BestOfSize) -> BestOfSize:
    """The row, ruled out if the bound on its fit keeps all its subsets from beating the choice."""
    if proved or candidates.bends:  # with curves, a row bounds only subsets with few bends
        return replace(row, ruled_out=proved)
    fit, chosen = row.result.lower_bound / tree.family.scale, row.k - candidates.smallest
    return replace(
        row, ruled_out=tree.price.least_merit(fit, chosen, chosen, 0.0) >= tree.incumbents.cutoff
    )
