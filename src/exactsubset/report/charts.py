"""The drawing behind `exactsubset.plots` and the page. Nothing here touches pyplot's state."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike
from scipy.special import ndtri

from exactsubset.arrays import Floats, Indices
from exactsubset.report.text import number, printable

BLUE, PALE, ORANGE, GREY = "#2563a8", "#a9c4e4", "#d9730d", "#6b7280"
MOST_MAP_ROWS = 60
# Without these, Matplotlib would typeset a name such as $x_$, or fail trying.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def draw_scores(
    ax: Axes,
    sizes: Sequence[int],
    scores: ArrayLike,
    proved: Sequence[bool],
    label: str,
    *,
    chosen: int | None = None,
    spread: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
) -> None:
    """A value by size: a solid point where the size's subset is proved, else a hollow one."""
    x, known = np.asarray(sizes), np.asarray(proved, dtype=bool)
    y = np.asarray(scores, dtype=np.float64)
    y = np.where(np.isfinite(y), y, np.nan)
    ax.plot(x, y, color=BLUE, linewidth=1.2)
    if spread is not None:
        ax.errorbar(x, y, spread, fmt="none", ecolor=PALE, label="± 1 standard error", zorder=1)
    if bounds is not None and not known.all():
        ax.plot(x, bounds, "--", color=GREY, linewidth=1, label="lower bound")
    for shown, face, name in ((known, BLUE, "proved best"), (~known, "white", "best found")):
        if shown.any():
            ax.plot(x[shown], y[shown], "o", color=BLUE, mfc=face, markersize=5, label=name)
    if chosen is not None:
        ax.axvline(chosen, color=ORANGE, linewidth=1.2, zorder=0, label="this model")
    _size_axis(ax)
    ax.set_ylabel(printable(label), **_AS_TEXT)
    ax.legend(frameon=False)


def draw_map(
    ax: Axes,
    sizes: Sequence[int],
    subsets: Sequence[Collection[int]],
    names: Sequence[object],
    proved: Sequence[bool],
    chosen: int | None = None,
) -> int:
    """Which columns are in each size's subset, in order of first entry. Returns the rows drawn."""
    members = [set(subset) for subset in subsets]
    entered = list(dict.fromkeys(column for subset in members for column in sorted(subset)))
    favoured = members[sizes.index(chosen)] if chosen in sizes else set()
    by_weight = sorted(entered, key=lambda j: (j not in favoured, -sum(j in s for s in members)))
    kept = set(by_weight[:MOST_MAP_ROWS])
    rows = [column for column in entered if column in kept]
    cells = [[(j in s) * (1 + sure) for s, sure in zip(members, proved, strict=True)] for j in rows]
    if rows:
        ax.pcolormesh(
            np.arange(sizes[0] - 0.5, sizes[-1] + 1),
            np.arange(-0.5, len(rows)),
            cells,
            cmap=ListedColormap(["#f3f4f6", PALE, BLUE]),
            vmin=0,
            vmax=2,
            edgecolors="white",
            linewidth=0.6,
        )
    if chosen is not None:
        ax.axvspan(chosen - 0.5, chosen + 0.5, fill=False, edgecolor=ORANGE, lw=2, clip_on=False)
    _name_rows(ax, [names[column] for column in rows])
    _size_axis(ax)
    if len(rows) < len(entered):
        ax.set_ylabel(f"{len(rows)} of the {len(entered)} columns that enter")
    return len(rows)


def draw_ranking(ax: Axes, labels: Sequence[str], objectives: Sequence[float], name: str) -> None:
    """How far each subset falls behind the first."""
    best = objectives[0]
    behind = np.maximum(np.asarray(objectives) - best, 0.0)
    ax.barh(range(len(labels)), 100 * behind / best if best else behind, color=BLUE, height=0.6)
    _name_rows(ax, labels, longest=30)
    ax.set_xlim(left=0)
    ax.set_xlabel(f"{name} behind the best{' (%)' if best else ''}")


