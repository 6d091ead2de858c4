"""The rules of a fit, in words and in JSON."""

from typing import Any

from exactsubset.model.rules import NamedRules
from exactsubset.report.text import listed


def rule_clauses(rules: NamedRules) -> list[str]:
    clauses = ["each product or power only with its parents"] * rules.hierarchy
    clauses += [f"{name} only with {needed}" for name, needed in rules.requires]
    clauses += [f"at most {most} of {listed(names)}" for names, most in rules.at_most]
    for names, sign in ((rules.positive, "negative"), (rules.negative, "positive")):
        clauses += [f"no {sign} coefficient for {listed(names)}"] * bool(names)
    if rules.budget is not None:
        costs = [f"{name} costs {cost:.12g}" for name, cost in rules.costs.items()]
        each = listed([*costs, f"{'any other' if costs else 'each'} column costs 1"])
        clauses.append(f"a budget of {rules.budget:.12g}, where {each}")
    return clauses


def rules_record(rules: NamedRules) -> dict[str, Any] | None:
    limits = [{"columns": names, "most": most} for names, most in rules.at_most]
    return vars(rules) | {"at_most": limits} if rules else None
