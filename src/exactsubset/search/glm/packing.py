"""What a level's quadratic says of a node's free units: which to branch on, and how to split them
into sets, from each of which a subset must take one to win.

It only proposes: a dual point must confirm a set.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import levels
from exactsubset.likelihood.dropping import BLURRED
from exactsubset.likelihood.levels import Layout, Stack
from exactsubset.likelihood.newton import copy
from exactsubset.likelihood.records import COEF_LEFT, CURVATURE, VARIANCE, VARIANCE_LEFT, Work
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined
from exactsubset.numerics.simd import (
    LANES,
    choose_below,
    largest_lane,
    load,
    lowest_bit,
    maximum,
    not_below,
    splat,
    store,
)
from exactsubset.problem.clauses import FREE

# Rows of `figures`, by place: the node's coefficients and variances; 1 while a free unit is in no
# set; that unit; and scratch.
NODE_COEF, NODE_VARIANCE, OPEN, OWNER, _SCORE = range(5)
N_FIGURES = 5
DECIDED, UNUSED = -1, 0  # in place of the number of a unit's set

# Dropping a column that others can stand in for makes those dear, so its score grows with the
# eighth root of the inflation of its variance, up to this factor.
_MOST_FAVOUR = 3.0
_DEPENDENT = 1e8  # at this inflation a column has no loss of its own
_STAND_IN = 0.1  # and is given this share of the gap


@hot_subroutine
def begin(
    work: Work, layout: Layout, stack: Stack, level: int, sets: Indices, figures: Floats
) -> tuple[float, int]:
    """Leave every free unit unused. Returns the loss by the units that are out, and their width."""
    starts, sides, firsts = layout.starts, layout.sides, stack.places[level]
    lost, size = levels.aim(work, layout, stack, level, ZERO + FREE)
    copy(work.short[COEF_LEFT], figures[NODE_COEF])
    copy(work.short[VARIANCE_LEFT], figures[NODE_VARIANCE])
    for start in range(0, figures.shape[1], LANES):
        store(figures, OPEN * figures.shape[1] + start, splat(0.0))
    for unit in range(len(sides)):
        sets[unit] = UNUSED if sides[unit] == FREE else DECIDED
        for j in range((starts[unit + 1] - starts[unit]) * (sides[unit] == FREE)):
            figures[OPEN, firsts[unit] + j], figures[OWNER, firsts[unit] + j] = 1.0, unit
    return lost, size


@inlined
def _return_to_node(work: Work, figures: Floats) -> None:
    copy(figures[NODE_COEF], work.short[COEF_LEFT])
    copy(figures[NODE_VARIANCE], work.short[VARIANCE_LEFT])


@inlined
def _next_unit(work: Work, coefs: Floats, count: int, figures: Floats, wanted: float) -> int:
    """The least dear unit that is enough; else the dearest if it had no stand-in; or −1."""
    short, width, none, most = work.short, figures.shape[1], splat(-1.0), splat(-1.0)
    for start in range(0, count, LANES):
        coef, whole = load(short, COEF_LEFT * width + start), load(coefs, VARIANCE * width + start)
        variance = maximum(load(short, VARIANCE_LEFT * width + start), splat(BLURRED) * whole)
        score = maximum(coef * coef * load(coefs, CURVATURE * width + start), splat(0.0))
        enough = splat(1e100) * (variance / (coef * coef))
        score = choose_below(splat(2.0 * wanted) * variance, coef * coef, enough, score)
        score = choose_below(splat(0.0), load(figures, OPEN * width + start), score, none)
        store(figures, _SCORE * width + start, score)
        most = maximum(score, most)
    best = largest_lane(most)
    for start in range(0, count * (best >= 0.0), LANES):
        bits = not_below(load(figures, _SCORE * width + start), splat(best))
        if bits:
            return int(figures[OWNER, start + lowest_bit(bits)])
    return -1


@hot_subroutine
def grow_set(
    work: Work, layout: Layout, stack: Stack, level: int, sets: Indices, figures: Floats,
    number: int, size: int, wanted: float,
) -> bool:  # fmt: skip
    """Give this number to unused units until dropping them loses what is wanted, if it can."""
    count = stack.places[level, levels.COUNT]
    _return_to_node(work, figures)
    while True:
        unit = _next_unit(work, stack.coefs[level], count, figures, wanted)
        if unit < 0 or not wanted < math.inf:
            return False
        claim(layout, stack, level, sets, figures, number, unit)
        loss, size = levels.drop_unit(work, layout, stack, level, unit, size)
        wanted -= loss
        if wanted <= 0.0:
            return True


@inlined
def claim(
    layout: Layout, stack: Stack, level: int, sets: Indices, figures: Floats, number: int, unit: int
) -> None:
    sets[unit], first = number, stack.places[level, unit]
    for j in range(first, first + layout.starts[unit + 1] - layout.starts[unit]):
        figures[OPEN, j] = 0.0


@hot_subroutine
def score_units(
    work: Work, layout: Layout, stack: Stack, level: int, figures: Floats, size: int, gap: float,
    scores: Floats,
) -> None:  # fmt: skip
    """How far each free unit would raise its two children: out by the fit, and in by its width."""
    starts, sides, coefs = layout.starts, layout.sides, stack.coefs[level]
    for unit in range(len(sides)):
        if sides[unit] == FREE:
            first, width = stack.places[level, unit], starts[unit + 1] - starts[unit]
            variance = max(figures[NODE_VARIANCE, first], BLURRED * coefs[VARIANCE, first])
            loss = 0.5 * figures[NODE_COEF, first] ** 2 / variance
            if width > 1:
                _return_to_node(work, figures)
                loss = levels.drop_unit(work, layout, stack, level, unit, size)[0]
            inflation = variance * coefs[CURVATURE, first]
            least = _STAND_IN * gap if inflation > _DEPENDENT else 0.0
            favour = math.sqrt(math.sqrt(math.sqrt(inflation)))
            favour = favour if favour < _MOST_FAVOUR and loss < gap else _MOST_FAVOUR
            score = loss * math.sqrt(width)
            scores[unit] = favour * (score if score > least else least)
