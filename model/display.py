"""The pieces from which objects are shown in a notebook. All text is escaped here."""

import html
from collections.abc import Iterable, Mapping

from ruinlab.model.text import one_line

# Borders and not fills, so that they suit a dark theme too.
COLOURS = {"good": "#2e9e5b", "bad": "#d64541", "doubt": "#e0a100", "neutral": "#8a94a0"}
_LEFT = 'style="text-align: left; vertical-align: top"'


def block(*parts: str) -> str:
    """The classes keep a notebook from reading the text between two dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{_escaped(text)}</p>" for text in texts)


def callout(label: str, text: str, tone: str) -> str:
    """A sentence that must not be missed, after a `label` in bold."""
    style = f"border-left: 4px solid {COLOURS[tone]}; padding-left: 0.7em"
    return f'<p style="{style}"><strong>{_escaped(label)}</strong> {_escaped(text)}</p>'


def bullets(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{_escaped(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def card(title: str, facts: Mapping[str, str]) -> str:
    """A titled table of two columns."""
    rows = (f"<tr><th {_LEFT}>{_escaped(name)}</th><td {_LEFT}>{_escaped(x)}</td></tr>" for name, x in facts.items())
    return block(f'<p><strong>{_escaped(title)}</strong></p><table style="margin-left: 0">', *rows, "</table>")


def plain_card(title: str, facts: Mapping[str, str]) -> str:
    """`card` as plain text."""
    width = max(map(len, facts))
    return "\n".join(map(one_line, [title, *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())]))


def _escaped(text: str) -> str:
    return html.escape(one_line(text).strip())
