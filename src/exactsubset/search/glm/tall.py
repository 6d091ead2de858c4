"""On tall data, a quadratic below the loss takes its place in the compiled search."""

import numpy as np

from exactsubset.likelihood.minorant import find_minorant, is_tall
from exactsubset.search.glm.visit import LikelihoodVisit
from exactsubset.search.tree.visit import Bound


class Tall(Bound[LikelihoodVisit]):
    """It touches the loss at the incumbent, so it is nearly exact for the subsets that compete."""

    def applies(self, visit: LikelihoodVisit) -> bool:
        if visit.is_leaf or visit.node.warm_start.minorant or not visit.incumbents.ranking:
            return False
        return is_tall(visit.family.design, len(visit.node.positions))

    def apply(self, visit: LikelihoodVisit) -> None:
        design, columns = visit.family.design, np.sort(visit.columns)
        near = np.intersect1d(columns, visit.family.rules.columns_of(visit.incumbents.best.units))
        ceiling = float(visit.cutoffs(visit.least_rank)[1][0, 0])
        found = find_minorant(design, columns, near, ceiling)
        visit.task.ticks += visit.family.fit_ticks(len(near))
        visit.task.ticks += design.length * len(columns) ** 2 // (3 if found else 60)
        if found:
            visit.node.warm_start = visit.node.warm_start._replace(minorant=found[0])
            if visit.tape is not None:
                visit.tape.minorant(near, ceiling)
