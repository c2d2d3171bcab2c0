"""Turns a panel into a PNG."""

import io
import textwrap

import numpy as np
import PIL.Image
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator, LogFormatter, MaxNLocator, NullLocator

from ruinlab.model import Array
from ruinlab.model.printing import amount
from ruinlab.model.ticks import write_out_amounts

_MOST_COLOURS, _COARSE_STEP, _EXACT_COLOURS = 8000, 5, 24
_WHITE = 0xFFFFFFFF
_BORDER_PIXELS = 6
# No gap between two labels is as wide as this, so with that much blank, none is beyond the edge.
_CLEAR_INCHES = 1 / 6
_MOST_ENLARGEMENTS, _INCHES_ADDED = 3, 1.0
_MOST_TICKS, _CHARACTERS_AN_INCH, _SHORT_LABEL = 6, 15, 27


def label(figure: Figure) -> None:
    """Settle the ticks, with amounts written out, and break a label that is longer than its axis."""
    for ax in figure.axes:
        write_out_amounts(ax)
        for axis in (ax.xaxis, ax.yaxis):
            _settle_ticks(axis)
        room = max(int(ax.bbox.height / figure.dpi * _CHARACTERS_AN_INCH), _SHORT_LABEL)
        ax.yaxis.label.set_text(textwrap.fill(ax.get_ylabel(), room))


def _settle_ticks(axis: Axis) -> None:
    """Ticks take most of the time to draw. So there are few, none is minor or out of view, and none is set as math."""
    low, high = sorted(axis.get_view_interval())
    if isinstance(axis.get_major_locator(), FixedLocator):
        return
    if isinstance(axis.get_major_formatter(), LogFormatter):
        if high < 20 * low:
            # There may be no power of ten in view, so the minor ticks carry the labels.
            return
        axis.set_major_formatter(lambda x, _: amount(x))
    slack = 1e-9 * (high - low) * (axis.get_scale() == "linear")
    places = [x for x in axis.get_majorticklocs() if low - slack <= x <= high + slack]
    if len(places) > _MOST_TICKS and isinstance(axis.get_major_locator(), AutoLocator):
        fewer = MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high)
        places = [x for x in fewer if low - slack <= x <= high + slack]
    axis.set_major_locator(FixedLocator(places))
    axis.set_minor_locator(NullLocator())


def to_png(figure: Figure, pixels_an_inch: int) -> bytes:
    """Cut down to its ink, and reduced to a palette, which leaves a third of the size."""
    figure.set(dpi=pixels_an_inch, facecolor="white")
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    for _ in range(_MOST_ENLARGEMENTS + 1):
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
        rows, columns = (np.flatnonzero(pixels.min(axis) != _WHITE)[[0, -1]] for axis in (1, 0))
        margin = min(rows[0], columns[0], *np.subtract(pixels.shape, (rows[1], columns[1])))
        if margin > _CLEAR_INCHES * pixels_an_inch:
            break
        _enlarge(figure)
    cut = tuple(slice(max(first - _BORDER_PIXELS, 0), last + _BORDER_PIXELS) for first, last in (rows, columns))
    _with_palette(pixels[cut]).save(file, "png", compress_level=3)
    return file.getvalue()


def _enlarge(figure: Figure) -> None:
    """More room on every side, for labels that were longer than usual."""
    before = figure.get_size_inches()
    after = before + 2 * _INCHES_ADDED
    figure.set_size_inches(*after)
    for ax in figure.axes:
        place = ax.get_position()
        ax.set_position((*(place.p0 * before + _INCHES_ADDED) / after, *place.size * before / after))


def _with_palette(pixels: Array) -> PIL.Image.Image:
    """Most pixels repeat their neighbour, so the work is done on runs of them, and on their distinct colours."""
    flat = pixels.ravel()
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    lengths = np.diff(starts, append=flat.size)
    distinct, colour_of_run = np.unique(flat[starts], return_inverse=True)
    colours = distinct.view(np.uint8).reshape(-1, 4)[:, :3]
    # Choosing a palette takes time for each distinct colour, and crossing lines make very many.
    step = _COARSE_STEP if distinct.size > _MOST_COLOURS else 1
    rounded = ((colours / step).round() * step).astype(np.uint8)
    reduced = PIL.Image.fromarray(rounded[None]).quantize(256, PIL.Image.Quantize.MAXCOVERAGE)
    entries, palette = np.asarray(reduced)[0], np.reshape(reduced.getpalette() or [], (-1, 3))
    # The colours of large areas are put back exactly, or a grey band could turn green.
    for k in np.argsort(np.bincount(colour_of_run, lengths), kind="stable")[-_EXACT_COLOURS:]:
        palette[entries[k]] = colours[k]
    image = PIL.Image.fromarray(np.repeat(entries[colour_of_run], lengths).reshape(pixels.shape))
    image.putpalette(palette.ravel().tolist())
    return image
