"""Draws a simulation's running estimates against the number of paths."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ruinlab.model import Array, Refusal, Scenario
from ruinlab.model.axes import few
from ruinlab.model.grid import PROBABILITIES
from ruinlab.model.plot import quantity_label
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, panel
from ruinlab.render.numerals import number
from ruinlab.sim import Estimate
from ruinlab.sim.result import limits
from ruinlab.sim.simulate import from_the_start

_PANELS, _MOST_PANELS = 4, 8
# The factor by which the paths grow across a panel, at most.
_SPAN = 1000
# Steps further apart than this factor are not joined: the run was resumed between them.
_GAP = 2.5


def running_estimates(result: Estimate, scenario: Scenario) -> pd.DataFrame:
    """For a few of the result's rows, named by `row`, the value and its interval at growing numbers of `paths`."""
    assert result.history
    rows = _chosen(result, result.history.rows)
    if not rows.size:
        raise Refusal("no value rests on paths that this run simulated")
    history, parts = from_the_start(result.history, rows, scenario.model, scenario.grid, scenario.settings), []
    for row in rows:
        point = {name: result[name][row] for name in ("quantity", "u", "t", "y", "method")}
        steps = history.running(row)
        lower, upper = limits(steps, np.full(steps.value.size, point["quantity"]), scenario.settings.level)
        value = np.minimum(steps.value, 1 if point["quantity"] in PROBABILITIES else math.inf)
        found = {"paths": steps.paths, "value": value, "se": steps.se, "lower": lower, "upper": upper}
        parts.append(pd.DataFrame({"row": row} | point | found))
    return pd.concat(parts, ignore_index=True)


def _chosen(result: Estimate, rows: Array) -> Array:
    """The least precise row of each quantity and estimator, and then others from the most precise on."""
    frame = result.to_frame().iloc[rows].drop_duplicates(["quantity", "u", "t", "y"])
    frame = frame[np.isfinite(frame["value"])]
    frame = frame[frame["value"] > 0] if (frame["value"] > 0).any() else frame
    frame = frame.assign(doubt=(frame["upper"] - frame["lower"]) / frame["value"]).sort_values("doubt", kind="stable")
    worst = frame.drop_duplicates(["quantity", "method"], keep="last").index.to_numpy()[::-1][:_MOST_PANELS]
    room = max(_PANELS, worst.size + worst.size % 2) - worst.size
    others = frame.index.drop(worst).to_numpy()
    return np.sort(np.append(worst, few(others, room + 1)[:room]))


def convergence_picture(running: pd.DataFrame, result: Estimate, scenario: Scenario) -> Picture:
    groups = [steps for _, steps in running.groupby("row")]
    axes = [panel(1.3) for _ in groups]
    for ax, steps in zip(axes, groups, strict=True):
        _panel(ax, steps, scenario.grid.given_ruin)
    level = scenario.settings.level
    words = [
        f"The running estimate with its {100 * level:g}% interval, which ends on the reported value (the dashed line).",
        "The interval should be half as wide for four times the paths, and mostly hold the dashed line.",
    ]
    if len(groups) < len(result):
        words.append(f"It is shown for {len(groups)} of the {len(result):,} values.")
    if running["method"].str.contains("asmussen_kroese").any():
        words.append("For asmussen_kroese the first steps are shorter runs with the same seed, and share few paths.")
    if "bias" in result.columns:
        words.append("An interval also includes the estimated bias, which more paths do not narrow.")
    if (running["paths"].pct_change()[running["row"].diff() == 0] > _GAP - 1).any() or (
        result.history and result.history.restarted
    ):
        words.append("A checkpoint keeps only its sums, so steps from before the run was resumed may be missing.")
    return Picture.of(axes, " ".join(words))


def _panel(ax: Axes, steps: pd.DataFrame, given_ruin: bool) -> None:
    last, colour = steps.iloc[-1], STYLES[0][0]
    steps = steps[steps["paths"] >= last["paths"] / _SPAN]
    # The first intervals are so wide that they would flatten the rest.
    late = steps[steps["paths"] >= last["paths"] / 100]
    highest = last["upper"] if math.isfinite(last["upper"]) else last["value"]
    top = max(min(late["upper"].max(), max(3 * late["value"].max(), 2 * highest)), steps["value"].max())
    bottom = min(late["lower"].min(), steps["value"].min())
    if (margin := (top - bottom) / 10) > 0:
        ax.set_ylim(max(bottom - margin, 0), top + margin)
    # An interval with no upper limit fills the panel.
    steps = steps.assign(upper=steps["upper"].replace(math.inf, 2 * top))
    for _, stretch in steps.groupby((steps["paths"].pct_change() > _GAP - 1).cumsum()):
        ax.fill_between(stretch["paths"], stretch["lower"], stretch["upper"], color=colour, alpha=0.2, lw=0)
        ax.plot(stretch["paths"], stretch["value"], ".-", color=colour, lw=1, ms=3)
    ax.vlines(last["paths"], last["lower"], steps["upper"].iloc[-1], color=colour, lw=2)
    ax.axhline(last["value"], color="#333333", lw=0.8, ls="--")
    place = ", ".join(f"{axis} = {number(last[axis])}" for axis in "uty" if not math.isnan(last[axis]))
    ax.set_title(f"{quantity_label(last['quantity'], given_ruin)}\n{place} ({last['method']})")
    ax.set(xscale="log", xlabel="paths")
