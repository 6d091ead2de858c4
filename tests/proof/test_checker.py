"""Honest proofs pass without help, and the same trees never carry a false bound."""

import hashlib
import itertools
import pickle

import numpy as np
import pytest
from proof.prover import Prover, awkward
from support import enumerate_subsets, subset_objective

from exactsubset import verify
from exactsubset.numerics.precise import PreciseData
from exactsubset.problem import make_problem
from exactsubset.proof import container, packing
from exactsubset.proof.claim import Claim
from exactsubset.proof.container import fingerprint
from exactsubset.proof.node import Diagonal, Node, Terms
from exactsubset.proof.reader import read_header
from exactsubset.proof.rows import Given
from exactsubset.proof.scaled import ScaledData
from exactsubset.proof.squares import subtrees
from exactsubset.proof.tape import FIRST_BRANCH, PRUNED, SCANNED, Op
from exactsubset.search.tree.proof_writer import ProofWriter
from exactsubset.search.tree.tape import Tape


def prove_with(tape, X, y, k, columns, share=1 - 1e-9, **options):
    problem = make_problem(X, y, k, **options)
    coef, objective, *_ = PreciseData(X, y, problem.rho).fit(np.array(columns))
    writer = ProofWriter(problem)
    writer.add(0, tape.data())
    return writer.finish(columns, coef, objective, objective * share)


def test_honest_proofs_pass_and_raised_ones_fail():
    used = set()
    for seed in range(150):
        X, y, k, options = awkward(seed)
        prover = Prover(X, y, k, options, seed)
        used |= prover.used
        result, (best, _) = verify(X, y, prover.proof()), prover.ranking[0]
        assert result.valid, (seed, result.reason)
        assert result.objective == pytest.approx(best, abs=1e-11 * prover.null)
        assert result.lower_bound == prover.target
        raised = verify(X, y, prover.proof(rank=-1, lower_bound=best + 1e-10 * prover.null))
        assert not raised.valid, seed
    elsewhere = {"implied", "signed", "share", "duplicate", "minorant", "curvature", "dual"}
    assert used == {op.name.lower() for op in Op} - elsewhere


def claim_of(problem, lower_bound=0.0):
    header = read_header(ProofWriter(problem).finish([], [], 0.0, lower_bound))
    return Claim(Given(problem.X, problem.y), header)


