"""Text and tables as HTML. Every piece of text passes through `tag`, and so stays text."""

import html
import re
from collections.abc import Iterable
from dataclasses import replace

from exactsubset.report.content.blocks import Claim, Listing
from exactsubset.report.content.overview import Overview
from exactsubset.report.text import printable

_PHONE_CHARACTERS = 50  # a wider table gives its words lines of their own there


def overview_fragment(overview: Overview) -> str:
    """An overview for a notebook. Its classes keep MathJax from typesetting a name such as $x$."""
    parts = [
        *(labelled("Warning", text) for text in overview.warnings),
        f"<p>{tag('strong', overview.headline)}</p>",
        *(labelled(answer.question, answer.text) for answer in overview.answers),
        table(overview.coefficients),
        *(tag("p", line) for line in (*overview.lines, *(one.text for one in overview.claims))),
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def tag(name: str, text: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{html.escape(printable(text))}</{name}>"


def labelled(label: str, text: str) -> str:
    return f"<p>{tag('strong', f'{label}.')} {html.escape(printable(text))}</p>"


def claim_box(claim: Claim) -> str:
    return tag("p", claim.text, f"claim {'proved' if claim.proved else 'open'}")


def table(listing: Listing) -> str:
    """The rows of a fold become one row that opens."""
    lines, at = [], 0
    while at < len(listing.rows):
        count, label = listing.folds.get(at, (1, ""))
        if label:
            inner = replace(listing, rows=listing.rows[at : at + count], marked=(), folds={})
            opening = folded(label, table(inner))
            lines.append(f'<tr><td colspan="{len(listing.headers)}">{opening}</td></tr>')
        else:
            lines.append(_line("td", listing.rows[at], listing.words, at in listing.marked))
        at += count
    head, rows = _line("th", listing.headers, listing.words, False), "\n".join(lines)
    columns = zip(listing.headers, *listing.rows, strict=True)
    width = sum(2 + max(map(len, cells)) for cells in columns)
    kind = "scroll wide" if width > _PHONE_CHARACTERS and not listing.is_grid else "scroll"
    return (
        f'<div class="{kind}"><table><thead>{head}</thead><tbody>\n{rows}\n</tbody></table></div>'
    )


def folded(label: str, markup: str) -> str:
    return f"<details>{tag('summary', label)}{markup}</details>"


def _line(kind: str, cells: Iterable[str], words: tuple[int, ...], marked: bool) -> str:
    tags = (_cell(kind, cell, at in words) for at, cell in enumerate(cells))
    return ('<tr class="marked">' if marked else "<tr>") + "".join(tags) + "</tr>"


def _cell(kind: str, text: str, words: bool) -> str:
    """A list may wrap at its commas, but never between a sign and its name."""
    if not words:
        return tag(kind, text, "number")
    parts = re.split("(?<=,) ", text)
    return f"<{kind}>{' '.join(tag('span', part) for part in parts if part)}</{kind}>"
