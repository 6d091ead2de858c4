"""False proofs with a matching fingerprint and checksum, and files that are damaged or hostile."""

import itertools
import struct
import tracemalloc

import numpy as np
import pytest
from proof import fuzz
from proof.prover import Prover, pack, record, unpack

from exactsubset import Verdict, solve, verify
from exactsubset.proof import checker, container, verification, waiting
from exactsubset.proof.container import MAGIC
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, SCANNED
from exactsubset.search.tree.tape import Tape

# The best pair is {0, 1}, with objective 2.5; the second best is {0, 2}, with 5.
X, y = np.eye(4), np.array([4.0, 3, 2, 1])
SECOND_BEST = {"support": [0, 2], "coef": [4.0, 2.0], "objective": 5.0, "lower_bound": 4.999}
EVERY = [0, 1, 2, 3]
# d = 0.99 and b = c on {0, 1} give L = 2.5, less a little.
TIGHT = [("diagonal", EVERY, [0.99] * 4), ("bound", [0, 1], y[:2] / 30**0.5)]


def tape_of(steps):
    tape = Tape()
    for step in steps:
        name, *arguments = (step,) if isinstance(step, str) else step
        if name == "search":
            arguments[0] = np.array(arguments[0], dtype=np.uint16)
        getattr(tape, name)(*arguments)
    return tape


@pytest.fixture
def honest(tmp_path):
    Prover(X, y, 2, {}).proof().save(tmp_path / "proof")
    return tmp_path / "proof"


@pytest.fixture
def forge(honest):
    header, body = unpack(honest)

    def check(steps=None, **changes):
        records = body if steps is None else steps
        records = records if isinstance(records, bytes) else record(tape_of(records))
        return verify(X, y, pack(honest, header, records, **changes))

    return check


def test_the_forger_can_also_tell_the_truth(forge):
    assert forge().optimal
    assert forge([("branch", 0), "scan", "close"]).optimal
    assert forge([*TIGHT, "close"], lower_bound=2.49).valid
    assert forge([*TIGHT, ("fix", [0, 1], [2, 3]), "precise", "close"]).optimal
    weak = forge(**SECOND_BEST | {"lower_bound": 2.4})
    assert (weak.valid, weak.optimal, weak.support) == (True, False, (0, 2))


