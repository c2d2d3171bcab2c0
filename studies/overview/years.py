"""Draws a projection as a board reads it: percentiles of the surplus above the floor, and ruin year by year."""

import math

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ruinlab.model import Array, Grid, Refusal, Result, Scenario, calendar
from ruinlab.model.axes import with_changes
from ruinlab.model.plot import draw_floor
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, legend_above, panel
from ruinlab.render.numerals import number
from ruinlab.sim.paths import SamplePaths
from ruinlab.sim.scores.tally import clopper_pearson
from ruinlab.studies.overview.curves import View, computed
from ruinlab.studies.overview.fan import surplus_label
from ruinlab.studies.overview.focus import PSI, Focus
from ruinlab.studies.overview.plots import origin

# The lower percentile of each band, and the least number of paths that must lie below it.
_BANDS, _BEYOND = (1, 5, 25), 5
_TIMES, _MOST_BARS = 101, 30
_COLOUR = STYLES[0][0]


def percentile_fan(scenario: Scenario, focus: Focus, sample: SamplePaths) -> tuple[Picture, pd.DataFrame]:
    """The picture, and its percentiles by time. One is empty once that share of the paths has been ruined."""
    paths, model = sample.ruined.size, scenario.model
    bands = [low for low in _BANDS if paths * low >= 100 * _BEYOND]
    if not bands:
        raise Refusal("too few of these long paths can be drawn quickly")
    times = with_changes(np.linspace(0, focus.t, _TIMES), model.replace(check_every=None))
    shares = sorted([50, *bands, *(100 - low for low in bands)])
    found = dict(zip(shares, np.percentile(_at(sample, times), shares, axis=0, method="lower"), strict=True))
    floor = model.timeline(focus.t).floor_line(focus.t, nominal=sample.money == "nominal")
    level = np.interp(times, *floor)
    drawn = {share: np.where(np.isfinite(values), values, level) for share, values in found.items()}

    ax = panel(2.6)
    for low in bands:
        label = f"{low}% to {100 - low}%"
        opacity = 0.15 + 0.12 * bands.index(low)
        ax.fill_between(times, drawn[low], drawn[100 - low], color=_COLOUR, alpha=opacity, lw=0, label=label)
    ax.plot(times, drawn[50], color=_COLOUR, lw=1.6, label="median")
    draw_floor(ax, floor)
    ax.set(xlabel="time", ylabel=surplus_label(sample.money), xlim=(0, focus.t))
    legend_above(ax)
    doubt = 200 * math.sqrt(0.05 * 0.95 / paths)
    words = [
        f"Percentiles of the surplus from u = {number(focus.u)}, among {paths:,} paths that were simulated for the "
        f"picture only. The 5% line may truly be that of {max(5 - doubt, 0):.1f}% to {5 + doubt:.1f}%.",
        "A ruined path stays below all others, so a percentile ends on the floor once that share is ruined.",
        *["Between checks it can lie below the floor."] * bool(model.check_every),
    ]
    table = {f"percentile_{share}": np.where(np.isfinite(values), values, math.nan) for share, values in found.items()}
    frame = pd.DataFrame({"u": focus.u, "t": times, "floor": level, "paths": paths} | table)
    return Picture.of(ax, " ".join(words)), frame


def _at(sample: SamplePaths, times: Array) -> Array:
    """The surplus by [path, time], which is -inf from a path's ruin on."""
    breaks = np.flatnonzero(np.diff(sample.path)) + 1
    paths = zip(np.split(sample.time, breaks), np.split(sample.surplus, breaks), sample.ruined, strict=True)
    return np.array(
        [
            np.where(ruined & calendar.reached(time[-1], times), -math.inf, np.interp(times, time, surplus))
            for time, surplus, ruined in paths
        ]
    )


def ruin_by_year(result: Result, scenario: Scenario, focus: Focus) -> tuple[Picture, pd.DataFrame]:
    """The picture, and its bars. They are the steps of ψ, so they add up to ψ at the horizon."""
    years = math.ceil(focus.t / _MOST_BARS)
    ends = calendar.merged(np.append(np.arange(years, focus.t, years), focus.t))
    view = View(PSI, "t", {"u": np.array([focus.u])}, asked=False)
    curves = computed(view, pd.DataFrame(), result, scenario, lambda _: Grid(u=focus.u, t=ends))
    if len(curves.lines) < ends.size or curves.lines["value"].isna().any():
        raise Refusal(curves.reason or "it is not known for every year")
    starts = np.append(0.0, ends[:-1])
    chance, lower, upper = _steps(curves.lines, scenario.settings.level)
    bars = {"from": starts, "to": ends, "value": chance, "lower": lower, "upper": upper}

    ax = panel(2.0)
    places = starts + years if years == 1 else (starts + ends) / 2
    ax.bar(places, chance, 0.7 * years, color=_COLOUR, alpha=0.6, zorder=2)
    ax.vlines(places, bars["lower"], bars["upper"], color="black", lw=1.2, zorder=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if chance.max() > 1e-4:
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
    period = "year" if years == 1 else f"{years} years"
    ax.set(xlabel="year", ylabel=f"chance of ruin in the {period}")
    words = [
        f"The chance, seen from the start at u = {number(focus.u)}, that ruin first comes in each {period}.",
        "A year includes the check and the payment that fall on its end.",
        *[f"The last bar stops at t = {number(focus.t)}."] * bool(focus.t % years),
        origin(curves, scenario, "Bars", "the black lines"),
    ]
    return Picture.of(ax, " ".join(words)), pd.DataFrame({"u": focus.u} | bars)


def _steps(lines: pd.DataFrame, level: float) -> tuple[Array, Array, Array]:
    """The rise of ψ from each horizon to the next, with its limits."""
    psi, lower, upper = (np.append(0.0, lines[name]) for name in ("value", "lower", "upper"))
    chance = np.maximum(np.diff(psi), 0)
    if "hits" in lines:
        # Horizons before the first check need no path. The others may all count ruins on the same ones.
        drawn, hits = lines[lines["paths"] > 0], np.diff(lines["hits"].where(lines["paths"] > 0, 0), prepend=0)
        same_paths = drawn["paths"].nunique() == drawn["method"].nunique() == 1
        if same_paths and (hits >= 0).all() and not lines["value"][lines["paths"] == 0].any():
            low, high = clopper_pearson(hits, int(drawn["paths"].iloc[0]), level)
            bias = np.append(0.0, lines["bias"] if "bias" in lines else np.zeros(len(lines)))
            low, high = np.maximum(low - bias[1:] - bias[:-1], 0), high + bias[1:] + bias[:-1]
            return chance, low, high * (lines["paths"].to_numpy() > 0)
    # Estimates at two horizons share their paths or are independent, so their errors add at most as squares do.
    combined = np.hypot if "se" in lines else np.add
    below, above = combined((psi - lower)[1:], (upper - psi)[:-1]), combined((upper - psi)[1:], (psi - lower)[:-1])
    return chance, np.maximum(chance - below, 0), chance + above
