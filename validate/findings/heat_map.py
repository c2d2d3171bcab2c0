"""The residuals of a comparison over (u, t), laid out as papers print a table: u across and t down."""

import math

import numpy as np
from matplotlib.colors import to_rgba

from ruinlab.model import Array
from ruinlab.model.plot import AXIS_LABELS
from ruinlab.render import Picture
from ruinlab.render.figures import Cell, coloured_table
from ruinlab.render.numerals import number
from ruinlab.validate.findings.rows import Rows
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

# Few enough for every cell to carry its figure in print.
_MOST_COLUMNS, _MOST_ROWS = 12, 20
_CHARACTERS_ACROSS = 96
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

    table = {place: _cell(rows["residual"][point], rows["verdict"][point]) for place, point in cells.items()}
    panels = coloured_table(table, (AXIS_LABELS["u"], across), (AXIS_LABELS["t"], down))

    caption = (
        f"Residuals of the {label}: negative, in blue, where the value under test is too high, and positive, in red, "
        "where it is too low. ✗ on a dark cell marks a discrepancy, and ? a point left undecided."
    )
    if len(cells) < row.size:
        caption += f" The {row.size:,} points share {len(cells):,} cells, and each cell shows its worst."
    if len(cells) < len(across) * len(down):
        caption += " Empty cells hold no point."
    return Picture.of(panels, caption)


def _cell(residual: float, verdict: str) -> Cell:
    wrong = verdict == DISCREPANCY
    blank = "#333333" if wrong else "#dddddd"
    fill = blank if math.isnan(residual) else _COLOURS[np.searchsorted(_EDGES, residual)]
    return Cell((_MARKS[verdict] + residual_text(residual)).strip(), to_rgba(fill), bold=wrong)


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
