"""Draws a comparison: a heat map of the residuals, and the values under test beside the estimates."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ruinlab.model import Array, Result, Scenario
from ruinlab.model.plot import (
    AXIS_LABELS,
    draw_style,
    place_for_infinity,
    quantity_label,
    scale_surpluses,
    tick_infinity,
)
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, Style, draw_estimates, legend_above, past_the_last_check, stacked_axes
from ruinlab.render.numerals import number
from ruinlab.validate.findings.heat_map import heat_map
from ruinlab.validate.findings.lines import Lines, chosen_curves
from ruinlab.validate.findings.rows import Rows, by_quantity, groups, select
from ruinlab.validate.verdicts import DISCREPANCY

_RESIDUAL_LIMIT = 3.0
# A value this many times the largest estimate would flatten everything else in the plot.
_OFF_SCALE = 20


def figures(scenario: Scenario, rows: Result, lines: Lines) -> Iterator[Callable[[], Picture]]:
    """How to draw a heat map for each quantity that was checked at more than one (u, t), and then its values."""
    parts = by_quantity(rows.columns)
    labels = {quantity: quantity_label(quantity, scenario.grid.given_ruin) for quantity in parts}
    for quantity, part in parts.items():
        if len(groups(part, ["u", "t"])) > 1:
            yield partial(heat_map, labels[quantity], part)
    for quantity, part in parts.items():
        yield partial(_figure, labels[quantity], part, scenario, lines[quantity])


def _figure(label: str, rows: Rows, scenario: Scenario, lines: Rows | None) -> Picture:
    x, others, chosen = chosen_curves(rows)
    finite = rows[x][np.isfinite(rows[x])]
    highest = _OFF_SCALE * np.fmax.reduce(rows["band_upper"], initial=0.1)
    drawable = np.abs(rows["reference"]) <= highest
    rows = rows | {
        "place": np.where(np.isinf(rows[x]), place_for_infinity(finite), rows[x]),
        "size": np.nan_to_num(np.abs(rows["residual"])),
        "reference": np.where(drawable, rows["reference"], np.nan),
    }
    drawn, joined = select(rows, np.concatenate(list(chosen.values()))), False
    on_line = groups(lines, others) if lines else {}

    top, bottom = stacked_axes((2.2, 0.85))
    for key, style in zip(chosen, STYLES, strict=False):
        name = ", ".join(f"{axis} = {number(value)}" for axis, value in zip(others, key, strict=True))
        curve, on_it = select(rows, chosen[key]), np.empty(0)
        if lines and key in on_line:
            on_it = _line(top, select(lines, on_line[key]), x, highest, style, scenario.model.check_every)
        joined |= bool(on_it.size)
        _points(top, bottom, curve, ~np.isin(curve[x], on_it), name, style)

    least, most = np.fmin.reduce(drawn["value"]), np.fmax.reduce(drawn["value"])
    if least > 0 and most > 300 * least:
        top.set_yscale("log")
    top.set_ylabel(label)
    top.grid(True)
    legend_above(top)
    reach = 1.2 * min(max(drawn["size"].max(), 1.1), _RESIDUAL_LIMIT)
    bottom.axhspan(-1, 1, color="#eef1f4", zorder=0)
    for height, line in ((-1, "--"), (0, "-"), (1, "--")):
        bottom.axhline(height, color="#666666", lw=0.7, ls=line, zorder=1)
    bottom.set(xlabel=AXIS_LABELS[x], ylabel="residual", ylim=(-reach, reach))
    if x == "u":
        scale_surpluses(bottom, finite)
    if finite.size < rows[x].size:
        tick_infinity(bottom, finite)

    tested = "Strokes are the values under test, at the points that were checked."
    if joined and lines is not None:
        count = np.unique(lines[x]).size
        purpose = " for the picture only" * (count > np.unique(finite).size)
        tested = (
            f"Lines are the values under test, computed at {count:,} values of {x}{purpose}; "
            "where no line could be computed, a stroke marks the value."
        )
    caption = (
        f"The {label}. {tested} Markers are estimates, with bars for their bands, which may be too short to see. "
        "A residual outside the dashed lines is a discrepancy, and is ringed."
    )
    if drawn["size"].max() > _RESIDUAL_LIMIT:
        caption += f" Residuals beyond ±{_RESIDUAL_LIMIT:g} are drawn at that limit."
    if not drawable.all():
        caption += " Values that are missing or far off the scale are left out."
    if (count := len(groups(rows, others))) > len(chosen):
        caption += f" Of {count:,} curves, the {len(chosen)} with the largest residuals are shown."
    return Picture.of(top, caption)


def _line(top: Axes, line: Rows, x: str, highest: float, style: Style, check_every: float | None) -> Array:
    """Draws the values up to `highest` that have a neighbour to join, and gives their places."""
    line = select(line, np.argsort(line[x]))
    known = np.abs(line["reference"]) <= highest
    values = np.where(known, line["reference"], np.nan)
    places, way = line[x], draw_style(x, line[x], check_every)
    if check_every and way != "default":
        places, values = past_the_last_check(places, check_every), np.append(values, values[-1])
    top.plot(places, values, color=style[0], lw=1.3, drawstyle=way)
    padded = np.pad(known, 1)
    return line[x][known & (padded[:-2] | padded[2:])]


def _points(top: Axes, bottom: Axes, curve: Rows, alone: Array, name: str, style: Style) -> None:
    """A value under test that is `alone`, on no line, gets a stroke."""
    (colour, marker), place, value = style, curve["place"], curve["value"]
    size = 4.5 if place.size <= 40 else 2.0
    top.plot(place[alone], curve["reference"][alone], "_", color=colour, ms=14 if place.size <= 20 else 7, mew=1.3)
    draw_estimates(top, place, value, (curve["band_lower"], curve["band_upper"]), style, name, size)
    residual = curve["residual"].clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
    bottom.plot(place, residual, marker, color=colour, mfc="white", ms=size)
    wrong = curve["verdict"] == DISCREPANCY
    bottom.plot(place[wrong], residual[wrong], "o", color="#b3261e", mfc="none", ms=11, mew=1.3)
