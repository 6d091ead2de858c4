"""Proposals of dual points within a compiled replay."""

from typing import NamedTuple

from exactsubset.arrays import Floats
from exactsubset.likelihood import levels
from exactsubset.likelihood.levels import Layout, Stack
from exactsubset.likelihood.records import Data, Work
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine
from exactsubset.problem.clauses import FREE, IN


@fields(Data, Work, Layout, Stack)
class Fits(NamedTuple):
    """The state of the fits of one search. The checker writes each node's sides into `layout`."""

    data: Data
    work: Work
    layout: Layout
    stack: Stack


class Proposal(NamedTuple):
    """A view of a dual point. Numba lets a subroutine return one only within a tuple."""

    point: Floats
    level: int  # that it is of


@hot_subroutine
def refresh(fits: Fits, level: int, cutoff: float) -> Proposal:
    """A level for the units that are not out, from one that has more. Later fits start from it."""
    level = levels.refresh(fits.data, fits.work, fits.layout, fits.stack, level, cutoff)[0]
    return Proposal(fits.stack.rows[level], level)


@hot_subroutine
def fit_part(fits: Fits, level: int, with_free: bool, cutoff: float) -> Proposal:
    """A point for the units that are in, and perhaps the free ones, from a level that has more."""
    last_side = ZERO + (FREE if with_free else IN)
    levels.bound_part(fits.data, fits.work, fits.layout, fits.stack, level, last_side, cutoff)
    return Proposal(fits.stack.rows[-2], level)


@hot_subroutine
def fit_extension(fits: Fits, unit: int, cutoff: float) -> Proposal:
    """A point for the units of the last `fit_part` and one more."""
    levels.bound_extension(fits.data, fits.work, fits.layout, fits.stack, unit, cutoff)
    return Proposal(fits.stack.rows[-1], ZERO)
