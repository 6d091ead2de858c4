"""The dual value of a partial likelihood, by running sums. docs/proofs.md derives it.

A proposal is a risk and a move Δ for each row, and a decay for each time, by which the risks of
earlier rows shrink. Nothing is assumed of them. The risks give each of Efron's terms a distribution
p over its risk set, and its dual point is p·(1 + t), where t is Δ less its mean under p.
"""

import math

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import hot_subroutine
from exactsubset.proof.losses.entropies import Form, log
from exactsubset.proof.scaled import ROUNDOFF


@hot_subroutine
def risk_sets_value(
    form: Form, moves: Floats, risks: Floats, decays: Floats
) -> tuple[float, float]:
    """As `rowwise_value`, but the length counts the events too, against which residuals cancel."""
    times, weights, kept, row = form.times, form.weights, form.scratch, 0
    s0, s1, s2, s3, s4, least, total, size, squares = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for time in range(len(times)):
        decay, count = decays[time] * (not times[time, 3]), times[time, 2]
        s0, s1, s2, s3, s4 = s0 * decay, s1 * decay, s2 * decay, s3 * decay, s4 * decay
        kept[time, :], kept[time, 0], kept[time, 1] = 0.0, s0, s1
        t0, t1, t2, t3, t4, whole, least = (
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            least if decay else math.inf,
        )
        for place in range(int(times[time, 0] + times[time, 1])):
            a, d, row = weights[row] * risks[row], moves[row], row + 1
            if not (a >= 0.0 and 0.0 <= decay <= 1.0):
                return math.nan, 0.0
            least, b = min(least, d) if a else least, a * d * d
            if place < times[time, 0]:
                s0, s1, s2, s3, s4 = s0 + a, s1 + a * d, s2 + b, s3 + b * d, s4 + b * d * d
            else:
                t0, t1, t2, t3, t4 = t0 + a, t1 + a * d, t2 + b, t3 + b * d, t4 + b * d * d
                whole += weights[row - 1]
        for term in range(1, int(count) + 1):
            share, weight = term / count, whole / count
            risk = s0 + share * t0
            m1, m2 = (s1 + share * t1) / risk, (s2 + share * t2) / risk
            m3, m4 = (s3 + share * t3) / risk, (s4 + share * t4) / risk
            if not (m1 - least <= 1.0 - 4 * len(weights) * ROUNDOFF * (1 + m2) and risk > 1e-280):
                return math.nan, 0.0
            second, third = m2 - m1 * m1, m3 - 3 * m1 * m2 + 2 * m1**3
            fourth = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4
            level = log(risk / (share * whole))
            total += weight * (level - second / 2 + third / 6 - fourth / 3)
            size += weight * (1 + abs(level) + 8 * m4)
            # The hazard, and the hazard times the mean move: for others, and for the time's events.
            kept[time, 2], kept[time, 3] = (
                kept[time, 2] + weight / risk,
                kept[time, 3] + weight * m1 / risk,
            )
            kept[time, 4] += share * weight / risk
            kept[time, 5] += share * weight * m1 / risk
        s0, s1, s2, s3, s4 = s0 + t0, s1 + t1, s2 + t2, s3 + t3, s4 + t4
    hazard, pull = 0.0, 0.0
    for time in range(len(times) - 1, -1, -1):
        for place in range(int(times[time, 0] + times[time, 1])):
            at, row = 4 if place < times[time, 1] else 2, row - 1
            a, events, offset = (
                weights[row] * risks[row],
                weights[row] * form.y[0, row],
                form.offset[0, row],
            )
            faced = hazard + kept[time, at]
            expected = a * (faced * (1 + moves[row]) - pull - kept[time, at + 1])
            form.residuals[0, row], own = events - expected, log(risks[row])
            total += (expected - events) * offset - expected * own
            size += (abs(expected) + a * faced + events) * (abs(offset) + abs(own))
            squares += (events - expected) ** 2 + events**2
        hazard, pull, decay = (
            hazard + kept[time, 2],
            pull + kept[time, 3],
            decays[time] * (not times[time, 3]),
        )
        before = kept[time, 0] * hazard  # the events that are expected of the rows of earlier times
        after = before + kept[time, 1] * hazard - kept[time, 0] * pull
        total, size = total - after * log(decay), size + (before + abs(after)) * abs(log(decay))
        hazard, pull = hazard * decay, pull * decay
    return total - (len(weights) + 32) * ROUNDOFF * size, squares
