"""What is proved and what is not, in sentences that say no more than the result does."""

from collections.abc import Sequence
from dataclasses import dataclass

from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.text import counted, listed, number, number_down, number_up, percent_up
from exactsubset.result import Status

# "Proved best" is kept for this gap, however loose a gap was asked for.
PROVED_GAP = 1e-6

_ENDINGS = {
    Status.OPTIMAL: "within the --gap asked for",
    Status.TIME_LIMIT: "stopped by --time-limit",
    Status.NODE_LIMIT: "stopped by --node-limit",
    Status.INTERRUPTED: "interrupted",
    Status.NUMERICAL_LIMIT: "rounding error allows no closer bound",
}


@dataclass(frozen=True)
class Claim:
    text: str
    proved: bool

    @property
    def style(self) -> str:
        return "bold green" if self.proved else "bold yellow"


def measure(ridge: float, family: str = "gaussian") -> str:
    """The name of twice the solver's objective, which is what gaps and bounds refer to."""
    return "penalised " * bool(ridge) + ("RSS" if family == "gaussian" else "deviance")


def is_proved(gap: float, asked: float = PROVED_GAP) -> bool:
    return gap <= min(asked, PROVED_GAP)


def _conditions(included: Sequence[str], ruled: bool) -> str:
    clauses = [f"includes {listed(included, 8)}"] * bool(included) + ["meets the rules"] * ruled
    return f" that {' and '.join(clauses)}" if clauses else ""


def subset_claim(
    k: int,
    gap: float,
    lower_bound: float,
    *,
    ridge: float = 0.0,
    family: str = "gaussian",
    included: Sequence[str] = (),
    ruled: bool = False,
    status: Status | None = None,
    asked: float = PROVED_GAP,
    slack: float = 0.0,
) -> Claim:
    """Proved best, or at most so many percent from the best."""
    rivals = f"no subset of at most {counted(k, 'column')}"
    rivals += _conditions(included, ruled)
    if is_proved(gap, asked):
        tolerance = percent_up(PROVED_GAP) if gap else "rounding error"
        if slack:
            tolerance += f", which here is {number_up(2 * slack, 2)}"
        text = f"Proved best: {rivals} has a lower {measure(ridge, family)}, to within {tolerance}."
        return Claim(text, True)
    ending = "" if status is None else f" ({_ENDINGS[status]})"
    reason = f"{rivals} brings the {measure(ridge, family)} below {number_down(2 * lower_bound)}"
    if lower_bound <= 0:
        reason = "nothing is proved about this subset, as the lower bound is still 0"
    return Claim(f"At most {percent_up(gap)} from the best{ending}: {reason}.", False)


def criterion_claim(
    criterion: str,
    size: int,
    score: float,
    bound: float,
    *,
    proved: bool,
    most: int | None = None,
    included: Sequence[str] = (),
    ruled: bool = False,
    status: Status | None = None,
) -> Claim:
    """The best of all subsets, or at most so many of the criterion's points from it."""
    name = CRITERIA[criterion]
    rivals = "any size" if most is None else f"at most {counted(most, 'column')}"
    rivals += _conditions(included, ruled)
    chose = f"{name[0].upper()}{name[1:]} chose size {size}"
    if proved:
        reason = f"no other subset of {rivals} has a better {name}"
        return Claim(f"{chose}, and that choice is proved: {reason}.", True)
    ending = "" if status is None else f" ({_ENDINGS[status]})"
    limit = (
        f"above {number_up(bound, 7)}" if criterion == "adjr2" else f"below {number_down(bound, 7)}"
    )
    points = number_up(abs(score - bound), 3) + ("" if criterion == "adjr2" else " points")
    reason = (
        f"its {name} of {number(score, 7)} is at most {points} from the best, "
        f"as no subset of {rivals} has one {limit}"
    )
    return Claim(f"{chose}, but that choice is not proved{ending}: {reason}.", False)
