"""What the commands `relax` and `certify` share: the table, prepared as `fit` prepares it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactsubset.api.progress import live_status
from exactsubset.cli.printing import notice
from exactsubset.cli.table_flags import TableFlags
from exactsubset.model.options import table_options

if TYPE_CHECKING:
    from exactsubset.arrays import Floats
    from exactsubset.problem import Problem
    from exactsubset.problem.preparing import Prepared
    from exactsubset.tables.recipe import Recipe

NO_PWG = "PWG needs a ridge penalty; give --ridge."


@dataclass(frozen=True)
class Loaded:
    problem: "Problem"
    prepared: "Prepared"
    recipe: "Recipe"
    rows_used: int

    @property
    def has_groups(self) -> bool:
        """Counting a category's dummies one by one would bound another problem than `fit`'s."""
        return len(self.recipe.names) < len(self.recipe.column_names)

    def by_name(self, values: "Floats") -> dict[str, float]:
        """From a value for each column, in which a group's columns agree."""
        names = (self.recipe.names[at] for at in self.recipe.groups)
        return dict(zip(names, values.tolist(), strict=True))


def load(flags: TableFlags, k: int, ridge: float) -> Loaded:
    from exactsubset.model.rows import specify, whole_data
    from exactsubset.tables.api import read_table

    options = table_options(flags.given() | {"family": "gaussian", "stream": False})
    with live_status(f"reading {flags.data}"):
        table = read_table(flags.data, options)
    for message in table.notices:
        notice(message)
    recipe = table.recipe
    specification = specify(table, ridge)
    prepared = specification.prepare(whole_data(table))
    return Loaded(specification.problem(prepared, k), prepared, recipe, table.rows_used)
