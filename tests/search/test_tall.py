"""Tall tables, where a quadratic stands in for the loss; and categories that are kept as codes."""

import itertools

import numpy as np
import pytest
from likelihood_reference import THETA, best_fit, draw_target
from proof.prover import pack, record, unpack
from proof.test_altered_families import CLAIM, prove, random_tokens

from exactsubset import solve, verify
from exactsubset.likelihood import minorant
from exactsubset.likelihood.design import Design, fit_live
from exactsubset.problem import make_problem
from exactsubset.proof.likelihood import checker
from exactsubset.proof.proposals.likelihood import Proposer
from exactsubset.proof.tape import BACKWARD, PRUNED, QUADRATIC
from exactsubset.search.tree.tape import Tape

FAMILIES = "binomial", "poisson", "gamma", "negbin"


def table(family, seed=0, n=5000):
    """Weak signals in alike columns, so that several subsets compete."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, 6)) + random.standard_normal((n, 1))
    return X, draw_target(random, family, X @ [0.1, -0.08, 0.07, 0.05, 0, 0])


@pytest.fixture
def confirmed(monkeypatch):
    """Each quadratic that the checker has confirmed or refused."""
    found, original = [], checker.quadratic_below
    monkeypatch.setattr(
        checker, "quadratic_below", lambda *a: found.append(original(*a)) or found[-1]
    )
    return found


@pytest.mark.parametrize(("family", "rho"), [*zip(FAMILIES, [0, 50, 0, 0], strict=True)])
def test_the_quadratic_reaches_the_enumerated_optimum(family, rho, confirmed, tmp_path):
    X, y = table(family)
    options = {"family": family, "intercept": True, "rho": rho}
    result = prove(tmp_path / "proof", X, y, 3, options, None)[0]
    fits = {
        subset: best_fit(family, X[:, subset], y, rho, theta=THETA)[0]
        for subset in itertools.combinations(range(6), 3)
    }
    assert tuple(result.support) == min(fits, key=fits.get)
    assert result.lower_bound <= min(fits.values()) * (1 + 1e-12)
    assert verify(X, y, result.proof).optimal
    assert confirmed
    assert None not in confirmed


@pytest.mark.parametrize("family", FAMILIES[:2])
def test_the_quadratic_is_below_every_fit_up_to_its_ceiling(family):
    X, y = table(family, 1)
    design = Design(make_problem(X, y, 3, family=family, intercept=True).prepared, 0.0)
    near = np.arange(3)
    for margin in 5, 60:
        ceiling = design.fit(near).value + margin / design.scale
        own = minorant.find_minorant(design, np.arange(6), near, ceiling)[0]
        for subset in itertools.combinations(range(6), 4):
            live = np.searchsorted(own.live, design.live(np.array(subset)))
            below = min(fit_live(own.data, live, None, np.inf).bound, ceiling) * design.scale
            fit = best_fit(family, X[:, subset], y)[0]
            assert min(fit, ceiling * design.scale) - margin < below <= fit


def cleared_group():
    """One group has no events. The loss flattens out along its column, far from the empty model."""
    random, group = np.random.default_rng(0), np.arange(5000) < 40
    y = random.poisson(1.0, 5000) * ~group * 1.0
    return np.column_stack([group, random.standard_normal(5000)]), y


@pytest.mark.parametrize("share", [0.7, 0.8, 0.9, 0.99])
def test_a_ceiling_below_the_point_of_contact_gives_no_false_bound(share, tmp_path):
    (X, y), path, options = (
        cleared_group(),
        tmp_path / "p",
        {"family": "poisson", "intercept": True},
    )
    empty, best = (best_fit("poisson", X[:, :k], y)[0] for k in (0, 1))
    design, false = (
        Design(make_problem(X, y, 1, **options).prepared, 0.0),
        empty - share * (empty - best),
    )
    if found := minorant.find_minorant(design, np.arange(2), np.arange(0), false / design.scale):
        live = np.searchsorted(found[0].live, design.live(np.arange(1)))
        assert min(fit_live(found[0].data, live, None, np.inf).bound * design.scale, false) <= best
    header = prove(path, X, y, 1, options | {"exclude": [0]}, None)[1]
    (tape := Tape()).minorant(np.arange(0), false / design.scale)
    tape.search(np.array([PRUNED], np.uint16), BACKWARD + QUADRATIC)
    forged = pack(path, header, record(tape), exclude=[], lower_bound=best + 1e-3 * (empty - best))
    assert not verify(X, y, forged).valid


def test_the_checker_needs_the_point_of_contact_within_its_ball(monkeypatch, tmp_path):
    (X, y), path, options = (
        cleared_group(),
        tmp_path / "p",
        {"family": "poisson", "intercept": True},
    )
    header, found = prove(path, X[:, :1], y, 1, options, None)[1], []

    def propose(dual, live, *_):
        """Ranges that just cover the step to the quadratic's minimum."""
        columns = dual.columns[live]
        ranges = np.where(columns[0] > 0, 2.0, 0.05)
        kept = dual.form.weights * np.exp(dual.form.offset[0]) * minorant._share_kept(ranges)
        Z = 1.001 * np.linalg.solve(np.linalg.cholesky(columns * kept @ columns.T), columns)
        found.append(original(dual, live, Z, np.zeros(2), ranges))

    original = checker.quadratic_below
    monkeypatch.setattr(checker, "quadratic_below", propose)
    monkeypatch.setattr(Proposer, "minorant", lambda *_: (None,) * 4)
    (tape := Tape()).minorant(np.arange(0), 1.0)
    tape.close()
    verify(X[:, :1], y, pack(path, header, record(tape)))
    assert found == [None]


