"""Draws a fan of surplus paths, with the ruined ones marked."""

import math

import numpy as np
from matplotlib.axes import Axes

from ruinlab.model import Array, Scenario
from ruinlab.model.plot import plot_paths
from ruinlab.render import Picture
from ruinlab.render.figures import panel
from ruinlab.render.numerals import number, short
from ruinlab.sim.paths import SamplePaths, draw_paths
from ruinlab.studies.overview.focus import Focus

_SHOWN, _RUINS_SHOWN, _RUINS_SOUGHT = 30, 3, 8
# More claims than this would not show in a path's line.
_CLAIMS_SHOWN = 1000
_MOST_PATHS, _MOST_POINTS, _MOST_CLAIMS = 2000, 1e6, 4e7


def fan(scenario: Scenario, focus: Focus, drawn: SamplePaths | None = None) -> Picture:
    """Where ruin comes early or not at all, a second panel shows the start. Paths to t may be `drawn` already."""
    horizons = [focus.t, focus.early] if focus.early < focus.t / 5 else [focus.t]
    axes, words = [panel(2.6) for _ in horizons], list[str]()
    for ax, t in zip(axes, horizons, strict=True):
        sample = drawn if drawn is not None and t == focus.t else _sample(scenario, focus, t)
        lead = "In the second panel, the start is drawn afresh:" if words else f"From u = {number(focus.u)},"
        floor = scenario.model.timeline(t).floor_line(t, nominal=sample.money == "nominal")
        words.append(f"{lead} {_draw(ax, sample, t, floor)}")
        if sample.note and t == focus.t:
            words.append(sample.note)
    words.append("Ruined paths are red, and end in a cross. All were simulated for the picture only.")
    level = "the floor" if "floor" in scenario.model.features else "0"
    words += ["The dashed line is the floor."] * (level != "0")
    if check_every := scenario.model.check_every:
        words.append(
            f"A path may fall below {level} between checks, which come at the multiples of t = {number(check_every)}."
        )
    if focus.chosen:
        words.append("The grid has no finite horizon, so this one was chosen for the pictures. Ruin can come later.")
    return Picture.of(axes, " ".join(words))


def _sample(scenario: Scenario, focus: Focus, t: float) -> SamplePaths:
    """Enough paths to hold a few ruins, if that is cheap."""
    wanted = _RUINS_SOUGHT / focus.chance if focus.chance > 0 else math.inf
    return affordable_paths(scenario, focus.u, t, max(wanted, _SHOWN))


def affordable_paths(scenario: Scenario, u: float, t: float, wanted: float) -> SamplePaths:
    """So many paths, or as many as are quick to draw."""
    model, timeline = scenario.model, scenario.model.timeline(t)
    claims, dates = timeline.expected_claims(t), len(timeline.through(t))
    most = min(_MOST_PATHS, _MOST_POINTS / (min(3 * claims, _CLAIMS_SHOWN) + dates + 100))
    if model.waits:
        most = min(most, _MOST_CLAIMS / claims)
    paths, seed = max(int(min(wanted, most)), 1), scenario.settings.seed or 0
    return draw_paths(model, u, t, paths, seed, scenario.grid.money, _CLAIMS_SHOWN)


def surplus_label(money: str) -> str:
    return "surplus in money of the day" if money == "nominal" else "surplus at time-0 prices"


def _draw(ax: Axes, sample: SamplePaths, t: float, floor: tuple[Array, Array]) -> str:
    """The first paths, and further ruined ones if those have few. Gives the words for it."""
    paths, ruined = sample.ruined.size, np.flatnonzero(sample.ruined)
    first = min(paths, _SHOWN)
    shown = np.union1d(np.arange(first), ruined[:_RUINS_SHOWN])
    at = np.isin(sample.path, shown)
    # One vast deficit would flatten all the rest.
    deepest = -2 * max(sample.surplus[at].max(), abs(floor[1]).max()) or -math.inf
    surplus = sample.surplus[at].clip(deepest)
    plot_paths(ax, sample.path[at], sample.time[at], surplus, sample.ruined[shown], sample.money, floor)
    ax.set_ylabel(surplus_label(sample.money))
    cut = f" A deficit beyond {short(-deepest)} is drawn at that." * bool((sample.surplus[at] < deepest).any())
    among_first, by = int(sample.ruined[:first].sum()), f"by t = {number(t)}"
    if shown.size > first:
        return (
            f"{ruined.size:,} of {paths:,} paths {_were(ruined.size)} ruined {by}. The first {first} are drawn, and "
            f"{shown.size - first} more that {_were(shown.size - first)} ruined, which makes ruin look likelier.{cut}"
        )
    unseen = f", nor was any of {paths - first:,} more" if paths > first and not ruined.size else ""
    return f"{among_first or 'none'} of these {first} paths {_were(among_first)} ruined {by}{unseen}.{cut}"


def _were(count: int) -> str:
    return "were" if count > 1 else "was"
