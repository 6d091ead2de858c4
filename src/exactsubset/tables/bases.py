"""What a basis call such as `ns(x, 3)` means: its options, its learning, and its columns' names."""

import itertools
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics import splines
from exactsubset.numerics.splines import CURVE, MOST_DEGREE, MOST_KNOTS, Basis
from exactsubset.tables.expressions import ENDLESS, NO_VALUE, Expression, spell, spell_number

Call = tuple[Any, ...]


def has_levels(factor: Expression) -> bool:
    """Whether a factor makes categories of a number. The first of them may have no column."""
    return isinstance(factor, tuple) and factor[0] == "cut"


def argument_of(call: Call) -> Expression:
    """What the basis is applied to. Outside the breaks of a `cut`, that has no value."""
    breaks, argument = sorted(_options(call).get("breaks", ())), call[1]
    if len(breaks) > 1 and (breaks[0], breaks[-1]) != (-ENDLESS, ENDLESS):
        ends = [(">=", argument, breaks[0]), ("<=", argument, breaks[-1])]
        tests = [end for end in ends if abs(end[2]) < ENDLESS]
        return ("ifelse", ("&", *tests) if len(tests) > 1 else tests[0], argument, (NO_VALUE,))
    return argument


def fault_in_options(call: Call) -> str | None:
    """What is wrong with a call's options, if anything, worded to follow "but"."""
    options = _options(call)
    degree = options.get("degree", (3.0 if call[0] == "bs" else 1.0,))[0]
    breaks, ends = options.get("breaks", ()), options.get("Boundary.knots", (0.0, 1.0))
    wholes = {"degree": (1, MOST_DEGREE), "df": (degree, MOST_KNOTS)}
    wholes |= {"breaks": (2, MOST_KNOTS)} if len(breaks) == 1 else {}
    for key in options.keys() & wholes:
        (least, most), (value, *others) = wholes[key], options[key]
        if others or value % 1 or not least <= value <= most:
            return f"{key} must be a whole number from {least:g} to {most}"
    if call[0] == "cut" and len(breaks) != 1 and not 2 < len(set(breaks)) == len(breaks):
        return "it needs a number of intervals, or three or more different breaks"
    if len(ends) != 2 or not -ENDLESS < ends[0] < ends[1] < ENDLESS:
        return "Boundary.knots must be two numbers, the lower first"
    if max(map(len, options.values()), default=0) > MOST_KNOTS:
        return f"the limit is {MOST_KNOTS} knots or breaks"
    return None


def learn(call: Call, values: Floats, weights: Floats | None, counts: bool) -> Basis | None:
    """The call's basis for these values of its argument, or None if they are too few for it.

    As in R, a formula's knots ignore the weights, unless they are `counts` of repeated rows.
    """
    function, options = call[0], _options(call)
    if function == CURVE:
        return splines.learn_curve(values, weights)
    first = {key: int(numbers[0]) for key, numbers in options.items()}
    repeats = weights if counts and weights is not None else np.ones(len(values))
    if function == "scale":
        centre = float(np.average(values, weights=repeats)) * first.get("center", 1)
        variance = float(repeats @ np.square(values - centre)) / max(repeats.sum() - 1, 1)
        divisor = variance**0.5 if first.get("scale", 1) else 1.0
        return Basis(function, constants=(centre, divisor)) if divisor else None
    if function == "poly":
        if first.get("raw"):
            return Basis(function, (0.0, 1.0), first.get("degree", 1))
        return splines.learn_polynomials(first.get("degree", 1), values, repeats)
    if function == "cut":
        breaks = sorted(options["breaks"])
        if len(breaks) == 1:
            breaks = np.unique(
                np.linspace(values.min(), values.max(), first["breaks"] + 1)
            ).tolist()
        side = () if first.get("right", 1) else (1.0,)
        return Basis(function, tuple(breaks[1:-1]), constants=side) if breaks[2:] else None
    degree = first.get("degree", 3)
    low, high = options.get("Boundary.knots") or (float(values.min()), float(values.max()))
    inner, inside = options.get("knots", ()), (low <= values) & (values <= high)
    if not inner and "df" in first and inside.any():
        n_inner = first["df"] - (degree if function == "bs" else 1)
        shares = np.linspace(0, 1, n_inner + 2)[1:-1]
        inner = tuple(splines.quantiles(values[inside], repeats[inside], shares).tolist())
    knots = (low, *sorted({knot for knot in inner if low < knot < high}), high)
    return Basis(function, knots, degree) if low < high else None


def column_names(call: Call, basis: Basis, every_level: bool) -> list[str]:
    name = spell(call)
    if not has_levels(call):
        return [f"{name}[{at + 1}]" for at in range(basis.width)] if basis.width > 1 else [name]
    breaks = sorted(_options(call)["breaks"])
    low, high = (breaks[0], breaks[-1]) if len(breaks) > 1 else (-ENDLESS, ENDLESS)
    ends = [spell_number(low), *(f"{knot:.6g}" for knot in basis.knots), spell_number(high)]
    form = "[{},{})" if basis.constants else "({},{}]"
    return [f"{name}={form.format(*pair)}" for pair in itertools.pairwise(ends)][not every_level :]


def _options(call: Call) -> dict[str, tuple[float, ...]]:
    return {one[1]: one[2:] for one in call[2:]}
