"""The table of contents of a long report."""

import re
from collections import Counter
from dataclasses import dataclass

from ruinlab.model.text import one_line
from ruinlab.render.document import Block, Document, Heading, Picture, Table

# About two printed pages.
_LINES_OF_A_LONG_REPORT = 100
_FEWEST_SECTIONS, _MOST_ENTRIES = 4, 30


@dataclass(frozen=True)
class Entry:
    """`place` is that of the heading among the document's blocks."""

    place: int
    heading: Heading
    anchor: str


def contents(document: Document) -> list[Entry]:
    """Empty for a short report. Subsections are listed only where they leave the list easy to scan."""
    seen = Counter([_anchor(document.title)])
    entries = []
    for place, block in enumerate(document.blocks):
        if isinstance(block, Heading):
            anchor = name = _anchor(block.text)
            while anchor in seen:
                anchor = f"{name}-{seen[name]}"
                seen[name] += 1
            seen[anchor] = 1
            entries.append(Entry(place, block, anchor))
    sections = [entry for entry in entries if entry.heading.level == 2]
    if len(sections) < _FEWEST_SECTIONS or sum(map(_lines, document.blocks)) < _LINES_OF_A_LONG_REPORT:
        return []
    return entries if len(entries) <= _MOST_ENTRIES else sections


def _anchor(text: str) -> str:
    """The name that GitHub gives a heading, so that the links in report.md work there."""
    return re.sub(r"[^\w -]", "", one_line(text).strip().lower()).replace(" ", "-")


def _lines(block: Block) -> int:
    return len(block.rows) + 3 if isinstance(block, Table) else 16 if isinstance(block, Picture) else 2
