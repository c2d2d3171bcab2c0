"""Names that a picture's font cannot draw. Each gets a number in the picture, and is given in full in the caption."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def replace_undrawable(figure: Figure) -> list[str]:
    """Put "[1]", "[2]" and so on in place of such labels, and give the labels in that order."""
    labels: list[str] = []

    def drawable(label: str) -> str:
        if _can_draw(label):
            return label
        if label not in labels:
            labels.append(label)
        return f"[{labels.index(label) + 1}]"

    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            places = axis.get_majorticklocs()
            ticks = axis.get_major_formatter().format_ticks(list(places))
            if not all(map(_can_draw, ticks)):
                axis.set_ticks(places, list(map(drawable, ticks)))
    for text in _texts(figure):
        text.set_text(drawable(text.get_text()))
    return [" ".join(label.replace(r"\$", "$").split()) for label in labels]


def _texts(figure: Figure) -> list[Text]:
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    texts = [*figure.texts, *(text for legend in legends for text in legend.findobj(Text))]
    for ax in figure.axes:
        texts += [*(child for child in ax.get_children() if isinstance(child, Text)), ax.xaxis.label, ax.yaxis.label]
    return texts


def _can_draw(label: str) -> bool:
    return label.isascii() or all(character.isspace() or ord(character) in _characters() for character in label)


@cache
def _characters() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap())
