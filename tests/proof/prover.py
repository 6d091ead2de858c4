"""A slow prover that picks among all the instructions at random, and tools to forge with."""

import hashlib
import json
import zlib
from dataclasses import dataclass, replace

import numpy as np
from support import enumerate_subsets, subset_objective

from exactsubset.numerics.precise import PreciseData
from exactsubset.problem import make_problem
from exactsubset.proof.container import MAGIC, PREFIX, RECORD, VERSION
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, SCANNED
from exactsubset.search.tree.proof_writer import ProofWriter
from exactsubset.search.tree.tape import Tape

MARGIN = 1e-8


def awkward(seed):
    """X, y, k and options for a small problem, with something awkward about most seeds."""
    random = np.random.default_rng(seed)
    n, p = int(random.choice([6, 15, 40, 300])), int(random.integers(4, 12))
    X = random.standard_normal((n, p)) + random.choice([0, 1, 3]) * random.standard_normal((n, 1))
    y = X[:, :3] @ random.standard_normal(3) + random.choice([0.1, 1]) * random.standard_normal(n)
    if random.random() < 0.25:
        X[:, 3] = -2 * X[:, 1]
    if random.random() < 0.2:
        X[:, -1] = X[:, 0] + X[:, 1]
    if random.random() < 0.2:
        X[:, 2] = 0
    options = {"rho": float(random.choice([0, 0, 0.1, 5]))}
    if random.random() < 0.3 and not options["rho"]:
        X *= 10.0 ** random.integers(-6, 7, p)
    if random.random() < 0.35:
        options["groups"] = [0, 1, *random.integers(0, p, p - 2).tolist()]
    k = int(random.integers(0, 6))
    if k and random.random() < 0.25:
        options["include"] = [0]
    if random.random() < 0.25:
        options["exclude"] = [1]
    return (np.asfortranarray(X) if seed % 2 else X), y, k, options


@dataclass(frozen=True)
class State:
    taken: frozenset
    live: tuple
    d: np.ndarray


