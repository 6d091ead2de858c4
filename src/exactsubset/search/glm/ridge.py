"""The PWG bound for a general loss."""

import math
from functools import partial
from itertools import islice

import numpy as np

from exactsubset.relaxations.general_loss import iterate_pwg
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.glm.visit import LikelihoodVisit
from exactsubset.search.tree.fixing import apply_terms, linear_price, worth
from exactsubset.search.tree.node import Sparse
from exactsubset.search.tree.visit import Bound, Plan

_MOST_PASSES = 25
_OUTCLASSED = 2.5  # PWG is left out below a node where its gap is this many times another bound's
_WORTH_A_BRANCH = 60  # live columns, up to which the compiled search is left to itself
_ROUNDING_SHARE = 0.05


class Ridge(Bound[LikelihoodVisit]):
    def applies(self, visit: LikelihoodVisit) -> bool:
        if visit.is_leaf or not visit.family.problem.rho or visit.task.only_bound == "rss":
            return False
        if visit.node.warm_start.minorant:
            return False
        cutoff, last = visit.incumbents.cutoff, visit.node.warm_start.bound
        outclassed = last is not None and cutoff - last > _OUTCLASSED * (cutoff - visit.node.bound)
        return not (outclassed and visit.fits_backward)

    def apply(self, visit: LikelihoodVisit) -> None:
        node, task, design, columns = visit.node, visit.task, visit.family.design, visit.columns
        rank, ranks = visit.ranks()
        charge, warm = linear_price(visit, rank, ranks), node.warm_start.coef
        positions, parameters = design.parameters(node.positions), design.parameters(columns)
        width = len(visit.frame.columns) * design.n_predictors
        start = warm.at(positions, width) if warm else np.zeros(len(parameters))
        edges = np.append(0, node.n_forced + visit.starts) * design.n_predictors
        passes = iterate_pwg(design, parameters, edges, start, *charge[:3])
        for now in islice(passes, _MOST_PASSES):
            task.ticks += int(now.ticks)
            bound = now.base - worth(now.terms, charge, charge.weights)
            close = now.value - bound <= max(0.1 * (charge.target - now.value), 1e-9 * now.value)
            if bound >= charge.target or close or should_stop():
                break
        used = np.flatnonzero(coef := now.tangent.coef[parameters])
        if now.base == -math.inf:
            return
        if visit.tape is not None:
            visit.tape.bound(parameters[used], coef[used] / design.sizes[parameters[used]])
        bound, staying = apply_terms(visit, now.base, now.terms.copy(), rank, ranks)
        if visit.over:
            return
        warm, z = Sparse(positions[used], coef[used]), now.z[staying]
        visit.node.warm_start = node.warm_start._replace(coef=warm, bound=bound)
        if visit.at_root or task.rounding_ticks <= _ROUNDING_SHARE * task.ticks:
            before, likely = task.ticks, np.argsort(-z, kind="stable")[: round(z.sum())]
            visit.polish([*visit.node.taken, *visit.units[likely[: visit.room]].tolist()])
            task.rounding_ticks += task.ticks - before
        if not visit.is_leaf and _should_branch(visit, bound):
            index = int(np.lexsort((now.terms[staying], z.round(9)))[-1])
            visit.plans["ridge"] = Plan(0.0, partial(visit.branch, index))


def _should_branch(visit: LikelihoodVisit, bound: float) -> bool:
    """Whether PWG is so much nearer the cutoff than a fit of all the columns as to pay its way."""
    if visit.task.only_bound or not visit.fits_backward:
        return True
    if len(visit.node.positions) <= _WORTH_A_BRANCH:
        return False
    fit, cutoff = visit.family.design.fit(visit.columns, enough=1e-3), visit.incumbents.cutoff
    visit.task.ticks += int(fit.ticks)
    plain = visit.price.least_merit(fit.value, visit.least_rank, visit.chosen, visit.spend)
    return cutoff - plain > _OUTCLASSED * (cutoff - bound)
