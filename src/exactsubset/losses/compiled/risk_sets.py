"""Cox's partial likelihood, with Efron's ties, by running sums from the last time to the first.

The spread has two parts: each row's risk, e^η over the largest so far; and each time's decay, by
which the sums shrink when that largest rises. A decay of 0 starts them afresh.

A term's softmax p over its risk set moves to p·(1 + t), where t is the state Δ less its mean under
p. So a fit's own state is 0, and the spread must be the fit's own too.
"""

import math

from exactsubset.arrays import Floats
from exactsubset.losses.canonical import CARRIED, END, FIRST_EVENT, N_TERMS, TERM_WEIGHT
from exactsubset.losses.compiled.form import OFFSET, ROUNDOFF, WEIGHT, Form, Y
from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.elementary import exp, log
from exactsubset.numerics.simd import LANES, lane_sum, load, magnitude, splat, store

# Rows of `sums`, by time. Over its terms: the hazard, and the hazard times the mean of Δ; and what
# Efron's rule takes off each for the time's own events. Of the rows of earlier times: their risk,
# and their risk times Δ. A backward pass turns those two into their expected events, before and
# after the move.
HAZARD, PULL, TIED_HAZARD, TIED_PULL, EARLIER, EARLIER_MOVED = range(6)
N_SUMS = 6


@inlined
def _rows_of(times: Floats, time: int) -> tuple[int, int, int]:
    start = int(times[END, time - 1]) if time else 0
    return start, int(times[FIRST_EVENT, time]), int(times[END, time])


@inlined
def _add_logs(total: float, product: float, weight: float, last: bool) -> tuple[float, float]:
    """Terms of one weight are multiplied, to save logarithms."""
    if last or not 1e-100 < product < 1e100:
        return total + weight * math.log(product), 1.0
    return total, product


@inlined
def _is_last_of_weight(times: Floats, time: int) -> bool:
    return time + 1 == times.shape[1] or times[TERM_WEIGHT, time + 1] != times[TERM_WEIGHT, time]


@hot_subroutine
def measure(
    form: Form, eta: Floats, image: Floats, share: float, means: Floats, spread: Floats
) -> float:
    rows, times, height = form.rows, form.times, form.height
    weights, decays, n_times = rows[WEIGHT], spread[height:], times.shape[1]
    for i in range(0, height, LANES):
        at = load(rows, OFFSET * len(eta) + i) + load(eta, i) + splat(share) * load(image, i)
        store(spread, i, at)
        store(means, i, splat(0.0))
    largest, total = 0.0, 0.0
    for time in range(n_times):
        (start, first, end), before = _rows_of(times, time), largest
        largest = largest if times[CARRIED, time] else -math.inf
        for i in range(start, end):
            largest = max(largest, spread[i])
        for i in range(start, end):
            spread[i] -= largest
            total -= weights[i] * spread[i] * (i >= first)
        decays[time] = before - largest
    for i in range(0, height + n_times, LANES):
        store(spread, i, exp(load(spread, i)))
    risk, product = 0.0, 1.0
    for time in range(n_times):
        (start, first, end), tied, whole = _rows_of(times, time), 0.0, 0.0
        decays[time] *= times[CARRIED, time]
        risk *= decays[time]
        for i in range(start, first):
            risk += weights[i] * spread[i]
        for i in range(first, end):
            tied, whole = tied + weights[i] * spread[i], whole + weights[i]
        count, last = int(times[N_TERMS, time]), _is_last_of_weight(times, time)
        for left in range(count, 0, -1):
            product *= (risk * count + left * tied) / (left * whole)
            total, product = _add_logs(total, product, times[TERM_WEIGHT, time], last and left == 1)
        risk += tied
    return total