class Prover:
    """Proves `target`, by default a shade under the optimum, of a small problem."""

    def __init__(self, X, y, k, options, seed=0, target=None):
        self.problem = problem = make_problem(X, y, k, **options)
        self.X, self.y, self.rho, self.unit_of = X, y, problem.rho, problem.rules.unit_of
        self.ranking = enumerate_subsets(X, y, k, **options)
        self.null = 0.5 * y @ y
        self.target = (
            max(0.0, self.ranking[0][0] - MARGIN * self.null) if target is None else target
        )
        self.random, self.precise = np.random.default_rng(seed), PreciseData(X, y, self.rho)
        lengths = np.sqrt((X**2).sum(axis=0) + self.rho)
        lengths[lengths == 0] = 1
        self.ridge = self.rho / lengths**2
        self.Q = (X / lengths).T @ (X / lengths) + np.diag(self.ridge)
        self.c = (X / lengths).T @ y / np.linalg.norm(y)
        self.used, self.records, self.queue = set(), [], []
        live = [
            j
            for j in np.flatnonzero(X.any(axis=0))
            if self.unit_of[j] not in problem.rules.excluded
        ]
        self.queue.append(State(frozenset(problem.rules.included), tuple(live), self.ridge))
        waiting = [0]
        while waiting:
            node_id, known = waiting.pop(self.random.integers(len(waiting))), len(self.queue)
            self.tape = Tape()
            self.prove(self.queue[node_id])
            self.records.append((node_id, self.tape.data()))
            waiting += range(known, len(self.queue))

    def proof(self, rank=0, lower_bound=None):
        """The proof, which claims the subset of this rank."""
        writer = ProofWriter(self.problem)
        for record in self.records:
            writer.add(*record)
        columns = np.array(self.ranking[rank][1], dtype=np.int64)
        coef, objective, *_ = self.precise.fit(columns)
        lower_bound = self.target if lower_bound is None else lower_bound
        return writer.finish(columns, coef, objective, lower_bound)

    def emit(self, name, *arguments):
        self.used.add(name)
        getattr(self.tape, name)(*arguments)

    def free(self, state):
        return sorted({self.unit_of[j] for j in state.live} - state.taken)

    def room(self, state):
        return self.problem.rules.k - len(state.taken)

    def decide(self, state, taken=(), dropped=()):
        live = tuple(j for j in state.live if self.unit_of[j] not in dropped)
        return replace(state, taken=state.taken | set(taken), live=live)

    def reaches(self, objective):
        return objective > self.target + 0.1 * MARGIN * self.null

    def prove(self, state):
        chance = self.random.random
        state = self.simplify(state) if chance() < 0.5 else state
        if chance() < 0.6 and state.live and (state := self.relax(state)) is None:
            return self.emit("close")
        free, room = self.free(state), self.room(state)
        if state.live and self.smallest_eigenvalue(state) > 1e-6 and room >= 0 and chance() < 0.1:
            self.emit("staircase", chance() < 0.5)
        if room <= 1 and chance() < 0.6:
            self.emit("scan")
        elif room == 0 or len(free) <= room:
            self.emit("precise")
            self.emit("close")
        elif chance() < 0.15:
            self.queue.append(state)
            self.emit("defer")
        elif chance() < 0.3:
            backward = bool(chance() < 0.7 and self.smallest_eigenvalue(state) > 1e-6)
            tokens = np.array(self.tokens(state, free, backward), dtype=np.uint16)
            self.emit("search", tokens, backward)
        else:
            unit = self.random.choice(free)
            self.emit("branch", unit)
            self.prove(self.decide(state, taken=[unit]))
            self.prove(self.decide(state, dropped=[unit]))

    def simplify(self, state):
        for j in state.live:
            units = state.taken | {self.unit_of[j]}
            basis = np.array([i for i in state.live if i != j and self.unit_of[i] in units], int)
            if self.precise.is_combination(j, basis):
                self.emit("redundant", j, basis)
                state = replace(state, live=tuple(i for i in state.live if i != j))
        units = [self.unit_of[j] for j in state.live]
        single = [j for j in state.live if units.count(self.unit_of[j]) == 1]
        single = [j for j in single if self.unit_of[j] not in state.taken]
        for j in single:
            for i in single:
                if self.unit_of[i] < self.unit_of[j] and self.precise.is_combination(
                    j, np.array([i])
                ):
                    self.emit("redundant", j, [i])
                    return self.decide(state, dropped=[self.unit_of[j]])
        return state

    def smallest_eigenvalue(self, state):
        return np.linalg.eigvalsh(self.Q[np.ix_(state.live, state.live)])[0]

    def relax(self, state):
        """Try a bound: None if it closes the node, or else the node with what it fixes."""
        live, smallest = np.array(state.live), self.smallest_eigenvalue(state)
        if smallest > 1e-6 and self.random.random() < 0.5:
            state = replace(state, d=np.full(len(self.c), 0.95 * smallest))
            self.emit("diagonal", live, state.d[live])
        elif self.random.random() < 0.3:
            state = replace(state, d=self.ridge)
            self.emit("ridge_diagonal")
        if state.d[live].min() < 1e-6:
            return state
        Q, d, free, room = (
            self.Q[np.ix_(live, live)],
            state.d[live],
            self.free(state),
            self.room(state),
        )
        inside = np.isin(self.unit_of[live], list(state.taken))
        share = np.where(inside, 1, min(1, (room + 0.01) / max(len(free), 1)))
        b = np.linalg.solve(Q + np.diag(d / share - d), self.c[live])
        b[np.abs(b) < 0.01] = 0
        self.emit("bound", live[b != 0][::-1], b[b != 0][::-1])
        terms = (self.c[live] - Q @ b + d * b) ** 2 / d
        terms = np.bincount(self.unit_of[live], terms, self.problem.rules.n_units)

        def closes(node):
            largest = np.sort(terms[self.free(node)])[::-1][: self.room(node)].sum()
            share = 1 - b @ Q @ b + b @ (d * b) - terms[list(node.taken)].sum() - largest
            return self.room(node) < 0 or self.reaches(share * self.null)

        if closes(state):
            return None
        forced_in = [unit for unit in free if closes(self.decide(state, dropped=[unit]))]
        forced_out = [unit for unit in free if closes(self.decide(state, taken=[unit]))]
        if set(forced_in) & set(forced_out) or not (forced_in or forced_out):
            return state
        self.emit("fix", forced_in, forced_out)
        return self.decide(state, forced_in, forced_out)

    def tokens(self, state, numbering, backward):
        def lifted(node):
            return self.reaches(subset_objective(self.X, self.y, node.live, self.rho))

        free, room = self.free(state), self.room(state)
        if backward and (
            lifted(state) or sum(lifted(self.decide(state, dropped=[u])) for u in free) > room
        ):
            return [PRUNED]
        if room == 0 or len(free) <= room or (room <= 2 and self.random.random() < 0.8):
            return [SCANNED]
        if self.random.random() < 0.1:
            self.queue.append(state)
            return [DEFERRED]
        unit = self.random.choice(free)
        return [
            FIRST_BRANCH + numbering.index(unit),
            *self.tokens(self.decide(state, taken=[unit]), numbering, backward),
            *self.tokens(self.decide(state, dropped=[unit]), numbering, backward),
        ]


def unpack(path):
    """The header and the unpacked records of a file."""
    contents = path.read_bytes()[len(MAGIC) :]
    end = PREFIX.size + PREFIX.unpack_from(contents)[1]
    return json.loads(contents[PREFIX.size : end]), zlib.decompress(contents[end:-32])


def pack(path, header, body, version=VERSION, **changes):
    """Write a file with honest sizes, unless changed, and a right checksum."""
    packed = zlib.compress(body)
    text = json.dumps(header | {"packed": len(packed), "unpacked": len(body)} | changes).encode()
    contents = MAGIC + PREFIX.pack(version, len(text)) + text + packed
    path.write_bytes(contents + hashlib.sha256(contents).digest())
    return path


def record(tape, node_id=0):
    data = tape.data() if isinstance(tape, Tape) else tape
    return RECORD.pack(node_id, len(data)) + data