def random_tokens(random, free, room, taken, leaves):
    if room == 0 or len(free) <= room or random.random() < (0.7 if room <= 2 else 0.15):
        token = SCANNED if (room <= 2 or len(free) <= room) and random.random() < 0.7 else PRUNED
        leaves.append((token, taken, free, room))
        return [token]
    unit = int(random.choice(free))
    rest = [other for other in free if other != unit]
    return [
        FIRST_BRANCH + unit,
        *random_tokens(random, rest, room - 1, [*taken, unit], leaves),
        *random_tokens(random, rest, room, taken, leaves),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_replay_doubts_exactly_the_leaves_that_least_squares_does(seed):
    random = np.random.default_rng(seed)
    n_units, room = (19, 3) if seed % 3 == 0 else (9, 6)
    extra = random.integers(0, n_units, 4 * (seed % 2))
    unit_of = random.permutation(np.r_[np.arange(n_units + 1), extra])
    p, rho = len(unit_of), 0.5 * (seed % 4 == 0)
    X, y = random.standard_normal((40, p)) + random.standard_normal((40, 1)), random.random(40)

    def value(units):
        return subset_objective(X, y, np.flatnonzero(np.isin(unit_of, [*units, n_units])), rho)

    leaves = []
    tokens = np.array(random_tokens(random, list(range(n_units)), room, [], leaves), np.uint16)
    target = 1.0001 * np.quantile(
        [value(random.permutation(n_units)[:room]) for _ in range(30)], 0.2
    )
    expected = []
    for token, taken, free, left in leaves:
        if token == SCANNED:
            subsets = [
                [*taken, *more] for more in itertools.combinations(free, min(left, len(free)))
            ]
            expected += [sorted(units) for units in subsets if value(units) < target]
        elif value(taken + free) < target:
            needed = sum(value(set(taken + free) - {unit}) > target for unit in free)
            expected += [sorted(taken + free if left else taken)] * int(needed <= left)

    claim = claim_of(make_problem(X, y, None, rho=rho), target)
    unset = Diagonal(None, None, 0.0)
    root = Node(np.arange(p), unit_of, unit_of == n_units, (), room, unset, np.zeros(1))
    chunks = np.array_split(tokens, 3) if len(tokens) > 3 else [tokens]
    found = subtrees.search_leaves(claim, root, chunks, True, False)
    units = [leaf.units if leaf.room else leaf.units[leaf.inside] for leaf, _ in found]
    assert [sorted(set(each) - {n_units}) for each in units] == expected


def test_the_packing_of_terms_is_never_above_that_of_any_subset():
    random = np.random.default_rng(0)
    for _ in range(200):
        costs, values = (
            random.choice([0, 0.5, 1, 3], 5),
            random.choice([0, 0.01, 0.1, 0.3, 1e30], 5),
        )
        options = {
            "costs": costs,
            "budget": random.uniform(0, 5),
            "penalty": random.choice([0, 0.1]),
        }
        problem = make_problem(np.eye(5), np.r_[2**0.5, np.zeros(4)], None, **options)
        claim, every = claim_of(problem), np.arange(5)
        room = int(random.integers(5))
        terms = Terms(1.0, every, values, np.ones(5), 0, (), room, 0.0)
        bounds = packing.merits(claim, terms, every, every)[:, 0]
        for size in range(room + 1):
            for units in map(list, itertools.combinations(every, size)):
                if costs[units].sum() <= options["budget"]:
                    merit = (
                        max(1 - values[units].sum(), 0) + options["penalty"] * costs[units].sum()
                    )
                    rows = [0, *(1 + j + 5 * (j in units) for j in every)]
                    assert bounds[rows].max() <= merit + 1e-12


def test_fixing_for_a_size_is_exact():
    problem = make_problem(np.eye(4), np.ones(4), 2)
    claim, every = claim_of(problem), np.arange(4)
    terms = Terms(1.0, every, np.array([0.125, 0.5, 0.25, 0.0625]), np.ones(4), 0, (), 2, 0.0)
    expected = [0.25, 0.25, 0.625, 0.375, 0.25, 0.375, 0.25, 0.25, 0.4375]
    assert packing.merits(claim, terms, every, every)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("order", "CF")
def test_wide_data_needs_no_square_matrix(order):
    random = np.random.default_rng(0)
    X = np.asarray(random.standard_normal((60, 100_000)), order=order)
    y = X[:, 7] + X[:, 99_999] + 0.01 * random.standard_normal(60)
    scan = Tape()
    scan.scan()
    assert verify(X, y, prove_with(scan, X, y, 2, [7, 99_999], include=[7])).optimal

    rho, columns = 200.0, np.array([7, 99_999])
    coef = PreciseData(X, y, rho).fit(columns)[0]
    bound = Tape()
    bound.bound(columns, coef * np.sqrt((X[:, columns] ** 2).sum(axis=0) + rho) / np.linalg.norm(y))
    bound.fix([], np.setdiff1d(np.arange(100_000), columns))
    bound.close()
    proof = prove_with(bound, X, y, 2, columns, share=0.9, rho=rho)
    result = verify(X, y, proof)
    assert result.valid
    assert not result.optimal
    assert "only a lower bound" in result.reason
    assert len(bound) < 13_000


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160, 1e300])
def test_columns_of_extreme_size(scale):
    random = np.random.default_rng(1)
    X, y = random.standard_normal((30, 6)), random.standard_normal(30)
    prover = Prover(X, y, 3, {}, seed=3)
    scaled = X * np.array([scale, 1, scale, 1, 1, scale])
    prover.problem, prover.precise = make_problem(scaled, y, 3), PreciseData(scaled, y, 0.0)
    assert verify(scaled, y, prover.proof()).valid
    assert not verify(scaled, y, prover.proof(1, prover.ranking[1][0] * (1 - 1e-9))).valid


