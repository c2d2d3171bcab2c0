"""Draws a quantity against one axis, and the joint density as a map."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from ruinlab.model import Scenario
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, WITH_Y
from ruinlab.model.plot import (
    AXIS_LABELS,
    draw_style,
    place_for_infinity,
    scale_surpluses,
    tick_infinity,
)
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, colour_bar, draw_estimates, legend_above, panel, past_the_last_check
from ruinlab.render.numerals import number
from ruinlab.studies.overview.curves import ANALYTIC, OWN, Curves, View, is_known

# A logarithmic scale is taken where what must be seen spans more than this factor.
_WIDE = 100
_MOST_MARKERS = 40
# On an even scale, a band that is narrower than this share of the highest value is worth drawing.
_OF_THE_HIGHEST = 0.1
_RANGE_OF_A_MAP = 1e4
# Without markers, these tell curves apart where there is no colour.
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)))


def curve_picture(curves: Curves, scenario: Scenario) -> Picture:
    view, x, names = curves.view, curves.view.x, list(curves.view.slices)
    points, lines = curves.points[np.isfinite(curves.points["value"])], curves.lines
    both = pd.concat([points, lines[is_known(lines)]])
    # What has to show: each curve's peak, and against u, all of it.
    heights = both["value"] if x == "u" else both.groupby(names)["value"].max()
    heights = heights[heights > 0]
    logarithmic = len(heights) > 0 and heights.max() > (_WIDE if x == "u" else _WIDE / 4) * heights.min()
    finite = pd.concat([points[x], lines[x]]).replace(math.inf, math.nan).dropna()
    beyond = place_for_infinity(finite.to_numpy())

    ax, gaps = panel(), False
    for key, style, dashes in zip(product(*view.slices.values()), STYLES, _DASHES, strict=False):
        own, line = (frame[(frame[names] == list(key)).all(axis=1)].sort_values(x) for frame in (points, lines))
        label = ", ".join(f"{name} = {number(value)}" for name, value in zip(names, key, strict=True))
        pen: dict[str, Any] = {"color": style[0], "lw": 1.4, "ls": "-" if np.isfinite(own[x]).any() else dashes}
        gaps |= _line(ax, line, x, pen, logarithmic, scenario.model.check_every)
        size = 5 if len(own) <= _MOST_MARKERS else 2.5
        place, upper = own[x].replace(math.inf, beyond), own["upper"].replace(math.inf, 1.3 * heights.max())
        draw_estimates(ax, place, own["value"], (own["lower"], upper), style, "", size)
        ax.plot([], [], marker=style[1] if len(own) else "", mfc="white", ms=5, label=label, **pen)
    if logarithmic:
        least = min(heights.min() / (3 if x == "u" else _WIDE), points["value"][points["value"] > 0].min() / 3)
        ax.set_yscale("log")
        ax.set_ylim(max(least, 1e-307), 2 * heights.max())
    else:
        ax.set_ylim(bottom=0)
    if x == "u":
        scale_surpluses(ax, np.unique(scenario.grid.u))
    elif x == "y" and not view.asked and finite.max() > _WIDE / 4 * finite.median():
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(finite.median())), linscale=0.5)
        ax.set_xlim(left=0)
    if np.isinf(points[x]).any():
        tick_infinity(ax, finite.to_numpy())
    ax.set(xlabel=_axis_label(view, x), ylabel=view.label)
    legend_above(ax)

    words = [f"The {view.label}, against {x}."]
    if len(points):
        bars = f"{100 * scenario.settings.level:g}% intervals" if "se" in points else "errors"
        words.append(f"Markers are the result's values, on bars for their {bars}, which may be too short to see.")
    words.append(origin(curves, scenario, "Lines", "the bands"))
    if "kind" in points and points["kind"].isin(["upper_bound", "approximation"]).any():
        words.append("They come from a bound or an approximation, and are not the true values.")
    if np.isinf(points["upper"]).any():
        words.append("A bar that reaches the top has no upper limit.")
    if gaps:
        words.append("A line stops where its value is too uncertain to draw.")
    if logarithmic and (points["value"] == 0).any():
        words.append("A value of 0 has no place on this logarithmic scale, and shows only by its bar, if it has one.")
    return Picture.of(ax, " ".join(words + _remarks(view, scenario)))


def _line(
    ax: Axes, line: pd.DataFrame, x: str, pen: dict[str, Any], logarithmic: bool, check_every: float | None
) -> bool:
    """Gives whether any of it was left out. Values are constant between checks."""
    peak = line["value"][is_known(line)].max()
    known = is_known(line, 0.0 if logarithmic else _OF_THE_HIGHEST * peak)
    shown = known & ((line["value"] > 0) | (not logarithmic))
    places = line[x].to_numpy()
    value, lower, upper = (line[name].where(shown).to_numpy() for name in ("value", "lower", "upper"))
    way = draw_style(x, places, check_every)
    if check_every and way != "default" and places.size:
        places = past_the_last_check(places, check_every)
        value, lower, upper = (np.append(each, each[-1]) for each in (value, lower, upper))
    ax.plot(places, value, drawstyle=way, **pen)
    ax.fill_between(
        places, lower, upper, step=None if way == "default" else "post", color=pen["color"], alpha=0.25, lw=0
    )
    return not known[1:].all()


def map_picture(curves: Curves, scenario: Scenario) -> Picture:
    """Each cell has the value at its middle, and nothing is smoothed."""
    view, lines = curves.view, curves.lines
    panels, errors, blank = [], [], False
    for u, cells in lines.groupby("u"):
        panels.append(ax := panel(grid=False))
        peak = cells["value"][is_known(cells)].max()
        peaked = peak > _WIDE / 2 * cells["value"].median() > 0
        floor = peak / _RANGE_OF_A_MAP if peaked else 0
        known = is_known(cells, floor or _OF_THE_HIGHEST * peak)
        table = cells.assign(value=cells["value"].where(known)).pivot(index="y", columns="t", values="value")
        ax.set(title=f"u = {number(u)}", xlabel=_axis_label(view, "t"), ylabel=_axis_label(view, "y"))
        ax.set_facecolor("#d9d9d9")
        blank |= not known.all()
        if not peak > 0:
            continue
        norm, values = LogNorm(floor, peak, clip=True) if peaked else Normalize(0, peak), table.clip(lower=floor)
        mesh = ax.pcolormesh(table.columns, table.index, values, shading="nearest", norm=norm, cmap="viridis")
        colour_bar(ax, mesh, "joint density" + ", logarithmic scale" * bool(peaked))
        errors.append(((cells["upper"] - cells["lower"])[known] / 2).max() / peak)
    words = ["The joint density of the time of ruin and the deficit.", origin(curves, scenario, "Cells", "")]
    if errors:
        words.append(f"No coloured cell is uncertain by more than {_percent(max(errors))} of the highest value.")
    words += ["Grey cells are too uncertain to draw."] * blank
    return Picture.of(panels, " ".join(words + _remarks(view, scenario)))


def _percent(share: float) -> str:
    return f"{math.ceil(1000 * share) / 10:g}%" if share > 1e-3 else "0.1%"


def _axis_label(view: View, x: str) -> str:
    if x == "y":
        return "surplus before ruin y" if view.quantity == "surplus_density" else "deficit y"
    return "time of ruin t" if x == "t" and view.quantity in AT_AN_INSTANT else AXIS_LABELS[x]


def origin(curves: Curves, scenario: Scenario, things: str, bands: str) -> str:
    lines = curves.lines
    if not len(lines):
        return f"There is no line between them, because {curves.reason}."
    count = " × ".join(f"{lines[name].nunique():,}" for name in curves.view.x)
    meaning = f"{100 * scenario.settings.level:g}% intervals, point by point" if "se" in lines else "their errors"
    ending = f"; {bands} are {meaning}." if bands else "."
    if curves.source == OWN:
        return f"{things} are the result's own values at {count} points{ending}"
    if curves.source == ANALYTIC:
        return f"{things} were computed for the picture only, by analytic methods at {count} points{ending}"
    paths = lines["paths"][lines["paths"] > 0]
    effort = " to ".join(dict.fromkeys(f"{n:,}" for n in (paths.min(), paths.max())))
    return f"{things} were simulated for the picture only, at {count} points with {effort} separate paths{ending}"


def _remarks(view: View, scenario: Scenario) -> list[str]:
    model, grid, remarks = scenario.model, scenario.grid, []
    if view.given_ruin:
        remarks.append(f"It is divided by ψ(u, {'∞' if view.quantity in AT_AN_INSTANT else 't'}).")
    elif view.quantity in ("ruin_time_density", "deficit_density", "surplus_density"):
        by = "by that time" if view.quantity == "ruin_time_density" else "by the horizon t"
        remarks.append(f"The area under a density is the probability of ruin {by}, and not 1.")
        if "volatility" in model.features and view.quantity != "ruin_time_density":
            remarks[-1] = "Ruin by the Brownian term, which leaves no deficit, is not in this density."
    elif view.quantity == "deficit_distribution" and view.x == "y":
        remarks.append("As y grows, it rises to the probability of ruin by t.")
    if view.quantity in AT_AN_INSTANT and {"payment", "floor"} & set(model.plan or ()):
        remarks.append("Ruin at a fixed time, by a payment or a higher floor, is not in this density.")
    if "floor" in model.features and view.quantity in (*WITH_Y, PENALTY):
        remarks.append("Amounts are measured from the floor.")
    if "inflation" in model.features and view.quantity in (*WITH_Y, PENALTY):
        remarks.append("Amounts are " + ("in money of the day." if grid.money == "nominal" else "at time-0 prices."))
    for name, values in view.slices.items():
        if view.asked and (count := np.unique(getattr(grid, name)).size) > values.size:
            remarks.append(f"It shows {values.size} of the grid's {count:,} values of {name}.")
    return remarks
