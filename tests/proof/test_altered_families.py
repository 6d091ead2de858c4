"""For every family and rule: no tree supports a bound that a known subset is below.

The false claim is the honest one of a narrower problem, so it is consistent in itself.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from likelihood_reference import best_fit
from proof.prover import pack, record, unpack
from search.test_families_and_rules import EVERY_FAMILY, FAMILIES, draw_problem, state
from support import verify_rows

from exactsubset import Verdict, solve, verify
from exactsubset.proof.tape import FIRST_BRANCH, PRUNED, SCANNED
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree.tape import Tape

CLAIM = ("support", "coef", "intercept", "objective", "lower_bound")


def prove(path, X, y, k, options, name):
    """The result, and its proof's header and records."""
    problem = state(X, y, k, options, name)
    if name is not None:
        problem = replace(problem, criterion=replace(problem.criterion, floor=1e-300))
    with open_session(problem, Settings(proof=True)) as session:
        result = session.solve([problem])[0].result
    result.proof.save(path)
    return result, *unpack(path)


def narrowings(options, result):
    """Further rules, each of which forbids this result."""
    used, p = np.flatnonzero(np.atleast_2d(result.coef).any(axis=0)).tolist(), result.coef.shape[-1]
    unused = np.setdiff1d(np.arange(p), result.support).tolist()
    if not used:
        return
    yield {"exclude": [*options.get("exclude", ()), used[0]]}
    yield {"at_most": [*options.get("at_most", ()), (used[-2:], len(used[-2:]) - 1)]}
    if unused:
        yield {"requires": [*options.get("requires", ()), (used[-1], unused[0])]}
    signs = np.array(options.get("signs", np.zeros(p)))
    if not signs[used[0]] and result.coef.ndim == 1:
        signs[used[0]] = -np.sign(result.coef[used[0]])
        yield {"signs": signs}


def set_tokens(n_units, *sets):
    """For sets of the units' numbers within a search."""
    return [FIRST_BRANCH + n_units + unit for units in sets for unit in (*units, n_units)]


def random_tokens(random, numbering, free, with_sets):
    if free and with_sets and random.random() < 0.4:
        places = random.permutation([numbering.index(unit) for unit in free])
        sets = np.array_split(places, random.integers(1, len(free) + 1))
        return [*set_tokens(len(numbering), *sets), PRUNED]
    if not free or random.random() < 0.45:
        return [random.choice([PRUNED, SCANNED])]
    unit, *rest = random.permutation(free)
    inside, outside = (random_tokens(random, numbering, rest, with_sets) for _ in range(2))
    return [FIRST_BRANCH + numbering.index(unit), *inside, *outside]


def random_tree(tape, random, free, header):
    if header["signs"] and random.random() < 0.3:
        tape.signed()
    if free and random.random() < 0.5:
        unit, *rest = random.permutation(free)
        tape.branch(unit)
        for _ in range(2):
            random_tree(tape, random, sorted(rest), header)
    elif random.random() < 0.25:
        tape.close()
    else:
        tokens = random_tokens(random, free, free, header["family"] != "gaussian")
        tape.search(np.array(tokens, np.uint16), True)
    return tape


def forge_many(family, seeds, path, n_random=3):
    verdicts = Counter()
    for seed in seeds:
        X, y, k, options, name = draw_problem(seed, family, seed % 2)
        options, random = options | {"include": ()}, np.random.default_rng(seed)
        rows = {"weights": options["weights"], "offset": options["offset"]}
        best, header, body = prove(path, X, y, k, options, name)
        assert verify_rows(X, y, path, **rows).optimal, seed
        free = sorted(set(options["groups"]) - set(options["groups"][header["exclude"]]))
        pruned = Tape()
        pruned.search(np.array([PRUNED], np.uint16), True)
        for rule in narrowings(options, best):
            _, narrow, narrow_body = prove(path, X, y, k, options | rule, name)
            if narrow["lower_bound"] <= 1.0001 * header["lower_bound"] + 1e-6:
                continue
            trees = [random_tree(Tape(), random, free, header) for _ in range(n_random)]
            for records in (body, narrow_body, *map(record, (pruned, *trees))):
                forged = pack(path, header, records, **{field: narrow[field] for field in CLAIM})
                checked = verify_rows(X, y, forged, **rows)
                assert not checked.valid, (seed, rule, records)
                assert "subset's objective" not in checked.reason, (seed, rule)
                verdicts[checked.verdict] += 1
    return verdicts


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_no_tree_proves_the_bound_of_a_narrower_problem(family, tmp_path):
    assert (
        forge_many(family, range(n := 10 if family in FAMILIES else 5), tmp_path / "proof")[
            Verdict.REJECTED
        ]
        > 6 * n
    )


def test_a_model_with_no_score_proves_nothing_of_those_that_have_one(tmp_path):
    """With next to no floor, an exact fit outweighs the multiplier of a model with no score."""
    X, y = np.eye(4)[:, :3] - 0.25, np.array([3.0, -1.0, -4.0, 2.0])
    options, path = {"family": "gaussian", "intercept": True}, tmp_path / "proof"
    exact = prove(path, X, y, 3, options, None)[1]
    header = prove(path, X, y, None, options, "bic")[1]
    (closed := Tape()).close()
    claim = {field: exact[field] for field in CLAIM} | {"lower_bound": 0.0}
    checked = verify(X, y, pack(path, header, record(closed), **claim))
    assert checked.verdict == Verdict.REJECTED
    assert "too many parameters" in checked.reason