@hot_subroutine
def _expect(form: Form, moves: Floats, spread: Floats, sums: Floats, expected: Floats) -> None:
    """Write each row's expected events; and in the second part, those before the move."""
    times, weights, height = form.times, form.rows[WEIGHT], form.height
    decays, risk, moved = spread[height:], 0.0, 0.0
    for time in range(times.shape[1]):
        (start, first, end), tied, tied_moved = _rows_of(times, time), 0.0, 0.0
        risk, moved = risk * decays[time], moved * decays[time]
        sums[EARLIER, time], sums[EARLIER_MOVED, time] = risk, moved
        for i in range(start, first):
            own = weights[i] * spread[i]
            risk, moved = risk + own, moved + own * moves[i]
        for i in range(first, end):
            own = weights[i] * spread[i]
            tied, tied_moved = tied + own, tied_moved + own * moves[i]
        hazard, pull, tied_hazard, tied_pull, count = 0.0, 0.0, 0.0, 0.0, times[N_TERMS, time]
        for gone in range(int(count)):
            part = gone / count if gone else 0.0
            inverse = 1.0 / (risk + (1.0 - part) * tied)
            step = times[TERM_WEIGHT, time] * inverse
            pulled = step * (moved + (1.0 - part) * tied_moved) * inverse
            hazard, tied_hazard = hazard + step, tied_hazard + part * step
            pull, tied_pull = pull + pulled, tied_pull + part * pulled
        sums[HAZARD, time], sums[TIED_HAZARD, time] = hazard, tied_hazard
        sums[PULL, time], sums[TIED_PULL, time] = pull, tied_pull
        risk, moved = risk + tied, moved + tied_moved
    for i in range(int(times[END, -1]), height):
        expected[i], expected[height + i] = 0.0, 0.0
    hazard, pull = 0.0, 0.0
    for time in range(times.shape[1] - 1, -1, -1):
        start, first, end = _rows_of(times, time)
        hazard, pull = hazard + sums[HAZARD, time], pull + sums[PULL, time]
        for i in range(start, end):
            own, is_event = weights[i] * spread[i], i >= first
            faced = hazard - is_event * sums[TIED_HAZARD, time]
            pulled = pull - is_event * sums[TIED_PULL, time]
            expected[i] = own * (faced * (1.0 + moves[i]) - pulled)
            expected[height + i] = own * faced
        risk, moved = sums[EARLIER, time], sums[EARLIER_MOVED, time]
        sums[EARLIER, time] = risk * hazard
        sums[EARLIER_MOVED, time] = (risk + moved) * hazard - risk * pull
        hazard, pull = hazard * decays[time], pull * decays[time]


@hot_subroutine
def retire(
    form: Form, spread: Floats, dual: Floats, cut: float, each: float, most: float, sums: Floats,
    expected: Floats,
) -> bool:  # fmt: skip
    """What can leave the risk sets is a row with no event, or all the rows of earlier times."""
    ys, height, n_times, least = form.rows[Y], form.height, form.times.shape[1], 1.0
    for i in range(int(form.times[END, -1])):
        least = min(least, spread[i])
    for time in range(n_times):
        least = min(least, spread[height + time] or 1.0)
    if least > 1e-3:
        return False
    _expect(form, dual, spread, sums, expected)
    for applying in range(2):
        lost = 0.0
        for i in range(height + n_times):
            if i < height:
                after, before = expected[i], expected[height + i]
                can_go = ys[i] == 0.0 and spread[i] < 1e-3
            else:
                after, before = sums[EARLIER_MOVED, i - height], sums[EARLIER, i - height]
                can_go = spread[i] < 1e-3
            if can_go and after < cut * before and before < each:
                lost, spread[i] = lost + before, 0.0 if applying else spread[i]
        if not (applying or 0.0 < lost <= most):
            return False
    return True


@hot_subroutine
def weigh_residuals(
    form: Form, moves: Floats, spread: Floats, sums: Floats, residuals: Floats
) -> float:
    """The length that it returns counts the events too, since the residuals cancel against them."""
    _expect(form, moves, spread, sums, residuals)
    weights, ys, squares = form.rows[WEIGHT], form.rows[Y], 0.0
    for i in range(form.height):
        residuals[i] = weights[i] * ys[i] - residuals[i]
        squares += residuals[i] ** 2 + (weights[i] * ys[i]) ** 2
    return math.sqrt(squares)


