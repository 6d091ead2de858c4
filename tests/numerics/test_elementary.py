"""The vector exp and log against long double arithmetic."""

import numba
import numpy as np

from exactsubset.numerics.elementary import exp, log
from exactsubset.numerics.simd import LANES, load, store


@numba.njit
def both(arguments, positives):
    for i in range(0, len(arguments), LANES):
        store(arguments, i, exp(load(arguments, i)))
        store(positives, i, log(load(positives, i)))


def test_exp_and_log_are_within_four_units_in_the_last_place():
    random = np.random.default_rng(0)
    x = np.append(random.uniform(-200, 300, 40_000), random.normal(0, 1, 40_000))
    near_one = 1 + random.normal(0, 1, 20_000) * 10 ** random.uniform(-16, -1, 20_000)
    u = np.concatenate([10 ** random.uniform(-299, 200, 30_000), random.random(30_000), near_one])
    exps, logs = x.copy(), u.copy()
    both(exps, logs)
    for found, exact in ((exps, np.exp(np.longdouble(x))), (logs, np.log(np.longdouble(u)))):
        assert (np.abs(found - exact) <= 4 * 2.0**-52 * np.abs(exact)).all()
