"""`exactsubset certify`: whether a relaxation proves a given support optimal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from exactsubset.api.progress import live_status
from exactsubset.cli.options import Data, Json, option
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.cli.relaxing import NO_PWG, Loaded, Ridge, load, takes_table
from exactsubset.report.text import counted, listed, number

if TYPE_CHECKING:
    from exactsubset.relaxations.results import Certificate
    from exactsubset.tables.recipe import Recipe


@takes_table
def certify(
    given: dict[str, Any],
    data: Data,
    support: Annotated[list[str], option("A,B,C", "The columns to test.")],
    ridge: Ridge = 0.0,
    as_json: Json = False,
) -> None:
    """Test whether the PWG or the DCL relaxation proves these columns the best of their number."""
    from exactsubset.relaxations.certificates import certify_problem
    from exactsubset.relaxations.grouped import certify_groups

    loaded = load(data, given, 0, ridge)
    columns = _find_units(support, loaded.recipe)
    test = certify_groups if loaded.has_groups else certify_problem
    if ridge == 0:
        notice(NO_PWG)
    with live_status("searching for certificates"):
        methods = ("pwg", "dcl") if ridge > 0 else ("dcl",)
        found = [test(loaded.problem, columns, method) for method in methods]
    summary = {
        "exact": any(found),
        "k": len(columns),
        "ridge": ridge,
        "rows_used": loaded.rows_used,
        "support": [loaded.recipe.names[j] for j in columns],
        "objective": found[0].objective,
        "pwg": None,
    } | {one.method: _describe(one, loaded) for one in found}
    if as_json:
        show_json(summary)
    else:
        _show(summary, methods)


def _find_units(support: list[str], recipe: "Recipe") -> list[int]:
    from exactsubset.tables.candidates import CandidateIndex

    def pieces(lists: Sequence[str]) -> list[str]:
        return [piece for typed in lists for piece in typed.split(",") if piece.strip()]

    index = CandidateIndex(recipe)
    found = index.find_lists(support, "--support")
    if len(pieces(support)) > len(pieces(found)):  # a name may itself hold commas
        typed = [name for piece in pieces(support) for name in index.matches(piece)]
        repeated = listed([name for name in found if typed.count(name) > 1] or ["a column"])
        raise ValueError(f"--support repeats {repeated}; name each column once")
    return sorted(recipe.names.index(name) for name in found)


def _describe(certificate: "Certificate", loaded: Loaded) -> dict[str, Any]:
    d = certificate.d
    return {
        "exact": certificate.exact,
        "decided": certificate.decided,
        "reason": certificate.reason,
        "columns": [loaded.recipe.names[j] for j in certificate.columns],
        "lower_bound": certificate.lower_bound,
        "lam": certificate.lam,
        "interval": certificate.interval,
        "least_f": certificate.least_f,
        "least_at": certificate.least_at,
        "d": None if d is None else loaded.by_name(d),
    }


def _show(summary: dict[str, Any], methods: tuple[str, ...]) -> None:
    from exactsubset.report.content.claims import objective_name

    show(f"Support: {listed(summary['support'])}")
    show(f"Its {objective_name(summary['ridge'])}: {number(2 * summary['objective'], 8)}", "")
    for method in methods:
        one = summary[method]
        verdict = "exact" if one["exact"] else "not exact" if one["decided"] else "undecided"
        detail = f" ({listed(one['columns'])})" if one["columns"] else ""
        if one["lam"] is not None:
            detail = f" (lambda = {number(one['lam'])})"
        show(f"{method.upper()} is {verdict}: {one['reason']}{detail}.")
    if summary["exact"]:
        show("", f"No other subset of {counted(summary['k'], 'column')} is better.")
    else:
        show("", "The support may still be the best; `exactsubset fit` settles that.")
