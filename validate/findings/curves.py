"""Draws a comparison: a heat map of the residuals, and the values under test beside the estimates."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ruinlab.model import Array, Result, Scenario
from ruinlab.model.plot import (
    AXIS_LABELS,
    QUANTITY_LABELS,
    draw_style,
    place_for_infinity,
    scale_surpluses,
    tick_infinity,
)
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, Style, draw_estimates, new_figure, open_axes, side_legend
from ruinlab.render.numerals import number
from ruinlab.validate.findings.heat_map import heat_map
from ruinlab.validate.findings.lines import LineMaker
from ruinlab.validate.verdicts import DISCREPANCY

_RESIDUAL_LIMIT = 3.0
# A value this many times the largest estimate would flatten everything else in the plot.
_OFF_SCALE = 20


def heat_maps(rows: Result) -> Iterator[Picture]:
    """One heat map for each quantity of a scenario that was checked at more than one (u, t)."""
    for quantity, frame in rows.to_frame().groupby("quantity", sort=False):
        if len(frame.drop_duplicates(["u", "t"])) > 1:
            yield heat_map(QUANTITY_LABELS[str(quantity)], frame)


def curves(scenario: Scenario, rows: Result, maker: LineMaker) -> Iterator[Picture]:
    """One figure of the values for each quantity of a scenario."""
    groups = rows.to_frame().groupby("quantity", sort=False)
    for done, (quantity, frame) in enumerate(groups):
        with maker.first_of(groups.ngroups - done):
            picture = _figure(QUANTITY_LABELS[str(quantity)], frame, scenario, maker)
        yield picture


def _figure(label: str, frame: pd.DataFrame, scenario: Scenario, maker: LineMaker) -> Picture:
    axes = [axis for axis in AXIS_LABELS if frame[axis].notna().any()]
    # Of axes with equally many values, a density is best seen along its own.
    own = "t" if frame["quantity"].iloc[0] == "ruin_time_density" else "y"
    x = max(axes, key=lambda axis: (frame[axis].nunique(), axis == own))
    others = [axis for axis in axes if axis != x]
    finite = frame[x][np.isfinite(frame[x])].to_numpy()
    beyond = place_for_infinity(finite)
    frame = frame.assign(place=frame[x].replace(math.inf, beyond), size=frame["residual"].abs().fillna(0))
    highest = _OFF_SCALE * np.fmax(frame["band_upper"].max(), 0.1)
    drawable = frame["reference"].abs() <= highest
    frame = frame.assign(reference=frame["reference"].where(drawable))
    groups = frame.groupby(others)
    chosen = groups["size"].max().reset_index().nlargest(len(STYLES), "size").sort_index()
    drawn = frame.merge(chosen[others])
    lines, joined = maker.lines(scenario, drawn, x, others), False

    figure = new_figure(4.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    for (key, curve), style in zip(drawn.groupby(others), STYLES, strict=False):
        name = ", ".join(f"{axis} = {number(value)}" for axis, value in zip(others, key, strict=True))
        line = curve[:0] if lines is None else lines[(lines[others] == list(key)).all(axis=1)].sort_values(x)
        line = line.assign(reference=line["reference"].where(line["reference"].abs() <= highest))
        on_it = _line(top, line, x, style, scenario.model.check_every)
        joined |= bool(on_it.size)
        _points(top, bottom, curve, ~curve[x].isin(on_it), name, style)

    if drawn["value"].min() > 0 and drawn["value"].max() > 300 * drawn["value"].min():
        top.set_yscale("log")
    top.set_ylabel(label)
    side_legend(open_axes(top))
    reach = 1.2 * min(max(drawn["size"].max(), 1.1), _RESIDUAL_LIMIT)
    bottom.axhspan(-1, 1, color="#eef1f4", zorder=0)
    for height, line in ((-1, "--"), (0, "-"), (1, "--")):
        bottom.axhline(height, color="#666666", lw=0.7, ls=line, zorder=1)
    bottom.set(xlabel=AXIS_LABELS[x], ylabel="residual", ylim=(-reach, reach))
    if x == "u":
        scale_surpluses(bottom, finite)
    if len(finite) < len(frame):
        tick_infinity(bottom, finite)
    open_axes(bottom, grid=False)

    tested = "Strokes are the values under test, at the points that were checked."
    if joined and lines is not None:
        purpose = " for the picture only" * (lines[x].nunique() > np.unique(finite).size)
        tested = (
            f"Lines are the values under test, computed at {lines[x].nunique():,} values of {x}{purpose}; "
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
    if groups.ngroups > len(chosen):
        caption += f" Of {groups.ngroups:,} curves, the {len(chosen)} with the largest residuals are shown."
    return Picture.of(figure, caption)


def _line(top: Axes, line: pd.DataFrame, x: str, style: Style, check_every: float | None) -> Array:
    """Draws the values that have a neighbour to join, and gives their places."""
    known = line["reference"].notna()
    top.plot(
        line[x], line["reference"], color=style[0], lw=1.3, drawstyle=draw_style(x, line[x].to_numpy(), check_every)
    )
    return line[x][known & (known.shift(1, fill_value=False) | known.shift(-1, fill_value=False))].to_numpy()


def _points(top: Axes, bottom: Axes, curve: pd.DataFrame, alone: pd.Series, name: str, style: Style) -> None:
    """A value under test that is `alone`, on no line, gets a stroke."""
    (colour, marker), place, value = style, curve["place"], curve["value"]
    size = 4.5 if len(curve) <= 40 else 2.0
    top.plot(place[alone], curve["reference"][alone], "_", color=colour, ms=18 if len(curve) <= 20 else 7, mew=1.3)
    draw_estimates(top, place, value, (curve["band_lower"], curve["band_upper"]), style, name, size)
    residual = curve["residual"].clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
    bottom.plot(place, residual, marker, color=colour, mfc="white", ms=size)
    wrong = curve["verdict"] == DISCREPANCY
    bottom.plot(place[wrong], residual[wrong], "o", color="#b3261e", mfc="none", ms=11, mew=1.3)
