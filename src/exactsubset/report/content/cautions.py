"""What the diagnostics found wrong with a model, and what to try instead."""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING

from exactsubset.model.diagnostics import cautions_of
from exactsubset.report.text import counted, joined
from exactsubset.tables.expressions import spell

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit

_MOST_NAMES = 12
_MOST_CARRIED, _MOST_DRIFTING = 3, 5


def warnings(fitted: TableFit) -> list[str]:
    """What may make the whole model pointless, and so comes before everything else."""
    if (leak := cautions_of(fitted).leak) is None:
        return []
    names, target = fitted.names_at(leak.units), fitted.recipe.response_name
    how = "exactly" if leak.explained > 1 - 1e-9 else "almost exactly"
    if leak.kind == "separates":
        finding = f"{joined(names, _MOST_NAMES)} gives {target} away"
    elif len(names) == 1:
        finding = f"{names[0]} gives {target} away, {how}"
    else:
        finding = f"{target} follows {how} from {joined(names, _MOST_NAMES)}"
    recipe = fitted.recipe.restricted_to([fitted.recipe.names[unit] for unit in leak.units])
    flag = shlex.quote(",".join(recipe.input_names[:_MOST_NAMES]))
    they, them = ("it is", "it") if len(names) == 1 else ("they are", "them")
    return [
        f"{finding}. If {they} made from {target}, or known only after it, the model predicts "
        f"nothing: leave {them} out with --ignore {flag}."
    ]


def cautions(fitted: TableFit) -> list[str]:
    return [*_fragility(fitted), *_other_family(fitted), *_drifting(fitted)]


def _fragility(fitted: TableFit) -> list[str]:
    found = cautions_of(fitted)
    # A ridge is the remedy, and a leak or a separation has its own notice.
    if fitted.selection.rho or found.leak is not None or len(fitted.selection.model.separating):
        return []
    causes = ["the classes are nearly separated"] * found.nearly_separated
    if found.carried:
        columns = sorted(found.carried, key=found.carried.__getitem__)
        names = joined([fitted.recipe.column_names[j] for j in columns], _MOST_CARRIED)
        most = max(round(max(found.carried.values())), 1)
        rows = counted(most, "row") + " or fewer" * (most > 1 and len(columns) > 1)
        whose = "coefficient of {} rests" if len(columns) == 1 else "coefficients of {} each rest"
        causes.append(f"the {whose.format(names)} on about {rows}")
    if not causes:
        return []
    return [f"This model is fragile: {', and '.join(causes)}. --ridge auto predicts more safely."]


def _other_family(fitted: TableFit) -> list[str]:
    if (hint := cautions_of(fitted).hint) is None:
        return []
    text = f"{hint.reason[0].upper()}{hint.reason[1:]}."
    if fitted.recipe.loss.has_dispersion:
        formula = shlex.quote(f"{spell(('log', fitted.recipe.target))} ~ .")
        return [f"{text} Try --family {hint.family}, or a log: --formula {formula}."]
    if fitted.selection.criterion:
        text += f" {fitted.selection.score_name} then keeps too many columns."
    return [f"{text} Try --family {hint.family}."]


def _drifting(fitted: TableFit) -> list[str]:
    if not (found := cautions_of(fitted).drifting):
        return []
    names = fitted.names_at(sorted(found, key=found.__getitem__))
    p_value = max(found.values())
    evidence = "p < 0.0001" if p_value < 1e-4 else f"p {'=≤'[len(found) > 1]} {p_value:.2g}"
    return [
        f"Hazards are not proportional for {joined(names, _MOST_DRIFTING)} ({evidence}): the "
        "effect changes over time, and a hazard ratio is only its average. --strata gives each "
        "level of a column its own baseline hazard."
    ]