@hot_subroutine
def move(form: Form, moves: Floats, spread: Floats, image: Floats, dual: Floats) -> bool:
    times, weights, decays = form.times, form.rows[WEIGHT], spread[form.height :]
    for i in range(0, form.height, LANES):
        store(dual, i, load(moves, i) + load(image, i))
    risk, moved, least, inside = 0.0, 0.0, math.inf, True
    for time in range(times.shape[1]):
        (start, first, end), tied, tied_moved = _rows_of(times, time), 0.0, 0.0
        risk, moved = risk * decays[time], moved * decays[time]
        least = least if decays[time] else math.inf
        for i in range(start, end):
            own, is_event = weights[i] * spread[i], i >= first
            risk, moved = risk + own, moved + own * dual[i]
            tied, tied_moved = tied + is_event * own, tied_moved + is_event * own * dual[i]
            least = min(least, dual[i] if own else math.inf)
        # The test is linear in the share of the events that have gone, so its ends suffice.
        part, ceiling = 1.0 - 1.0 / times[N_TERMS, time], least + 1.0 - 1e-9
        inside &= moved <= ceiling * risk
        inside &= moved - part * tied_moved <= ceiling * (risk - part * tied)
    return inside


@hot_subroutine
def dual_value(form: Form, moves: Floats, spread: Floats, sums: Floats, expected: Floats) -> float:
    """With t ≥ −1, the divergence of p·(1 + t) from p is at most the mean of t²/2 − t³/6 + t⁴/3."""
    rows, times, height = form.rows, form.times, form.height
    weights, decays, total, product, size = rows[WEIGHT], spread[height:], 0.0, 1.0, 0.0
    _expect(form, moves, spread, sums, expected)
    s0, s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0, 0.0
    for time in range(times.shape[1]):
        (start, first, end), decay = _rows_of(times, time), decays[time]
        s0, s1, s2, s3, s4 = s0 * decay, s1 * decay, s2 * decay, s3 * decay, s4 * decay
        if 0.0 < decay != 1.0:
            flow = sums[EARLIER_MOVED, time] * math.log(decay)
            total, size = total - flow, size + abs(flow) - sums[EARLIER, time] * math.log(decay)
        t0, t1, t2, t3, t4, whole = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(start, end):
            own, d = weights[i] * spread[i], moves[i]
            a, b = own * d, own * d * d
            if i < first:
                s0, s1, s2, s3, s4 = s0 + own, s1 + a, s2 + b, s3 + b * d, s4 + b * d * d
            else:
                t0, t1, t2, t3, t4 = t0 + own, t1 + a, t2 + b, t3 + b * d, t4 + b * d * d
                whole += weights[i]
        count, weight = int(times[N_TERMS, time]), times[TERM_WEIGHT, time]
        for left in range(count, 0, -1):
            kept = left / count if left < count else 1.0
            risk = s0 + kept * t0
            inverse = 1.0 / risk
            m1, m2 = (s1 + kept * t1) * inverse, (s2 + kept * t2) * inverse
            m3, m4, square = (s3 + kept * t3) * inverse, (s4 + kept * t4) * inverse, m1 * m1
            third = m3 - m1 * (3.0 * m2 - 2.0 * square)
            fourth = m4 - 4.0 * m1 * m3 + square * (6.0 * m2 - 3.0 * square)
            total -= weight * ((m2 - square) / 2.0 - third / 6.0 + fourth / 3.0)
            size, product = size + weight * (1.0 + 8.0 * m4), product * (risk / (kept * whole))
            last = left == 1 and _is_last_of_weight(times, time)
            total, product = _add_logs(total, product, weight, last)
        s0, s1, s2, s3, s4 = s0 + t0, s1 + t1, s2 + t2, s3 + t3, s4 + t4
    shifts, sizes = splat(0.0), splat(0.0)
    for i in range(0, height, LANES):
        events = load(rows, WEIGHT * len(moves) + i) * load(rows, Y * len(moves) + i)
        count, offset = load(expected, i), load(rows, OFFSET * len(moves) + i)
        logs = log(load(spread, i))
        shifts = shifts + (count - events) * offset - count * logs
        sizes = sizes + (count + load(expected, height + i) + events) * (magnitude(offset) - logs)
    size += abs(total) + lane_sum(sizes)
    return total + lane_sum(shifts) - ROUNDOFF * (2 * height + 64) * size


