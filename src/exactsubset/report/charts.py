"""The drawing behind `exactsubset.plots` and the page. Nothing here touches pyplot's state."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter
from numpy.typing import ArrayLike
from scipy.special import ndtri

from exactsubset.arrays import Floats, Indices
from exactsubset.report.text import number, percent, printable

BLUE, PALE, ORANGE, GREY = "#2563a8", "#a9c4e4", "#d9730d", "#6b7280"
MOST_MAP_ROWS = 60
# Without these, Matplotlib would typeset a name such as $x_$, or fail trying.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_SERIES = (BLUE, ORANGE, "#1a7f4b", "#9b3fa8", GREY, "#b8232f")
MOST_SERIES = len(_SERIES)
_MARKERS = "osD^vP"
_MOST_LABELLED = 8


class EffectScale(NamedTuple):
    """How changes in the linear predictor are shown: as they are, or as ratios."""

    label: str
    log_base: float | None  # the log of the ratio that a change of 1 stands for
    classes: tuple[str, ...] = ()  # where each has its own change

    @property
    def is_ratio(self) -> bool:
        return self.log_base is not None

    def series(self, changes: Floats) -> dict[str, Floats]:
        """What to draw, for each of the classes that move most."""
        kept = np.sort(np.argsort(-np.ptp(changes, axis=0), kind="stable")[:MOST_SERIES])
        if self.log_base is not None:
            changes = np.exp(np.clip(self.log_base * changes, -60, 60))
        return {(self.classes or ("",))[at]: changes[:, at] for at in kept}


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


def draw_tuning(
    ax: Axes,
    sizes: Sequence[int],
    errors: Mapping[str, Floats],
    label: str,
    chosen: tuple[int, float],
) -> None:
    """The held-out error by size under each of a few ridges, and a ring round the choice."""
    for (name, row), colour in zip(errors.items(), _SERIES, strict=False):
        known = np.isfinite(row)
        ax.plot(np.asarray(sizes)[known], row[known], ".-", color=colour, lw=1.1, ms=3, label=name)
    ax.plot(*chosen, "o", color="black", mfc="none", markersize=9, label="this model")
    # The smallest sizes would flatten the part where the choice is made.
    least, most = (pick(list(errors.values())) for pick in (np.nanmin, np.nanmax))
    if least < (top := max(least + (most - least) / 3, 2 * chosen[1] - least)) < most:
        ax.set_ylim(least - (top - least) / 12, top)
    _size_axis(ax)
    ax.set_ylabel(label)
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
    cells = np.full((len(rows), sizes[-1] - sizes[0] + 1), np.nan)  # A size may have had no turn.
    for size, subset, sure in zip(sizes, members, proved, strict=True):
        cells[:, size - sizes[0]] = [(j in subset) * (1 + sure) for j in rows]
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


def draw_residuals(
    ax: Axes, fitted: ArrayLike, residuals: ArrayLike, target: str = "", log: bool = False
) -> None:
    _scatter(ax, fitted, residuals)
    if log:
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis, log)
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
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:.3g}" if value > 1e7 else number(value))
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
    strongest = np.argsort(-pull, kind="stable")[:3]
    ax.plot(leverage[strongest], standardised[strongest], "o", color=ORANGE, mfc="none", ms=5)
    # Each label has its own side, since such rows are often neighbours.
    for at, shift in zip(strongest, ((4, 3), (-4, 3), (0, -12)), strict=False):
        side = "left" if shift[0] > 0 else "right" if shift[0] else "center"
        place = leverage[at], standardised[at]
        ax.annotate(str(rows[at]), place, shift, textcoords="offset points", color=GREY, ha=side)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.margins(0.1)
    ax.set_xlim(left=0)
    ax.set(xlabel="leverage", ylabel="standardised residual")


def draw_calibration(ax: Axes, predicted: Floats, observed: Floats, what: str) -> None:
    ax.plot(predicted, observed, "o-", color=BLUE, linewidth=1.2, markersize=5)
    top = max(predicted.max(), observed.max())
    if top > 10 * observed.max() > 0:  # A wild prediction would hide the rest.
        top = 2 * observed.max()
        ax.set_xlim(-top / 20, top)
    _diagonal(ax, 0, top)
    _few_ticks(ax)
    ax.set(xlabel=f"predicted {what}", ylabel=f"observed {what}")


def draw_roc(ax: Axes, false_alarms: Floats, caught: Floats) -> None:
    ax.plot(false_alarms, caught, color=BLUE, linewidth=1.5)
    _diagonal(ax, 0, 1)
    ax.set(xlabel="false positive rate", ylabel="true positive rate")


def draw_calibrations(ax: Axes, curves: Mapping[str, tuple[Floats, Floats]], what: str) -> None:
    """A calibration curve for each class."""
    for (predicted, observed), colour, marker in zip(
        curves.values(), _SERIES, _MARKERS, strict=False
    ):
        ax.plot(predicted, observed, f"{marker}-", color=colour, linewidth=1.1, markersize=4)
    _legend(ax, list(curves), loc="upper left")
    _diagonal(ax, 0, max(float(np.max(curve)) for curve in curves.values()))
    ax.set(xlabel=f"predicted {what}", ylabel=f"observed {what}")


def draw_confusion(ax: Axes, counts: Floats, classes: Sequence[str]) -> None:
    """Each cell's share of its observed class."""
    totals, edges = counts.sum(axis=1, keepdims=True), np.arange(len(classes) + 1) - 0.5
    shares = counts / np.where(totals > 0, totals, 1.0)
    ax.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    for (row, column), share in np.ndenumerate(shares if len(classes) <= _MOST_LABELLED else []):
        colour = "white" if share > 0.55 else "black"
        ax.text(column, row, percent(share), ha="center", va="center", color=colour)
    names = [_shortened(name, 14) for name in classes]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(names)) > 28 else {}
    ax.set_xticks(range(len(names)), names, **slant, **_AS_TEXT)
    _name_rows(ax, names)
    ax.set(xlabel="called", ylabel="observed")


