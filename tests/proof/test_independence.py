"""Faults put into the solver, and into all that the checker borrows, must not get a false claim by.

Each fault stays in place while the proof is checked. The truth comes from enumeration.
"""

import contextlib
import dataclasses
import itertools
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hostile import deviance, reached
from likelihood_reference import best_fit, draw_target
from search.test_families_and_rules import state
from support import verify_rows

from exactsubset import BestSubsetClassifierIC, BestSubsetRegressorIC
from exactsubset.likelihood import careful, design
from exactsubset.losses import LOSSES
from exactsubset.numerics import precise, signs
from exactsubset.problem import criteria, data, hierarchy, logic, preparing, price
from exactsubset.proof import dependences as declaring
from exactsubset.search.presolve import dependences, frame
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings


def after(owner, name, change):
    """A fault that alters what a function returns. `change` also gets its arguments."""

    def inject(monkeypatch):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: change(original(*a, **k), *a))

    return inject


def together(*faults):
    return lambda monkeypatch: [inject(monkeypatch) for inject in faults]


def unturned(rows, *_):
    return rows._replace(signs=np.where(np.arange(len(rows.y)) % 5, rows.signs, 1.0))


def swapped(found, *_):
    firsts, places = found
    return firsts, np.where(np.arange(len(places)) % 4, places, 0)


def false_dependence(found, null, roles, rows, pivots, marks):
    present = np.flatnonzero(roles)
    if not len(rows) or len(present) < 2:
        return found
    rows[0], pivots[0] = 0.0, present[0]
    rows[0, present[:2]] = 1.0
    return 1, 0.0


def false_null(spare, *_):
    spare.null[:, :-1] = np.roll(spare.null[:, :-1], 1, axis=1) * [[1.0, 0.0, 2.0]]
    return spare


def first_column_lost(found, *_):
    found.columns[0] *= 1e-9 * np.arange(found.columns.shape[1])
    return found


FAULTS = {
    "a sign of the rows": after(type(LOSSES["binomial"]), "canonical_rows", unturned),
    "the weights of the rows": after(
        type(LOSSES["poisson"]), "canonical_rows", lambda r, *_: r._replace(weights=r.weights**2)
    ),
    "a column of the design": after(design, "standardise", first_column_lost),
    "merging rows": after(data.Rows, "distinct", swapped),
    "weights left out": after(
        preparing, "_rows_to_fit", lambda rows, *_: dataclasses.replace(rows, weights=None)
    ),
    "centring": after(preparing, "centre", lambda m, block, _: block[0].__iadd__(9.0)[0] * 0 + m),
    "the scale of a column": after(preparing, "_weighted_lengths", lambda found, *_: 30 * found),
    "the resolution": after(preparing, "resolutions", lambda found, *_: found + 0.5),
    "the lengths": after(frame, "column_norms", lambda found, *_: found * (found != found[0])),
    "a cutoff": after(price.Price, "cutoffs", lambda table, *_: 0.5 * table),
    "a merit": after(price.Price, "least_merits", lambda merits, *_: 1.5 * merits),
    "the room": after(price.Price, "_most_chosen", lambda room, *_: min(room, 1)),
    "a charge": after(criteria.Criterion, "_charge", lambda charge, *_: 12 * charge),
    "a rule": after(logic.Logic, "allows", lambda allowed, _, units: allowed and 0 not in units),
    "a rule ignored": after(logic.Logic, "__bool__", lambda *_: False),
    "a parent": after(hierarchy, "_ancestors", lambda found, *_: np.append(found, 0)),
    "an objective": after(precise.PreciseData, "objective", lambda value, *_: 0.9 * value),
    "the kept columns": after(
        precise.PreciseData, "eliminate", lambda found, *_: (found[0], np.roll(found[1], 1))
    ),
    "the weights that orthogonalise": after(
        precise.PreciseData, "eliminate", lambda found, *_: (0.5 * found[0], found[1])
    ),
    "an active set": after(signs, "choose_columns", lambda f, *_: (f[0] & ~f[0][::-1],) * 2),
    "a spare column": together(
        after(dependences, "find_spare", false_dependence),
        after(declaring, "make_spare", false_null),
    ),
    "the rank": after(careful, "independent", lambda kept, *_: kept & (np.arange(len(kept)) > 0)),
    "a dual point": after(
        design, "fit_live", lambda fit, *_: fit._replace(bound=1.0, point=0 * fit.point + 0.4)
    ),
}


def problem(family, seed):
    random = np.random.default_rng(seed)
    X = random.standard_normal((60, 6)) + 0.5 * random.standard_normal((60, 1))
    X[:, 5] = X[:, 3] + X[:, 4]
    eta = X[:, :3] @ [1.0, -0.7, 0.6]
    y = {
        "gaussian": eta + random.standard_normal(60),
        "binomial": 1.0 * (random.logistic(size=60) < 2 * eta),
        "poisson": 1.0 * random.poisson(np.exp(0.6 * eta)),
    }[family]
    rules = [{}, {"requires": [(1, 3)]}, {"signs": [1, -1, 0, 0, 0, 0]}][seed % 3]
    return X, y, 1.0 + random.integers(0, 3, 60), rules


