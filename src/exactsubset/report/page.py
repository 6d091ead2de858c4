"""The report: one HTML page with no script and nothing to fetch."""

import base64
import html
import io
import warnings
from collections.abc import Iterator
from importlib.resources import files
from pathlib import PurePath

import matplotlib.style
from matplotlib.figure import Figure

from exactsubset import __version__
from exactsubset.model.diagnostics import residuals_of
from exactsubset.model.fitting import Analysis
from exactsubset.model.sizes import selection_by_size
from exactsubset.report import evidence, explanations, findings, listings, pictures
from exactsubset.report.answers import GOOD, MATTERS, SURE, answers
from exactsubset.report.cautions import cautions
from exactsubset.report.markup import claim_box, folded, labelled, table, tag
from exactsubset.report.text import counted, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PLOT_STYLE = {
    "svg.fonttype": "none",  # the browser has fonts for more scripts than Matplotlib does
    "svg.hashsalt": "exactsubset",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}
_PLOT_INCHES = 4.2  # its words can then be read on a phone, and two fit across a page
_MOST_NEIGHBOURS = 50


def render_page(analysis: Analysis) -> str:
    title, source = f"Best-subset model of {analysis.recipe.response_name}", analysis.table.path
    origin = "standard input" if source == "-" else PurePath(source or "a data frame").name
    body = [
        tag("h1", title),
        tag("p", f"{findings.headline(analysis)}. Data: {origin}.", "lead"),
        '<section class="summary">',
        labelled("The model", explanations.the_model(analysis)),
        *(labelled(*answer) for answer in answers(analysis)),
        "</section>",
        *_figures(pictures.prices(analysis)),
        *_what_matters(analysis),
        *_how_sure(analysis),
        *_how_good(analysis),
        *_model(analysis),
        *_checks(analysis),
        *_notices(analysis),
        *_search(analysis),
        tag("footer", f"Made by exactsubset {__version__}."),
    ]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>{(files('exactsubset.report') / 'page.css').read_text('utf-8')}</style>",
        "</head><body><main>",
        *body,
        "</main></body></html>",
    ]
    return "\n".join(lines) + "\n"


def _what_matters(analysis: Analysis) -> Iterator[str]:
    if (listing := evidence.column_listing(analysis, shares=False)) is not None:
        yield from (tag("h2", MATTERS), tag("p", explanations.prices(analysis)), table(listing))


def _how_sure(analysis: Analysis) -> Iterator[str]:
    if not evidence.shares_by_unit(analysis):
        return
    yield tag("h2", SURE)
    yield from (tag("p", text) for text in explanations.shares(analysis))
    yield from _figures(pictures.shares(analysis))
    if (listing := evidence.column_listing(analysis, prices=False)) is not None:
        yield folded("These shares as a table", table(listing))
    if (window := analysis.insights.window) is not None and (count := len(window.models)) > 1:
        first = f"first {_MOST_NEIGHBOURS} of the " * (count > _MOST_NEIGHBOURS)
        neighbours = evidence.window_listing(analysis, window, _MOST_NEIGHBOURS)
        yield folded(f"The {first}{counted(count, 'near-best model')}", table(neighbours))


def _how_good(analysis: Analysis) -> Iterator[str]:
    if (assessment := analysis.insights.assessment) is not None:
        yield from (tag("h2", GOOD), tag("p", explanations.assessment(analysis, assessment)))
        yield table(evidence.assessment_listing(assessment))
        yield from _figures(pictures.errors(analysis))


def _model(analysis: Analysis) -> Iterator[str]:
    yield from (tag("h2", "The equation"), tag("p", explanations.coefficients(analysis)))
    yield table(listings.coefficient_listing(analysis.equation, analysis.included))
    yield from (tag("p", line) for line in findings.remarks(analysis))
    if (inference := analysis.inference) is None:
        yield tag("p", explanations.NO_INTERVALS, "aside")
    else:
        yield from (
            tag("h3", evidence.inference_heading(inference)),
            tag("p", explanations.INTERVALS),
        )
        yield table(evidence.inference_listing(analysis, inference))


def _checks(analysis: Analysis) -> Iterator[str]:
    found, family = residuals_of(analysis), analysis.recipe.family
    yield tag("h2", "Checks of the fit")
    yield from _figures(
        pictures.calibration(analysis),
        pictures.roc(analysis) or pictures.residuals(analysis, found),
        pictures.quantiles(found) if family != "binomial" else None,
        pictures.leverage(found),
    )


def _notices(analysis: Analysis) -> Iterator[str]:
    if notices := [*analysis.table.notices, *cautions(analysis)]:
        yield tag("h2", "Notices about the data")
        yield f"<ul>{''.join(tag('li', notice) for notice in notices)}</ul>"


def _search(analysis: Analysis) -> Iterator[str]:
    selection = analysis.selection
    yield tag("h2", "The search, and what it proved")
    yield from map(claim_box, reversed(findings.claims(analysis)))
    yield tag("p", explanations.search(analysis), "aside")
    pairs = (tag("dt", name) + tag("dd", value) for name, value in findings.figures(analysis))
    yield f"<dl>{''.join(f'<div>{pair}</div>' for pair in pairs)}</dl>"
    if selection.runners_up:
        yield tag("h3", "Runners-up")
        yield claim_box(findings.ranking_claim(selection, analysis.settings.gap))
        yield table(listings.runner_up_listing(analysis, selection))
        yield from _figures(pictures.runners_up(analysis))
    yield tag("h3", listings.SIZES)
    if (by_size := selection_by_size(analysis)) is None:
        yield tag("p", "The search was cut short, so no other size was tried.", "aside")
        return
    yield from _figures(pictures.scores(analysis, by_size), pictures.membership(analysis, by_size))
    yield f'<div class="sizes">{table(listings.size_listing(analysis, by_size))}</div>'
    if ridges := listings.ridge_listing(by_size):
        yield table(ridges)


def _figures(*shown: pictures.Picture | None) -> Iterator[str]:
    if drawn := [_figure(picture) for picture in shown if picture is not None]:
        yield f'<div class="figures">{"".join(drawn)}</div>'


def _figure(picture: pictures.Picture) -> str:
    """As an image, an SVG can run nothing and shares no ids with the page."""
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_PLOT_INCHES, picture.height), layout="constrained")
        picture.draw(figure.add_subplot())
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    image = f'<img src="{address}" alt="{html.escape(printable(picture.caption))}">'
    return f"<figure>{image}{tag('figcaption', picture.caption)}</figure>"
