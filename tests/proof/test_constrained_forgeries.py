"""Attempts to make the checker accept a false claim about bounds, constraints, Q or targets."""

import struct

import numpy as np
import pytest
from constrained_reference import draw, ranked_subsets
from proof.prover import pack, record, unpack
from scipy.optimize import LinearConstraint

from exactsubset import solve, solve_quadratic, verify
from exactsubset.proof.proposals import squares as proposals
from exactsubset.proof.squares import constrained
from exactsubset.search.squares.constrained.family import ConstrainedSquares
from exactsubset.search.tree.tape import Tape

ONE = LinearConstraint(np.ones((1, 6)), 1, 1)


def data(seed=0):
    random = np.random.default_rng(seed)
    X = random.standard_normal((30, 6)) + random.standard_normal((30, 1))
    return X, X @ [0.9, -0.5, 0.4, 0.3, 0, 0] + 0.3 * random.standard_normal(30)


@pytest.fixture
def opened(tmp_path):
    def open_proof(result):
        result.proof.save(tmp_path / "honest")
        return unpack(tmp_path / "honest")

    return open_proof


@pytest.fixture
def forged(tmp_path):
    return lambda header, body, **changes: pack(tmp_path / "forged", header, body, **changes)


def second_best(opened, X, y, k, **options):
    """The header of a worse subset that claims to be optimal; its records, and the best's."""
    best = solve(X, y, k, proof=True, **options)
    worse = solve(X, y, k, proof=True, **options | {"exclude": [np.abs(best.coef).argmax()]})
    assert worse.objective > 1.001 * best.objective
    header, own = opened(worse)
    return header | {"exclude": []}, (own, opened(best)[1])


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (0, 0.6)},
        {"bounds": (0.3, 0.6), "constraints": ONE},
        {"constraints": ONE, "penalty": 0.2},
        {"bounds": (-0.4, 0.5), "constraints": LinearConstraint(np.arange(6.0), 1.5), "rho": 2.0},
    ],
)
def test_no_program_proves_a_worse_subset_optimal(opened, forged, options):
    X, y = data()
    header, bodies = second_best(opened, X, y, 3, **options)
    assert not any(verify(X, y, forged(header, body)) for body in bodies)
    random, n_rows = np.random.default_rng(0), len(header["constraints"])
    for _ in range(60):
        tape, size = Tape(), 10.0 ** random.integers(-3, 30 if random.random() < 0.3 else 1)
        for step in random.integers(7, size=4):
            b = random.standard_normal(6) * random.choice([0.3, size])
            if step == 0:
                tape.curvature(range(6), random.uniform(0, random.choice([0.2, 2]), 6))
            elif step == 1:
                tape.diagonal(range(6), random.uniform(0, 0.3, 6))
            elif step == 2:
                tape.bound(range(6), b)
            elif step == 3:
                tape.fix([], [random.integers(6)])
            else:
                tape.dual(range(6), b, range(n_rows), size * random.standard_normal(n_rows))
        tape.close()
        assert not verify(X, y, forged(header, record(tape)))


def test_a_proof_does_not_hold_for_looser_settings(opened, forged):
    X, y = data()
    options = {"bounds": (0.3, 0.4), "constraints": [ONE, LinearConstraint(np.eye(6)[2], 0.35)]}
    header, body = opened(solve(X, y, 3, proof=True, **options))
    assert verify(X, y, forged(header, body)).optimal
    (columns, weights, _, _), other = header["constraints"]
    for changes in (
        {"bounds": None},
        {"bounds": [[0.0] * 6, [0.4] * 6]},
        {"bounds": [[0.3] * 6, [None] * 6]},
        {"constraints": [other]},
        {"constraints": [[columns, weights, 1.0, None], other]},
        {"constraints": [header["constraints"][0], [[2], [1.0], None, 9.0]]},
    ):
        assert not verify(X, y, forged(header, body, **changes)), changes


def test_the_claimed_model_must_lie_in_the_region(opened, forged):
    X, y = data()
    header, body = opened(solve(X, y, 3, proof=True))
    total, left_out = sum(header["coef"]), min({*range(6)} - {*header["support"]})
    gap = {"bounds": [[0.1 if j == left_out else None for j in range(6)], [None] * 6]}
    for changes, cause in (
        ({"bounds": [[None] * 6, [np.nextafter(max(header["coef"]), 0)] * 6]}, "outside"),
        (gap | {"include": [left_out], "k": 4}, "outside"),
        ({"constraints": [[[*range(6)], [1.0] * 6, total + 1e-7, None]]}, "break a constraint"),
        ({"constraints": [[[left_out], [1e-300], 1e-310, None]]}, "break a constraint"),
    ):
        assert cause in verify(X, y, forged(header, body, **changes)).reason


def test_a_larger_subset_does_not_answer_for_its_parts_where_ranges_leave_out_zero(opened, forged):
    X, y = data()
    header, _ = opened(solve(X, y, 6, bounds=(0.5, 1), include=range(6), proof=True))
    header["signs"] = [1] * 6
    for step in (Tape.close, Tape.scan, Tape.precise, Tape.signed, Tape.staircase):
        step(tape := Tape())
        tape.close() if step not in (Tape.close, Tape.scan) else None
        assert not verify(X, y, forged(header, record(tape), include=[]))


