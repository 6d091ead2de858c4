"""`exactsubset relax`: both relaxations' bounds, and the best rounding."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from exactsubset.api.progress import live_status
from exactsubset.cli.options import Data, Json, option
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.cli.relaxing import NO_PWG, Loaded, Ridge, load, takes_table
from exactsubset.flags import SEARCH
from exactsubset.report.text import listed, number, number_down, percent_up

if TYPE_CHECKING:
    from exactsubset.relaxations.results import Relaxation

_DIGITS = 8


@takes_table
def relax(
    given: dict[str, Any],
    data: Data,
    k: Annotated[int, typer.Option("-k", "--k", min=0, metavar="K", help="Use at most K columns.")],
    ridge: Ridge = 0.0,
    solver: Annotated[str, option("NAME", "For DCL: auto, newton or lowrank.", SEARCH)] = "auto",
    tolerance: Annotated[
        float | None, option("GAP", "The relative gap to solve each relaxation to.", SEARCH)
    ] = None,
    time_limit: Annotated[float, option("SECONDS", "For each relaxation.", SEARCH)] = 60.0,
    as_json: Json = False,
) -> None:
    """Bound the best subset by the PWG and DCL relaxations, and round them, without a search."""
    from exactsubset.relaxations.api import relax_problem
    from exactsubset.relaxations.grouped import relax_groups

    loaded = load(data, given, k, ridge)
    if loaded.has_groups and solver not in ("auto", "newton"):
        raise ValueError(f"with categories, --solver must be auto or newton, not {solver!r}")
    solve: Any = relax_groups if loaded.has_groups else relax_problem
    by_solver = {} if loaded.has_groups else {"solver": solver}
    limits: dict[str, Any] = {"tolerance": tolerance, "time_limit": time_limit}
    with live_status("solving DCL") as status:
        results = [solve(loaded.problem, method="dcl", **by_solver, **limits)]
        if ridge > 0:
            status.stage("solving PWG")
            results.insert(0, solve(loaded.problem, method="pwg", **limits))
    if ridge == 0:
        notice(NO_PWG)
    for result in results:
        if not result.converged:
            cause = result.status.replace("_", " ")
            notice(f"{result.method.upper()} did not converge ({cause}); its bound is still true")
    summary = _summarise(loaded, results)
    if as_json:
        show_json(summary)
    else:
        _show(summary, results)


def _summarise(loaded: Loaded, results: list["Relaxation"]) -> dict[str, Any]:
    best = min(results, key=lambda result: result.objective)
    bound = max(result.lower_bound for result in results)
    prepared = loaded.problem.prepared
    coef, intercept = prepared.restore(best.support_coef), prepared.intercept_of(best.support_coef)
    summary = {
        "k": loaded.problem.rules.k,
        "ridge": loaded.problem.rho,
        "rows_used": loaded.rows_used,
        "selected": loaded.recipe.names_of(best.support),
        "intercept": intercept,
        "coefficients": {loaded.recipe.column_names[j]: coef[j] for j in best.support},
        "objective": best.objective,
        "lower_bound": bound,
        "gap": 0.0 if best.support_gap == 0 else max(1 - bound / best.objective, 0.0),
        "pwg": None,
    }
    for result in results:
        summary[result.method] = {
            "status": result.status.value,
            "solver": result.solver,
            "lower_bound": result.lower_bound,
            "value": result.value,
            "gap": result.gap,
            "selected": loaded.recipe.names_of(result.support),
            "objective": result.objective,
            "support_gap": result.support_gap,
            "z": loaded.by_name(result.z),
            "iterations": result.iterations,
            "seconds": result.seconds,
        }
    return summary


def _show(summary: dict[str, Any], results: list["Relaxation"]) -> None:
    """Print the bounds. As in `fit`, they are on the RSS, which is twice the objective."""
    from exactsubset.report.content.blocks import Listing
    from exactsubset.report.content.claims import objective_name, subset_claim
    from exactsubset.report.layouts.terminal import sentence, table

    rows = [
        ("lower bound", *(number_down(2 * result.lower_bound, _DIGITS) for result in results)),
        ("relaxed value", *(number(2 * result.value, _DIGITS) for result in results)),
        ("best rounding", *(number(2 * result.objective, _DIGITS) for result in results)),
        ("gap of the rounding", *(percent_up(result.support_gap) for result in results)),
        ("status", *(result.status.replace("_", " ") for result in results)),
    ]
    name = objective_name(summary["ridge"])
    show(table(Listing([name, *(result.method.upper() for result in results)], rows)), "")
    show(f"Best rounding: {listed(summary['selected'])}")
    show(sentence(subset_claim(summary["k"], summary["gap"], summary["lower_bound"], name)))