FORGERIES = {
    "leaf dropped": ([("branch", 0), "scan"], {}, "before all its subsets"),
    "leaf added": ([("branch", 0), "scan", "close", "close"], {}, "after its last leaf"),
    "leaf closed early": (["close"], {}, "has a bound of 0"),
    "no records": (b"", {}, "never resumed"),
    "node abandoned": ([("branch", 0), "defer", "close"], {}, "never resumed"),
    "node resumed twice": (record(b"\3") + 2 * record(b"\3", 1), {}, "not open"),
    "branch repeated": ([("branch", 0), ("branch", 0), "close", "close", "close"], {}, "not free"),
    "branch on an out-unit": ([("branch", 0), "scan", ("branch", 0)], {}, "not free"),
    "branch out of range": ([("branch", 2**32 - 1)], {}, "not free"),
    "infeasible d": ([("diagonal", EVERY, [1.5] * 4)], {}, "infeasible"),
    "negative d": ([("diagonal", EVERY, [-0.5] * 4)], {}, "infeasible"),
    "d on too few": ([("diagonal", [0, 1], [0.5] * 2)], {}, "live columns"),
    "d from a sibling": (
        [("branch", 3), TIGHT[0], "scan", TIGHT[1], ("fix", [], [2])],
        {},
        "without cause",
    ),
    "NaN in d": ([("diagonal", EVERY, [np.nan] * 4)], {}, "NaN"),
    "NaN in b": ([TIGHT[0], ("bound", [0], [np.nan]), "close"], {}, "NaN"),
    "huge b": ([TIGHT[0], ("bound", [0], [1e300]), "close"], {}, "overflow"),
    "b on an out-column": ([("branch", 0), "scan", ("bound", [0], [1.0])], {}, "not live"),
    "NaN bound": (None, {"lower_bound": np.nan}, "finite"),
    "NaN coefficient": (None, {"coef": [np.nan, 3.0]}, "finite"),
    "raised bound": (None, {"lower_bound": 2.6}, "above the objective"),
    "raised L": ([*TIGHT, "close"], SECOND_BEST, "has a bound of 2.5"),
    "second best scanned": ([("branch", 0), "scan", "close"], SECOND_BEST, "columns [0, 1]"),
    "second best searched": ([("search", [SCANNED], False)], SECOND_BEST, "columns [0, 1]"),
    "second best pruned": ([("search", [PRUNED], True)], SECOND_BEST, "a pruned node"),
    "second best, best's value": (None, SECOND_BEST | {"objective": 2.5}, "objective is 5"),
    "k raised": ([("branch", 0), "scan", "close"], {"k": 3}, "scan"),
    "k raised under a bound": ([*TIGHT, "close"], {"k": 3, "lower_bound": 2.4}, "has a bound"),
    "k lowered": (None, {"k": 1}, "larger than k"),
    "include ignored": (None, {"include": [3]}, "larger than k"),
    "exclude ignored": (None, {"exclude": [0]}, "excluded"),
    "include and exclude": (None, {"include": [0], "exclude": [0]}, "impossible"),
    "other rho": (None, {"rho": 1.0}, "objective is"),
    "fixed out without cause": ([*TIGHT, ("fix", [], [1])], SECOND_BEST, "without cause"),
    "fixed in without cause": ([*TIGHT, ("fix", [2], [])], SECOND_BEST, "without cause"),
    "fixed both ways": ([*TIGHT, ("fix", [2], [2])], {}, "not free"),
    "fixed with no bound": ([("fix", [], [1])], {}, "no bound"),
    "false redundancy": ([("branch", 0), ("redundant", 1, [0])], {}, "not a combination"),
    "its own basis": ([("redundant", 1, [1])], {}, "basis"),
    "a free basis": ([("redundant", 2, [0, 1])], {}, "basis"),
    "false duplicate": ([("redundant", 1, [0])], {}, "not a combination"),
    "a later twin": ([("redundant", 0, [1])], {}, "later"),
    "quota shared with no ridge": ([("share", [0, 1], 2)], {}, "no ridge"),
    "token dropped": ([("search", [FIRST_BRANCH, SCANNED], True)], {}, "before all its subsets"),
    "token added": ([("search", [SCANNED, SCANNED], True)], {}, "left over"),
    "token repeated": ([("search", [FIRST_BRANCH] * 2, True)], {}, "not allowed"),
    "token out of range": ([("search", [60_000], True)], {}, "not allowed"),
    "pruned with no inverse": ([("search", [PRUNED], False)], SECOND_BEST, "a pruned node"),
    "scanned too soon": ([("search", [SCANNED], False)], {"k": 3}, "not allowed"),
    "token abandoned": ([("search", [DEFERRED], True)], {}, "never resumed"),
    "unknown instruction": (record(b"\x63"), {}, "no instruction"),
    "newer version": (None, {"version": 4}, "newer version"),
    "penalty hidden": (None, {"penalty": 1.0}, "objective is"),
    "over the budget": (None, {"budget": 1.5}, "budget"),
    "negative cost": (None, {"costs": [1, 1, -1, 1]}, "impossible"),
    "intercept added": (None, {"intercept": 0.0}, "intercept is not"),
    "false dependence": (None, {"dependences": [[0, [1, 2]]]}, "not a combination"),
    "circular dependence": (None, {"dependences": [[0, [1]], [1, [0]]]}, "rests on another"),
    "unknown criterion": (None, {"criterion": {"name": "bic"}}, "criterion"),
    "unknown field": (None, {"resolution": 1.0}, "fields"),
    "too large": (None, {"unpacked": 2**36 + 1}, "limit"),
}


@pytest.mark.parametrize(("steps", "changes", "reason"), FORGERIES.values(), ids=FORGERIES)
def test_a_forgery_is_rejected(forge, steps, changes, reason):
    result = forge(steps, **changes)
    assert result.verdict == Verdict.REJECTED
    assert reason in result.reason
    assert np.isnan(result.lower_bound)


@pytest.mark.parametrize(
    ("d", "verdict"), [(0.2001, Verdict.REJECTED), (0.2 + 1e-15, Verdict.CANNOT_VERIFY)]
)
def test_a_diagonal_just_past_the_smallest_eigenvalue(tmp_path, d, verdict):
    X, y = np.array([[1.0, 0.8], [0.0, 0.6]]), np.array([1.0, 2.0])
    Prover(X, y, 1, {}).proof().save(tmp_path / "proof")
    body = record(tape_of([("diagonal", [0, 1], [d, d]), "scan"]))
    result = verify(X, y, pack(tmp_path / "proof", unpack(tmp_path / "proof")[0], body))
    assert result.verdict == verdict
    assert "infeasible" in result.reason


