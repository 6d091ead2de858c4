import numpy as np
import pytest
from note_reference import printed_dcl, random_problem

from exactsubset.relaxations.sweeps import sweep_bound


@pytest.fixture
def dense():
    X, y = random_problem(0, 40, 12, noise=4)
    X /= np.linalg.norm(X, axis=0)
    return X, y, X.T @ X, X.T @ y


def test_resumed_sweeps_give_a_feasible_d_and_approach_the_sdp(dense):
    X, y, gram, c = dense
    first = sweep_bound(gram, c, 3, sweeps=5, shift=1e-9)
    second = sweep_bound(gram, c, 3, sweeps=300, iterate=first.iterate, shift=1e-9)
    for swept in (first, second):
        assert np.linalg.eigvalsh(gram - np.diag(swept.diagonal))[0] > 0.9e-9
    lowered, b = gram - np.diag(second.diagonal), second.coef
    terms = np.sort((c - lowered @ b) ** 2 / second.diagonal)
    bound = 0.5 * (y @ y - b @ lowered @ b - terms[-3:].sum())
    assert bound == pytest.approx(printed_dcl(X, y, 3, 0.0), rel=1e-4)


def test_nothing_is_returned_when_stopped_or_singular(dense):
    *_, gram, c = dense
    assert sweep_bound(gram, c, 3, should_stop=lambda: True) is None
    assert sweep_bound(np.ones((4, 4)), np.ones(4), 2, shift=1e-12) is None
