"""The README's picture of `--ridge auto` beside the lasso, from the output of `prediction`."""

import argparse
import re
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

OURS, LASSO = "#2462a8", "#d9730d"
_CELL = re.compile(r"(\S+) \((\d+)\)")  # an error, and the columns used


def read(text):
    """For each table: our error over the lasso's, its name, our columns, and the lasso's."""
    lines = [re.split(r"\s*\|\s*", line)[1:-1] for line in text.splitlines()]
    heading = next(line for line in lines if line[:1] == ["table"])
    ours, lasso = (heading.index(f"{model} (columns)") for model in ("ridge", "lasso"))
    return [
        (float(own[1]), line[0], int(own[2]), int(_CELL.fullmatch(line[lasso])[2]))
        for line in lines
        if len(line) == len(heading) and (own := _CELL.fullmatch(line[ours]))
    ]


def draw(rows):
    ratios, names, ours, lasso = zip(*sorted(rows, reverse=True), strict=True)
    figure = Figure(figsize=(10, 1.2 + 0.17 * len(rows)), dpi=140, layout="constrained")
    errors, columns = figure.subplots(1, 2, sharey=True)
    errors.axvline(1, color=LASSO)
    errors.hlines(names, 1, ratios, color="0.75")
    errors.plot(ratios, names, "o", color=OURS)
    errors.set_xlabel("held-out error, over the lasso's (lower is better)")
    errors.tick_params(axis="y", labelsize=8.5)
    columns.hlines(names, lasso, ours, color="0.75")
    columns.plot(lasso, names, "s", color=LASSO, label="the lasso")
    columns.plot(ours, names, "o", color=OURS, label="exactsubset --ridge auto")
    columns.set(xscale="log", xlabel="columns used")
    ticks = [3, 10, 30, 100]
    columns.set_xticks(ticks, map(str, ticks))
    columns.xaxis.set_minor_formatter(NullFormatter())
    for axis in (errors, columns):
        axis.margins(y=0.025)
        axis.grid(axis="y", color="0.95")
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a file with what benchmarks.prediction printed")
    parser.add_argument("picture", nargs="?", default="docs/prediction.png")
    arguments = parser.parse_args(argv)
    draw(read(arguments.output.read_text("utf-8"))).savefig(arguments.picture)


if __name__ == "__main__":
    main()
