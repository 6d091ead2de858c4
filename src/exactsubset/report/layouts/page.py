"""The report: one HTML page with no script and nothing to fetch."""

import base64
import html
import io
import warnings
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import PurePath

import matplotlib.style
from matplotlib.figure import Figure

from exactsubset import __version__
from exactsubset.model.fitting import TableFit
from exactsubset.report import pictures
from exactsubset.report.content import (
    assessment,
    cautions,
    columns,
    equation,
    outcomes,
    overview,
    plain_units,
    search,
)
from exactsubset.report.content.claims import claims, ranking_claim
from exactsubset.report.content.notices import notices
from exactsubset.report.layouts.markup import claim_box, folded, labelled, table, tag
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
_MAIN_EFFECTS, _MOST_EFFECTS = 6, 30


def render_page(fitted: TableFit) -> str:
    title, source = f"Best-subset model of {fitted.recipe.response_name}", fitted.table.path
    origin = "standard input" if source == "-" else PurePath(source or "a data frame").name
    body = [
        tag("h1", title),
        *(tag("p", f"Warning: {text}", "claim open") for text in cautions.warnings(fitted)),
        tag("p", f"{overview.headline(fitted)}. Data: {origin}.", "lead"),
        '<section class="summary">',
        labelled("The model", overview.explain_model(fitted)),
        *(labelled(*answer) for answer in overview.answers(fitted)),
        "</section>",
        *(tag("p", text, "claim open") for text in cautions.cautions(fitted)),
        *_effects(fitted),
        *_what_matters(fitted),
        *_how_sure(fitted),
        *_how_good(fitted),
        *_model(fitted),
        *_checks(fitted),
        *_notices(fitted),
        *_search(fitted),
        tag("footer", f"Made by exactsubset {__version__}."),
    ]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>{(files(__package__) / 'page.css').read_text('utf-8')}</style>",
        "</head><body><main>",
        *body,
        "</main></body></html>",
    ]
    return "\n".join(lines) + "\n"


def _effects(fitted: TableFit) -> Iterator[str]:
    if not (sentences := plain_units.sentences(fitted)):
        return
    yield from (tag("h2", plain_units.HEADING), _bullets(sentences))
    yield tag("p", f"{plain_units.caveat(fitted)} {pictures.explain_effects(fitted)}", "aside")
    drawn = list(pictures.effects(fitted).values())
    yield from _figures(*drawn[:_MAIN_EFFECTS])
    if others := drawn[_MAIN_EFFECTS:_MOST_EFFECTS]:
        label = counted(len(others), "more effect")
        label += f", of {len(drawn):,} in all" * (len(drawn) > _MOST_EFFECTS)
        yield folded(label, "".join(_figures(*others)))


def _what_matters(fitted: TableFit) -> Iterator[str]:
    if (listing := columns.column_listing(fitted, with_shares=False)) is not None:
        yield from (
            tag("h2", columns.MATTERS),
            tag("p", columns.explain_prices(fitted)),
            *_figures(pictures.prices(fitted)),
            table(listing),
        )


def _how_sure(fitted: TableFit) -> Iterator[str]:
    if not columns.shares(fitted):
        return
    yield tag("h2", columns.SURE)
    yield from (tag("p", text) for text in columns.explain_shares(fitted))
    yield from _figures(pictures.shares(fitted))
    if (listing := columns.column_listing(fitted, prices=False)) is not None:
        yield folded("These shares as a table", table(listing))
    if (window := fitted.findings.window) is not None and (count := len(window.models)) > 1:
        first = f"first {_MOST_NEIGHBOURS} of the " * (count > _MOST_NEIGHBOURS)
        neighbours = columns.window_listing(fitted, window, _MOST_NEIGHBOURS)
        yield folded(f"The {first}{counted(count, 'near-best model')}", table(neighbours))


