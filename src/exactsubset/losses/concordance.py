"""Harrell's concordance, of which the AUC is the case of two classes, in time n·log²n."""

import numpy as np

from exactsubset.arrays import Floats, Indices


def ranks(values: Floats | Indices) -> Indices:
    """Numbers from 0 in the order of the values. Equal values share one."""
    return np.asarray(np.unique(values, return_inverse=True)[1], dtype=np.int64)


def concordance(
    order: Floats | Indices, leads: Floats, risk: Floats, weights: Floats, groups: Indices
) -> tuple[float, Floats] | None:
    """The share of pairs whose earlier row has the higher risk, and its slope in each weight.

    A pair is two rows of one group with different `order`, of which the earlier has 1 in `leads`.
    A tie in risk counts for half. None if there is no pair.
    """
    order, risks, groups = ranks(order), ranks(risk), ranks(groups)
    right, pairs = np.zeros(len(order)), np.zeros(len(order))
    # Each pair is met once: at the highest binary digit in which its two orders differ.
    for digit in range(int(order.max(initial=0)).bit_length()):
        blocks = ranks(groups * len(order) + (order >> (digit + 1)))
        is_later = (order >> digit) & 1
        cells, cell = np.unique(blocks * len(order) + risks, return_inverse=True)
        firsts = np.searchsorted(cells, np.arange(blocks.max() + 2) * len(order))
        earlier = leads * (1 - is_later)
        for own, other, is_leading in (earlier, is_later, True), (is_later, earlier, False):
            sums = np.append(0.0, np.cumsum(np.bincount(cell, weights * other)))
            start, end = sums[firsts[blocks]], sums[firsts[blocks + 1]]
            middle = (sums[cell] + sums[cell + 1]) / 2
            right += own * (middle - start if is_leading else end - middle)
            pairs += own * (end - start)
    if not (total := float(weights @ pairs)):
        return None
    share = float(weights @ right) / total
    return share, 2 * (right - share * pairs) / total
