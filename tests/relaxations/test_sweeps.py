from functools import partial

import numpy as np
import pytest
from note_reference import printed_dcl, random_problem

from exactsubset.relaxations.sweeps import Iterate, shares, sweep_gram


def test_sweeps_from_a_similar_problem_reach_the_sdp():
    X, y = random_problem(0, 40, 12, noise=4)
    X /= np.linalg.norm(X, axis=0)
    gram, c = X.T @ X, X.T @ y
    first, second = Iterate(c, 4), Iterate(c, 3)
    for iterate in (first, second):
        iterate.restart_at(first.factor.copy(), first.multiplier)
        for _ in range(300):
            iterate.advance(partial(sweep_gram, gram, c))
    factor = second.factor
    value = 0.5 * (y @ y + np.vdot(factor @ gram, factor)) - c @ factor[0]
    assert shares(factor).sum() == pytest.approx(3, rel=1e-4)
    assert value == pytest.approx(printed_dcl(X, y, 3, 0.0), rel=1e-4)