@pytest.mark.parametrize("k", [2, 3])
def test_a_scanned_subset_with_a_needless_unit_still_answers_for_its_parts(tmp_path, k):
    X, y = np.array([[1.0, 2, 3], [1, 2, 3], [0, 0, 0]]), np.ones(3)
    solve(X, y, k, proof=True).proof.save(tmp_path / "proof")
    header, body = unpack(tmp_path / "proof")[0], record(tape_of([("search", [SCANNED], False)]))
    assert len(header["dependences"]) == 2
    assert verify(X, y, pack(tmp_path / "proof", header, body)).optimal
    nothing = {"support": [], "coef": [], "objective": 1.5, "lower_bound": 1.4}
    assert verify(X, y, pack(tmp_path / "proof", header, body, **nothing)).verdict == "rejected"


def test_other_data(honest):
    assert "other data" in verify(X, y + np.array([0, 0, 0, 1e-15]), honest).reason
    assert "4 rows" in verify(X[:3], y[:3], honest).reason


def test_every_truncation_and_every_altered_byte(honest):
    contents = honest.read_bytes()
    for at in range(1, len(contents)):
        honest.write_bytes(contents[:at])
        assert verify(X, y, honest).reason == "Rejected: the file is truncated."
        honest.write_bytes(contents[:at] + bytes([contents[at] ^ 1]) + contents[at + 1 :])
        expected = Verdict.NOT_A_PROOF if at < len(MAGIC) else Verdict.REJECTED
        assert verify(X, y, honest).verdict == expected


def test_what_is_no_proof_at_all(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "table").write_text("a,b\n1,2\n")
    for name in ("empty", "table", "missing", ".", "nul\0"):
        assert verify(X, y, tmp_path / name).verdict == Verdict.NOT_A_PROOF
    with pytest.raises(TypeError, match="proof=True"):
        verify(X, y, None)


def test_hostile_sizes_are_refused_in_little_memory(forge, honest):
    header = unpack(honest)[0]
    assert forge().valid
    filler = bytes(30_000_000)
    for start, changes in [
        (record(b"\x0c\0\1\xff\xff\xff\xff" + filler)[:23], {}),
        (record(b"\x06\0\xff\xff\xff\xff" + filler)[:22], {}),
        (record(b"\3"), {"unpacked": 2**40}),
        (record(b"\3"), {"unpacked": 17}),
        (b"", {}),
    ]:
        pack(honest, header, start + filler, **changes)
        tracemalloc.start()
        result = verify(X, y, honest)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.verdict == Verdict.REJECTED
        assert peak < 10_000_000
    honest.write_bytes(MAGIC + struct.pack("<II", 1, container.MAX_HEADER_BYTES + 1))
    assert "limit" in verify(X, y, honest).reason
    honest.write_bytes(MAGIC + struct.pack("<II", 1, 100_000) + b"[" * 100_032)
    assert "not JSON" in verify(X, y, honest).reason


def test_repeated_instructions_report_progress_and_meet_the_time_limit(honest, monkeypatch):
    body = record(tape_of([*TIGHT * 200, "close"]))
    pack(honest, unpack(honest)[0], body, lower_bound=2.49)
    clock, shares = itertools.count().__next__, []
    monkeypatch.setattr(verification, "now", clock)  # a second passes at each instruction
    assert verify(X, y, honest, callback=shares.append).valid
    assert shares == sorted(shares)
    assert shares[0] < 0.01 < 0.99 < shares[-1] <= 1
    stopped = verify(X, y, honest, time_limit=200)
    assert stopped.verdict == Verdict.CANNOT_VERIFY
    assert "ran out after 50% of the proof" in stopped.reason


def test_the_limits_on_depth_and_open_nodes(forge, monkeypatch):
    monkeypatch.setattr(checker, "MAX_DEPTH", 2)
    assert "depth limit" in forge([("branch", unit) for unit in EVERY]).reason
    monkeypatch.setattr(waiting, "MAX_WAITING_BYTES", 1500)
    tokens = [3, 4, DEFERRED, DEFERRED, 4, DEFERRED, DEFERRED]
    assert "open nodes pass the limit" in forge([("search", tokens, False)]).reason


def test_mutants_never_raise_and_never_prove_a_false_bound(tmp_path):
    verdicts = fuzz.run(tmp_path, range(30), 25)
    assert verdicts["valid"] > 5
    assert verdicts["rejected"] > 500
