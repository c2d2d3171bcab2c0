"""The look that the figures of all reports share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

Style = tuple[str, str]

# Each curve has its own marker, so that none is told apart by colour alone.
STYLES = (("#0b5c9e", "o"), ("#c25700", "s"), ("#00805c", "^"), ("#8e4585", "D"), ("#555555", "v"), ("#8a6d00", "P"))


def new_figure(height: float, width: float = 8.4) -> Figure:
    """In inches. It is unknown to pyplot, so it needs no display and no closing. Use it in `report_style`."""
    return Figure(figsize=(width, height), layout="constrained")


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