def draw_residuals(ax: Axes, fitted: ArrayLike, residuals: ArrayLike, target: str = "") -> None:
    _scatter(ax, fitted, residuals)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.set_xlabel(f"fitted {_shortened(target or 'value', 40)}", **_AS_TEXT)
    ax.set_ylabel("residual")


def draw_bars(
    ax: Axes,
    names: Sequence[str],
    values: Sequence[float],
    label: str,
    solid: Sequence[bool],
    mark: float | None = None,
) -> None:
    bars = ax.barh(range(len(names)), values, 0.62, color=[BLUE if one else PALE for one in solid])
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    ax.bar_label(bars, [number(value, 3) for value in values], padding=3, bbox=backing)
    if mark is not None:
        ax.axvline(mark, color=ORANGE, linewidth=1, linestyle="--")
    ax.margins(x=0.16)
    _name_rows(ax, names)
    _few_ticks(ax)
    ax.set_xlabel(label)


def draw_shares(ax: Axes, names: Sequence[str], series: Mapping[str, Floats]) -> None:
    for (label, values), style in zip(series.items(), ("o", "D"), strict=False):
        colours: dict[str, Any] = (
            {"color": BLUE} if style == "o" else {"color": ORANGE, "mfc": "none"}
        )
        ax.plot(values, range(len(names)), style, ms=5.5, label=label, clip_on=False, **colours)
    _name_rows(ax, names)
    ax.set_xlim(-0.03, 1.03)
    ax.set_xticks([0, 0.5, 1])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color="#e5e7eb")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)


def draw_quantiles(ax: Axes, standardised: Floats) -> None:
    normal = ndtri((np.arange(len(standardised)) + 0.5) / len(standardised))
    _scatter(ax, normal, np.sort(standardised))
    _diagonal(ax, normal[0], normal[-1])
    ax.set(xlabel="normal quantile", ylabel="standardised residual")


def draw_leverage(ax: Axes, leverage: Floats, standardised: Floats, rows: Indices) -> None:
    """The rows of greatest Cook's distance are numbered."""
    _scatter(ax, leverage, standardised)
    pull = standardised**2 * leverage / np.maximum(1 - leverage, 1e-9)
    for at in np.argsort(-pull, kind="stable")[:3]:
        place = leverage[at], standardised[at]
        ax.annotate(str(rows[at]), place, (3, 3), textcoords="offset points", color=GREY)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.set_xlim(left=0)
    ax.set(xlabel="leverage", ylabel="standardised residual")


def draw_calibration(ax: Axes, predicted: Floats, observed: Floats, what: str) -> None:
    ax.plot(predicted, observed, "o-", color=BLUE, linewidth=1.2, markersize=5)
    _diagonal(ax, 0, max(predicted.max(), observed.max()))
    ax.set(xlabel=f"predicted {what}", ylabel=f"observed {what}")


def draw_roc(ax: Axes, false_alarms: Floats, caught: Floats) -> None:
    ax.plot(false_alarms, caught, color=BLUE, linewidth=1.5)
    _diagonal(ax, 0, 1)
    ax.set(xlabel="false positive rate", ylabel="true positive rate")


def _scatter(ax: Axes, x: ArrayLike, y: ArrayLike) -> None:
    crowding = np.clip(300 / max(np.size(x), 1), 0.25, 0.7)
    ax.scatter(x, y, s=12, color=BLUE, alpha=float(crowding), linewidths=0)
    _few_ticks(ax)


def _few_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _diagonal(ax: Axes, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=1, zorder=0)


def _size_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.set_xlabel("size")


def _name_rows(ax: Axes, names: Sequence[object], longest: int = 26) -> None:
    ax.set_yticks(range(len(names)), [_shortened(name, longest) for name in names], **_AS_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def _shortened(name: object, longest: int) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
