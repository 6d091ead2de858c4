"""An analysis laid out for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich.console import RenderableType
from rich.text import Text

from exactsubset.model.fitting import Analysis
from exactsubset.report import evidence, findings, listings
from exactsubset.report.answers import Answer, answers
from exactsubset.report.claims import Claim
from exactsubset.report.grid import grid
from exactsubset.report.overview import Overview
from exactsubset.report.text import printable

_MOST_NEIGHBOURS = 10
_SIZES_AROUND = 3  # the chosen one, so that answers stay on the screen
_UNASKED = (
    "The figures below are of the rows fitted, and flatter the model. --report, or --importance, "
    "--within 6, --stability 200 and --assess 10, say what matters, how sure and how good it is."
)


def lay_out(analysis: Analysis) -> Iterator[RenderableType]:
    """The answers and the model, and last the search and what it proved."""
    selection, window = analysis.selection, analysis.insights.window
    yield from lay_out_answers(analysis)
    yield from (_table(listings.coefficient_listing(analysis.equation, analysis.included)), "")
    if remarks := findings.remarks(analysis):
        yield from (*remarks, "")
    if (inference := analysis.inference) is not None:
        yield _heading(evidence.inference_heading(inference))
        yield from (_table(evidence.inference_listing(analysis, inference)), "")
    if window is not None and analysis.options.within is not None and len(window.models) > 1:
        more = f" (the first {_MOST_NEIGHBOURS}; --json has all)"
        yield _heading("The near-best models" + more * (len(window.models) > _MOST_NEIGHBOURS))
        yield from (_table(evidence.window_listing(analysis, window, _MOST_NEIGHBOURS)), "")
    if selection.runners_up:
        yield _heading("Runners-up")
        yield _table(listings.runner_up_listing(analysis, selection))
        yield from (_sentence(findings.ranking_claim(selection, analysis.settings.gap)), "")
    yield from _search(analysis)


def lay_out_answers(analysis: Analysis, rivals: bool = True) -> Iterator[RenderableType]:
    yield _heading(findings.headline(analysis))
    yield from _answers(answers(analysis))
    if (columns := evidence.column_listing(analysis)) is not None:
        if not rivals:
            columns = replace(columns, rows=columns.rows[: len(analysis.selected)])
        yield from (_table(columns), Text(evidence.legend(analysis, columns), style="dim"), "")


def lay_out_overview(overview: Overview) -> Iterator[RenderableType]:
    yield _heading(overview.headline)
    yield from _answers(overview.answers)
    yield from (_table(overview.coefficients), "")
    yield from overview.lines
    yield from map(_sentence, overview.claims)


def _answers(found: Sequence[Answer]) -> Iterator[RenderableType]:
    for question, text in found:
        yield Text.assemble((f"{question}. ", "bold"), printable(text))
    yield from [""] * bool(found)


def _search(analysis: Analysis) -> Iterator[RenderableType]:
    selection, answered = analysis.selection, bool(answers(analysis))
    if not answered and analysis.inference is None:
        yield from (Text(_UNASKED, style="dim"), "")
    if selection.sizes:
        sizes = listings.size_listing(analysis, selection)
        if answered:
            near = selection.sizes[max(selection.model.k - _SIZES_AROUND, 0) :]
            sizes = listings.size_listing(analysis, replace(selection, sizes=near))
            sizes = replace(sizes, rows=sizes.rows[: sizes.marked[0] + _SIZES_AROUND + 1])
        yield _heading(listings.SIZES)
        yield from (_table(sizes), "")
    if ridges := listings.ridge_listing(selection):
        yield from (_table(ridges), "")
    if selection.cross_validation is not None:
        yield findings.CV_CAVEAT
    yield "   ".join(f"{name} {value}" for name, value in findings.figures(analysis))
    yield from map(_sentence, findings.claims(analysis))


def _heading(text: str) -> Text:
    return Text(printable(text), style="bold")


def _sentence(claim: Claim) -> Text:
    return Text(printable(claim.text), style=claim.style)


def _table(listing: listings.Listing) -> RenderableType:
    return grid(listing.headers, listing.rows, left=listing.words, bold=listing.marked)
