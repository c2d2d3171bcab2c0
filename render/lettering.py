"""Names that a picture's font cannot draw. Each gets a number in the picture, and is given in full in the caption."""

from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text


def replace_undrawable(figures: list[Figure]) -> list[str]:
    """Put "[1]", "[2]" and so on in place of such labels, and give the labels in that order."""
    labels: list[str] = []

    def drawable(label: str) -> str:
        if _can_draw(label):
            return label
        if label not in labels:
            labels.append(label)
        return f"[{labels.index(label) + 1}]"

    axes = [ax for figure in figures for ax in figure.axes]
    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis)):
        places = axis.get_majorticklocs()
        ticks = axis.get_major_formatter().format_ticks(list(places))
        if not all(map(_can_draw, ticks)):
            axis.set_ticks(places, list(map(drawable, ticks)))
    for text in (text for ax in axes for text in _texts(ax)):
        text.set_text(drawable(text.get_text()))
    return [" ".join(label.replace(r"\$", "$").split()) for label in labels]


def _texts(ax: Axes) -> list[Text]:
    in_the_legend = legend.get_texts() if (legend := ax.get_legend()) else []
    return [*in_the_legend, *ax.texts, ax.title, ax.xaxis.label, ax.yaxis.label]


def _can_draw(label: str) -> bool:
    return label.isascii() or all(character.isspace() or ord(character) in _characters() for character in label)


@cache
def _characters() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap())