def test_a_column_of_zeros_that_a_constraint_uses_is_not_passed_by(opened, forged):
    X, y = data()
    X[:, 5] = 0.0
    options = {"bounds": (0, 3), "constraints": LinearConstraint(np.ones(6), 3, 3)}
    header, body = opened(solve(X, y, 3, exclude=[5], proof=True, **options))
    assert solve(X, y, 3, **options).objective < 0.5 * header["objective"]
    assert not verify(X, y, forged(header, body, exclude=[]))
    (tape := Tape()).curvature(range(6), [0, 0, 0, 0, 0, 0.1])
    tape.close()
    changes = {"exclude": [], "constraints": [[[*range(6)], [1.0] * 6, 2.0, 3.0]]}
    assert "infeasible" in verify(X, y, forged(header, record(tape), **changes)).reason


def test_a_twin_is_not_left_out_where_a_constraint_tells_them_apart(opened, forged):
    X, y = data()
    X[:, 5] = X[:, 0]
    header, _ = opened(
        solve(X, y, 2, constraints=LinearConstraint(np.eye(6)[0], -9, 0), proof=True)
    )
    assert header["dependences"]
    for step, cause in (
        (lambda tape: tape.curvature(range(5), [0.01] * 5), "tells from its basis"),
        (lambda tape: tape.curvature(range(4), [0.01] * 4), "not for a basis"),
        (lambda tape: tape.redundant(5, [0]), "a rule may need"),
    ):
        step(tape := Tape())
        tape.close()
        assert cause in verify(X, y, forged(header, record(tape))).reason


def test_plain_instructions_are_refused_where_they_know_nothing_of_c(opened, forged):
    Q, c = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]), np.array([1.0, -3.0, 0.1])
    header, _ = opened(solve_quadratic(Q, c, 1, exclude=[1], proof=True))
    for step in (Tape.close, Tape.scan, Tape.precise, Tape.staircase):
        step(tape := Tape())
        tape.close() if step in (Tape.precise, Tape.staircase) else None
        assert not verify(Q, c, forged(header, record(tape), exclude=[]))


def test_the_constant_of_a_quadratic_cannot_hide_a_better_subset(opened, forged):
    Q, c = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]), np.array([1.0, -3.0, 0.1])
    header, _ = opened(solve_quadratic(Q, c, 1, exclude=[1], proof=True))
    assert "outside Q's range" in verify(Q, c, forged(header, b"", constant=None)).reason
    for penalty in (0.0, 0.1):  # the fit of column 0 is then 0, and that of column 1 far below it
        changes = {"exclude": [], "penalty": penalty, "constant": 0.5, "objective": penalty}
        checked = verify(Q, c, forged(header, b"", lower_bound=0.0, **changes))
        assert checked.valid
        assert (checked.lower_bound, checked.optimal) == (-np.inf, False)
    assert not verify(Q - 0.1 * np.eye(3), c, forged(header, b""))


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds": [[0.0] * 6]},
        {"bounds": [[0.0] * 5, [1.0] * 5]},
        {"bounds": [[2.0] * 6, [1.0] * 6]},
        {"bounds": [["0"] * 6, [1.0] * 6]},
        {"constraints": None},
        {"constraints": [[]]},
        {"constraints": [[[], [], 0, 0]]},
        {"constraints": [[[0, 0], [1, 1], 0, 1]]},
        {"constraints": [[[6], [1], 0, 1]]},
        {"constraints": [[[0], [None], 0, 1]]},
        {"constraints": [[[0], [1], 1, 0]]},
        {"constraints": [[[0], [1e308], 1e-308, 1e308]]},
        {"intercept": []},
        {"targets": 0},
        {"targets": 2},
        {"targets": 2, "columns": 12},
        {"quadratic": True},
        {"constant": 1.0},
        {"family": "gamma"},
        {"reductions": [[1, [0], [0.5]]], "requires": [[1, 0]]},
    ],
)
def test_a_malformed_header_is_refused_and_does_not_raise(opened, forged, changes):
    X, y = data()
    header, body = opened(solve(X, y, 3, bounds=(0, 0.6), constraints=ONE, proof=True))
    assert not verify(X, y, forged(header, body, **changes))


def test_a_proof_for_several_targets_is_checked_against_each(opened, forged):
    X, y = data()
    Y = np.column_stack([y, X[:, 4] - X[:, 5]])
    header, body = opened(solve(X, Y, 2, proof=True))
    assert verify(X, Y, forged(header, body)).optimal
    assert not verify(X, Y, forged(header, body, groups=None, k=4))
    assert not verify(X, Y, forged(header, body, k=3))