def _how_good(fitted: TableFit) -> Iterator[str]:
    if (found := fitted.findings.assessment) is not None:
        yield from (
            tag("h2", assessment.GOOD),
            tag("p", assessment.explain_assessment(fitted, found)),
        )
        yield table(assessment.assessment_listing(fitted, found))
        yield from (tag("p", text, "aside") for text in assessment.remarks(fitted, found))
        yield from _figures(pictures.errors(fitted))


def _model(fitted: TableFit) -> Iterator[str]:
    yield from (tag("h2", "The equation"), tag("p", equation.explain_coefficients(fitted.equation)))
    if fitted.inference is not None:
        yield tag("h3", equation.fitted_heading(fitted))
    yield table(equation.coefficient_listing(fitted.equation, fitted.rules.include))
    yield from (tag("p", line) for line in equation.remarks(fitted))
    if (inference := fitted.inference) is None:
        yield tag("p", equation.NO_INTERVALS, "aside")
    else:
        yield tag("h3", equation.inference_heading(inference))
        yield tag("p", f"{equation.which_to_quote(fitted)} {equation.P_VALUES}")
        yield table(equation.inference_listing(fitted, inference))


def _checks(fitted: TableFit) -> Iterator[str]:
    yield tag("h2", "Checks of the fit")
    yield from _figures(*pictures.checks(fitted))
    if (section := outcomes.section(fitted)) is not None:
        yield from (tag("h3", section.heading), table(section.listing), tag("p", section.text))


def _notices(fitted: TableFit) -> Iterator[str]:
    at_top = {*cautions.warnings(fitted), *cautions.cautions(fitted)}
    if told := [one for one in (*fitted.table.notices, *notices(fitted)) if one not in at_top]:
        yield from (tag("h2", "Notices about the data"), _bullets(told))


def _bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(tag('li', line) for line in lines)}</ul>"


def _search(fitted: TableFit) -> Iterator[str]:
    yield tag("h2", "The search, and what it proved")
    yield from map(claim_box, reversed(claims(fitted)))
    yield tag("p", search.explain_search(fitted), "aside")
    pairs = (tag("dt", name) + tag("dd", value) for name, value in search.figures(fitted))
    yield f"<dl>{''.join(f'<div>{pair}</div>' for pair in pairs)}</dl>"
    if fitted.selection.runners_up:
        yield tag("h3", "Runners-up")
        yield claim_box(ranking_claim(fitted))
        yield table(search.runner_up_listing(fitted))
        yield from _figures(pictures.runners_up(fitted))
    if fitted.selection.tuning is not None:
        yield from (tag("h3", search.TUNING), tag("p", search.explain_tuning(fitted)))
        yield from _figures(pictures.tuning(fitted))
        yield from map(table, filter(None, [search.ridge_listing(fitted.selection)]))
        return
    yield tag("h3", search.SIZES)
    if (by_size := fitted.with_sizes()) is None:
        yield tag("p", "The search was cut short, so no other size was tried.", "aside")
        return
    yield from _figures(pictures.scores(fitted, by_size), pictures.membership(fitted, by_size))
    short, whole = (search.size_listing(fitted, by_size, n) for n in (None, len(by_size.sizes)))
    yield f'<div class="sizes">{table(short)}</div>'
    if short != whole:
        yield folded("Every size that was tried", f'<div class="sizes">{table(whole)}</div>')
    yield from (tag("p", text, "aside") for text in search.size_remarks(by_size))
    if ridges := search.ridge_listing(by_size):
        yield table(ridges)


def _figures(*shown: pictures.Picture | None) -> Iterator[str]:
    if drawn := [_figure(picture) for picture in shown if picture is not None]:
        yield f'<div class="figures">{"".join(drawn)}</div>'


def _figure(picture: pictures.Picture) -> str:
    """A picture as an SVG image, which can run nothing and shares no ids with the page."""
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_PLOT_INCHES, picture.height), layout="constrained")
        picture.draw(figure.add_subplot())
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    image = f'<img src="{address}" alt="{html.escape(printable(picture.caption))}">'
    return f"<figure>{image}{tag('figcaption', picture.caption)}</figure>"
