"""The tables of ../shared/suite/families.csv, beside R's `step` and abess; and the cost of a node.

"Choice" is the `seconds` of `exactsubset fit`; "whole" adds reading, the table of sizes and writing
the proof. Every subset is refitted in R, if it is there. Fails on a wrong score or proof.
"""

import argparse
import contextlib
import csv
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cases, tables
from benchmarks.commands import command
from benchmarks.processes import print_heading, print_row
from exactsubset import solve

_MOST_ROWS_FOR_ABESS = 1000  # under Cox's loss; on 7,000 it takes over three minutes
_R = """
a <- commandArgs(TRUE); family <- a[2]
suppressMessages({library(survival); library(MASS); library(nnet)}); options(warn = -1)
data <- read.csv(a[1], stringsAsFactors = TRUE, na.strings = "", check.names = FALSE)
event <- data$event; y <- data[[ncol(data)]]; n <- nrow(data); data <- data[-ncol(data)]
if (family == "cox") {data$event <- NULL; n <- sum(event); y <- Surv(y, event)}
if (family %in% c("multinomial", "ordinal")) y <- factor(y)
names(data) <- columns <- paste0("x", seq_along(data) - 1); data$y <- y
charge <- if (a[3] == "aic") 2 else log(n)
model <- function(terms) {
  form <- reformulate(c("1", terms), "y"); environment(form) <- globalenv()
  eval(bquote(.(switch(family,
    cox = bquote(coxph(.(form), data)), negbin = bquote(glm.nb(.(form), data)),
    multinomial = bquote(multinom(.(form), data, trace = FALSE, maxit = 2000)),
    ordinal = bquote(polr(.(form), data)),
    gamma = bquote(glm(.(form), Gamma("log"), data, maxit = 200))))))
}
score <- function(fit) {
  if (family == "gamma") return(n * log(deviance(fit) / n) + charge * fit$rank)
  -2 * as.numeric(logLik(fit)) + charge * attr(logLik(fit), "df")
}
varying <- columns[sapply(data[columns], function(x) length(unique(x)) > 1)]
start <- Sys.time()
invisible(capture.output(fit <- step(model(NULL), reformulate(varying), trace = 0, k = charge)))
cat(as.numeric(Sys.time() - start, units = "secs"), score(fit), "")
for (subset in strsplit(a[-(1:3)], ",")) cat(score(model(subset[-1])), "")
"""


def in_r(case, subsets):
    """The seconds and the score of `step`, and the score of each subset of the predictors."""
    if not shutil.which("Rscript"):
        return [np.nan] * (2 + len(subsets))
    with tempfile.NamedTemporaryFile("w", suffix=".R") as script:
        Path(script.name).write_text(_R)
        listed = [",".join(["1", *(f"x{j}" for j in subset)]) for subset in subsets]
        arguments = [script.name, tables.path(case), case.family, case.criterion, *listed]
        finished = subprocess.run(["Rscript", *arguments], capture_output=True, text=True)
    if finished.returncode:
        sys.exit(f"R failed on {case.name}: {finished.stderr}")
    return list(map(float, finished.stdout.split()))


def by_abess(case, blocks, target):
    """Its predictors and its seconds, with every size on offer; or None where it has no answer."""
    if case.family == "negbin" or not importlib.util.find_spec("abess"):
        return None
    if case.family == "cox" and len(target) > _MOST_ROWS_FOR_ABESS:
        return None
    import abess

    labels = np.unique(target, return_inverse=True)[1]
    with contextlib.suppress(ValueError):
        target = np.array(target, dtype=float)
        labels = np.unique(target, return_inverse=True)[1]
    kind, y = {
        "cox": lambda: (abess.CoxPHSurvivalAnalysis, np.column_stack([target, blocks["event"]])),
        "multinomial": lambda: (abess.MultinomialRegression, labels),
        "ordinal": lambda: (abess.OrdinalRegression, labels),
        "gamma": lambda: (abess.GammaRegression, target / target.mean()),
    }[case.family]()
    blocks = [block for name, block in blocks.items() if (name, case.family) != ("event", "cox")]
    varying = np.flatnonzero([np.ptp(block, axis=0).any() for block in blocks])
    X = np.column_stack([blocks[j] for j in varying])
    groups = np.repeat(np.arange(len(varying)), [blocks[j].shape[1] for j in varying])
    model = kind(support_size=range(len(varying) + 1), ic_type=case.criterion, group=groups)
    start = time.perf_counter()
    model.fit((X - X.mean(axis=0)) / X.std(axis=0), y)
    used = model.coef_.reshape(len(groups), -1).any(axis=1)
    return varying[np.unique(groups[used])], time.perf_counter() - start