SPOILS = {
    "nothing": lambda own, Z, centre, ranges: (own, Z, centre, ranges),
    "more curvature": lambda own, Z, centre, ranges: (own, Z / 3, 3 * centre, ranges),
    "narrow ranges": lambda own, Z, centre, ranges: (own, Z, centre, 0 * ranges + 1e-3),
    "wide ranges": lambda own, Z, centre, ranges: (own, Z, centre, 50 * ranges),
    "a lost direction": lambda own, Z, centre, ranges: (own, Z[1:], centre[1:], ranges),
    "a far centre": lambda own, Z, centre, ranges: (own, Z, -centre, ranges),
    "no numbers": lambda own, Z, centre, ranges: (own, Z, centre * np.nan, ranges),
}


@pytest.mark.parametrize("spoil", SPOILS)
def test_no_quadratic_proves_the_bound_of_a_narrower_problem(spoil, tmp_path, monkeypatch):
    (X, y), path, random = table("binomial", 2), tmp_path / "proof", np.random.default_rng(0)
    options = {"family": "binomial", "intercept": True}
    best, header, body = prove(path, X, y, 2, options, None)
    worse, narrow, narrow_body = prove(path, X, y, 2, options | {"exclude": best.support[:1]}, None)
    assert narrow["lower_bound"] > header["lower_bound"] + 0.1
    propose = Proposer.minorant
    monkeypatch.setattr(
        Proposer, "minorant", lambda *a: (found := propose(*a)) and SPOILS[spoil](*found)
    )
    assert verify(X, y, pack(path, header, body)).valid or spoil != "nothing"
    bodies, units = [body, narrow_body], list(range(6))
    for ceiling in 0.0, 0.999, 1.01, 1e9, np.inf, np.nan:
        for tokens in [PRUNED], random_tokens(random, units, units, True):
            (tape := Tape()).minorant(worse.support, ceiling)
            tape.search(np.array(tokens, np.uint16), BACKWARD + QUADRATIC)
            bodies.append(record(tape))
    for records in bodies:
        forged = pack(path, header, records, **{field: narrow[field] for field in CLAIM})
        assert not verify(X, y, forged).valid


@pytest.mark.parametrize("family", ["cox", "multinomial", "ordinal", "gaussian"])
def test_a_quadratic_is_of_no_use_under_other_losses(family, tmp_path):
    (X, y), path = table("poisson" if family == "gaussian" else family, n=200), tmp_path / "proof"
    solve(X, y, 2, family=family, intercept=True, proof=True).proof.save(path)
    (tape := Tape()).minorant(np.arange(2), 1.0)
    tape.search(np.array([PRUNED], np.uint16), BACKWARD + QUADRATIC)
    assert not verify(X, y, pack(path, unpack(path)[0], record(tape))).valid


@pytest.mark.parametrize("family", ["binomial", "poisson", "ordinal"])
@pytest.mark.parametrize("rho", [0.0, 2.0])
def test_categories_as_codes_reach_the_enumerated_optimum(family, rho):
    random = np.random.default_rng(3)
    numbers, levels = random.standard_normal((400, 2)), random.integers(40, size=(2, 400))
    X = np.column_stack([numbers, *(level[:, None] == np.arange(1, 40) for level in levels)])
    groups = np.repeat(np.arange(4), [1, 1, 39, 39])
    y = draw_target(random, family, numbers[:, 0] + random.standard_normal(40)[levels[0]])
    options = {"family": family, "intercept": True, "rho": rho, "groups": groups}
    assert Design(make_problem(X, y, 2, **options).prepared, rho).data.n_codes == 78
    result = solve(X, y, 2, proof=True, **options)
    fits = [
        best_fit(family, X[:, np.isin(groups, pair)], y, rho)[0]
        for pair in itertools.combinations(range(4), 2)
    ]
    assert result.objective == pytest.approx(min(fits), 1e-6)
    assert verify(X, y, result.proof).optimal
