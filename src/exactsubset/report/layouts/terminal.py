"""A fit or a proof laid out for the terminal. Every cell and line is plain text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from exactsubset.report.content import (
    assessment,
    cautions,
    columns,
    equation,
    outcomes,
    plain_units,
    proof,
    search,
)
from exactsubset.report.content.blocks import Answer, Claim, Listing
from exactsubset.report.content.claims import claims, ranking_claim
from exactsubset.report.content.overview import Overview, answers, headline
from exactsubset.report.text import printable

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.model.proofs import Checked

_MOST_NEIGHBOURS = 10
_UNASKED = (
    "All figures here are of the rows fitted, and flatter the model. --report, or --importance, "
    "--within 6, --stability 200 and --assess 10, say what matters, how sure and how good it is."
)


def lay_out(fitted: TableFit) -> Iterator[RenderableType]:
    """The answers and the model, and last the search and what it proved."""
    selection, window = fitted.selection, fitted.findings.window
    yield from lay_out_answers(fitted)
    if fitted.inference is not None:
        yield _heading(equation.fitted_heading(fitted))
    yield table(equation.coefficient_listing(fitted.equation, fitted.rules.include))
    yield from _asides(equation.legend(fitted.equation))
    if remarks := equation.remarks(fitted):
        yield from (*remarks, "")
    if (inference := fitted.inference) is not None:
        yield _heading(equation.inference_heading(inference))
        yield table(equation.inference_listing(fitted, inference))
        yield from (equation.which_to_quote(fitted), "")
    if sentences := plain_units.sentences(fitted):
        yield _heading(plain_units.HEADING)
        yield from sentences
        yield from _asides([plain_units.caveat(fitted)])
    if (found := fitted.findings.assessment) is not None:
        yield _heading(f"On the {outcomes.which_rows(fitted)}")
        yield table(assessment.assessment_listing(fitted, found))
        yield from _asides(assessment.remarks(fitted, found))
    if outcomes.is_wanted_unasked(fitted) and (section := outcomes.section(fitted)):
        yield from (_heading(section.heading), table(section.listing), section.text, "")
    if window is not None and fitted.options.within is not None and len(window.models) > 1:
        more = f" (the first {_MOST_NEIGHBOURS}; --json has all)"
        yield _heading("The near-best models" + more * (len(window.models) > _MOST_NEIGHBOURS))
        yield from (table(columns.window_listing(fitted, window, _MOST_NEIGHBOURS)), "")
    if selection.runners_up:
        yield _heading("Runners-up")
        yield table(search.runner_up_listing(fitted))
        yield from (sentence(ranking_claim(fitted)), "")
    yield from _search(fitted)


def lay_out_answers(fitted: TableFit, rivals: bool = True) -> Iterator[RenderableType]:
    yield from map(_warning, cautions.warnings(fitted))
    yield _heading(headline(fitted))
    yield from _answers(answers(fitted))
    if (listing := columns.column_listing(fitted, rivals=rivals)) is not None:
        yield table(listing)
        yield from _asides([columns.legend(fitted, listing)])


def lay_out_overview(overview: Overview) -> Iterator[RenderableType]:
    yield from map(_warning, overview.warnings)
    yield _heading(overview.headline)
    yield from _answers(overview.answers)
    yield from (table(overview.coefficients), "")
    yield from overview.lines
    yield from map(sentence, overview.claims)


def lay_out_proof(checked: Checked) -> Iterator[RenderableType]:
    yield from (table(proof.problem_listing(checked)), "", table(proof.result_listing(checked)), "")
    yield from proof.caveats(checked)
    text, proved = proof.claim(checked)
    yield sentence(Claim(f"The proof is valid. {text}", proved))


def _answers(found: Sequence[Answer]) -> Iterator[RenderableType]:
    for question, text in found:
        yield Text.assemble((f"{question}. ", "bold"), printable(text))
    yield from [""] * bool(found)


def _search(fitted: TableFit) -> Iterator[RenderableType]:
    selection, answered = fitted.selection, bool(answers(fitted))
    if not answered and fitted.inference is None:
        yield from _asides([_UNASKED])
    if selection.tuning is not None:
        yield from (_heading(search.TUNING), search.explain_tuning(fitted), "")
    elif selection.sizes:
        yield _heading(search.SIZES)
        yield table(search.size_listing(fitted, selection, 0 if answered else None))
        yield from _asides(search.size_remarks(selection))
    if selection.cross_validation and (ridges := search.ridge_listing(selection)):
        yield from (table(ridges), "")
    if selection.cross_validation or selection.tuning:
        yield search.CV_CAVEAT
    yield "   ".join(f"{name} {value}" for name, value in search.figures(fitted))
    yield from map(sentence, claims(fitted))


def _heading(text: str) -> Text:
    return Text(printable(text), style="bold")


def _warning(text: str) -> Text:
    return Text(f"Warning: {printable(text)}", style="bold yellow")


def _asides(texts: Sequence[str]) -> Iterator[RenderableType]:
    """Dim lines, and the blank one that ends a part."""
    yield from (Text(printable(text), style="dim") for text in texts)
    yield ""


def sentence(claim: Claim) -> Text:
    return Text(printable(claim.text), style="bold green" if claim.proved else "bold yellow")


def table(listing: Listing) -> RenderableType:
    return _InBlocks(listing) if listing.is_grid else _table(listing)


@dataclass(frozen=True)
class _InBlocks:
    """A table whose columns go on below where the screen ends, so that no number is cut."""

    listing: Listing

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        whole = self.listing
        cells = zip(whole.headers, *whole.rows, strict=True)
        widths = [2 + max(cell_len(printable(cell)) for cell in column) for column in cells]
        blocks = [[0, 1]]
        for at in range(2, len(widths)):
            if sum(widths[j] for j in blocks[-1]) + widths[at] > options.max_width:
                blocks.append([0])
            blocks[-1].append(at)
        for block in blocks:
            headers, *rows = ([row[j] for j in block] for row in (whole.headers, *whole.rows))
            words = tuple(place for place, j in enumerate(block) if j in whole.words)
            yield _table(replace(whole, headers=headers, rows=rows, words=words))


def _table(listing: Listing) -> Table:
    """Columns of words may wrap, and those of numbers may not."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(listing.headers):
        words, title = place in listing.words, Text(printable(header))
        grid.add_column(
            title, justify="left" if words else "right", no_wrap=not words, overflow="fold"
        )
    for place, row in enumerate(listing.rows):
        cells = (Text(printable(cell)) for cell in row)
        grid.add_row(*cells, style="bold" if place in listing.marked else None)
    return grid
