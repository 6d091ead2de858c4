"""H = XᵀWX with the ridge, as an upper triangle.

Any W gives true dual points, so long as H is of that same W. So under a rowwise loss W follows the
variances loosely, and only the rows whose variance has moved far are worked in again.
"""

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.passes import CODED_PASS, code_at, list_columns
from exactsubset.likelihood.records import (
    ADDRESSES,
    BLOCK_ROWS,
    DUAL,
    HELD,
    KEPT,
    PLACES,
    RESIDUAL,
    ROWS,
    SPREAD,
    Data,
    Point,
    Work,
    spend,
)
from exactsubset.losses.canonical import RISK_SETS, SOFTMAX
from exactsubset.losses.compiled import risk_sets, softmax
from exactsubset.losses.compiled.form import WEIGHT
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined, kernel
from exactsubset.numerics.simd import (
    ALL_LANES,
    LANES,
    choose_below,
    count_bits,
    lane_sum,
    load,
    lowest_bit,
    not_below,
    splat,
    store,
)

_SLIGHT = 0.2  # of the mean variance, a rise that a loose H can do without
_LOOSE = 1.1  # a ratio
_MOST_GATHERED = 0.5  # of the rows, past which a pass over all is as quick


@hot_subroutine
def _add_products(
    work: Work, source: Floats, stride: int, count: int, first: int, end: int, weights: Floats,
    target: Floats,
) -> None:  # fmt: skip
    """Add Σ weight·xᵀx over these rows to the upper triangle, by the columns' PLACES.

    The columns of the source are `stride` apart, or with 0, at their ADDRESSES.
    """
    places, scaled, room = work.places, work.block[-4:], work.block.shape[1]
    for top in range(0, count, 4):
        for j in range(4):
            at = min(top + j, count - 1) * stride if stride else places[ADDRESSES, top + j]
            for i in range(first, end, LANES):
                store(scaled, j * room + i - first, load(weights, i) * load(source, at + i))
        for left in range(top, count, 2):
            a = left * stride if stride else places[ADDRESSES, left]
            b = min(left + 1, count - 1) * stride if stride else places[ADDRESSES, left + 1]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
            for i in range(0, end - first, LANES):
                x, z = load(source, a + first + i), load(source, b + first + i)
                w0, w1 = load(scaled, i), load(scaled, room + i)
                w2, w3 = load(scaled, 2 * room + i), load(scaled, 3 * room + i)
                a0, a1, a2, a3 = a0 + w0 * x, a1 + w1 * x, a2 + w2 * x, a3 + w3 * x
                b0, b1, b2, b3 = b0 + w0 * z, b1 + w1 * z, b2 + w2 * z, b3 + w3 * z
            totals = (
                lane_sum(a0), lane_sum(b0), lane_sum(a1), lane_sum(b1),
                lane_sum(a2), lane_sum(b2), lane_sum(a3), lane_sum(b3),
            )  # fmt: skip
            for j in range(8):
                row, column = top + j // 2, left + j % 2
                if row <= column < count:
                    target[places[PLACES, row], places[PLACES, column]] += totals[j]
    spend(work, (count + 4.0) ** 2 * 0.3 * (end - first + 60.0) / work.long.shape[1])


@hot_subroutine
def _add_all_rows(data: Data, work: Work, count: int, weights: Floats, target: Floats) -> None:
    for start in range(0, data.form.height, BLOCK_ROWS):
        end = min(start + BLOCK_ROWS, data.form.height)
        _add_products(work, data.columns, ZERO, count, start, end, weights, target)


