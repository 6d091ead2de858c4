"""How often each group is chosen when the rows are drawn again, with replacement."""

from dataclasses import dataclass, replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.search.settings import Settings
from exactsubset.selection import Rows, Selection
from exactsubset.selection.questions.repeating import Procedure
from exactsubset.selection.sharing import OnDone, share_out


@dataclass(frozen=True, eq=False)
class Stability:
    """`resamples` of those `requested` were fitted, and `unproved` of them were left unproved.

    `frequency`, by group, and `same_model` are shares of the fitted ones.
    """

    resamples: int
    requested: int
    unproved: int
    frequency: Floats
    same_model: float


@dataclass(frozen=True)
class _Study:
    rows: Rows
    procedure: Procedure
    counted: bool  # whether a weight stands for so many rows
    seed: int


def find_stability(
    rows: Rows,
    procedure: Procedure,
    selection: Selection,
    count: int,
    seed: int,
    settings: Settings,
    on_done: OnDone | None = None,
) -> tuple[Stability | None, bool]:
    """None if no resample was finished; and whether the work was interrupted."""
    counted = rows.weights is None or (
        selection.prepared.n == rows.weight_total and not (rows.weights % 1).any()
    )
    study = _Study(rows, procedure, counted, seed)
    done, stop = share_out(_resample, study, count, settings, on_done, at_least=1)
    if not done:
        return None, stop is not None
    chosen = np.zeros(selection.problem.rules.n_units)
    for units, _ in done.values():
        chosen[list(units)] += 1
    stability = Stability(
        resamples=len(done),
        requested=count,
        unproved=sum(not proved for _, proved in done.values()),
        frequency=chosen / len(done),
        same_model=sum(units == selection.units for units, _ in done.values()) / len(done),
    )
    return stability, stop is not None


def _resample(study: _Study, position: int, settings: Settings) -> tuple[tuple[int, ...], bool]:
    rows = study.rows
    copies = _draw(study, np.random.default_rng([study.seed, position]))
    if study.counted:
        drawn = np.flatnonzero(copies)
        rows = replace(rows, weights=copies.astype(np.float64))
    else:
        drawn = np.repeat(np.arange(len(copies)), copies)
    selection = study.procedure.repeat(rows.part(drawn, drawn), settings, drawn)
    return selection.units, selection.proved


def _draw(study: _Study, random: np.random.Generator) -> Indices:
    """The copies of each row. Each class keeps its size, so that none can go missing."""
    rows, family = study.rows, study.procedure.specification.family
    sizes = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    sizes = sizes if study.counted else np.sign(sizes)
    copies = np.zeros(len(sizes), dtype=np.int64)
    for members in [rows.y == 0, rows.y != 0] if family == "binomial" else [sizes > 0]:
        total = sizes[members].sum()
        copies[members] = random.multinomial(int(total), sizes[members] / total)
    return copies
