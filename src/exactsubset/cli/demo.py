"""`exactsubset demo`: the three questions on real data, and a proof beside two heuristics."""

from math import comb
from typing import Annotated

from exactsubset.api.fitting import fit_table
from exactsubset.api.outputs import check_outputs
from exactsubset.api.progress import live_status
from exactsubset.cli.options import option
from exactsubset.cli.printing import notice, show
from exactsubset.cli.writers import writer_for
from exactsubset.model.options import fit_options
from exactsubset.runtime.files import write_atomically

SIZE = 12
_QUESTIONS = {"importance": True, "within": 6, "stability": 100, "assess": 10}


def demo(
    write_data: Annotated[
        str | None, option("FILE", "Only write the study's table, to try commands on.")
    ] = None,
) -> None:
    """Ask a diabetes study what matters, how sure that is, and how good the model is."""
    if write_data is not None:
        _write(write_data)
        return
    with live_status("loading the diabetes study") as status:
        from exactsubset.cli import diabetes
        from exactsubset.report.content.claims import objective_name, subset_claim
        from exactsubset.report.layouts.terminal import lay_out_answers, sentence
        from exactsubset.search.api import solve

        options = fit_options({"target": diabetes.TARGET, **_QUESTIONS})
        fitted = fit_table(diabetes.table(), options, status, notice)
        X, y = diabetes.with_products()
        best = solve(X, y, SIZE, callback=status.search_callback)
        forward, lasso = (
            diabetes.residual_sum_of_squares(X, y, choose(X, y, SIZE)) / (2 * best.objective) - 1
            for choose in (diabetes.forward_selection, diabetes.lasso_selection)
        )
    claim = subset_claim(SIZE, best.gap, best.lower_bound, objective_name(0), status=best.status)
    show(
        "The diabetes study of Efron, Hastie, Johnstone and Tibshirani (2004):",
        *lay_out_answers(fitted, rivals=False),
        f"With squares and products there are {comb(X.shape[1], SIZE):.1e} ways to choose {SIZE} "
        f"of {X.shape[1]} columns. Forward selection's RSS is {forward:.1%} above ours, and the "
        f"lasso's {lasso:.1%}.",
    )
    show(sentence(claim))
    show("Your own table:  exactsubset fit DATA.csv --target NAME --report report.html")


def _write(path: str) -> None:
    from exactsubset.cli import diabetes

    check_outputs({"--write-data": path}, [])
    write, columns = writer_for(path), diabetes.table()
    with write_atomically(path) as stream:
        write(stream, dict.fromkeys(columns, float), [[one.tolist() for one in columns.values()]])
    notice(f"Wrote the table to {path}. Its target is {diabetes.TARGET}.")