def draw_survival(ax: Axes, curves: Mapping[str, tuple[Floats, Floats]], time: str) -> None:
    for (times, survival), colour in zip(curves.values(), (BLUE, GREY, ORANGE), strict=False):
        ax.step(times, survival, where="post", color=colour, linewidth=1.5)
    _legend(ax, list(curves))
    ax.set(xlim=(0, None), ylim=(0, 1.02), ylabel="share with no event yet")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(_shortened(time, 40), **_AS_TEXT)


def draw_effect(
    ax: Axes, name: str, points: Any, changes: Floats, ticks: Any, scale: EffectScale
) -> None:
    """A line for each column of `changes`, and a tick under it for each tenth of the rows."""
    series = scale.series(changes)
    for values, colour in zip(series.values(), _SERIES, strict=False):
        ax.plot(points, values, color=colour, linewidth=1.6)
    _effect_legend(ax, list(series))
    ax.plot(ticks, np.full(len(ticks), 0.02), "|", color=GREY, transform=ax.get_xaxis_transform())
    ax.axhline(float(scale.is_ratio), color=GREY, linewidth=0.7, zorder=0)
    if np.issubdtype(points.dtype, np.datetime64):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        _few_ticks(ax)
        ax.xaxis.set_major_formatter(lambda value, _: number(value))
    ax.set_xlabel(_shortened(name, 44), fontweight="bold", **_AS_TEXT)
    ax.set_ylabel(scale.label)
    if scale.is_ratio:
        ax.set_yscale("log")
    _plain_ticks(ax.yaxis, scale.is_ratio)


def draw_levels(
    ax: Axes, name: str, levels: Sequence[str], changes: Floats, scale: EffectScale
) -> None:
    """A point for each level and each column of `changes`."""
    series = scale.series(changes)
    for values, colour, marker in zip(series.values(), _SERIES, _MARKERS, strict=False):
        ax.plot(values, range(len(levels)), marker, color=colour, markersize=5)
    _effect_legend(ax, list(series))
    ax.axvline(float(scale.is_ratio), color=GREY, linewidth=0.7, zorder=0)
    _name_rows(ax, levels, longest=22)
    ax.grid(axis="y", color="#e5e7eb")
    ax.set_title(_shortened(name, 34), fontsize="medium", fontweight="bold", **_AS_TEXT)
    ax.set_xlabel(scale.label)
    if scale.is_ratio:
        ax.set_xscale("log")
    _plain_ticks(ax.xaxis, scale.is_ratio)


def _effect_legend(ax: Axes, classes: Sequence[str]) -> None:
    if len(classes) > 1:
        _legend(
            ax, classes, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2, frameon=True
        )


def _plain_ticks(axis: Axis, log: bool) -> None:
    """Plain numbers, even on a logarithmic axis, however narrow or wide it is."""
    low, high = axis.get_view_interval()
    if not log or high < 6 * low:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    else:
        steps = (1, 2, 5) if high < 40 * low else (1, 3) if high < 500 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: number(value))


def _legend(ax: Axes, names: Sequence[str], frameon: bool = False, **place: Any) -> None:
    """For the first lines drawn. It takes them by position, as Matplotlib hides a name like _a."""
    legend = ax.legend(ax.lines[: len(names)], ["x"] * len(names), frameon=frameon, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=_shortened(name, 16), **_AS_TEXT)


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
