"""The residuals of a comparison over (u, t), laid out as papers print a table: u across and t down."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Rectangle

from ruinlab.model import Array
from ruinlab.model.plot import AXIS_LABELS
from ruinlab.render import Picture
from ruinlab.render.figures import stacked_axes
from ruinlab.render.numerals import number
from ruinlab.validate.findings.rows import Rows
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

# Few enough for every cell to carry its figure in print.
_MOST_COLUMNS, _MOST_ROWS = 12, 20
_CHARACTERS_ACROSS = 120
_EDGES = (-10, -1, -0.5, 0.5, 1, 10)
# Dark beyond ±1 and pale within, so that the difference survives in grey.
_COLOURS = ("#0a3161", "#2166ac", "#d1e5f0", "#f5f5f5", "#fddbc7", "#b2411b", "#67200a")
_RANKS = {AGREE: 0, INCONCLUSIVE: 1, DISCREPANCY: 2}
_MARKS = {AGREE: "", INCONCLUSIVE: "? ", DISCREPANCY: "✗ "}


def heat_map(label: str, rows: Rows) -> Picture:
    """Where several points fall in one cell, it shows the worst."""
    # Long amounts leave room for fewer columns.
    length = len(number(rows["u"].max(), ".4g")) + 2
    if np.unique(rows["u"]).size * length > _CHARACTERS_ACROSS:
        length += len("to ")
    most = min(_MOST_COLUMNS, _CHARACTERS_ACROSS // length)
    column, across = _bins(rows["u"], most, "\nto ")
    row, down = _bins(rows["t"], _MOST_ROWS, " to ")
    ranks = np.array([_RANKS[verdict] for verdict in rows["verdict"]])
    worst_last = np.lexsort((np.nan_to_num(np.abs(rows["residual"]), nan=-1), ranks))
    cells = {(column[point], row[point]): point for point in worst_last}

    above = 0.3 + 0.14 * max(len(text.splitlines()) for text in across)
    ax, key = stacked_axes((0.3 * len(down), 0.11), (above, 0.12, 0.4))
    colours, norm = ListedColormap(_COLOURS), BoundaryNorm(_EDGES, len(_COLOURS), extend="both")
    for (x, y), point in cells.items():
        residual, verdict = rows["residual"][point], rows["verdict"][point]
        wrong = verdict == DISCREPANCY
        fill = colours(norm(np.clip(residual, -99, 99))) if not math.isnan(residual) else "#333" if wrong else "#ddd"
        ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=fill, edgecolor="white", lw=1.2))
        ink = "white" if abs(residual) > 1 or (wrong and math.isnan(residual)) else "black"
        text = (_MARKS[verdict] + residual_text(residual)).strip()
        weight, size = "bold" if wrong else None, 9 if len(across) <= 8 else 7
        ax.text(x, y, text, ha="center", va="center", color=ink, size=size, weight=weight, in_layout=False)
    ax.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5), xlabel=AXIS_LABELS["u"])
    ax.set_ylabel(AXIS_LABELS["t"])
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0, labelsize=8, labeltop=True, labelbottom=False)
    ax.set_xticks(range(len(across)), across)
    ax.set_yticks(range(len(down)), down)
    ax.spines[:].set_visible(False)
    _draw_key(key)

    caption = f"Residuals of the {label}. ✗ on a dark cell marks a discrepancy, and ? a point left undecided."
    if len(cells) < row.size:
        caption += f" The {row.size:,} points share {len(cells):,} cells, and each cell shows its worst."
    if len(cells) < len(across) * len(down):
        caption += " Empty cells hold no point."
    return Picture.of(ax.figure, caption)


def _draw_key(key: Axes) -> None:
    """Plain shapes and words, which take much less time than a colour bar."""
    key.set(xlim=(0, len(_COLOURS)), ylim=(0, 1))
    key.set_axis_off()
    key.yaxis.set_visible(False)
    for place, colour in enumerate(_COLOURS):
        key.add_artist(Rectangle((place, 0), 1, 1, facecolor=colour, edgecolor="#555", lw=0.5, clip_on=False))
    for place, edge in enumerate(_EDGES, 1):
        key.text(place, -0.4, f"{edge:+g}", ha="center", va="top", size=8)
    meaning = "residual: negative where the value under test is too high, positive where it is too low"
    key.text(len(_COLOURS) / 2, -2, meaning, ha="center", va="top", size=8)


def residual_text(residual: float) -> str:
    """Signed and short, however large."""
    form = "+z.2f" if abs(residual) < 10 else "+.0f" if abs(residual) < 1e4 else "+.0e"
    return number(residual, form).replace("e+0", "e").replace("e+", "e")


def _bins(values: Array, most: int, between: str) -> tuple[Array, list[str]]:
    """The bin of each value, and the bins' labels. An infinite horizon has a bin to itself."""
    finite = np.unique(values[np.isfinite(values)])
    groups = np.array_split(finite, min(most, finite.size)) if finite.size else []
    groups += [np.array([math.inf])] if np.isinf(values).any() else []
    for digits in range(4, 18):
        labels = [between.join(dict.fromkeys(number(x, f",.{digits}g") for x in group[[0, -1]])) for group in groups]
        if len(set(labels)) == len(labels):
            break
    return np.searchsorted([group[-1] for group in groups], values), labels