@hot_subroutine
def _add_some_rows(data: Data, work: Work, count: int, weights: Floats, target: Floats) -> None:
    """Those with a weight, gathered into blocks."""
    places, block, height, size = work.places, work.block, data.form.height, ZERO
    columns, gathered, zero = data.columns, block[-5], splat(0.0)
    for start in range(0, height, LANES):
        bits = ALL_LANES - (
            not_below(load(weights, start), zero) & not_below(zero, load(weights, start))
        )
        while bits:
            i, bits = start + lowest_bit(bits), bits & (bits - 1)
            places[ROWS, size], gathered[size], size = i, weights[i], size + 1
        if size > BLOCK_ROWS - LANES or (size and start + LANES == height):
            while size % LANES:
                places[ROWS, size], gathered[size], size = 0, 0.0, size + 1
            for j in range(count):
                source, copy = columns[places[ADDRESSES, j] // height], block[j]
                for i in range(size):
                    copy[i] = source[places[ROWS, i] & 0x7FFFFFFFFFFFFFFF]  # not from the end
            _add_products(work, block, block.shape[1], count, ZERO, size, gathered, target)
            spend(work, 8.0 * count * size / height)
            size = ZERO


@hot_subroutine
def _add_coded(
    data: Data, work: Work, live: Indices, count: int, categories: int, weights: Floats,
    hessian: Floats,
) -> None:  # fmt: skip
    """The entries of H that involve a category's dummies: one step a row, whatever its levels."""
    addresses, places, sums, place_of = (
        data.addresses,
        work.places,
        work.by_code[0],
        work.by_code[1],
    )
    for code in range(len(place_of)):
        place_of[code] = -1.0
    for j in range(len(live)):
        if addresses[live[j]] < 0:
            place_of[code_at(addresses[live[j]])] = j
    for category in range(len(data.codes)):
        codes, values = data.codes[category], data.values[category]
        for other in range(category + 1 if categories >> category & 1 else 0):
            other_codes, other_values = data.codes[other], data.values[other]
            for i in range(len(codes) * (categories >> other & 1)):
                a, b = int(place_of[codes[i]]), int(place_of[other_codes[i]])
                if weights[i] and min(a, b) >= 0:
                    hessian[min(a, b), max(a, b)] += weights[i] * values[i] * other_values[i]
        for j in range(count * (categories >> category & 1)):
            column, place = data.columns[places[ADDRESSES, j] // len(codes)], places[PLACES, j]
            for code in range(len(sums)):
                sums[code] = 0.0
            for i in range(len(codes)):
                sums[codes[i]] += weights[i] * values[i] * column[i]
            for code in range(len(sums)):
                own = int(place_of[code])
                if own >= 0:
                    hessian[min(own, place), max(own, place)] += sums[code]
            spend(work, CODED_PASS)


@inlined
def _clear(matrix: Floats, count: int) -> None:
    for j in range(count):
        for start in range(j & -LANES, count, LANES):
            store(matrix, j * matrix.shape[1] + start, splat(0.0))


@hot_subroutine
def _follow_rows(
    data: Data, work: Work, live: Indices, point: Point, ratio: float, slight: float
) -> bool:
    """Returns whether H was formed afresh."""
    weight, held, wanted = data.form.rows[WEIGHT], point.rows[HELD], work.long[SPREAD]
    changes, height, moved, active, zero = work.long[RESIDUAL], data.form.height, 0, 0, splat(0.0)
    for i in range(0, height, LANES):
        old, new = load(held, i), load(wanted, i)
        rise = choose_below(splat(ratio) * old + splat(slight), new, new, old)
        now = choose_below(splat(ratio) * new, old, new, rise)
        moved += count_bits(ALL_LANES - (not_below(now, old) & not_below(old, now)))
        active += count_bits(ALL_LANES - not_below(zero, new))
        store(held, i, now)
        store(changes, i, load(weight, i) * (now - old))
    afresh = ratio == 1.0 or moved >= min(active, _MOST_GATHERED * height)
    if afresh:
        _clear(point.hessian, len(live))
        for i in range(0, height, LANES):
            store(held, i, load(wanted, i))
            store(changes, i, load(weight, i) * load(wanted, i))
    elif not moved:
        return False
    count, categories = list_columns(data, work, live, work.short[KEPT], ZERO)
    if afresh and active > _MOST_GATHERED * height:
        _add_all_rows(data, work, count, changes, point.hessian)
    else:
        _add_some_rows(data, work, count, changes, point.hessian)
    if categories:
        _add_coded(data, work, live, count, categories, changes, point.hessian)
    return afresh


@hot_subroutine
def _form_by_classes(data: Data, work: Work, live: Indices, point: Point) -> None:
    """A block of H for each pair of classes, by way of the factor's room."""
    hessian, block, weights, step = (
        point.hessian,
        point.factor,
        work.long[RESIDUAL],
        data.n_predictors,
    )
    count = list_columns(data, work, live, work.short[KEPT], ZERO)[0]
    for j in range(count):
        work.places[PLACES, j] = j
    for first in range(step):
        for second in range(first, step):
            softmax.weigh_pair(data.form, point.rows[HELD], first, second, weights)
            _clear(block, count)
            _add_all_rows(data, work, count, weights, block)
            for a in range(count):
                for b in range(a, count):
                    hessian[a * step + second, b * step + first] = block[a, b]
                    hessian[a * step + first, b * step + second] = block[a, b]


@hot_subroutine
def _form_by_risk_sets(data: Data, work: Work, live: Indices, point: Point) -> None:
    """The second moments of the columns over the risk sets, less the squares of their means."""
    form, held, weights, others = data.form, point.rows[HELD], work.long[RESIDUAL], work.long[DUAL]
    count, block = list_columns(data, work, live, work.short[KEPT], ZERO)[0], work.block
    n_sums, rows = (
        risk_sets.weigh_rows(form, held, work.sums, others, weights),
        work.places[ADDRESSES],
    )
    _clear(point.hessian, count)
    _add_all_rows(data, work, count, weights, point.hessian)
    columns, height = data.columns, form.height
    for j in range(0, count, 4):
        four = (
            columns[rows[j] // height], columns[rows[j + 1] // height],
            columns[rows[j + 2] // height], columns[rows[j + 3] // height],
        )  # fmt: skip
        sums = block[j], block[j + 1], block[j + 2], block[j + 3]
        risk_sets.running_sums(form, held, work.sums, weights, four, sums)
    spend(work, 60.0 + 6.0 * count)
    for start in range(0, n_sums, BLOCK_ROWS):
        end = min(start + BLOCK_ROWS, n_sums + -n_sums % LANES)
        _add_products(work, block, block.shape[1], count, start, end, others, point.hessian)


@kernel(Data, Work, "i8[::1]", Point, "f8", allocates=False)
def curve(data: Data, work: Work, live: Indices, point: Point, ratio: float) -> float:
    """Bring H within this ratio of the work's spread; with 1, afresh. All must be KEPT.

    Returns about what H has on its diagonal.
    """
    form, spread, held, total = data.form, work.long[SPREAD], point.rows[HELD], splat(0.0)
    for i in range(0, form.height, LANES):
        total = total + load(form.rows, WEIGHT * len(spread) + i) * load(spread, i)
    size = lane_sum(total)
    spend(work, 8.0)
    if form.kind < SOFTMAX:
        slight = _SLIGHT * size / form.total_weight if ratio > _LOOSE else 0.0
        if not _follow_rows(data, work, live, point, ratio, slight):
            return size
    else:
        for i in range(0, len(spread), LANES):
            store(held, i, load(spread, i))
        if form.kind == RISK_SETS:
            _form_by_risk_sets(data, work, live, point)
        else:
            _form_by_classes(data, work, live, point)
    for j in range(len(live)):
        point.hessian[j, j] += data.ridge[live[j]]
    return size
