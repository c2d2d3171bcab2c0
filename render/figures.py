"""The look that the figures of all reports share."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from numpy.typing import ArrayLike

Style = tuple[str, str]

# Each curve has its own marker, so that none is told apart by colour alone.
STYLES = (("#0b5c9e", "o"), ("#c25700", "s"), ("#00805c", "^"), ("#8e4585", "D"), ("#555555", "v"), ("#8a6d00", "P"))
_WIDTH, _PAD, _OVERHANG = 8.4, 0.05, 0.25


def new_figure(height: float, width: float = _WIDTH) -> Figure:
    """In inches. It is unknown to pyplot, so it needs no display and no closing. Use it in `report_style`."""
    return Figure(figsize=(width, height), layout="constrained")


def stacked_axes(heights: Sequence[float], gaps: Sequence[float], *, sharex: bool = False) -> list[Axes]:
    """Axes one above another on a new figure, which is laid out in a fraction of the time that `new_figure`'s takes.

    In inches, from the top: the heights of the axes, and the gaps above, between and below them, for their labels.
    """
    whole = sum(heights) + sum(gaps)
    figure = Figure(figsize=(_WIDTH, whole), layout=_SideMargins())
    stack: list[Axes] = []
    bottom = whole
    for height, gap in zip(heights, gaps, strict=False):
        bottom -= gap + height
        shared = stack[0] if sharex and stack else None
        stack.append(figure.add_axes((0.1, bottom / whole, 0.8, height / whole), sharex=shared))
    for ax in stack[:-1] if sharex else ():
        ax.xaxis.set_tick_params(which="both", labelbottom=False)
    return stack


def panels(count: int, across: int, height: float, *, above: float = 0.1, below: float = 0.5) -> list[Axes]:
    """Axes in rows on a new figure, laid out as quickly as `stacked_axes`. Each has this height and room for labels."""
    row = above + height + below
    whole = row * math.ceil(count / across)
    figure = Figure(figsize=(_WIDTH, whole), layout=_SideMargins(across, _OVERHANG))
    return [
        figure.add_axes((0.1, 1 - (k // across * row + above + height) / whole, 0.8 / across, height / whole))
        for k in range(count)
    ]


class _SideMargins(LayoutEngine):
    """Makes room in each column for the labels on the left, and on the right for a legend or a tick's label."""

    _adjust_compatible, _colorbar_gridspec = False, False

    def __init__(self, across: int = 1, overhang: float = 0.0) -> None:
        super().__init__()
        self._across, self._overhang = across, overhang

    def execute(self, fig: Figure) -> None:
        width = 1 / self._across
        for column in range(self._across):
            left, right, axes = 0.0, self._overhang * fig.dpi, fig.axes[column :: self._across]
            for ax in axes:
                if labels := ax.yaxis.get_tightbbox():
                    left = max(left, ax.bbox.x0 - labels.x0)
                if legend := ax.get_legend():
                    right = max(right, legend.get_window_extent().x1 - ax.bbox.x1)
            left, right = (min((side + _PAD * fig.dpi) / fig.bbox.width, 0.4 * width) for side in (left, right))
            for ax in axes:
                place = ax.get_position()
                ax.set_position((column * width + left, place.y0, width - left - right, place.height))


def open_axes(ax: Axes, *, grid: bool = True) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.grid(color="#e4e7eb", lw=0.6)
    return ax


def side_legend(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def draw_estimates(
    ax: Axes, x: ArrayLike, value: ArrayLike, band: tuple[ArrayLike, ArrayLike], style: Style, label: str, size: float
) -> None:
    """Hollow markers, on bars for their bands."""
    colour, marker = style
    ax.vlines(x, *band, color=colour, lw=3, alpha=0.45)
    ax.plot(x, value, marker, color=colour, mfc="white", ms=size, label=label)
