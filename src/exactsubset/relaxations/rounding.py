"""From a relaxed solution to k columns: round it in several ways, then exchange columns."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from exactsubset.arrays import Floats, Indices
from exactsubset.relaxations.scaled import Point, Scaled, largest

# Lets the search pass through dependent columns. The final fit is made without it.
_JITTER = 1e-12
_DRAWS = 8
_POOLS = 6


def round_under_penalty(
    problem: Scaled,
    k: int,
    penalty: float,
    z: Floats,
    coef: Floats,
    should_stop: Callable[[], bool],
) -> tuple[Indices, Point]:
    """As `round_to_support`, at the best size that is found by steps from Σz."""
    found: dict[int, tuple[Indices, Point]] = {}

    def merit(size: int) -> float:
        if size not in found:
            found[size] = round_to_support(problem, size, z, coef, should_stop)
        return found[size][1].objective + penalty * size

    size = min(min(round(float(z.sum())), k), int(np.count_nonzero(z > 0.5)), 0, key=merit)
    while not should_stop():
        near = (other for other in (size, size - 1, size + 1) if 0 <= other <= k)
        if size == (size := min(near, key=merit)):
            break
    return found[size]


def round_to_support(
    problem: Scaled, k: int, z: Floats, coef: Floats, should_stop: Callable[[], bool]
) -> tuple[Indices, Point]:
    """The best support found, sorted, with its fit. It is never worse than the k largest z."""
    # Where z ties, as it does at 0, the next columns are those that the residual asks for.
    score = z + 1e-9 * np.abs(problem.at(coef).gradient)
    support = np.sort(largest(score, k))
    best = problem.fit(support)
    if not 0 < k < problem.p:
        return support, best
    by_size, favoured = largest(np.abs(coef), k), largest(score, 2 * k + 32)
    for attempt in range(_POOLS):
        if should_stop():
            break
        wanted = largest(np.abs(best.gradient), k + 32)
        columns = np.unique(np.concatenate([support, by_size, favoured, wanted]))
        pool = _Pool(problem.gram(columns), problem.correlations[columns])
        starts = [np.searchsorted(columns, support)]
        if attempt == 0:
            starts.append(np.searchsorted(columns, np.sort(by_size)))
            starts.append(max(_draw(z[columns], k), key=pool.explained))
        distinct = {start.tobytes(): start for start in starts}.values()
        ends = [pool.exchange(start, should_stop) for start in distinct]
        found = np.sort(columns[max(ends, key=pool.explained)])
        if np.array_equal(found, support):
            break
        fit = problem.fit(found)
        if not fit.objective < best.objective:
            break
        support, best = found, fit
        if len(columns) == problem.p:
            break
    return support, best


def _draw(z: Floats, k: int) -> list[Indices]:
    """Seeded random supports that hold each column with a probability of about z."""
    odds = (z + 1e-12) / (np.maximum(1 - z, 0) + 1e-12)
    uniform = np.random.default_rng(0).uniform(1e-9, 1, (_DRAWS, len(z)))
    return list(np.sort(np.argsort(-odds * (1 - uniform) / uniform, axis=1)[:, :k], axis=1))


class _Pool:
    """The candidate columns' part of Q and c."""

    def __init__(self, gram: Floats, correlations: Floats) -> None:
        gram.flat[:: len(gram) + 1] += _JITTER
        self._gram, self._correlations = gram, correlations

    def explained(self, support: Indices) -> float:
        target = self._correlations[support]
        _, coef, failed = lapack.dposv(self._gram[support][:, support], target)
        return -np.inf if failed else float(coef @ target)

    def exchange(self, support: Indices, should_stop: Callable[[], bool]) -> Indices:
        """Make the best single exchange until none helps."""
        support, size = support.copy(), len(support)
        identity = np.eye(size)
        for _ in range(min(2 * size + 10, 1 + int(2e9 / (size * size * len(self._gram))))):
            rows = self._gram[support]
            _, inverse, failed = lapack.dposv(rows[:, support], identity)
            if failed or should_stop():
                break
            coef, loadings = inverse @ self._correlations[support], inverse @ rows
            freed = loadings / inverse.diagonal()[:, None]
            gradient = self._correlations - coef @ rows + freed * coef[:, None]
            left = self._gram.diagonal() - np.einsum("ij,ij->j", rows, loadings) + freed * loadings
            gain = gradient**2 / np.maximum(left, _JITTER)
            gain -= (coef**2 / inverse.diagonal())[:, None]
            gain[:, support] = 0.0
            leaving, entering = divmod(int(gain.argmax()), gain.shape[1])
            if not gain[leaving, entering] > 1e-13:
                break
            support[leaving] = entering
        return support