@hot_subroutine
def weigh_rows(form: Form, spread: Floats, sums: Floats, scratch: Floats, weights: Floats) -> int:
    """H is Σ weight·x·xᵀ over the rows, and over the `running_sums` of x, which are counted.

    The first part of `weights` is for the rows. `scratch` gets those of the sums.
    """
    times, row_weights, decays = form.times, form.rows[WEIGHT], spread[form.height :]
    for i in range(form.height):
        scratch[i] = 0.0
    _expect(form, scratch, spread, sums, weights)
    risk, count = 0.0, times.shape[1]
    for time in range(times.shape[1]):
        (start, first, end), tied = _rows_of(times, time), 0.0
        risk *= decays[time]
        for i in range(start, end):
            own = row_weights[i] * spread[i]
            risk, tied = risk + own, tied + own * (i >= first)
            weights[form.height + i] = own
        plain, once, twice, n_terms = 0.0, 0.0, 0.0, times[N_TERMS, time]
        for gone in range(int(n_terms)):
            part = gone / n_terms
            weight = times[TERM_WEIGHT, time] / (risk - part * tied) ** 2
            plain, once, twice = plain + weight, once + part * weight, twice + part * part * weight
        scratch[time], sums[TIED_HAZARD, time] = -plain, once / plain
        if n_terms > 1.0:
            scratch[count], count = once * once / plain - twice, count + 1
    for place in range(count, count + -count % LANES):
        scratch[place] = 0.0
    return count


@hot_subroutine
def running_sums(
    form: Form, spread: Floats, sums: Floats, weights: Floats, columns: tuple[Floats, ...],
    results: tuple[Floats, ...],
) -> None:  # fmt: skip
    """For four columns, after `weigh_rows`: a sum for each time, and then one for each tie."""
    times, decays, risks = form.times, spread[form.height :], weights[form.height :]
    (xa, xb, xc, xd), (ra, rb, rc, rd) = columns, results
    a, b, c, d, count = 0.0, 0.0, 0.0, 0.0, times.shape[1]
    for time in range(times.shape[1]):
        (start, first, end), decay = _rows_of(times, time), decays[time]
        a, b, c, d = a * decay, b * decay, c * decay, d * decay
        is_tied = times[N_TERMS, time] > 1.0
        for i in range(start, first if is_tied else end):
            own = risks[i]
            a, b, c, d = a + own * xa[i], b + own * xb[i], c + own * xc[i], d + own * xd[i]
        ta, tb, tc, td, gone = 0.0, 0.0, 0.0, 0.0, sums[TIED_HAZARD, time]
        if is_tied:
            for i in range(first, end):
                own = risks[i]
                ta, tb, tc, td = (
                    ta + own * xa[i],
                    tb + own * xb[i],
                    tc + own * xc[i],
                    td + own * xd[i],
                )
            ra[count], rb[count], rc[count], rd[count], count = ta, tb, tc, td, count + 1
            a, b, c, d = a + ta, b + tb, c + tc, d + td
        ra[time], rb[time], rc[time], rd[time] = (
            a - gone * ta,
            b - gone * tb,
            c - gone * tc,
            d - gone * td,
        )
    for place in range(count, count + -count % LANES):
        ra[place], rb[place], rc[place], rd[place] = 0.0, 0.0, 0.0, 0.0
