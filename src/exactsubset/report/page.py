"""The report: one HTML page with no script and nothing to fetch."""

import base64
import html
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib.resources import files
from pathlib import PurePath

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exactsubset import __version__
from exactsubset.analysis.context import Context
from exactsubset.analysis.fitting import Analysis
from exactsubset.report import charts, findings, listings
from exactsubset.report.claims import Claim, is_proved, measure
from exactsubset.report.text import counted, printable
from exactsubset.selection import CRITERIA, Selection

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
_LIMITS = (
    "The bounds are about fit to these rows. They do not show that the chosen columns cause the "
    "target, or that they would be chosen again from new rows. There are no p-values or confidence "
    "intervals here, as the usual ones are not valid after a search."
)


def render_page(analysis: Analysis, context: Context, source: str) -> str:
    """The page. Every piece of text in it has passed through `_tag`."""
    title = f"Best-subset model of {analysis.table.recipe.target}"
    origin = "standard input" if source == "-" else PurePath(source).name
    body = [
        _tag("h1", title),
        _tag("p", f"{findings.headline(analysis)}. Data: {origin}.", "lead"),
        *_proved(analysis),
        *_model(analysis),
        *_sizes(analysis, context.by_size),
        *_runners_up(analysis, context.ranked),
        *_residuals(analysis, context),
        *_notices(analysis),
        _tag("footer", f"Made by exactsubset {__version__}."),
    ]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", title),
        f"<style>{(files('exactsubset.report') / 'page.css').read_text('utf-8')}</style>",
        "</head><body><main>",
        *body,
        "</main></body></html>",
    ]
    return "\n".join(lines) + "\n"


def _proved(analysis: Analysis) -> Iterator[str]:
    yield _tag("h2", "What is proved, and what is not")
    yield from map(_claim, reversed(findings.claims(analysis)))
    given = "The size was given, not chosen. " if analysis.selection.method == "fixed" else ""
    yield _tag("p", given + _LIMITS, "aside")


def _model(analysis: Analysis) -> Iterator[str]:
    yield _tag("h2", "The model")
    pairs = (_tag("dt", name) + _tag("dd", value) for name, value in findings.figures(analysis))
    yield f"<dl>{''.join(f'<div>{pair}</div>' for pair in pairs)}</dl>"
    yield from (_tag("p", line) for line in findings.roll_call(analysis))
    yield _table(listings.coefficient_listing(analysis))
    yield _tag("p", "Coefficients are in the data's own units.", "aside")


def _sizes(analysis: Analysis, selection: Selection | None) -> Iterator[str]:
    if selection is None:
        yield _tag("h2", "Other sizes")
        yield _tag("p", "The search was cut short, so no other size was tried.", "aside")
        return
    name, chosen, recipe = (
        findings.score_name(selection),
        analysis.selection.model.k,
        analysis.table.recipe,
    )
    models = [model for model in selection.sizes if model]
    sizes = [model.k for model in models]
    scores = [math.nan if model.score is None else model.score for model in models]
    proved = [is_proved(model.result.gap, analysis.settings.gap) for model in models]
    subsets = [{recipe.groups[column] for column in model.support} for model in models]
    spread = None
    if (table := selection.cross_validation) is not None:
        spread = table.standard_errors[table.alphas.index(selection.alpha), sizes]

    yield _tag("h2", f"{name[0].upper()}{name[1:]} by size")
    yield _figure(
        f"The {name} of the best subset found of each size. "
        f"{'Higher' if selection.method == 'adjr2' else 'Lower'} is better.",
        3.0,
        lambda ax: charts.draw_scores(
            ax, sizes, scores, proved, name, chosen=chosen, spread=spread
        ),
    )
    yield _table(listings.size_listing(analysis, selection))
    if ridges := listings.ridge_listing(selection):
        yield _table(ridges)
    yield _tag("h2", "Which columns enter at each size")
    pale = "" if all(proved) else " Pale cells belong to a subset that is not proved best."
    yield _figure(
        f"A filled cell is a column in that size's subset. The frame marks this model.{pale}",
        0.8 + 0.19 * min(len(set().union(*subsets)), charts.MOST_MAP_ROWS),
        lambda ax: charts.draw_map(ax, sizes, subsets, recipe.names, proved, chosen),
    )


def _runners_up(analysis: Analysis, selection: Selection | None) -> Iterator[str]:
    yield _tag("h2", "Runners-up")
    if selection is None:
        yield _tag("p", "None were ranked. Ask for them with --n-best.", "aside")
        return
    if not selection.runners_up:
        finished = selection.model.result.status == "optimal"
        yield _tag(
            "p", f"No other subset of this size {'exists' if finished else 'was found'}.", "aside"
        )
        return
    listing = listings.runner_up_listing(analysis, selection)
    labels = [f"rank {row[0]}" for row in listing.rows[:20]]
    best, others = selection.model, selection.runners_up[: len(labels) - 1]
    values, name = [best.result.objective, *(o.objective for o in others)], measure(selection.alpha)
    if selection.method in CRITERIA:
        values = [0.0, *(abs((one.score or 0.0) - (best.score or 0.0)) for one in others)]
        name = findings.score_name(selection)
    yield _claim(findings.ranking_claim(selection, analysis.settings.gap))
    yield _table(listing)
    yield _figure(
        "Where a runner-up is close behind, the data hardly prefer the model to it.",
        0.8 + 0.25 * len(labels),
        lambda ax: charts.draw_ranking(ax, labels, values, name),
    )


def _residuals(analysis: Analysis, context: Context) -> Iterator[str]:
    target, shown = analysis.table.recipe.target, len(context.fitted)
    sample = "" if shown == analysis.table.rows_used else "a random "
    yield _tag("h2", "Residuals")
    yield _figure(
        f"Observed minus fitted, for {sample}{counted(shown, 'row')}. "
        "A curve or a funnel means that a linear model misses something.",
        3.2,
        lambda ax: charts.draw_residuals(ax, context.fitted, context.residuals, target),
    )


def _notices(analysis: Analysis) -> Iterator[str]:
    notices = [*analysis.table.notices, *findings.cautions(analysis)]
    yield _tag("h2", "Notices about the data")
    if notices:
        yield f"<ul>{''.join(_tag('li', notice) for notice in notices)}</ul>"
    else:
        yield _tag("p", "There are none.", "aside")


def _tag(name: str, text: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{html.escape(printable(text))}</{name}>"


def _claim(claim: Claim) -> str:
    return _tag("p", claim.text, f"claim {'proved' if claim.proved else 'open'}")


def _table(listing: listings.Listing) -> str:
    def line(kind: str, cells: Iterable[str], marked: bool = False) -> str:
        tags = (_cell(kind, cell, at in listing.words) for at, cell in enumerate(cells))
        return ('<tr class="marked">' if marked else "<tr>") + "".join(tags) + "</tr>"

    rows = "\n".join(line("td", row, at in listing.marked) for at, row in enumerate(listing.rows))
    head = line("th", listing.headers)
    return (
        f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{rows}\n</tbody></table></div>'
    )


def _cell(kind: str, text: str, words: bool) -> str:
    """A list may wrap at its commas, but never between a sign and its name."""
    if not words:
        return _tag(kind, text, "number")
    return f"<{kind}>{', '.join(_tag('span', part) for part in text.split(', '))}</{kind}>"


def _figure(caption: str, height: float, draw: Callable[[Axes], object]) -> str:
    """As an image, an SVG can run nothing and shares no ids with the page."""
    picture = io.BytesIO()
    with matplotlib.style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(8, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img src="{address}" alt="{html.escape(printable(caption))}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"
