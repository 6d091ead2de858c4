"""What the commands `relax` and `certify` share: the table, prepared as `fit` prepares it."""

import math
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from exactsubset.api.progress import live_status
from exactsubset.cli.options import option, takes_options
from exactsubset.cli.printing import notice
from exactsubset.flags import COLUMNS, MAIN, OUTPUT, READING, SEARCH, TERMS
from exactsubset.model.options import fit_options
from exactsubset.tables.options import ReadOptions, TableOptions

if TYPE_CHECKING:
    from exactsubset.arrays import Floats
    from exactsubset.problem import Problem
    from exactsubset.tables.recipe import Recipe

NO_PWG = "PWG needs a ridge penalty; give --ridge."
_PANELS = MAIN, SEARCH, OUTPUT, COLUMNS, TERMS, READING

takes_table = takes_options(_PANELS, TableOptions, ReadOptions, without=("include", "stream"))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


Ridge = Annotated[
    float, option("R", "Ridge penalty, on centred columns of unit length.", min=0, callback=_finite)
]


class Loaded(NamedTuple):
    """A table as a problem of least squares."""

    problem: "Problem"
    recipe: "Recipe"
    rows_used: int

    @property
    def has_groups(self) -> bool:
        """Whether a candidate has several columns. They must count once, as they do in `fit`."""
        return len(self.recipe.names) < len(self.recipe.column_names)

    def by_name(self, values: "Floats") -> dict[str, float]:
        """A value for each candidate, from one for each column. A group's columns agree."""
        return dict(zip(self.recipe.owners, values.tolist(), strict=True))


def load(data: str, given: dict[str, Any], k: int, rho: float) -> Loaded:
    from exactsubset.losses import LEAST_SQUARES
    from exactsubset.model.rows import specify, whole_data
    from exactsubset.model.rules import NamedRules
    from exactsubset.tables.api import read_table

    options = fit_options(given | {"family": LEAST_SQUARES.name, "stream": False})
    with live_status(f"reading {data}"):
        table = read_table(data, options.table)
    for message in table.notices:
        notice(message)
    specification = specify(table.recipe, NamedRules().on_columns(table.recipe.owners), rho)
    return Loaded(specification.problem(whole_data(table), k), table.recipe, table.rows_used)
