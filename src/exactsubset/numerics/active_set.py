"""A convex quadratic with linear constraints, plus a piecewise quadratic for each coefficient.

The variables x are the coefficients and then the constraints' multipliers. At the optimum

    G x ± y = c,    with G = [[M, Aᵀ], [A, −COMPLIANCE · I]]

where each pair (xⱼ, yⱼ) lies on a rising polyline of its own. For a coefficient, y is half the
derivative of its piecewise quadratic, with a plus. For a multiplier, y is the constraint's value,
with a minus. From any points on those lines, the residual is taken to 0 in a straight line, with a
change of rank one at each corner. A constraint gives way by COMPLIANCE times its multiplier, so
there is always a solution. Nothing here need be exact: the callers work out their own bounds.

The segments of a polyline are numbered from 0, with negative numbers for x < 0:

    0: x = 0     1: y = LEVEL, up to x = KNEE     2: x = KNEE     3: y = dx     4: x = END
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, inlined, kernel

COMPLIANCE = 1e-8
_LEAST_PIVOT, _SMALL_PIVOT = 1e-12, 1e-4
_PINNED = 1e-6  # an entry of the inverse this small is of a variable that constraints fix
_UPDATES = 600  # of the inverse, before it is made afresh

# Rows of `numbers`. The polyline has a row for x > 0, and the next for the mirror image of x < 0.
LEVEL, KNEE, END, DIAGONAL, RIGHT, X, GRADIENT = 0, 2, 4, 6, 7, 8, 9
_Y, _RESIDUAL, _LOWER, _UPPER, _SLOPE, STEP, _MOVE, _SCRATCH, _ROWS = range(10, 19)
# Rows of `lists`. A variable is active on a segment along which x moves, and has a place then.
SEGMENT, PLACE, _ACTIVE, _RANGE, _LISTED, COUNTS = range(6)
_N_ACTIVE, _N_UPDATES, WORK = range(3)  # slots of `lists[COUNTS]`; the work is in ticks


@fields("f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8")
class System(NamedTuple):
    matrix: Floats  # G
    inverse: Floats  # of G plus the slopes, on the active variables
    numbers: Floats
    lists: Indices
    n_columns: int


def make_system(quadratic: Floats, right: Floats, rows: Floats, limits: Floats) -> System:
    """For M, c and A, and each row's lower and upper limit. The coefficients need polylines."""
    q, size = len(right), len(right) + len(rows)
    matrix, numbers = np.zeros((size, size)), np.zeros((_ROWS, size))
    matrix[:q, :q], matrix[q:, :q], matrix[:q, q:] = quadratic, rows, rows.T
    matrix.flat[q * (size + 1) :: size + 1] = -COMPLIANCE
    numbers[RIGHT, :q], numbers[KNEE : END + 2, q:] = right, np.inf
    numbers[LEVEL, q:], numbers[LEVEL + 1, q:] = limits[1], -limits[0]
    lists = np.zeros((COUNTS + 1, max(size, WORK + 1)), dtype=np.int64)
    lists[PLACE], lists[_RANGE] = -1, np.arange(lists.shape[1])
    return System(matrix, np.empty((size, size)), numbers, lists, q)


def set_diagonal(system: System, diagonal: Floats) -> None:
    """Replace the diagonal of M."""
    step = len(system.matrix) + 1
    system.matrix.flat[: step * len(diagonal) : step] = diagonal
    system.lists[COUNTS, _N_UPDATES] = _UPDATES + 1


@inlined
def hold_within(numbers: Floats, j: int, low: float, high: float) -> None:
    """Give a coefficient the polyline of d·x² from `low` to `high`."""
    numbers[X, j] = min(max(numbers[X, j], low), high)
    for side in range(2):
        near, far = (-high, -low) if side else (low, high)
        numbers[LEVEL + side, j] = math.inf if far <= 0.0 else -math.inf if near > 0.0 else 0.0
        numbers[KNEE + side, j], numbers[END + side, j] = max(near, 0.0), far


