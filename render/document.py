"""The parts of a report. Every string is plain text: the renderers escape it, and offer no way to pass markup."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

from ruinlab.render.sharing import refresh_progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone = Literal["good", "bad", "doubt", "plain"]

# A tone always comes with its mark, for readers and printers without colour.
MARKS: dict[Tone, str] = {"good": "✓", "bad": "✗", "doubt": "?", "plain": ""}
# Over twice what a screen shows. As SVG, a fan of paths would take several megabytes.
PIXELS_AN_INCH = 240
# Messages put a command or a column's name in backticks. Nothing that could be markup is taken for one.
_CODE = re.compile(r"`([\w-][\w .=-]*)`", re.ASCII)


def split_at_code(text: str) -> list[str]:
    """Plain text and code by turns, beginning with plain text."""
    return _CODE.split(text)


@dataclass(frozen=True)
class Heading:
    """A section (level 2) or a subsection (level 3)."""

    text: str
    level: Literal[2, 3] = 2


@dataclass(frozen=True)
class Paragraph:
    """Running text, after an optional `lead` in bold."""

    text: str
    lead: str = ""


@dataclass(frozen=True)
class Banner:
    """The finding that a reader must not miss. The tone "plain" passes no judgement on it."""

    tone: Tone
    headline: str
    text: str


@dataclass(frozen=True)
class Table:
    """Columns are set as numbers unless named in `words`. `tones`, if given, has an entry for each row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Collection[str] = ()
    caption: str = ""
    tones: Sequence[Tone | None] = ()

    def marked_rows(self) -> list[tuple[Tone | None, list[str]]]:
        """Each row with its tone, whose mark is put in the last cell."""
        return [
            (tone, [*row[:-1], f"{MARKS[tone]} {row[-1]}" if tone else row[-1]])
            for tone, row in zip(self.tones or [None] * len(self.rows), self.rows, strict=True)
        ]


@dataclass(frozen=True)
class Picture:
    """`panels` are PNG files. `numbered` are the labels that the font could not draw, which the caption gives."""

    panels: Sequence[bytes]
    caption: str
    numbered: tuple[str, ...] = ()

    @classmethod
    def of(cls, panels: "Axes | Sequence[Axes]", caption: str) -> Self:
        """From panels of `render.figures`, once they are drawn."""
        from ruinlab.render.lettering import replace_undrawable
        from ruinlab.render.pixels import label, to_png

        refresh_progress()
        figures = [ax.figure.figure for ax in (panels if isinstance(panels, Sequence) else [panels])]
        for figure in figures:
            label(figure)
        if numbered := tuple(replace_undrawable(figures)):
            key = "; ".join(f"[{number}] is “{name}”" for number, name in enumerate(numbered, 1))
            caption += f" Warning: the picture's font cannot draw some names, so numbers stand for them: {key}."
        return cls([to_png(figure, PIXELS_AN_INCH) for figure in figures], caption, numbered)


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Signatures:
    """Room for a name, a signature and a date in each role."""

    roles: Sequence[str]


Block = Heading | Paragraph | Banner | Table | Picture | Code | Bullets | Signatures


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    blocks: Sequence[Block]
