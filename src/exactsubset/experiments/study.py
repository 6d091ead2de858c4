"""The public `recovery`: the simulation of Dong's note."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from exactsubset.experiments.cells import Conditions, Counts, RecoveryCell, make_cell, make_grid
from exactsubset.experiments.store import Store, write_table
from exactsubset.experiments.trials import run_cells
from exactsubset.problem import check_count, check_nonnegative
from exactsubset.runtime.workers import map_items, thread_count

Finished = Sequence[tuple[Conditions, Counts]]


def recovery(
    out: str | os.PathLike[str] | None = None,
    *,
    p: int | Iterable[int] = (64, 128, 256),
    rho: float | Iterable[float] | None = None,
    alpha: float | Iterable[float] = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10),
    trials: int = 100,
    noise: float = 1.0,
    seed: int = 0,
    theorem3: bool = False,
    optimum: bool = False,
    node_limit: int = 200_000,
    n_jobs: int | None = 1,
    cluster: Any = None,
    callback: Callable[[int, int], object] | None = None,
) -> tuple[RecoveryCell, ...]:
    """How often PWG and DCL certify the true support of a random problem, over a grid.

    X and the noise are normal. Each cell has k = ⌈√p⌉ coefficients of ±1 and n = ⌈αk log(p − k)⌉
    rows. Returns the cells in order of p, ρ and α.

    Args:
        out: A folder for recovery.csv and a figure for each ρ. Finished cells are kept there, and
            a later run with the same settings does not repeat them.
        rho: Ridge penalties, as multiples of √n. By default 2, 3, 4, 6, 8 and 12.
        noise: The standard deviation of the noise.
        theorem3: Use the setting of Theorem 3: coefficients of ±1/√k, and by default ρ = √n.
        optimum: Also count how often the true support is the exact optimum.
        node_limit: For `optimum`, the nodes after which a trial is left undecided.
        n_jobs: Processes; -1 uses every core. The numbers do not depend on it.
        cluster: A Dask client or a scheduler's address, to run the cells on its workers.
        callback: Called with the number of cells finished and their total.
    """
    if rho is None:
        rho = (1,) if theorem3 else (2, 3, 4, 6, 8, 12)
    node_limit, jobs = check_count("node_limit", node_limit), thread_count(n_jobs)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    grid = make_grid(
        p,
        rho,
        alpha,
        trials=check_count("trials", trials, minimum=1),
        noise=check_nonnegative("noise", noise),
        seed=check_count("seed", seed),
        theorem3=bool(theorem3),
        node_limit=node_limit if optimum else None,
    )
    folder = None if out is None else _make_folder(out)
    store = None if folder is None else Store(folder)
    known = {at: counts for at in grid if store and (counts := store.get(at))}

    def keep(finished: Finished) -> None:
        known.update(finished)
        if store:
            store.add(finished)
        if callback:
            callback(len(known), len(grid))

    keep(())  # finds a folder that cannot be written to before any work is done
    _run(_batches([at for at in grid if at not in known]), keep, jobs, cluster)
    cells = tuple(make_cell(at, known[at]) for at in grid)
    if folder is not None:
        from exactsubset.experiments.figures import write_figures

        write_table(folder, cells)
        write_figures(folder, cells, grid[0])
    return cells


def _make_folder(out: str | os.PathLike[str]) -> Path:
    if not os.fspath(out):
        raise ValueError("the output folder needs a name")
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the study needs a folder to write to")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _batches(cells: Sequence[Conditions]) -> list[list[Conditions]]:
    """Cells that differ only in ρ run together, unless the exact solver makes each one long."""
    batches: dict[Conditions, list[Conditions]] = {}
    for at in cells:
        key = at._replace(rho_over_sqrt_n=0.0) if at.node_limit is None else at
        batches.setdefault(key, []).append(at)
    return list(batches.values())


def _run(
    batches: list[list[Conditions]], keep: Callable[[Finished], None], jobs: int, cluster: Any
) -> None:
    if not batches:
        return
    if cluster is not None:
        map_items(run_cells, batches, cluster=cluster, on_result=lambda _, value: keep(value))
        return
    from joblib import Parallel, delayed, parallel_config
    from threadpoolctl import threadpool_limits

    # Processes, since a trial is many short calls that hold the interpreter's lock.
    with (
        threadpool_limits(1),
        parallel_config("loky", inner_max_num_threads=1),
        Parallel(min(jobs, len(batches)), batch_size=1, return_as="generator_unordered") as run,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".*tasks.* (cancelled|not used)")  # after Ctrl-C
        for finished in run(delayed(run_cells)(None, batch) for batch in batches):
            keep(finished)