@inlined
def charge_within(numbers: Floats, j: int, low: float, high: float, price: float) -> None:
    """That of the least d·x²/z + price·z, over z from 0 to 1 with x from z·low to z·high."""
    d = numbers[DIAGONAL, j]
    numbers[X, j] = min(max(numbers[X, j], min(low, 0.0)), max(high, 0.0))
    best = math.sqrt(price / d) if d > 0.0 else math.inf
    for side in range(2):
        near, far = (-high, -low) if side else (low, high)
        knee = min(max(best, near), far)
        if far <= 0.0:
            level = math.inf
        elif knee == math.inf:
            level = 0.0
        else:
            level = d * knee if knee == best else 0.5 * (d * knee + price / knee)
        numbers[LEVEL + side, j], numbers[KNEE + side, j], numbers[END + side, j] = level, knee, far


@hot_subroutine
def solve_system(system: System) -> None:
    """Find the optimum from the present x, and leave c − Gx in the row GRADIENT."""
    _, _, numbers, lists, _ = system
    size = numbers.shape[1]
    if lists[COUNTS, _N_UPDATES] > _UPDATES:
        _forget(system)
    for attempt in range(5):
        if attempt == 2:
            _forget(system)
        for j in range(size):
            _locate(system, j)
        tolerance, worst = 1e-13 * find_gradient(system), 0.0
        for j in range(size):
            sign = 1.0 if j < system.n_columns else -1.0
            y = numbers[_Y, j] + numbers[_SLOPE, j] * numbers[X, j]
            if lists[PLACE, j] < 0:
                y = min(max(sign * numbers[GRADIENT, j], numbers[_LOWER, j]), numbers[_UPPER, j])
                numbers[_Y, j] = y
            numbers[_RESIDUAL, j] = numbers[GRADIENT, j] - sign * y
            worst = max(worst, abs(numbers[_RESIDUAL, j]))
        lists[COUNTS, WORK] += 6 * size
        if worst <= tolerance * (100.0 if attempt else 1.0) or attempt == 4:
            return
        _follow_path(system)


