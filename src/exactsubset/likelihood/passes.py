"""The passes over the columns, of which every fit and bound is made."""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.records import (
    ADDRESSES,
    FACTORS,
    KEPT,
    LENIENT,
    PLACES,
    Data,
    Work,
    spend,
)
from exactsubset.losses.compiled.form import ROUNDOFF
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined, kernel
from exactsubset.numerics.simd import LANES, lane_sum, load, magnitude, splat, store

# A dual point counts as orthogonal to a column if moving the column by this share of its length
# would make it so. Huge cells do not add to that length.
FURTHEST_MOVE = 5e-13
# A bound also allows for what is left of the products, at coefficients up to this size.
_USUAL_COEFFICIENT = 8.0
CODED_PASS = 12.0  # the work of a pass over a category, in passes over a column


@inlined
def code_at(address: int) -> int:
    return (-1 - address) >> 6


@hot_subroutine
def list_columns(
    data: Data, work: Work, live: Indices, factors: Floats, predictor: int
) -> tuple[int, int]:
    """List a predictor's columns that have a factor, but for the coded ones.

    Returns how many there are, and a bit for each category of the others. The list runs on to a
    multiple of 4 with factors of 0.
    """
    addresses, places, short = data.addresses, work.places, work.short
    count, categories = ZERO, ZERO
    for j in range(predictor, len(live), data.n_predictors):
        address, factor = addresses[live[j]], factors[j]
        places[ADDRESSES, count], places[PLACES, count], short[FACTORS, count] = address, j, factor
        count += (address >= 0) & (factor != 0.0)
        categories |= (address < 0 and factor != 0.0) << ((-1 - address) & 63)
    for j in range(count, count + -count % 4):
        places[ADDRESSES, j], places[PLACES, j] = places[ADDRESSES, j - 1], places[PLACES, j - 1]
        short[FACTORS, j] = 0.0
    return count, categories


@kernel(Data, Work, "i8[::1], f8[::1], f8[::1]", allocates=False)
def combine(data: Data, work: Work, live: Indices, coef: Floats, image: Floats) -> None:
    """Write X·coef."""
    columns, height, places, short = data.columns, data.form.height, work.places, work.short
    for predictor in range(data.n_predictors):
        count, categories = list_columns(data, work, live, coef, predictor)
        part = image[predictor * height :]
        for i in range(0, height, LANES):
            store(part, i, splat(0.0))
        for j in range(0, count, 4):
            a, b = places[ADDRESSES, j], places[ADDRESSES, j + 1]
            c, d = places[ADDRESSES, j + 2], places[ADDRESSES, j + 3]
            fa, fb = splat(short[FACTORS, j]), splat(short[FACTORS, j + 1])
            fc, fd = splat(short[FACTORS, j + 2]), splat(short[FACTORS, j + 3])
            for i in range(0, height, LANES):
                total = load(part, i) + fa * load(columns, a + i) + fb * load(columns, b + i)
                store(part, i, total + fc * load(columns, c + i) + fd * load(columns, d + i))
        spend(work, count * height / len(image))
        if categories:
            _combine_coded(data, work, live, coef, categories, part)


@hot_subroutine
def _combine_coded(
    data: Data, work: Work, live: Indices, coef: Floats, categories: int, image: Floats
) -> None:
    addresses, by_code = data.addresses, work.by_code[0]
    for code in range(len(by_code)):
        by_code[code] = 0.0
    for j in range(len(live)):
        if addresses[live[j]] < 0:
            by_code[code_at(addresses[live[j]])] = coef[j]
    for category in range(len(data.codes)):
        codes, values = data.codes[category], data.values[category]
        for i in range(len(codes) * (categories >> category & 1)):
            image[i] += values[i] * by_code[codes[i]]
        spend(work, CODED_PASS * (categories >> category & 1))


@kernel(Data, Work, "i8[::1], f8[::1], f8[::1]", allocates=False)
def correlate(data: Data, work: Work, live: Indices, vector: Floats, products: Floats) -> None:
    """Write Xᵀ·vector for the parameters that are KEPT, and 0 for the others."""
    columns, height, places, kept = data.columns, data.form.height, work.places, work.short[KEPT]
    for j in range(len(live)):
        products[j] = 0.0
    for predictor in range(data.n_predictors):
        count, categories = list_columns(data, work, live, kept, predictor)
        part = vector[predictor * height :]
        for j in range(0, count, 4):
            a, b = places[ADDRESSES, j], places[ADDRESSES, j + 1]
            c, d = places[ADDRESSES, j + 2], places[ADDRESSES, j + 3]
            sa, sb, sc, sd = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(0, height, LANES):
                value = load(part, i)
                sa, sb = sa + value * load(columns, a + i), sb + value * load(columns, b + i)
                sc, sd = sc + value * load(columns, c + i), sd + value * load(columns, d + i)
            products[places[PLACES, j]], products[places[PLACES, j + 1]] = (
                lane_sum(sa),
                lane_sum(sb),
            )
            products[places[PLACES, j + 2]] = lane_sum(sc)
            products[places[PLACES, j + 3]] = lane_sum(sd)
        spend(work, count * height / len(vector))
        if categories:
            _correlate_coded(data, work, live, categories, part, products)


@hot_subroutine
def _correlate_coded(
    data: Data, work: Work, live: Indices, categories: int, vector: Floats, products: Floats
) -> None:
    addresses, by_code, kept = data.addresses, work.by_code[0], work.short[KEPT]
    for code in range(len(by_code)):
        by_code[code] = 0.0
    for category in range(len(data.codes)):
        codes, values = data.codes[category], data.values[category]
        for i in range(len(codes) * (categories >> category & 1)):
            by_code[codes[i]] += values[i] * vector[i]
        spend(work, CODED_PASS * (categories >> category & 1))
    for j in range(len(live)):
        if addresses[live[j]] < 0:
            products[j] = kept[j] * by_code[code_at(addresses[live[j]])]


@kernel(Data, "i8[::1], f8[::1], f8[::1], f8[::1], f8", allocates=False)
def deduction(
    data: Data, live: Indices, kept: Floats, products: Floats, residuals: Floats,
    residual_length: float,
) -> float:  # fmt: skip
    """What the products g of the kept columns with the residuals take off E(u), perhaps ∞."""
    height, ridge, huge, total = data.form.height, data.ridge, data.huge, 0.0
    reach, summing = math.sqrt(height) * residual_length, (height / LANES + 16) * ROUNDOFF
    for j in range(len(live)):
        at, size, allowed, error = live[j], abs(products[j]), FURTHEST_MOVE * reach, 0.0
        if kept[j] and huge[at]:
            sums, start, part = splat(0.0), data.addresses[at], j % data.n_predictors * height
            for i in range(0, height, LANES):
                sums = sums + magnitude(load(data.columns, start + i) * load(residuals, part + i))
            error = summing * max(lane_sum(sums) - reach, 0.0)
            if huge[at] == LENIENT:
                allowed = max(allowed, FURTHEST_MOVE * lane_sum(sums)) + error
        taken = math.inf
        if size + error <= allowed:
            taken = _USUAL_COEFFICIENT * min(size, FURTHEST_MOVE * reach)
        if ridge[at] > 0.0:
            most = 0.5 * (size + error + LANES * summing * reach) ** 2 / ridge[at]
            taken = most if most < taken else taken
        total += taken
    return total * (1 + (len(live) + 16) * ROUNDOFF) if total < math.inf else math.inf
