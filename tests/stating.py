"""Selections from rules as `solve` takes them, which the references can read too."""

from dataclasses import dataclass

from exactsubset.losses import loss_named
from exactsubset.problem.rules import make_rules
from exactsubset.search.settings import Settings
from exactsubset.selection import selecting
from exactsubset.selection.folds import SummaryFolds
from exactsubset.selection.specification import Specification


@dataclass(frozen=True)
class Stated:
    rho: float = 0.0
    intercept: bool = True
    scale: bool = False
    family: str = "gaussian"
    include: object = None
    exclude: object = None
    groups: object = None
    costs: object = None
    budget: float | None = None
    requires: object = ()
    at_most: object = ()
    signs: object = None

    def on(self, data):
        whole = data.whole() if isinstance(data, SummaryFolds) else data
        rules = dict(vars(self))
        model = {name: rules.pop(name) for name in ("rho", "intercept", "scale")}
        loss = loss_named(rules.pop("family"))
        return Specification(make_rules(whole.stored.X.shape[1], **rules), loss, **model)


def select(data, method, stated=None, settings=None, on_fold=None):
    specification = (stated or Stated()).on(data)
    return selecting.select(data, method, specification, settings or Settings(), on_fold)
