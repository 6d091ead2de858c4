"""The study's figures: one for each ρ, with a panel for each p."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exactsubset.arrays import Floats
from exactsubset.experiments.cells import Conditions, RecoveryCell
from exactsubset.experiments.store import shortest
from exactsubset.runtime.files import write_atomically

_PANELS_A_ROW = 3
_NORMAL_QUANTILE = 1.959964  # for 95%


def figure_name(rho_over_sqrt_n: float) -> str:
    return f"recovery-rho-{shortest(rho_over_sqrt_n)}.png"


def write_figures(folder: Path, cells: Sequence[RecoveryCell], common: Conditions) -> None:
    for rho in sorted({cell.rho_over_sqrt_n for cell in cells}):
        figure = _draw([cell for cell in cells if cell.rho_over_sqrt_n == rho], common)
        with write_atomically(folder / figure_name(rho)) as stream:
            figure.savefig(stream, format="png", dpi=100, metadata={"Software": None})


def wilson_interval(rates: Floats, trials: int) -> tuple[Floats, Floats]:
    """Wilson's 95% interval, which unlike rate ± 2 standard errors keeps a width at 0 and 1."""
    weight = _NORMAL_QUANTILE**2 / trials
    half = np.sqrt(weight * rates * (1 - rates) + weight**2 / 4)
    return (rates + weight / 2 - half) / (1 + weight), (rates + weight / 2 + half) / (1 + weight)


def _draw(cells: Sequence[RecoveryCell], common: Conditions) -> Figure:
    sizes = sorted({cell.p for cell in cells})
    across, down = min(len(sizes), _PANELS_A_ROW), math.ceil(len(sizes) / _PANELS_A_ROW)
    figure = Figure(figsize=(max(3.1 * across + 0.4, 7), 2.5 * down + 1.2), layout="constrained")
    for place, p in enumerate(sizes):
        axes = figure.add_subplot(down, across, place + 1)
        _draw_panel(axes, [cell for cell in cells if cell.p == p])
        if place % across == 0:
            axes.set_ylabel("share of trials")
    rho = cells[0].rho_over_sqrt_n
    figure.suptitle(
        f"Recovery of the true support, ρ = {'' if rho == 1 else f'{rho:g}'}√n\n"
        f"coefficients ±{'1/√k' if common.theorem3 else '1'}, noise {common.noise:g}, "
        f"{common.trials:,} trials a point, seed {common.seed}, 95% bands",
        fontsize=11,
    )
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_panel(axes: Axes, cells: Sequence[RecoveryCell]) -> None:
    alphas, trials = [cell.alpha for cell in cells], cells[0].trials

    def curve(name: str, label: str, colour: str, style: str) -> Floats:
        rates = np.array([getattr(cell, name) for cell in cells])
        low, high = wilson_interval(rates, trials)
        if len(cells) > 1:
            axes.fill_between(alphas, low, high, color=colour, alpha=0.18, linewidth=0)
        else:
            axes.vlines(alphas, low, high, color=colour, alpha=0.3, linewidth=6)
        axes.plot(alphas, rates, style, color=colour, markersize=4, linewidth=1.4, label=label)
        return rates

    if cells[0].optimum is not None:
        proved = curve("optimum", "exact optimum", "#333333", "^--")
        undecided = np.array([cell.undecided for cell in cells])
        axes.vlines(
            alphas, proved, proved + undecided, color="#CC79A7", linewidth=3, label="undecided"
        )
    curve("dcl", "DCL", "#0072B2", "o-")
    curve("pwg", "PWG", "#D55E00", "s-")
    axes.set(ylim=(-0.03, 1.03), xlabel="α = n / (k log(p − k))")
    axes.set_title(f"p = {cells[0].p}, k = {cells[0].k}", fontsize=10)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