@hot_subroutine
def find_gradient(system: System) -> float:
    """Returns ‖x‖₁."""
    matrix, _, numbers, lists, _ = system
    count, total = ZERO, 0.0
    for j in range(numbers.shape[1]):
        numbers[GRADIENT, j] = numbers[RIGHT, j]
        if numbers[X, j] != 0.0:
            lists[_LISTED, count], numbers[_SCRATCH, count] = j, -numbers[X, j]
            count, total = count + 1, total + abs(numbers[X, j])
    _add_rows(matrix, lists[_LISTED], numbers[_SCRATCH], count, numbers[GRADIENT], len(matrix))
    lists[COUNTS, WORK] += count * (2 + len(matrix) // 12)
    return total


@hot_subroutine
def apply_inverse(system: System, vector: Floats) -> None:
    """Write the inverse times the active entries of a vector into the row STEP, by place."""
    _, inverse, numbers, lists, _ = system
    count = lists[COUNTS, _N_ACTIVE]
    for place in range(count):
        numbers[_SCRATCH, place], numbers[STEP, place] = vector[lists[_ACTIVE, place]], 0.0
    _add_rows(inverse, lists[_RANGE], numbers[_SCRATCH], count, numbers[STEP], count)


@kernel(System, "f8[::1], f8[::1], f8")
def solve_within(system: System, low: Floats, high: Floats, damping: float) -> None:
    """Minimise within these ranges, for an M that has `damping` added to its diagonal.

    That and the compliance are centred on the last x, again and again, which takes them out.
    """
    numbers, q, size = system.numbers, system.n_columns, len(system.matrix)
    right, last = numbers[RIGHT].copy(), np.empty(size)
    for j in range(q):
        hold_within(numbers, j, low[j], high[j])
    for _ in range(12):
        for j in range(size):
            last[j] = numbers[X, j]
            numbers[RIGHT, j] = right[j] + (damping if j < q else -COMPLIANCE) * last[j]
        solve_system(system)
        moved = False
        for j in range(size):
            moved |= numbers[X, j] != last[j]
        if not moved:
            break
    for j in range(size):
        numbers[RIGHT, j] = right[j]


@hot_subroutine
def _follow_path(system: System) -> None:
    matrix, _, numbers, lists, q = system
    size, residual, moves = len(matrix), numbers[_RESIDUAL], numbers[_MOVE]
    for _ in range(50 + 10 * size):
        apply_inverse(system, residual)
        count, steps = lists[COUNTS, _N_ACTIVE], numbers[STEP]
        for j in range(size):
            moves[j] = -residual[j]
        _add_rows(matrix, lists[_ACTIVE], steps, count, moves, size)
        for j in range(q):
            moves[j] = -moves[j]
        for place in range(count):
            moves[lists[_ACTIVE, place]] = steps[place]
        share, first = 1.0, ZERO - 1
        for j in range(size):
            now = numbers[_Y if lists[PLACE, j] < 0 else X, j]
            later = now + share * moves[j]
            if later > numbers[_UPPER, j] or later < numbers[_LOWER, j]:
                end = numbers[_UPPER if later > numbers[_UPPER, j] else _LOWER, j]
                if abs(later - end) > 1e-15 * abs(end) and (later - end) * moves[j] > 0.0:
                    share, first = max((end - now) / moves[j], 0.0), j
        for j in range(size):
            row = _Y if lists[PLACE, j] < 0 else X
            moved = numbers[row, j] + share * moves[j]
            numbers[row, j] = min(max(moved, numbers[_LOWER, j]), numbers[_UPPER, j])
            residual[j] *= 1.0 - share
        lists[COUNTS, WORK] += 3 * size + count * (4 + (size + count) // 12)
        if first < 0:
            return
        way = 1 if moves[first] > 0.0 else -1
        if lists[PLACE, first] >= 0:
            numbers[X, first] = numbers[_UPPER if way > 0 else _LOWER, first]
        _enter(system, first, lists[SEGMENT, first] + way, way)


@inlined
def _locate(system: System, j: int) -> None:
    """Put a variable on the segment that holds its x."""
    numbers = system.numbers
    side, size = (1 if numbers[X, j] < 0.0 else 0), abs(numbers[X, j])
    knee, way = numbers[KNEE + side, j], 1 - 2 * side
    segment = 0 if size == 0.0 else 1 if size < knee else 2 if size == knee else 3
    _enter(system, j, way * (segment + (segment == 3 and size >= numbers[END + side, j])), way)


@inlined
def _enter(system: System, j: int, segment: int, way: int) -> None:
    """Move a variable to the start of this segment, or of the next one that has a length."""
    _, _, numbers, lists, _ = system
    d = numbers[DIAGONAL, j]
    while True:
        side, kind = (1 if segment < 0 else 0), abs(segment)
        level, knee, end = numbers[LEVEL + side, j], numbers[KNEE + side, j], numbers[END + side, j]
        if kind == 0:
            lower, upper = -numbers[LEVEL + 1, j], level
        elif kind == 1:
            lower, upper = 0.0, knee
        elif kind == 2:
            lower, upper = level, d * knee if knee < end else math.inf
        elif kind == 3:
            lower, upper = knee, end
        else:
            lower, upper = d * end, math.inf
        if lower < upper or kind >= 4:
            break
        segment += way
    if side:
        lower, upper, level = -upper, -lower, -level
    lists[SEGMENT, j], numbers[_LOWER, j], numbers[_UPPER, j] = segment, lower, upper
    if kind % 2 == 0:
        numbers[_Y, j] = lower if way > 0 else upper
        if lists[PLACE, j] >= 0:
            _deactivate(system, j)
        return
    slope, numbers[_Y, j] = (0.0, level) if kind == 1 else (d, 0.0)
    if lists[PLACE, j] < 0:
        _activate(system, j, slope)
    elif slope != numbers[_SLOPE, j]:
        change, place = slope - numbers[_SLOPE, j], lists[PLACE, j]
        _update_by_row(system, place, -change / (1.0 + change * system.inverse[place, place]))
    numbers[_SLOPE, j] = slope


@hot_subroutine
def _activate(system: System, j: int, slope: float) -> None:
    matrix, inverse, numbers, lists, q = system
    apply_inverse(system, matrix[j])
    count, border = lists[COUNTS, _N_ACTIVE], numbers[STEP]
    pivot = matrix[j, j] + slope
    for place in range(count):
        pivot -= border[place] * matrix[j, lists[_ACTIVE, place]]
    for _ in range(2 if abs(pivot) < _SMALL_PIVOT else 0):
        pivot = _refine_border(system, j) + slope
    pivot = max(pivot, _LEAST_PIVOT) if j < q else min(pivot, -COMPLIANCE)
    _update(system, border, 1.0 / pivot)
    for place in range(count):
        inverse[count, place] = inverse[place, count] = -border[place] / pivot
    inverse[count, count], lists[_ACTIVE, count], lists[PLACE, j] = 1.0 / pivot, j, count
    lists[COUNTS, _N_ACTIVE] += 1


@hot_subroutine
def _refine_border(system: System, j: int) -> float:
    """Returns the pivot. After one small pivot, the inverse's errors would swamp the next."""
    matrix, inverse, numbers, lists, _ = system
    count, border, pivot = lists[COUNTS, _N_ACTIVE], numbers[STEP], matrix[j, j]
    for place in range(count):
        own = lists[_ACTIVE, place]
        residual = matrix[j, own] - numbers[_SLOPE, own] * border[place]
        for other in range(count):
            residual -= matrix[own, lists[_ACTIVE, other]] * border[other]
        numbers[_SCRATCH, place] = residual
        pivot -= border[place] * (matrix[j, own] + residual)
    _add_rows(inverse, lists[_RANGE], numbers[_SCRATCH], count, border, count)
    lists[COUNTS, WORK] += count * count
    return pivot


@hot_subroutine
def _deactivate(system: System, j: int) -> None:
    _, inverse, numbers, lists, _ = system
    place, last = lists[PLACE, j], lists[COUNTS, _N_ACTIVE] - 1
    if not abs(inverse[place, place]) > _PINNED:  # too few digits are left to divide by
        lists[PLACE, j], lists[COUNTS, _N_ACTIVE] = -1, 0
        for other in range(len(inverse)):
            if lists[PLACE, other] >= 0:
                _activate(system, other, numbers[_SLOPE, other])
        return
    _update_by_row(system, place, -1.0 / inverse[place, place])
    corner, moved = inverse[last, last], lists[_ACTIVE, last]
    for other in range(last):
        inverse[place, other] = inverse[other, place] = inverse[last, other]
    inverse[place, place], lists[_ACTIVE, place], lists[PLACE, moved] = corner, moved, place
    lists[PLACE, j], lists[COUNTS, _N_ACTIVE] = -1, last


@hot_subroutine
def _update_by_row(system: System, place: int, weight: float) -> None:
    row = system.numbers[_SCRATCH]
    for other in range(system.lists[COUNTS, _N_ACTIVE]):
        row[other] = system.inverse[place, other]
    _update(system, row, weight)


@hot_subroutine
def _update(system: System, vector: Floats, weight: float) -> None:
    """Add weight · vvᵀ to the inverse."""
    counts = system.lists[COUNTS]
    count = counts[_N_ACTIVE]
    for place in range(count):
        row, factor = system.inverse[place], weight * vector[place]
        for other in range(count):
            row[other] += factor * vector[other]
    counts[_N_UPDATES] += 1
    counts[WORK] += count * (4 + count // 8)


@hot_subroutine
def _forget(system: System) -> None:
    """Empty the inverse, whose errors have grown. Locating the variables fills it again."""
    for j in range(len(system.matrix)):
        system.lists[PLACE, j] = -1
    system.lists[COUNTS, _N_ACTIVE] = system.lists[COUNTS, _N_UPDATES] = 0


@hot_subroutine
def _add_rows(
    matrix: Floats, rows: Indices, weights: Floats, count: int, total: Floats, size: int
) -> None:
    for i in range(0, count - 3, 4):
        a, b, c, d = matrix[rows[i]], matrix[rows[i + 1]], matrix[rows[i + 2]], matrix[rows[i + 3]]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(size):
            total[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    for i in range(count - count % 4, count):
        a, wa = matrix[rows[i]], weights[i]
        for j in range(size):
            total[j] += wa * a[j]
