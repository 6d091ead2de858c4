"""What a search has learnt about its bounds, by counting. It decides only speed."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from exactsubset.problem import Floats

_GAINS = 2.0 ** (np.arange(-79, 1) / 2)  # the bins of a histogram
_LEAST_GAINS = 24
_DISCOUNT = 0.35  # fixing and the RSS search end most subtrees sooner than the model says
_LEAST_STAKE = 2.0
_SHARED_CREDIT = 4.0
_BENEFIT_OF_DOUBT = 4.0  # prunes credited to DCL before it is tried


@dataclass
class Experience:
    """Counts that add up over tasks."""

    # How far the ridge bound rose from parent to child.
    ridge_gains: Floats = field(default_factory=lambda: np.zeros(len(_GAINS)))
    # DCL's trials and prunes, by log₂ of the work at stake over the cost of a trial.
    dcl_trials: Floats = field(default_factory=lambda: np.zeros(64))
    dcl_prunes: Floats = field(default_factory=lambda: np.zeros(64))

    def __add__(self, other: "Experience") -> "Experience":
        return Experience(
            self.ridge_gains + other.ridge_gains,
            self.dcl_trials + other.dcl_trials,
            self.dcl_prunes + other.dcl_prunes,
        )

    def note_ridge_gain(self, gain: float) -> None:
        step = round(2 * math.log2(max(gain, _GAINS[0])))
        self.ridge_gains[min(step, 0) + len(_GAINS) - 1] += 1

    @cached_property
    def ridge_growth(self) -> float | None:
        """PWG needs about e^(growth · gap) leaves to close a gap; None until there is evidence.

        In such a tree the children's mean e^(−growth · gain) is ½. The model is that of Le Bodic
        and Nemhauser's abstract branching trees.
        """
        total = self.ridge_gains.sum()
        if total < _LEAST_GAINS:
            return None
        means = np.exp(-_GAINS / _GAINS[:, None]) @ self.ridge_gains / total
        return float(_DISCOUNT / 2 ** np.interp(0.5, means, np.log2(_GAINS)))

    def dcl_return(self, stake: float) -> float:
        """A trial's expected saving over its cost, where the work of `stake` trials is at stake."""
        bucket = _bucket(stake)
        # Pruning at any stake suggests that a failure here leaves children that can be pruned.
        credit = _BENEFIT_OF_DOUBT + _SHARED_CREDIT * self.dcl_prunes.sum()
        chance = (self.dcl_prunes[bucket] + credit) / (self.dcl_trials[bucket] + credit)
        return float(chance * stake / _LEAST_STAKE)

    def note_dcl(self, stake: float, pruned: bool) -> None:
        self.dcl_trials[_bucket(stake)] += 1
        self.dcl_prunes[_bucket(stake)] += pruned


def _bucket(stake: float) -> int:
    return int(math.log2(min(max(stake, 1.0), 2.0**63)))
