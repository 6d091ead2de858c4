"""The peers that run in R. As a child process, this times one of them on one real table.

None has a time limit, so the parent ends it. Each gives its subset, which is then refitted here.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import processes, tables

PACKAGES = {
    "leaps": "leaps",
    "lmsubsets": "lmSubsets",
    "lmselect": "lmSubsets",
    "branchglm": "BranchGLM",
    "step": "stats",
    "step_full": "stats",
}
_SCRIPT = """
a <- commandArgs(TRUE)
library({package})
{reading}
start <- Sys.time()
fit <- {fitting}
seconds <- as.numeric(Sys.time() - start, units = "secs")
cat("\\n", format(packageVersion("{package}")), seconds, sub("x", "", {chosen}), "\\n")
"""
_MATRIX = """
n <- as.integer(a[2]); p <- as.integer(a[3]); k <- as.integer(a[4])
data <- matrix(readBin(a[1], "double", n * (p + 1)), n)
x <- data[, 1:p]; y <- data[, p + 1]; colnames(x) <- 0:(p - 1)
"""
_TABLE = """
data <- read.csv(a[1], stringsAsFactors = TRUE, na.strings = "")
family <- a[2]; metric <- toupper(a[3]); charge <- if (metric == "AIC") 2 else log(nrow(data))
names(data) <- c(paste0("x", seq_len(ncol(data) - 1) - 1), "y")
if (is.factor(data$y)) data$y <- as.integer(data$y) - 1
data <- data[sapply(data, function(column) length(unique(column)) > 1)]
whole <- formula(terms(y ~ ., data = data))
link <- c(gaussian = "identity", binomial = "logit", poisson = "log")[[family]]
model <- function(form) {
  do.call(if (family == "gaussian") "lm" else "glm",
          c(list(form, data = quote(data)), if (family != "gaussian") list(family = family)))
}
"""
_TERMS = 'attr(terms(fit), "term.labels")'
# How each reads its data, makes its fit, and lists the chosen columns.
_PARTS = {
    "leaps": (
        _MATRIX,
        'regsubsets(x, y, nvmax = k, intercept = FALSE, method = "exhaustive", really.big = TRUE)',
        "names(which(summary(fit)$which[k, ]))",
    ),
    "lmsubsets": (
        _MATRIX,
        "lmSubsets_fit(x, y, nmin = k, nmax = k)",
        "colnames(x)[unlist(fit$subset[fit$submodel$SIZE == k, ])]",
    ),
    "lmselect": (
        _TABLE,
        "lmSelect_fit(model.matrix(whole, data), data$y, penalty = metric)",
        "head(names(data), -1)[unlist(fit$subset[1, -1])]",
    ),
    "branchglm": (
        _TABLE,
        "VariableSelection(whole, data, family, link, metric = metric, showprogress = FALSE)",
        "names(which(fit$bestmodels[-1, 1] != 0))",
    ),
    "step": (_TABLE, "step(model(y ~ 1), whole, trace = 0, k = charge)", _TERMS),
    "step_full": (_TABLE, "step(model(whole), whole, trace = 0, k = charge)", _TERMS),
}


def best_of_size(solver, X, y, case, limit, ready):
    """The ridge goes in as extra rows."""
    table = np.column_stack([X, y])
    if case.rho:
        table = np.vstack([table, np.sqrt(case.rho) * np.eye(X.shape[1], X.shape[1] + 1)])
    with tempfile.NamedTemporaryFile() as data:
        np.ascontiguousarray(table.T).tofile(data.name)
        return "optimal", *_run(solver, ready, data.name, len(table), X.shape[1], case.k)


def _run(solver, ready, *arguments):
    """The chosen columns' numbers, the seconds of the fit alone, and the package's version."""
    parts = dict(zip(("reading", "fitting", "chosen"), _PARTS[solver], strict=True))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "peer.R"
        script.write_text(_SCRIPT.format(package=PACKAGES[solver], **parts))
        ready()
        command = ["Rscript", script, *map(str, arguments)]
        finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(" ".join(finished.stderr.split()))
    release, seconds, *support = finished.stdout.splitlines()[-1].split()
    return list(map(int, support)), float(seconds), release


def measure(case, ready, solver, time_limit):
    blocks, _, y = tables.read(case)
    support, seconds, release = _run(solver, ready, tables.path(case), case.family, case.criterion)
    return {
        "status": "heuristic" if solver.startswith("step") else "optimal",
        "seconds": seconds,
        "objective": tables.score(case, blocks, y, [list(blocks)[j] for j in support]),
        "version": release,
    }


if __name__ == "__main__":
    processes.serve(measure, tables.TableCase)