def test_damaged_records_never_give_a_false_bound(opened, forged):
    random = np.random.default_rng(0)
    for seed in range(300, 314):
        X, y, k, options = draw(seed)
        ranked = ranked_subsets(X.T @ X, X.T @ y, k, options, 0.5 * y @ y)
        worse = next((one for one in ranked if one[0] > 1.01 * ranked[0][0] + 1e-6), None)
        if worse is None:
            continue
        _, body = opened(solve(X, y, k, proof=True, **options))
        others = sorted({*range(7)} - {*worse[1]})
        header, _ = opened(
            solve(X, y, k, proof=True, **options | {"include": worse[1], "exclude": others})
        )
        header |= {"include": options.get("include", []), "exclude": options.get("exclude", [])}
        for attempt in range(12):
            damaged = bytearray(body)
            if attempt and len(body) > 25:
                at = random.integers(16, len(body) - 8)
                number = struct.pack("<d", random.standard_normal() * 10.0 ** random.integers(20))
                damaged[at : at + 8 - 7 * (attempt % 2)] = number[: 8 - 7 * (attempt % 2)]
            checked = verify(X, y, forged(header, bytes(damaged)))
            assert not checked.lower_bound > ranked[0][0] * (1 + 1e-6) + 1e-7, seed


def test_a_faulty_solver_and_false_proposals_prove_nothing(monkeypatch):
    X, y = data()
    options = {"bounds": (0, 0.6), "constraints": ONE}
    best, honest = solve(X, y, 2, **options), ConstrainedSquares._fit_precisely

    def blind(family, columns):
        fit = honest(family, columns)
        return (
            fit._replace(objective=np.inf, bound=1e30) if set(best.support) == set(columns) else fit
        )

    with monkeypatch.context() as patched:
        patched.setattr(ConstrainedSquares, "_fit_precisely", blind)
        patched.setattr(ConstrainedSquares, "fit_quickly", lambda *_: None)
        wrong = solve(X, y, 2, proof=True, **options)
    assert wrong.lower_bound > 1.001 * best.objective
    assert not verify(X, y, wrong.proof)
    random = np.random.default_rng(0)
    for size in (0.0, 1e-3, 1.0, 1e9, 1e200, np.nan):

        def lying(*arguments, size=size):
            parts = proposals.constrained_point(*arguments)
            return [part + size * random.standard_normal(len(part)) for part in parts]

        monkeypatch.setattr(constrained, "constrained_point", lying)
        assert not verify(X, y, wrong.proof)


def test_coefficients_that_cancel_do_not_loosen_a_constraint(opened, forged):
    X, y = data()
    X[:, 5], y = X[:, 4], 2 * X[:, 0] + 0.1 * y
    header, _ = opened(solve(X, y, 3, constraints=ONE, proof=True))
    coef = [float(X[:, 0] @ y / (X[:, 0] @ X[:, 0])), 2.0**30, -(2.0**30)]
    fit = 0.5 * float(np.square(y - coef[0] * X[:, 0]).sum())
    claim = {"support": [0, 4, 5], "coef": coef, "objective": fit, "lower_bound": 0.0}
    assert not verify(X, y, forged(header, b"", **claim))


@pytest.mark.parametrize("has_means", [False, True])
def test_coefficients_that_cancel_do_not_hide_the_value_of_a_quadratic(opened, forged, has_means):
    X, y = data()
    Q, c, twins = X.T @ X, X.T @ y * has_means, [0, 1, 2, 3, 4, 4]
    Q, c, random = Q[np.ix_(twins, twins)], c[twins], np.random.default_rng(0)
    options = {} if has_means else {"constraints": LinearConstraint([1, 1, 1, 1, 0, 0], 1, 1)}
    best = solve_quadratic(Q, c, 3, proof=True, **options)
    header, _ = opened(best)
    for size in 10 ** random.uniform(7, 10, 12):
        claim = {"support": [1, 4, 5], "coef": [1.0, size, 0.3 - size], "lower_bound": 0.0}
        reason = verify(Q, c, forged(header, b"", **claim)).reason
        objective = float(reason.split("objective is ")[1].split(",")[0])
        checked = verify(Q, c, forged(header, b"", objective=objective, **claim))
        assert not checked.optimal
        assert not checked.objective < best.objective


def test_one_targets_huge_mean_does_not_hide_the_others():
    X, y = data()
    Y = np.column_stack([np.full(len(y), 1e17), y])
    both, alone = solve(X, Y, 2, intercept=True, proof=True), solve(X, y, 2, intercept=True)
    assert both.objective == pytest.approx(alone.objective)
    checked = verify(X, Y, both.proof)
    assert checked.optimal
    assert checked.objective == pytest.approx(alone.objective)


@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-6])
def test_a_huge_hedge_earns_no_slack(distance):
    X, _ = data()
    X[:, 5] = X[:, 4] + distance * (X[:, 0] + 0.1 * X[:, 5])
    Q, c = X.T @ X, np.zeros(6)
    result = solve_quadratic(Q, c, 3, constraints=ONE, proof=True)
    checked = verify(Q, c, result.proof)
    assert checked.valid, checked.reason
    assert checked.optimal == (result.status == "optimal")
    assert not checked.optimal or result.lower_bound > (1 - 1e-4) * result.objective
