"""The DCL relaxation by Newton's method on its dual.

With dᵢ = tᵢ²/(λwᵢ), K = (Q − D(d))⁻¹ and b = K(c + t), it follows the minimisers of

    (c + t)ᵀb + k(λ − slope) − μ(log det(Q − D(d)) + log(λ − slope))

as μ falls. A column takes up its share wᵢ of the capacity k, and pays the slope for it. For at most
k columns the shares are 1 and the slope is 0; the columns of a group divide its weight among them.
Every iterate is dual feasible, and B = bbᵀ + sμK is primal feasible for a large enough s. Values
here leave out the constant ½yᵀy.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import hot_subroutine, kernel
from exactsubset.numerics.lapack import cholesky, cholesky_invert, cholesky_solve

RUNNING, REACHED, SHORT, CONVERGED, STALLED = range(5)

# Slots of the array of scalars that the kernel keeps between calls.
_LAMBDA, _MU, _DUAL, _PRIMAL, _SPREAD, _FORECAST, _STEPS = range(7)
# μ falls only from a point this close to the central path, as a squared Newton decrement.
_CENTRED = 0.5
_MU_FACTOR = 0.2


class Start(NamedTuple):
    """A point to start from: t, λ and μ. It is pulled inside the feasible set if need be."""

    shift: Floats
    multiplier: float
    barrier: float


class Newton:
    """The iteration's state. Q must be positive definite, with a diagonal of about 1 or less."""

    def __init__(
        self,
        gram: Floats,
        correlations: Floats,
        k: float,
        *,
        slope: float = 0.0,
        shares: Floats | None = None,
        start: Start | None = None,
    ) -> None:
        size = len(correlations)
        self._gram, self._correlations, self._k = gram, correlations, float(k)
        self._slope = slope
        self._shares = np.ones(size) if shares is None else shares
        self._scalars = np.array([1.0 + slope, 0.0, -math.inf, math.inf, 0.0, math.inf, 0.0])
        self._matrices = np.empty((2, size + 1, size + 1))
        self._vectors = np.empty((12, size + 1))
        self.shift = np.zeros(size)  # t
        self.coef = np.zeros(size)  # b
        self.z = np.zeros(size)
        if start is not None:
            self.shift[:] = start.shift
            self._scalars[_MU] = start.barrier
            self._scalars[_LAMBDA] = start.multiplier
            if slope:  # where the capacity is slack, the path has λ this far above the slope
                self._scalars[_LAMBDA] = max(start.multiplier, slope + start.barrier / k)
                self.shift *= math.sqrt(self.multiplier / start.multiplier)

    def advance(self, steps: int, *, tolerance: float = 0.0, target: float = math.nan) -> int:
        """Take at most `steps` steps, and say why it stopped.

        CONVERGED: primal − dual ≤ `tolerance`. REACHED: dual ≥ `target`. SHORT: by its trend the
        dual will not get there. STALLED: float64 allows no more progress. RUNNING: none of these.
        """
        return _advance(
            self._gram,
            self._correlations,
            self._shares,
            self._k,
            self._slope,
            self.shift,
            self.coef,
            self.z,
            self._scalars,
            self._matrices,
            self._vectors,
            steps,
            tolerance,
            target,
        )

    @property
    def multiplier(self) -> float:
        """λ."""
        return float(self._scalars[_LAMBDA])

    @property
    def barrier(self) -> float:
        """μ."""
        return float(self._scalars[_MU])

    @property
    def diagonal(self) -> Floats:
        """d."""
        return self.shift**2 / (self.multiplier * self._shares)

    @property
    def dual_value(self) -> float:
        """−½((c + t)ᵀb + k(λ − slope)), not allowing for rounding; −∞ unless Q is definite."""
        return float(self._scalars[_DUAL])

    @property
    def primal_value(self) -> float:
        """The value of the feasible point b, z and B = bbᵀ + `spread`·K."""
        return float(self._scalars[_PRIMAL])

    @property
    def spread(self) -> float:
        return float(self._scalars[_SPREAD])

    @property
    def forecast(self) -> float:
        """An estimate of the optimal value, from the slope of the central path."""
        return float(self._scalars[_FORECAST])

    @property
    def steps(self) -> int:
        return int(self._scalars[_STEPS])


