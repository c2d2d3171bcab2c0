"""The residuals of a comparison over (u, t), laid out as papers print a table: u across and t down."""

import math

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Rectangle

from ruinlab.model import Array
from ruinlab.model.plot import AXIS_LABELS
from ruinlab.render import Picture
from ruinlab.render.figures import new_figure
from ruinlab.render.numerals import number
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

# Few enough for every cell to carry its figure in print.
_MOST_COLUMNS, _MOST_ROWS = 12, 20
_CHARACTERS_ACROSS = 120
_EDGES = (-10, -1, -0.5, 0.5, 1, 10)
# Dark beyond ±1 and pale within, so that the difference survives in grey.
_COLOURS = ("#0a3161", "#2166ac", "#d1e5f0", "#f5f5f5", "#fddbc7", "#b2411b", "#67200a")
_RANKS = {AGREE: 0, INCONCLUSIVE: 1, DISCREPANCY: 2}
_MARKS = {AGREE: "", INCONCLUSIVE: "? ", DISCREPANCY: "✗ "}


def heat_map(label: str, frame: pd.DataFrame) -> Picture:
    """Where several points fall in one cell, it shows the worst."""
    # Long amounts leave room for fewer columns.
    length = len(number(frame["u"].max(), ".4g")) + 2
    if frame["u"].nunique() * length > _CHARACTERS_ACROSS:
        length += len("to ")
    most = min(_MOST_COLUMNS, _CHARACTERS_ACROSS // length)
    column, across = _bins(frame["u"].to_numpy(), most, "\nto ")
    row, down = _bins(frame["t"].to_numpy(), _MOST_ROWS, " to ")
    ranked = frame.assign(column=column, row=row, rank=frame["verdict"].map(_RANKS), size=frame["residual"].abs())
    cells = ranked.sort_values(["rank", "size"], na_position="first").drop_duplicates(["column", "row"], keep="last")

    figure = new_figure(1.45 + 0.27 * len(down))
    ax, key = figure.subplots(2, height_ratios=(0.27 * len(down), 0.1))
    colours, norm = ListedColormap(_COLOURS), BoundaryNorm(_EDGES, len(_COLOURS), extend="both")
    for x, y, residual, verdict in cells[["column", "row", "residual", "verdict"]].itertuples(index=False):
        wrong = verdict == DISCREPANCY
        fill = colours(norm(np.clip(residual, -99, 99))) if not math.isnan(residual) else "#333" if wrong else "#ddd"
        ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=fill, edgecolor="white", lw=1.2))
        ink = "white" if abs(residual) > 1 or (wrong and math.isnan(residual)) else "black"
        text = (_MARKS[verdict] + residual_text(residual)).strip()
        weight, size = "bold" if wrong else None, 9 if len(across) <= 8 else 7
        ax.text(x, y, text, ha="center", va="center", color=ink, size=size, weight=weight, in_layout=False)
    ax.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5), xlabel=AXIS_LABELS["u"])
    ax.set_ylabel(AXIS_LABELS["t"])
    ax.set_xticks(range(len(across)), across)
    ax.set_yticks(range(len(down)), down)
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0, labelsize=8, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    figure.colorbar(ScalarMappable(norm, colours), cax=key, orientation="horizontal", format="%+g")
    key.tick_params(labelsize=8)
    key.set_xlabel("residual: negative where the value under test is too high, positive where it is too low", size=8)

    caption = f"Residuals of the {label}. ✗ on a dark cell marks a discrepancy, and ? a point left undecided."
    if len(cells) < len(frame):
        caption += f" The {len(frame):,} points share {len(cells):,} cells, and each cell shows its worst."
    if len(cells) < len(across) * len(down):
        caption += " Empty cells hold no point."
    return Picture.of(figure, caption)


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
