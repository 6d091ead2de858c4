"""The smaller sizes that a report shows beside a size that was given."""

from dataclasses import replace

import numpy as np

from exactsubset.model.fitting import Analysis
from exactsubset.result import Status
from exactsubset.selection import Method, Selection, select

MOST_SECONDS = 10.0


def selection_by_size(analysis: Analysis) -> Selection | None:
    """The fit's own if it chose a size. Otherwise a brief search, in the time that is left."""
    selection, model = analysis.selection, analysis.selection.model
    if selection.sizes:
        return selection
    # An unfinished search could be overtaken here, and the page would contradict itself.
    if model.result.status is not Status.OPTIMAL or analysis.insights.interrupted:
        return None
    seconds = min(analysis.seconds_left, MOST_SECONDS)
    settings = replace(analysis.settings, time_limit=seconds, n_best=1, proof=False)
    found = select(analysis.data, Method(k_max=model.k), analysis.specification, settings)
    sizes = (*found.sizes, *[None] * (model.k + 1 - len(found.sizes)))
    last = sizes[model.k]
    same = last is not None and np.array_equal(last.support, model.support)
    own = replace(model, score=last.score if last and same else None)
    return replace(found, sizes=(*sizes[: model.k], own))
