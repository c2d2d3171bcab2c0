"""The panels that the pictures of all reports are made of.

Each panel is a figure of its own, narrow enough to be read on a phone. A wider page sets two side by side. Nothing is
laid out: the axes have a fixed size, with room all round, and what stays blank is cut off the image.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ruinlab.model import Array
from ruinlab.model.text import for_plot

Style = tuple[str, str]

# Each curve has its own marker, so that none is told apart by colour alone.
STYLES = (("#0b5c9e", "o"), ("#c25700", "s"), ("#00805c", "^"), ("#8e4585", "D"), ("#555555", "v"), ("#8a6d00", "P"))
# In inches: the axes' usual width, and the room for labels around them.
_WIDTH, _LEFT, _RIGHT, _ABOVE, _BELOW, _GAP = 3.5, 1.3, 0.6, 0.9, 0.75, 0.12
# In inches too: a character of the small type, and a legend's sample with its gaps.
_CHARACTER, _SAMPLE = 0.072, 0.42
_LONGEST_NAME, _NAME_LINE = 70, 22


def panel(height: float = 2.4, width: float = _WIDTH, *, grid: bool = True, **settings: Any) -> Axes:
    """Axes of this size in inches. Pyplot never sees them, so they need no display. Use it in `report_style`."""
    (ax,) = stacked_axes([height], width, **settings)
    if grid:
        ax.grid(True)
    return ax


def stacked_axes(heights: Sequence[float], width: float = _WIDTH, **settings: Any) -> list[Axes]:
    """One panel of axes, one above another, which share the horizontal axis."""
    across, down = _LEFT + max(width, _WIDTH) + _RIGHT, _ABOVE + sum(heights) + _GAP * (len(heights) - 1) + _BELOW
    figure, top = Figure(figsize=(across, down)), down - _ABOVE
    for height in heights:
        # Narrow axes leave their spare room on the left, for names.
        place = ((across - _RIGHT - width) / across, (top - height) / down, width / across, height / down)
        figure.add_axes(place, sharex=figure.axes[0] if figure.axes else None, **settings)
        top -= height + _GAP
    for ax in figure.axes[:-1]:
        ax.tick_params(axis="x", which="both", labelbottom=False)
    return figure.axes


def named_rows(names: Sequence[str], least_height: float) -> Axes:
    """A panel for horizontal bars at 0, 1, ... from the top, each with its name on the left."""
    labels = list(map(row_label, names))
    lines = [label.splitlines() or [""] for label in labels]
    longest = max(len(line) for label in lines for line in label)
    height = len(names) * max(least_height, 0.14 * max(map(len, lines)) + 0.1)
    ax = panel(height, min(_WIDTH, 4.1 - _CHARACTER * longest), grid=False, ylim=(len(names) - 0.5, -0.5))
    ax.set_yticks(range(len(names)), labels, size="small")
    return ax


def row_label(name: str) -> str:
    """A user's name for a row, on a few short lines."""
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    lines = textwrap.wrap(name.replace(" = ", "\xa0=\xa0"), _NAME_LINE)
    return "\n".join(for_plot(line.replace("\xa0", " ")) for line in lines)


def legend_above(ax: Axes) -> None:
    """In as many columns as fit. There is none if nothing has a label."""
    if labels := ax.get_legend_handles_labels()[1]:
        most = max(int(_WIDTH * 1.1 / (_SAMPLE + _CHARACTER * max(map(len, labels)))), 1)
        columns = math.ceil(len(labels) / math.ceil(len(labels) / most))
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> None:
    """It takes its room from the right of `ax`."""
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position((left, bottom, 0.8 * width, height))
    ax.figure.colorbar(colours, ax.figure.add_axes((left + 0.83 * width, bottom, 0.04 * width, height)), label=label)


class Cell(NamedTuple):
    """`fill` is red, green, blue and opacity, each from 0 to 1."""

    text: str
    fill: Sequence[float] | Array
    bold: bool = False


def coloured_table(
    cells: dict[tuple[int, int], Cell], across: tuple[str, Sequence[str]], down: tuple[str, Sequence[str]]
) -> list[Axes]:
    """Cells by their column and row, on as many panels as the columns need. Each axis is a title and its labels."""
    (x_title, columns), (y_title, rows) = across, down
    texts = [*(cell.text for cell in cells.values()), *(line for label in columns for line in label.splitlines())]
    most = max(int(_WIDTH / (_CHARACTER * (max(map(len, texts)) + 1))), 1)
    panels = []
    for part in np.array_split(np.arange(len(columns)), math.ceil(len(columns) / most)):
        ax, fills = panel(0.28 * len(rows), grid=False), np.ones((len(rows), part.size, 4))
        for (x, y), (text, fill, bold) in cells.items():
            if x in part:
                fills[y, x - part[0]] = fill
                ink = "white" if np.dot(fill[:3], (0.3, 0.6, 0.1)) < 0.45 else "black"
                ax.text(x, y, text, ha="center", va="center", color=ink, size="small", weight="bold" if bold else None)
        ax.pcolormesh(np.append(part, part[-1] + 1) - 0.5, np.arange(len(rows) + 1) - 0.5, fills, edgecolor="white")
        ax.set(xlabel=x_title, ylabel=y_title, ylim=(len(rows) - 0.5, -0.5))
        ax.xaxis.set_label_position("top")
        ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize="small")
        ax.set_xticks(part, [columns[x] for x in part])
        ax.set_yticks(range(len(rows)), rows)
        ax.spines[:].set_visible(False)
        panels.append(ax)
    return panels


def draw_estimates(
    ax: Axes, x: ArrayLike, value: ArrayLike, band: tuple[ArrayLike, ArrayLike], style: Style, label: str, size: float
) -> None:
    """Hollow markers, on bars for their bands."""
    colour, marker = style
    if np.size(x):
        ax.vlines(x, *band, color=colour, lw=3, alpha=0.45)
    ax.plot(x, value, marker, color=colour, mfc="white", ms=size, label=label)


def past_the_last_check(t: Array, check_every: float) -> Array:
    """A time a little after the last of `t`, but before the next check, up to which a line shows its last step."""
    next_check = (math.floor(t[-1] / check_every + 1e-9) + 1) * check_every
    return np.append(t, t[-1] + min(0.06 * (t[-1] - t[0]), (next_check - t[-1]) / 2))