@pytest.fixture(params=FAMILIES)
def forge(request, tmp_path):
    """Alters the proof of a problem with every kind of rule, whose best pair is columns 0 and 1."""
    random = np.random.default_rng(0)
    X = random.standard_normal((150, 6))
    y = random.poisson(np.exp(X[:, 0] - 0.7 * X[:, 1])) * 1.0
    y = y.clip(0, 1) if request.param == "binomial" else y
    rules = {"requires": [(1, 0), (3, 2)], "at_most": [([0, 4], 1)], "signs": [1, -1, 0, 0, 0, 0]}
    result = solve(X, y, 2, family=request.param, intercept=True, proof=True, **rules)
    assert list(result.support) == [0, 1]
    result.proof.save(tmp_path / "proof")
    header, body = unpack(tmp_path / "proof")

    def forge(*steps, rows=None, **changes):
        tape = Tape()
        for name, *arguments in steps:
            getattr(tape, name)(*arguments)
        forged = pack(tmp_path / "proof", header, record(tape) if steps else body, **changes)
        return verify_rows(X, y, forged, **rows or {})

    assert forge().optimal
    return forge


def test_false_steps_and_altered_settings_are_rejected(forge):
    other = "poisson" if forge().family == "gaussian" else "gaussian"
    for checked, reason in [
        (forge(("implied", [], [1])), "the rules leave open"),
        (forge(("implied", [2], [])), "the rules leave open"),
        (forge(("branch", 4), ("implied", [], [0, 1, 5])), "the rules leave open"),
        (forge(("implied", [6], [])), ""),
        (forge(("signed",), signs=None), "signs that are not stated"),
        (forge(("signed",), ("close",), k=3, requires=[], at_most=[]), "bound of"),
        (forge(signs=[1, 1, 0, 0, 0, 0]), "wrong sign"),
        (forge(requires=[[1, 5]]), "breaks one of the proof's rules"),
        (forge(at_most=[[[0, 1], 1]]), "breaks one of the proof's rules"),
        (forge(requires=[[1, 6]]), "impossible"),
        (forge(signs=[2, 0, 0, 0, 0, 0]), "impossible"),
        (forge(family="tweedie"), "impossible"),
        (forge(family="negbin"), "impossible"),
        (forge(theta=1.0), "impossible"),
        (forge(family="cox"), "does not suit"),
        (forge(intercept=[0.0, 0.0]), "impossible"),
        (forge(family=other), "objective is" if other == "poisson" else "intercept"),
        (forge(intercept=5.0), "intercept" if other == "poisson" else "objective is"),
        (forge(lower_bound=1e9), "above the objective"),
        (forge(rows={"weights": np.full(150, 2.0)}), "other data"),
        (forge(rows={"offset": np.full(150, 0.1)}), "other data"),
    ]:
        assert checked.verdict == Verdict.REJECTED, reason
        assert reason in checked.reason


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_sets_count_only_if_they_are_needed_disjoint_and_ended(family, tmp_path):
    """Three pairs of near copies each carry a signal, so a good subset takes one of every pair."""
    random, path = np.random.default_rng(0), tmp_path / "proof"
    signals = random.standard_normal((400, 3))
    X = np.repeat(signals, 2, axis=1) + 0.1 * random.standard_normal((400, 6))
    y = random.poisson(np.exp(0.7 * signals.sum(axis=1))) * 1.0
    y, pairs = y.clip(0, 1) if family == "binomial" else y, [(0, 1), (2, 3), (4, 5)]
    solve(X, y, 2, family=family, intercept=True, proof=True).proof.save(path)
    header = unpack(path)[0]
    bound = 0.999 * min(best_fit(family, np.delete(X, pair, axis=1), y)[0] for pair in pairs)
    assert best_fit(family, X[:, ::2], y)[0] < bound  # so it holds of two units, and not of three

    def check(k, *tokens):
        tape = Tape()
        tape.search(np.array(tokens, np.uint16), True)
        return verify(X, y, pack(path, header, record(tape), k=k, lower_bound=bound))

    honest = set_tokens(6, *pairs)
    assert check(2, *honest, PRUNED).valid
    for checked, reason in [
        (check(3, *honest, PRUNED), "below the lower bound"),
        (check(3, *set_tokens(6, *pairs[:2], [4], [5]), PRUNED), "below the lower bound"),
        (check(3, *set_tokens(6, *np.arange(6)[:, None]), PRUNED), "below the lower bound"),
        (check(3, *honest, *set_tokens(6, []), PRUNED), "below the lower bound"),
        (check(3, *honest, *set_tokens(6, pairs[0]), PRUNED), "not allowed"),
        (check(2, *honest[:-1], PRUNED), "not allowed"),
        (check(2, *honest, SCANNED), "not allowed"),
        (check(3, *honest, FIRST_BRANCH, PRUNED, PRUNED), "not allowed"),
        (check(3, FIRST_BRANCH, *honest, PRUNED, PRUNED), "not allowed"),
        (check(2, *honest), "before all its subsets"),
    ]:
        assert checked.verdict == Verdict.REJECTED, reason
        assert reason in checked.reason
