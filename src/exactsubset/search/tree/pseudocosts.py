"""What a search has learnt about its bounds, by counting. It decides only speed."""

import math
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats

PWG, KEPT_DCL = range(2)  # the bounds with a fixed d: ρ, or that of an ancestor's DCL

_N_GAINS = 80
_POWERS = np.arange(1 - _N_GAINS, 1) / 2
_GAINS = 2.0**_POWERS  # the bins of a histogram
_LEAST_GAIN = float(_GAINS[0])
_PARENTS, _COUNT = _N_GAINS, _N_GAINS + 1  # after the bins: the parents' weight, and the children
_DECAYS = np.exp(-_GAINS / _GAINS[:, None])
_LEAST_GAINS, _PATIENCE = 24, 400
_DISCOUNT = 0.85  # fixing and the RSS search end most subtrees sooner than the model says
_TRUSTED_DIVES = 4.0  # credited with a true forecast before any is made
_LEAST_WORK_RATIO = 2.0
_SHARED_CREDIT = 4.0
_BENEFIT_OF_DOUBT = 4.0  # prunes credited to DCL before it is tried


def note_gain(gains: Floats, gain: float, gap: float, n_children: int) -> None:
    """What one of a node's children gained, where the node had this gap.

    Gains shrink with the gap, and the nodes to be judged are those with wide ones.
    """
    if gain >= gap:  # the solver stops at the cutoff, so the true gain is larger
        gain *= 2.0
    place = _N_GAINS - 0.5 + 2.0 * math.log2(min(gain, 1.0)) if gain > _LEAST_GAIN else 0.0
    weight = min(gap * gap, 1.0) + 1e-100
    gains[int(place)] += weight
    gains[_PARENTS] += weight / n_children
    gains[_COUNT] += 1.0


def growth_of(gains: Floats, ticks: int) -> float | None:
    """A bound needs about e^(growth · gap) leaves to close a gap.

    None until there is evidence. A longer search asks for more, so a bound gets further chances.

    In such a tree e^(−growth · gain) adds up to 1 over a node's children. The model is that of
    Le Bodic and Nemhauser's abstract branching trees.
    """
    if gains[_COUNT] < _LEAST_GAINS + math.sqrt(ticks) / _PATIENCE:
        return None
    sums = _DECAYS @ gains[:_N_GAINS]
    return float(_DISCOUNT / 2 ** np.interp(gains[_PARENTS], sums, _POWERS))


def overrun_of(dives: Floats) -> float:
    """How many times its forecast a dive takes. One that was cut short adds work, and no end."""
    work, ended = dives.tolist()
    return float(max((work + _TRUSTED_DIVES) / (ended + _TRUSTED_DIVES), 1.0))


@dataclass
class Pseudocosts:
    """Counts that add up over tasks."""

    # How far each bound with a fixed d rises from parent to child.
    gains: Floats = field(default_factory=lambda: np.zeros((2, _COUNT + 1)))
    # For each of those bounds: its dives' work over the forecast, added up, and how many ended.
    dives: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    # DCL's trials and prunes, by log₂ of a subtree's work over the cost of a trial.
    dcl_trials: Floats = field(default_factory=lambda: np.zeros(64))
    dcl_prunes: Floats = field(default_factory=lambda: np.zeros(64))
    ticks: int = 0

    def __add__(self, other: "Pseudocosts") -> "Pseudocosts":
        return Pseudocosts(
            self.gains + other.gains,
            self.dives + other.dives,
            self.dcl_trials + other.dcl_trials,
            self.dcl_prunes + other.dcl_prunes,
            self.ticks + other.ticks,
        )

    def dcl_return(self, work_ratio: float) -> float:
        """A trial's expected saving over its cost, at a node worth `work_ratio` trials."""
        bucket = _bucket(work_ratio)
        # Pruning at any work_ratio suggests that a failure here leaves children that can be pruned.
        credit = _BENEFIT_OF_DOUBT + _SHARED_CREDIT * self.dcl_prunes.sum()
        chance = (self.dcl_prunes[bucket] + credit) / (self.dcl_trials[bucket] + credit)
        return float(chance * work_ratio / _LEAST_WORK_RATIO)

    def note_dcl(self, work_ratio: float, pruned: bool) -> None:
        self.dcl_trials[_bucket(work_ratio)] += 1
        self.dcl_prunes[_bucket(work_ratio)] += pruned


def _bucket(work_ratio: float) -> int:
    return int(math.log2(min(max(work_ratio, 1.0), 2.0**63)))
