"""Users' files and data frames as named numeric columns and groups.

A file passes through `formats`, `layout`, `columns` and `design`, in that order.

Bad input of any kind, a missing file included, raises a `ValueError` whose message is ready to
print. Notices come back as strings. `tables.options` alone loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from exactsubset.tables.api import read_new_rows as read_new_rows
    from exactsubset.tables.api import read_table as read_table
    from exactsubset.tables.api import reread_table as reread_table
    from exactsubset.tables.design.factors import summarise as summarise
    from exactsubset.tables.features import FrameRecipe as FrameRecipe
    from exactsubset.tables.features import read_features as read_features
    from exactsubset.tables.options import Missing as Missing
    from exactsubset.tables.options import ReadOptions as ReadOptions
    from exactsubset.tables.options import TableOptions as TableOptions
    from exactsubset.tables.recipe import Kind as Kind
    from exactsubset.tables.recipe import Predictor as Predictor
    from exactsubset.tables.recipe import Recipe as Recipe
    from exactsubset.tables.table import Chunk as Chunk
    from exactsubset.tables.table import NewRows as NewRows
    from exactsubset.tables.table import Table as Table

# Each name loads on first use, so that the command can declare its flags without NumPy or Arrow.
_HOMES = {
    "Chunk": "table",
    "FrameRecipe": "features",
    "Kind": "recipe",
    "Missing": "options",
    "NewRows": "table",
    "Predictor": "recipe",
    "ReadOptions": "options",
    "Recipe": "recipe",
    "Table": "table",
    "TableOptions": "options",
    "read_features": "features",
    "read_new_rows": "api",
    "read_table": "api",
    "reread_table": "api",
    "summarise": "design.factors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
