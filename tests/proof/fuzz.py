"""Random damage to valid proofs. A long run: `PYTHONPATH=tests python -m proof.fuzz 200000`."""

import struct
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from proof.prover import Prover, awkward, pack, unpack
from support import enumerate_subsets

from exactsubset import verify

ODD_NUMBERS = [0.0, -1.0, 1.0, 1e-320, 1e99, 1e308, float("nan"), float("inf")]
ODD_VALUES = [
    *ODD_NUMBERS,
    None,
    True,
    "",
    [],
    {},
    [0],
    [-1],
    [[0]],
    [1.5],
    0,
    1,
    3,
    10**30,
    10**400,
]


def damage(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 1, 2, 5])):
        at, size, kind = random.integers(len(data) + 1), random.integers(1, 12), random.integers(7)
        if kind == 0:
            data[at : at + 1] = random.bytes(1)
        elif kind <= 2:
            data[at : at + 1] = bytes([random.integers(14)])
        elif kind == 3:
            data[at : at + 8] = struct.pack("<d", random.choice(ODD_NUMBERS))
        elif kind == 4:
            del data[at : at + size]
        elif kind == 5:
            data[at:at] = data[random.integers(len(data) + 1) :][:size]
        elif at < len(data):
            data[at] ^= 1 << random.integers(8)
    return bytes(data)


def mutate(path, prover, header, body, original, random):
    """Write a damaged copy. All but the first kind have a right checksum and fingerprint."""
    kind = random.integers(6)
    if kind == 0:
        path.write_bytes(damage(original, random))
        return
    changes = {}
    if kind == 1:
        changes[random.choice(list(header))] = ODD_VALUES[random.integers(len(ODD_VALUES))]
    elif kind == 2:
        p = header["columns"]
        settings = {
            "k": max(0, header["k"] + int(random.choice([-1, 1, 2]))),
            "rho": header["rho"] / 2,
            "include": [],
            "exclude": [],
            "groups": random.integers(0, p, p).tolist() if random.random() < 0.5 else None,
        }
        name = random.choice(list(settings))
        changes[name] = settings[name]
    elif kind == 3:
        body = damage(body, random)
    else:
        # Damage one tape and keep the framing, so that the checker itself is reached.
        victim = random.integers(len(prover.records))
        tapes = [
            (i, damage(t, random) if j == victim else t) for j, (i, t) in enumerate(prover.records)
        ]
        body = b"".join(struct.pack("<QQ", i, len(tape)) + tape for i, tape in tapes)
    if kind >= 3 and random.random() < 0.5:
        # With β = 0 as the claimed fit, only the tree stands against a false bound.
        false = prover.ranking[0][0] + prover.null * 10 ** random.uniform(-9, -1)
        changes = {"support": [], "coef": [], "objective": prover.null, "lower_bound": false}
    pack(path, header, body, **changes)


def run(folder, seeds, rounds):
    """Check that nothing raises and nothing false is accepted, and count the verdicts."""
    verdicts, path = Counter(), folder / "mutant"
    for seed in seeds:
        X, y, k, options = awkward(seed)
        prover, random = Prover(X, y, k, options, seed), np.random.default_rng(seed)
        prover.proof().save(path)
        original, (header, body) = path.read_bytes(), unpack(path)
        for _ in range(rounds):
            mutate(path, prover, header, body, original, random)
            result = verify(X, y, path)
            verdicts[str(result.verdict)] += 1
            if result.valid:
                settings = result.k, result.rho, result.include, result.exclude, result.groups
                best = enumerate_subsets(X, y, *settings)[0][0]
                assert result.lower_bound <= best + 1e-12 * prover.null, (seed, result)
                assert result.objective >= best - 1e-12 * prover.null, (seed, result)
    return verdicts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(dict(run(Path(name), range(1000, 1000 + int(sys.argv[1]) // 100), 100)))
