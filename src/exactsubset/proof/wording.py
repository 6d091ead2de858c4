"""What a valid proof shows, in words."""

from typing import TYPE_CHECKING

from exactsubset.proof.criterion import TITLES
from exactsubset.proof.header import Header
from exactsubset.proof.losses import LOSSES

if TYPE_CHECKING:
    from exactsubset.proof.verification import Verification


def describe(header: Header, outcome: "Verification", conventional: bool, singular: bool) -> str:
    scope, criterion = _scope(header), header.criterion
    if criterion is not None:
        variance = f", σ² = {outcome.variance:.8g}" if outcome.variance else ""
        name = f"{TITLES[criterion.name]} (n = {criterion.n:g}{variance})"
        reason = (
            f"Valid: for {scope}, the proof shows only that no subset's {name} is better than "
            f"{outcome.score_bound:.8g}; the subset's is {outcome.score:.8g}."
        )
        if outcome.optimal:
            points = abs((outcome.score or 0.0) - (outcome.score_bound or 0.0))
            reason = f"Valid: for {scope}, no subset has a better {name}, to within {points:.2g}."
    elif outcome.optimal:
        reason = f"Valid: the subset is optimal for {scope}, to within a gap of {outcome.gap:.2g}."
    else:
        reason = (
            f"Valid: for {scope}, the proof shows only a lower bound of {outcome.lower_bound:.8g}; "
            f"the subset's objective is {outcome.objective:.8g}, a gap of {outcome.gap:.2g}."
        )
    if outcome.slack:
        reason += f" That allows an absolute slack of {outcome.slack:.2g} for the data's rounding."
    if header.constraints:
        reason += " Its coefficients meet each constraint to 1e-9 of the size of its terms."
    if singular:
        reason += " Q's eigenvalues within rounding of 0 were taken as 0."
    if conventional:
        reason += " Columns that are dependent to within rounding were taken as exactly dependent."
        return reason
    if not LOSSES[header.family].is_quadratic:
        return (
            f"{reason} Each bound holds once no column is moved by more than 1e-11 of its length."
        )
    return f"{reason} No column was taken as dependent on others."


def _scope(header: Header) -> str:
    settings = ["any size" if header.k is None else f"k = {header.k}"]
    if title := LOSSES[header.family].title:
        settings.insert(0, title)
    if header.quadratic:
        settings.insert(0, "the quadratic of Q and c")
    if header.targets > 1:
        settings.insert(0, f"{header.targets} targets")
    if header.theta:
        settings.append(f"θ held at {header.theta:.8g}")
    if header.intercept is not None:
        settings.append("an intercept")
    for name in ("rho", "penalty", "budget"):
        if (value := getattr(header, name)) or (name == "budget" and value is not None):
            settings.append(f"{name} = {value:g}")
    if header.scaled and header.rho:
        but = " but for those of two values" * (header.scaled == "indicators")
        settings.append(f"columns of unit length{but}")
    if header.costs is not None:
        settings.append("the proof's own costs")
    if header.groups is not None:
        settings.append(f"{len(set(header.groups))} groups")
    for word, columns in (("included", header.include), ("excluded", header.exclude)):
        if columns:
            settings.append(f"{len(columns)} column{'s' * (len(columns) > 1)} {word}")
    signs = sum(map(bool, header.signs or ()))
    counts = ("requires", len(header.requires)), ("at most", len(header.at_most)), ("sign", signs)
    settings += [f'{n} "{name}" rule{"s" * (n > 1)}' for name, n in counts if n]
    if header.bounds:
        settings.append("the proof's own bounds")
    if n := len(header.constraints):
        settings.append(f"{n} linear constraint{'s' * (n > 1)}")
    return ", ".join(settings)
