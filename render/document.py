"""The parts of a report. Every string is plain text: the renderers escape it, and offer no way to pass markup."""

import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from ruinlab.render.sharing import refresh_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure
    from PIL.Image import Image

Tone = Literal["good", "bad", "doubt", "plain"]

# A tone always comes with its mark, for readers and printers without colour.
MARKS: dict[Tone, str] = {"good": "✓", "bad": "✗", "doubt": "?", "plain": ""}
# Twice the page's width on screen, and 280 to the inch in print. As SVG, a fan of paths would take several megabytes.
_PIXELS_ACROSS = 2000
_MOST_COLOURS, _COARSE_STEP, _EXACT_COLOURS = 8000, 5, 24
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
    """`numbered` are the labels that the font could not draw, which the caption gives in full."""

    png: bytes
    caption: str
    numbered: tuple[str, ...] = ()

    @classmethod
    def of(cls, figure: "Figure | SubFigure", caption: str) -> Self:
        """A drawn figure, with its amounts written out, and reduced to a palette, which leaves a third of the size."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from ruinlab.model.ticks import write_out_amounts
        from ruinlab.render.lettering import replace_undrawable

        refresh_progress()
        figure = figure.figure
        for ax in figure.axes:
            write_out_amounts(ax)
        if numbered := tuple(replace_undrawable(figure)):
            key = "; ".join(f"[{number}] is “{label}”" for number, label in enumerate(numbered, 1))
            caption += f" Warning: the picture's font cannot draw some names, so numbers stand for them: {key}."
        # `savefig` would lay the figure out, and go through a drawing, once more.
        figure.set(dpi=_PIXELS_ACROSS / figure.get_figwidth(), facecolor="white")
        canvas, file = FigureCanvasAgg(figure), io.BytesIO()
        canvas.draw()
        _with_palette(np.asarray(canvas.buffer_rgba())).save(file, "png")
        return cls(file.getvalue(), caption, numbered)


def _with_palette(rgba: np.ndarray) -> "Image":
    """Most pixels repeat their neighbour, so the work is done on runs of them, and on their distinct colours."""
    import PIL.Image

    pixels = rgba.view(np.uint32).ravel()
    starts = np.append(0, np.flatnonzero(pixels[1:] != pixels[:-1]) + 1)
    lengths = np.diff(starts, append=pixels.size)
    distinct, colour_of_run = np.unique(pixels[starts], return_inverse=True)
    colours = distinct.view(np.uint8).reshape(-1, 4)[:, :3]
    # Choosing a palette takes time for each distinct colour, and crossing lines make very many.
    step = _COARSE_STEP if distinct.size > _MOST_COLOURS else 1
    rounded = ((colours / step).round() * step).astype(np.uint8)
    reduced = PIL.Image.fromarray(rounded[None]).quantize(256, PIL.Image.Quantize.MAXCOVERAGE)
    entries, palette = np.asarray(reduced)[0], np.reshape(reduced.getpalette() or [], (-1, 3))
    # The colours of large areas are put back exactly, or a grey band could turn green.
    for k in np.argsort(np.bincount(colour_of_run, lengths), kind="stable")[-_EXACT_COLOURS:]:
        palette[entries[k]] = colours[k]
    image = PIL.Image.fromarray(np.repeat(entries[colour_of_run], lengths).reshape(rgba.shape[:2]))
    image.putpalette(palette.ravel().tolist())
    return image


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
