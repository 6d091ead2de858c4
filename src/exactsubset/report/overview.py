"""A model in brief: what both a terminal and a notebook show of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactsubset.model.equation import Equation
from exactsubset.model.fitting import Analysis
from exactsubset.report import findings
from exactsubset.report.answers import Answer, answers
from exactsubset.report.claims import Claim
from exactsubset.report.listings import Listing, coefficient_listing
from exactsubset.report.text import counted


@dataclass(frozen=True)
class Overview:
    headline: str
    coefficients: Listing
    lines: Sequence[str]
    claims: Sequence[Claim]
    answers: Sequence[Answer] = ()


def overview_of(analysis: Analysis) -> Overview:
    return Overview(
        findings.headline(analysis),
        coefficient_listing(analysis.equation, analysis.included),
        findings.remarks(analysis),
        findings.claims(analysis),
        answers(analysis),
    )


def saved_overview(equation: Equation, record: Mapping[str, Any]) -> Overview:
    """The record comes from a file, and so is only quoted."""
    recipe, conclusion = equation.recipe, record.get("conclusion")
    return Overview(
        f"A saved model of {findings.subject(recipe)} from {counted(len(recipe.names), 'column')}",
        coefficient_listing(equation),
        [f"When it was fitted: {conclusion}"] if isinstance(conclusion, str) else [],
        [],
    )
