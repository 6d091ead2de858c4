"""An analysis laid out for the terminal."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from exactsubset.analysis.fitting import Analysis
from exactsubset.report import findings, listings
from exactsubset.report.claims import Claim
from exactsubset.report.grid import grid
from exactsubset.report.text import printable


def lay_out(analysis: Analysis) -> Iterator[RenderableType]:
    """Sizes, the model, its runners-up, and last what is proved."""
    selection = analysis.selection
    if selection.sizes:
        yield _heading("The best subset found of each size (* chosen)")
        yield from (_table(listings.size_listing(analysis, selection)), "")
    if ridges := listings.ridge_listing(selection):
        yield from (_table(ridges), "")
    yield _heading(findings.headline(analysis))
    yield from (_table(listings.coefficient_listing(analysis)), "")
    yield from findings.roll_call(analysis)
    yield from ("   ".join(f"{name} {value}" for name, value in findings.figures(analysis)), "")
    if selection.runners_up:
        yield _heading("Runners-up")
        yield from (_table(listings.runner_up_listing(analysis, selection)), "")
        yield _sentence(findings.ranking_claim(selection, analysis.settings.gap))
    yield from map(_sentence, findings.claims(analysis))


def _heading(text: str) -> Text:
    return Text(printable(text), style="bold")


def _sentence(claim: Claim) -> Text:
    return Text(printable(claim.text), style=claim.style)


def _table(listing: listings.Listing) -> RenderableType:
    return grid(listing.headers, listing.rows, left=listing.words, bold=listing.marked)