@hot_subroutine
def _evaluate(
    gram: Floats, c: Floats, w: Floats, t: Floats, lam: float, least: float, factor: Floats,
    b: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Factor Q − D and solve for b. Returns (c + t)ᵀb, infinite outside, and the barrier."""
    size = len(c)
    for i in range(size):
        source, row = gram[i, i:], factor[i, i:]
        for j in range(size - i):
            row[j] = source[j]
        row[0] -= t[i] * t[i] / (lam * w[i])
        if not row[0] > 0.0:
            return math.inf, 0.0
    if cholesky(factor, size) < size:
        return math.inf, 0.0
    barrier = -math.log(lam - least)
    for i in range(size):
        b[i] = c[i] + t[i]
        barrier -= 2.0 * math.log(factor[i, i])
    cholesky_solve(factor, size, b)
    value = 0.0
    for i in range(size):
        value += (c[i] + t[i]) * b[i]
    return value, barrier


@hot_subroutine
def _fit_spread(
    inverse: Floats, b: Floats, w: Floats, k: float, guess: float, least: float, z: Floats
) -> float:
    """Nearly the least s ≥ `least` for which zᵢ = bᵢ²/(bᵢ² + sKᵢᵢ) has Σwᵢzᵢ ≤ k."""
    spread = guess
    for attempt in range(200):
        total, slope = 0.0, 0.0
        for i in range(len(b)):
            z[i] = b[i] * b[i] / (b[i] * b[i] + spread * inverse[i, i])
            total += w[i] * z[i]
            slope += w[i] * z[i] * (1.0 - z[i])
        if total <= k and (total >= k * (1.0 - 1e-12) or attempt >= 12 or spread <= least):
            break
        # Newton's method in log s, aimed just inside the budget.
        step = (total - k * (1.0 - 1e-13)) / (slope + 1e-300)
        spread = max(spread * math.exp(min(2.0, max(-2.0, step))), least)
    return spread if total <= k else math.inf


@hot_subroutine
def _build_system(
    inverse: Floats, b: Floats, t: Floats, w: Floats, k: float, lam: float, mu: float,
    least: float, hessian: Floats, vectors: Floats,
) -> None:  # fmt: skip
    """The Hessian, and the gradients of the objective and the barrier in vectors[0] and [1].

    The variables are e and ℓ in t + e + ℓt and λ + ℓλ.
    """
    size = len(b)
    gradient, push, a, s, d, v = (
        vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5],
    )  # fmt: skip
    kv, kkd = vectors[6], vectors[7]
    gradient[size], push[size] = k * lam, -lam / (lam - least)
    for i in range(size):
        a[i] = t[i] / (lam * w[i])
        d[i] = a[i] * t[i]
        s[i] = 1.0 + 2.0 * a[i] * b[i]
        v[i] = t[i] + b[i] * d[i]
        kv[i] = kkd[i] = 0.0
        gradient[i], push[i] = 2.0 * b[i] * (1.0 + a[i] * b[i]), 2.0 * a[i] * inverse[i, i]
        gradient[size] += b[i] * (t[i] + v[i])
        push[size] += d[i] * inverse[i, i]
        for j in range(i):
            inverse[i, j] = inverse[j, i]
    for i in range(size):
        left, right, v_i, d_i = 2.0 * s[i], 4.0 * mu * a[i], v[i], d[i]
        row, out = inverse[i], hessian[i]
        for j in range(size):
            out[j] = row[j] * (left * s[j] + right * a[j] * row[j])
        for j in range(size):
            kv[j] += row[j] * v_i
            kkd[j] += row[j] * row[j] * d_i
        out[i] += 2.0 * (b[i] * b[i] + mu * row[i]) / (lam * w[i])
    hessian[size, size] = mu * (lam / (lam - least)) ** 2
    for i in range(size):
        hessian[i, size] = 2.0 * (s[i] * kv[i] + mu * a[i] * kkd[i])
        hessian[size, size] += 2.0 * v[i] * kv[i] + mu * d[i] * kkd[i]


@kernel(
    "f8[:, ::1], f8[::1], f8[::1], f8, f8, f8[::1], "
    "f8[::1], f8[::1], f8[::1], f8[:, :, ::1], f8[:, ::1], i8, f8, f8",
    allocates=False,
)
def _advance(
    gram: Floats, c: Floats, w: Floats, k: float, least: float, t: Floats, b: Floats, z: Floats,
    scalars: Floats, matrices: Floats, vectors: Floats,
    steps: int, tolerance: float, target: float,
) -> int:  # fmt: skip
    size = len(c)
    inverse, hessian = matrices[0], matrices[1]
    gradient, push, descent, tangent = vectors[0], vectors[1], vectors[8], vectors[9]
    trial, trial_b = vectors[10], vectors[11]
    lam, mu = scalars[_LAMBDA], scalars[_MU]
    value, barrier = _evaluate(gram, c, w, t, lam, least, inverse, b)
    for shrink in (0.98, 0.95, 0.85, 0.6, 0.0):
        if value < math.inf:
            break
        for i in range(size):
            t[i] *= shrink
        value, barrier = _evaluate(gram, c, w, t, lam, least, inverse, b)
    if value == math.inf:
        return STALLED
    for step in range(steps + 1):
        cholesky_invert(inverse, size)
        if mu == 0.0 and least > 0.0:  # a cold start, from t = 0
            barrier += math.log((lam - least) / (0.3 * least))
            lam, mu = 1.3 * least, 0.5 * least
        spread = _fit_spread(inverse, b, w, k, mu if mu > 0.0 else 1e-3, mu if least else 0.0, z)
        if mu == 0.0:
            scale = min(max(spread, 1e-14), 1.0)
            barrier += math.log(lam / (0.3 * scale))
            lam, mu = 0.3 * scale, 0.2 * scale
        primal, noise = 0.5 * spread * size, 1e-15 * value
        for i in range(size):
            noise += 1e-15 * (b[i] * b[i] + mu * inverse[i, i])
            d = t[i] * t[i] / (lam * w[i])
            primal += 0.5 * (b[i] * (t[i] - c[i] + d * b[i]) + spread * d * inverse[i, i])
            primal += 0.5 * least * w[i] * z[i]
        dual = -0.5 * (value + k * (lam - least))
        scalars[_LAMBDA], scalars[_MU], scalars[_SPREAD] = lam, mu, spread
        scalars[_DUAL], scalars[_PRIMAL] = dual, primal
        if dual >= target:
            return REACHED
        if primal - dual <= tolerance:
            return CONVERGED
        if step == steps:
            break
        _build_system(inverse, b, t, w, k, lam, mu, least, hessian, vectors)
        if cholesky(hessian, size + 1) <= size:
            return STALLED
        for i in range(size + 1):
            descent[i], tangent[i] = -gradient[i] - mu * push[i], push[i]
        cholesky_solve(hessian, size + 1, descent)
        cholesky_solve(hessian, size + 1, tangent)
        decrement, gain = 0.0, 0.0
        for i in range(size + 1):
            decrement -= (gradient[i] + mu * push[i]) * descent[i]
            gain -= 0.5 * gradient[i] * (descent[i] + mu * tangent[i])
        scalars[_FORECAST] = dual + gain
        # The trend means little until μ is small beside the distance still to go.
        trusted = decrement <= 4.0 * mu <= 0.4 * (target - dual) and abs(descent[size]) < 0.3
        if trusted and min(dual + 2.5 * gain + decrement, primal) < target:
            return SHORT
        # On the path the gap is ½μ(size + 1). Once that will do, only centring is left.
        if decrement <= (_CENTRED if mu * (size + 1) > tolerance else 1e-9) * mu:
            if mu < 1e-17 * value:
                return STALLED
            # Keeping the old μ in the Hessian makes this step follow the path's tangent.
            for i in range(size + 1):
                descent[i] += (1.0 - _MU_FACTOR) * mu * tangent[i]
            mu *= _MU_FACTOR
        slope = 0.0
        for i in range(size + 1):
            slope += (gradient[i] + mu * push[i]) * descent[i]
        merit = value + k * lam + mu * barrier
        length = min(1.0, 0.8 * (1.0 - least / lam) / max(-descent[size], 1e-300))
        while True:
            for i in range(size):
                trial[i] = t[i] + length * (descent[i] + descent[size] * t[i])
            trial_lam = lam * (1.0 + length * descent[size])
            value, barrier = _evaluate(gram, c, w, trial, trial_lam, least, inverse, trial_b)
            if value + k * trial_lam + mu * barrier <= merit + 0.1 * length * slope + noise:
                break
            length *= 0.6
            if not length > 1e-7:
                return STALLED
        lam = trial_lam
        for i in range(size):
            t[i], b[i] = trial[i], trial_b[i]
        scalars[_STEPS] += 1
        if -0.5 * (value + k * (lam - least)) >= target:
            scalars[_LAMBDA], scalars[_MU] = lam, mu
            scalars[_DUAL], scalars[_PRIMAL] = -0.5 * (value + k * (lam - least)), math.inf
            return REACHED
    return RUNNING