def test_a_bound_with_no_room_for_rounding_is_lowered_to_what_is_shown():
    X, y = np.eye(4), np.array([4.0, 3, 2, 1])
    tape = Tape()
    tape.search(np.array([SCANNED], np.uint16), False)
    assert verify(X, y, prove_with(tape, X, y, 2, [0, 1], share=1 - 1e-14)).optimal
    result = verify(X, y, prove_with(tape, X, y, 2, [0, 1], share=1.0))
    assert result.optimal
    assert 2.5 * (1 - 1e-14) < result.lower_bound < 2.5


def test_the_convention_is_reported_and_goes_no_further_than_rounding():
    random = np.random.default_rng(2)
    X, y = random.standard_normal((20, 3)), random.standard_normal(20)
    X[:, 2] = X[:, 0] / 3
    best = enumerate_subsets(X[:, :2], y, 1)[0][1]
    tape = Tape()
    tape.redundant(2, [0])
    tape.scan()
    proof = prove_with(tape, X, y, 1, best)
    assert "taken as exactly dependent" in verify(X, y, proof).reason
    X[:, 2] += 1e-13 * y
    assert "not a combination" in verify(X, y, prove_with(tape, X, y, 1, best)).reason


def test_a_proof_pickles_spills_and_saves_with_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_SPILL_BYTES", 8)
    X, y, k, options = awkward(5)
    proof = pickle.loads(pickle.dumps(Prover(X, y, k, options).proof()))
    with pytest.raises(AttributeError):
        proof.lower_bound = 1.0
    proof.save(tmp_path / "a", metadata={"target": "π"})
    assert verify(X.tolist(), y, str(tmp_path / "a")) == verify(X, y, proof)
    assert verify(X, y, proof).valid
    header = read_header(tmp_path / "a")
    assert (header.metadata, header.k, header.rho) == ({"target": "π"}, k, options["rho"])
    with pytest.raises(ValueError, match="JSON"):
        proof.save(tmp_path / "a", metadata={"bad": float("nan")})
    assert read_header(tmp_path / "a") == header


def test_the_fingerprint_ignores_memory_order_and_the_sign_of_zero():
    X, y = np.arange(600_000.0).reshape(-1, 3), np.ones(200_000)
    other = np.asfortranarray(X)
    other[0, 0] = -0.0
    assert fingerprint(other, y) == fingerprint(X, y)
    other[-1, -1] = np.nextafter(other[-1, -1], 0)
    assert fingerprint(other, y) != fingerprint(X, y)


@pytest.mark.parametrize("order", "CF")
def test_the_fingerprint_is_as_documented(order):
    random = np.random.default_rng(0)
    X, y = random.standard_normal((150, 1100)), random.standard_normal(150)
    expected = hashlib.sha256(X.astype("<f8").tobytes() + y.astype("<f8").tobytes()).hexdigest()
    assert fingerprint(np.asarray(X, order=order), y) == expected


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("step", [1, 50])
def test_every_route_to_the_inner_products_agrees(order, step):
    random = np.random.default_rng(step)
    X, y = np.asarray(random.standard_normal((600, 400)), order=order), random.standard_normal(600)
    stacked = np.vstack([np.column_stack([X, y]), 3 * np.eye(400, 401)])
    stacked /= np.linalg.norm(stacked, axis=0)
    columns, weights = np.arange(0, 400, step), random.standard_normal((2, 4))
    gram = (stacked.T @ stacked)[np.ix_([*columns, 400], [*columns, 400])]
    data, expected = ScaledData(X, y, 9.0), weights @ gram[[1, 2, 3, -1]]
    assert data.products(weights, columns[1:4], columns) == pytest.approx(expected, abs=1e-14)
    assert np.abs(data.gram(columns) - gram).max() < 1e-14
    assert data.products(weights, columns[1:4], columns) == pytest.approx(expected, abs=1e-14)
