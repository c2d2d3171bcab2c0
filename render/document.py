"""The parts of a report. Every string is plain text: the renderers escape it, and offer no way to pass markup."""

import io
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

Tone = Literal["good", "bad", "doubt"]

# A tone always comes with its mark, for readers and printers without colour.
MARKS: dict[Tone, str] = {"good": "✓", "bad": "✗", "doubt": "?"}
# Twice the page's width on screen, and 280 to the inch in print. As SVG, a fan of paths would take several megabytes.
_PIXELS_ACROSS = 2000
_MOST_COLOURS, _COARSE_STEP, _EXACT_COLOURS = 8000, 5, 24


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
    """The finding that a reader must not miss."""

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
    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> Self:
        """A drawn figure, with its amounts written out, and reduced to a palette, which leaves a third of the size."""
        import PIL.Image

        from ruinlab.model.ticks import write_out_amounts

        for ax in figure.axes:
            write_out_amounts(ax)
        full, small = io.BytesIO(), io.BytesIO()
        dpi = _PIXELS_ACROSS / figure.get_figwidth()
        figure.savefig(full, format="png", dpi=dpi, facecolor="white", pil_kwargs={"compress_level": 0})
        with PIL.Image.open(full) as image:
            _with_palette(image.convert("RGB")).save(small, "png")
        return cls(small.getvalue(), caption)


def _with_palette(image: "Image") -> "Image":
    from PIL.Image import Quantize

    if image.getcolors(_MOST_COLOURS) is None:
        # Choosing a palette takes time for each distinct colour, and crossing lines make very many.
        image = image.point(lambda level: round(level / _COARSE_STEP) * _COARSE_STEP)
    reduced = image.quantize(256, Quantize.MAXCOVERAGE)
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    # The colours of large areas are put back exactly, or a grey band could turn green.
    for _, colour in sorted(image.getcolors(image.width * image.height) or [])[-_EXACT_COLOURS:]:
        palette[np.square(palette - colour).sum(axis=1).argmin()] = colour
    reduced.putpalette(palette.ravel().tolist())
    return reduced


@dataclass(frozen=True)
class Code:
    text: str


Block = Heading | Paragraph | Banner | Table | Picture | Code


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    blocks: Sequence[Block]
