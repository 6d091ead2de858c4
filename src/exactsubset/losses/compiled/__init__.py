"""What Newton's method asks of a loss inside kernels, whatever its form.

A point is two long vectors: its state, which gives the residuals, and its spread, which gives the
Hessian. `sums` is scratch space for a partial likelihood.
"""

from exactsubset.arrays import Floats
from exactsubset.losses.canonical import RISK_SETS, SOFTMAX, SQUARE
from exactsubset.losses.compiled import risk_sets, rowwise, softmax
from exactsubset.losses.compiled.form import Form
from exactsubset.numerics.compiling import hot_subroutine, kernel


@kernel(Form, "f8[::1], f8[::1], f8, f8[::1], f8[::1]", allocates=False)
def measure(
    form: Form, eta: Floats, image: Floats, share: float, state: Floats, spread: Floats
) -> float:
    """The loss at offset + eta + share·image. Writes the point there."""
    if form.kind == SOFTMAX:
        return softmax.measure(form, eta, image, share, state, spread)
    if form.kind == RISK_SETS:
        return risk_sets.measure(form, eta, image, share, state, spread)
    return rowwise.measure(form, eta, image, share, state, spread)


@hot_subroutine
def retire(
    form: Form, state: Floats, spread: Floats, moved: Floats, cut: float, each: float, most: float,
    sums: Floats, scratch: Floats,
) -> bool:  # fmt: skip
    """Fit exactly, with no curvature, what could be fitted ever better. Says whether there was any.

    That is done to each part of the loss below `each`, which the `moved` state brings under `cut`
    times itself; but to none if they add up to more than `most`.
    """
    if form.kind == SOFTMAX:
        return softmax.retire(form, state, spread, moved, cut, each, most)
    if form.kind == RISK_SETS:
        return risk_sets.retire(form, spread, moved, cut, each, most, sums, scratch)
    return rowwise.retire(form, state, spread, moved, cut, each, most)


@kernel(Form, "f8[::1], f8[::1], f8[:, ::1], f8[::1]", allocates=False)
def weigh_residuals(
    form: Form, state: Floats, spread: Floats, sums: Floats, residuals: Floats
) -> float:
    """Write weight·(y − mean), and return its length."""
    if form.kind == SOFTMAX:
        return softmax.weigh_residuals(form, state, residuals)
    if form.kind == RISK_SETS:
        return risk_sets.weigh_residuals(form, state, spread, sums, residuals)
    return rowwise.weigh_residuals(form, state, residuals)


@hot_subroutine
def move(form: Form, state: Floats, spread: Floats, image: Floats, moved: Floats) -> bool:
    """Write the state as this change in η moves it to first order. Says whether it is in range."""
    if form.kind == SOFTMAX:
        return softmax.move(form, state, spread, image, moved)
    if form.kind == RISK_SETS:
        return risk_sets.move(form, state, spread, image, moved)
    return rowwise.move(form, state, spread, image, moved)


@hot_subroutine
def clip(form: Form, state: Floats, moved: Floats, share: float) -> bool:
    """Leave the moved state this share of the room that the state had, if the form can."""
    if form.kind == SOFTMAX:
        softmax.clip(form, state, moved, share)
    elif form.kind not in (RISK_SETS, SQUARE):
        rowwise.clip(form, state, moved, share)
    return form.kind not in (RISK_SETS, SQUARE)


@kernel(Form, "f8[::1], f8[::1], f8[:, ::1], f8[::1]", allocates=False)
def dual_value(form: Form, state: Floats, spread: Floats, sums: Floats, scratch: Floats) -> float:
    """E(u), less its rounding error, for a state that is in range."""
    if form.kind == SOFTMAX:
        return softmax.dual_value(form, state)
    if form.kind == RISK_SETS:
        return risk_sets.dual_value(form, state, spread, sums, scratch)
    return rowwise.dual_value(form, state)
