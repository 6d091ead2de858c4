"""`exactsubset demo`: a proved best subset of real data, beside two heuristics' choices."""

from math import comb

from exactsubset.cli.printing import show
from exactsubset.cli.progress import live_status, search_callback
from exactsubset.report.text import counted, number

SIZE = 12


def demo() -> None:
    """Prove a best subset of the diabetes study, and compare forward selection and the lasso."""
    with live_status("loading the diabetes study") as update:
        from exactsubset.analysis import diabetes
        from exactsubset.report.claims import subset_claim
        from exactsubset.report.grid import grid
        from exactsubset.search.api import solve

        X, y, names = diabetes.load()
        update("searching")
        best = solve(X, y, SIZE, callback=search_callback(update))
        claim = subset_claim(SIZE, best.gap, best.lower_bound, status=best.status)
        choices = {
            "best subset" if claim.proved else "best found": best.support.tolist(),
            "forward selection": diabetes.forward_selection(X, y, SIZE),
            "lasso, refitted": diabetes.lasso_selection(X, y, SIZE),
        }

    rss = [diabetes.residual_sum_of_squares(X, y, columns) for columns in choices.values()]
    rows = [
        [names[column], *("x" if column in columns else "" for columns in choices.values())]
        for column in sorted(set().union(*choices.values()))
    ]
    rows.append(["RSS", *map(number, rss)])
    rows.append(["above the first", "", *(f"{value / rss[0] - 1:+.2%}" for value in rss[1:])])
    show(
        "The diabetes study of Efron, Hastie, Johnstone and Tibshirani (2004):",
        f"{len(y)} patients, and {len(names)} columns once squares and products are added.",
        f"Which {SIZE} best predict how the disease progresses? "
        f"There are {comb(len(names), SIZE):,} choices.",
        "",
        grid(["column", *choices], rows, bold=[len(rows) - 2]),
        "",
    )
    work = f"{counted(best.nodes, 'node')} and {best.seconds:.2f} s"
    show(f"The search took {work}.")
    show(claim.text, style=claim.style)
    show("", "Now try your own table:  exactsubset fit DATA.csv --target NAME")