def measure(case, time_limit, proof):
    data, (blocks, target, _) = tables.path(case), tables.read(case)
    names = [name for name in blocks if (name, case.family) != ("event", "cox")]
    fit = ["fit", data, "--target", target, "--family", case.family, "--jobs", 1]
    fit += ["--criterion", case.criterion, *["--status", "event"] * (case.family == "cox")]
    command(*fit, "--node-limit", 20, "--proof", proof)
    command("verify", proof, data)
    start = time.perf_counter()
    answer = command(*fit, "--time-limit", time_limit, "--proof", proof)
    whole, start = time.perf_counter() - start, time.perf_counter()
    checked = command("verify", proof, data)
    checking = time.perf_counter() - start
    with data.open(encoding="utf-8") as file:
        peer = by_abess(case, blocks, [row[target] for row in csv.DictReader(file)])
    subsets = [[names.index(name) for name in answer["selected"]], *(peer or ())[:1]]
    step_seconds, step_score, refitted, *others = in_r(case, subsets)
    score, proved = answer["score"], answer["choice_proved"]
    print_row(
        case.name, "yes" if proved else "no", f"{score:,.3f}", f"{score - case.objective:+.3f}",
        f"{refitted - score:+.3f}", f"{answer['seconds']:.3f}", f"{whole:.2f}", f"{checking:.2f}",
        f"{step_seconds:.2f}", f"{step_score - score:.2f}",
        *([f"{peer[1]:.2f}", f"{others[0] - score:.2f}"] if peer else ["", ""]),
    )  # fmt: skip
    is_right = checked["valid"] and checked["optimal"] == proved
    is_right &= answer["score_bound"] <= case.objective + 1e-3 and not refitted < score - 0.011
    return is_right, answer["seconds"], whole, step_seconds


def listed_tables(arguments):
    listing = cases.SUITE / "families.csv"
    if not listing.exists():
        return print("The tables are skipped: they need ../shared/suite.", file=sys.stderr)
    rows = [
        tables.TableCase(r["set"], r["table"], r["family"], r["criterion"], float(r["best"]))
        for r in csv.DictReader(listing.read_text().splitlines())
        if r["set"] == arguments.set
    ]
    chosen = cases.matching(rows, arguments.only)[: 1 if arguments.quick else None]
    print_heading(
        "table", "proved", "score", "over listed", "R's refit over it", "choice s", "whole s",
        "verify s", "`step` s", "points worse", "abess s", "points worse",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(case, arguments.time_limit, Path(folder) / "proof") for case in chosen]
    right, ours, whole, step = np.transpose(results)
    print(f"\nChoices {ours.sum():.2f} s, whole {whole.sum():.2f} s, `step` {step.sum():.1f} s.\n")
    if not right.all():
        sys.exit("FAILED: a score, a bound or a proof is wrong.")


def nodes(arguments):
    """The signal shrinks as the rows grow, so that the trees stay alike."""
    print_heading("rows", "logistic, µs a node", "Cox, µs a node", "ratio", "Cox, peak MB")
    for n in (100, 200) if arguments.quick else (400, 4_000, 40_000):
        random = np.random.default_rng(0)
        X = random.standard_normal((n, 45)) + random.standard_normal((n, 1))
        eta, costs = X @ random.standard_normal(45) * 1.5 / n**0.5, []
        times = np.column_stack([random.exponential(np.exp(-eta)), random.random(n) < 0.7])
        for family, y in ("binomial", 1.0 * (random.logistic(size=n) < eta)), ("cox", times):
            options = {"family": family, "intercept": family != "cox", "gap": 0.02 / n}
            solve(X[:, :5], y, 2, **options)
            result = solve(X, y, 10, node_limit=3000, **options)
            costs.append(1e6 * result.seconds / result.nodes)
        tracemalloc.start()
        solve(X, y, 10, node_limit=100, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(
            f"{n:,}",
            *(f"{c:.0f}" for c in costs),
            f"{costs[1] / costs[0]:.1f}",
            f"{peak / 1e6:.1f}",
        )


def main():
    parts = {"tables": listed_tables, "nodes": nodes}
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_arguments(parser, generated=False)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in arguments.parts:
            parts[part](arguments)


if __name__ == "__main__":
    main()