def aic_of(family, X, y, weights, subset):
    A = np.column_stack([np.ones(len(y)), X[:, subset]])
    rank = np.linalg.matrix_rank(A)
    coef = reached(family, A[:, :rank], y, weights)
    misfit, n = float(deviance(family, y, A[:, :rank] @ coef, weights)), weights.sum()
    saturated = LOSSES[family].saturated(y, weights)
    return (n * np.log(misfit / n) if saturated is None else misfit + saturated) + 2 * rank


CASES = list(itertools.product(["gaussian", "binomial", "poisson"], range(3)))


@pytest.fixture(scope="module")
def scores():
    """Of each allowed subset. The signs agree with the data, so they do not change the best."""
    found = {}
    for family, seed in CASES:
        X, y, weights, rules = problem(family, seed)
        subsets = (s for k in range(7) for s in itertools.combinations(range(6), k))
        allowed = (s for s in subsets if "requires" not in rules or 1 not in s or 3 in s)
        found[family, seed] = {s: aic_of(family, X, y, weights, s) for s in allowed}
    return found


def outcomes(scores):
    """For each case that gives a model: whether the solver's claim is true, and the verdict."""
    for family, seed in CASES:
        X, y, weights, rules = problem(family, seed)
        options = {"criterion": "aic", "proof": True, "node_limit": 500, "scale": True} | rules
        model = BestSubsetClassifierIC(**options)
        if family != "binomial":
            model = BestSubsetRegressorIC(family=family, **options)
        with warnings.catch_warnings(), contextlib.suppress(ArithmeticError, ValueError):
            warnings.simplefilter("ignore")
            checked = model.fit(X, y, weights).verify(X, y, weights)
            own, best = scores[family, seed], min(scores[family, seed].values())
            if checked.valid:
                assert checked.score_bound <= best + 1e-6, (family, seed, checked.reason)
                assert checked.score >= own[checked.support] - 1e-6, (family, seed, checked.reason)
            yield model.criterion_bound_ <= best + 1e-6, checked


def test_with_no_fault_every_claim_is_proved(scores):
    assert [(true, one.optimal) for true, one in outcomes(scores)] == [(True, True)] * len(CASES)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_does_harm_and_still_gets_no_false_claim_accepted(fault, scores, monkeypatch):
    FAULTS[fault](monkeypatch)
    ends = [true and one.optimal for true, one in outcomes(scores)]
    assert ends != [True] * len(CASES)


def test_the_manual_says_how_much_a_sceptic_has_to_read():
    root = Path(__file__).parents[2]
    files = (root / "src" / "exactsubset" / "proof").rglob("*.py")
    lines = sum(f.read_text().count("\n") for f in files if f.parent.name != "proposals")
    stated = re.search(r"\*\*about ([\d,]+) lines", (root / "docs" / "proofs.md").read_text())
    assert int(stated[1].replace(",", "")) == pytest.approx(lines, rel=0.03)


ROW_FAULTS = {
    "weights": lambda rows, *_: rows._replace(weights=rows.weights**2),
    "signs": lambda rows, *_: rows._replace(
        signs=rows.signs * (np.arange(len(rows.signs)) % 3 - 1)
    ),
    "order": lambda rows, *_: rows._replace(
        sources=np.roll(np.arange(60) if rows.sources is None else rows.sources, 1)
    ),
    "offsets": lambda rows, *_: rows._replace(
        offset=rows.offset - np.arange(rows.offset.shape[-1]) % 2
    ),
}


@pytest.mark.parametrize("family", ["gamma", "negbin", "multinomial", "ordinal", "cox"])
def test_a_fault_in_the_rows_of_any_loss_gets_no_false_claim_accepted(family, monkeypatch):
    X, _, weights, _ = problem("gaussian", 0)
    y = draw_target(np.random.default_rng(0), family, X[:, :3] @ [1.0, -0.7, 0.6])
    options, harms = {"intercept": True, "weights": weights}, 0
    pairs = itertools.combinations(range(6), 2)
    best = min(best_fit(family, X[:, pair], y, **options)[0] for pair in pairs)
    faults = [after(type(LOSSES[family]), "canonical_rows", one) for one in ROW_FAULTS.values()]
    faults += [FAULTS[name] for name in ("a cutoff", "a merit", "a column of the design")]
    for inject in faults:
        with monkeypatch.context() as patch, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inject(patch)
            stated = state(X, y, 2, options | {"family": family}, None)
            with open_session(stated, Settings(proof=True, node_limit=500)) as session:
                proof = session.solve([stated])[0].result.proof
            checked = verify_rows(X, y, proof, weights)
        harms += not checked.optimal
        if checked.valid:
            assert checked.lower_bound <= best * (1 + 1e-9) <= checked.objective * (1 + 1e-8)
    assert harms >= 3
