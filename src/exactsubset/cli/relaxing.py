"""What the commands `relax` and `certify` share: the table, prepared as `fit` prepares it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactsubset.cli.table_flags import TableFlags
from exactsubset.report.text import listed

if TYPE_CHECKING:
    from exactsubset.problem import Problem
    from exactsubset.selection.preparing import Prepared

NO_PWG = "PWG needs a ridge penalty; give --ridge."


@dataclass(frozen=True)
class Loaded:
    problem: "Problem"
    prepared: "Prepared"
    names: tuple[str, ...]  # the file's name of each column of X
    column_names: tuple[str, ...]
    rows_used: int


def load(flags: TableFlags, k: int, ridge: float) -> Loaded:
    from exactsubset.analysis.preparation import specify, whole_data
    from exactsubset.problem import make_problem

    table = flags.load()
    recipe = table.recipe
    # Counting indicators one by one would bound another problem than the one `fit` solves.
    if groups := [one.name for one in recipe.predictors if len(one.columns) > 1]:
        raise ValueError(
            "the relaxations are defined for single columns, and a column with more than two "
            f"categories is a group: {listed(groups)}. Leave these out with --ignore, or use "
            "`exactsubset fit`, which bounds groups too"
        )
    prepared = specify(table, ridge).prepare(whole_data(table))
    problem = make_problem(prepared.X, prepared.y, k, rho=ridge, resolution=prepared.resolution)
    names = tuple(recipe.names[at] for at in recipe.groups)
    return Loaded(problem, prepared, names, recipe.column_names, table.rows_used)
