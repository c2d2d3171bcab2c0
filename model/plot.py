"""Draws a result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ruinlab.model import checks
from ruinlab.model.axes import logarithmic_from
from ruinlab.model.checks import Array
from ruinlab.model.printing import amount
from ruinlab.model.text import for_plot
from ruinlab.model.ticks import write_out_amounts

if TYPE_CHECKING:
    import pandas as pd

AXIS_LABELS = {"u": "initial surplus u", "t": "horizon t", "y": "amount y"}
QUANTITY_LABELS = {
    "ruin_probability": "ruin probability ψ(u, t)",
    "ruin_time_density": "density of the time of ruin",
    "deficit_density": "density of the deficit",
    "deficit_distribution": "probability of ruin with a deficit up to y",
    "joint_density": "joint density of deficit and time",
    "surplus_density": "density of the surplus before ruin",
    "discounted_penalty": "expected discounted penalty",
}
GIVEN_RUIN = "The values are given ruin: each is divided by ψ(u, t), and a density in the time of ruin by ψ(u, ∞)."
_LABELS_GIVEN_RUIN = {
    "ruin_probability": "ruin probability",
    "deficit_distribution": "probability of a deficit up to y",
}
_MOST_IN_A_LEGEND = 12
_SURVIVED = {"color": "#0b5c9e", "lw": 0.7, "alpha": 0.45}
_RUINED = {"color": "#b3261e", "lw": 0.8, "marker": "x", "markevery": [-1], "ms": 7, "mew": 1.6, "zorder": 3}


def quantity_label(quantity: str, given_ruin: bool = False) -> str:
    label = QUANTITY_LABELS.get(quantity, quantity.replace("_", " "))
    return _LABELS_GIVEN_RUIN.get(quantity, label) + ", given ruin" if given_ruin else label


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots()[1]


def place_for_infinity(finite: Array) -> float:
    """An infinite horizon is drawn a little beyond the last finite one."""
    last = finite.max(initial=0)
    return float(last + 0.15 * (last - finite.min(initial=last) or last or 1.0))


def tick_infinity(ax: Axes, finite: Array) -> None:
    """Call it once the plot is drawn."""
    ticks = [tick for tick in ax.get_xticks() if finite.size and finite.min() <= tick <= finite.max()]
    ax.set_xticks([*ticks, place_for_infinity(finite)], [*(amount(tick) for tick in ticks), "∞"])


def scale_surpluses(ax: Axes, u: Array) -> None:
    """Makes the horizontal axis logarithmic if these surpluses need that."""
    if (start := logarithmic_from(u)) and u.min() == 0:
        ax.set_xscale("symlog", linthresh=start, linscale=0.5)
        ax.set_xlim(left=-start / 4)
    elif start:
        ax.set_xscale("log")


def draw_style(axis: str, values: Array, check_every: float | None) -> str:
    """Steps for a line in time that has every check, since nothing changes between them."""
    stepped = axis == "t" and check_every and np.diff(values).max(initial=0) < 1.001 * check_every
    return "steps-post" if stepped else "default"


def plot_paths(
    ax: Axes | None,
    path: Array,
    time: Array,
    surplus: Array,
    ruined: Array,
    money: str,
    floor: tuple[Array, Array] | None = None,
) -> Axes:
    """`ruined` has an entry for each path that is there. `floor` is from `Timeline.floor_line`."""
    ax, breaks = axes_or_new(ax), np.flatnonzero(np.diff(path)) + 1
    for times, amounts, lost in zip(np.split(time, breaks), np.split(surplus, breaks), ruined, strict=True):
        style: dict[str, Any] = _RUINED if lost else _SURVIVED
        ax.plot(times, amounts, **style)
    draw_floor(ax, floor)
    ax.set(xlabel="time", ylabel=f"{money} surplus")
    return write_out_amounts(ax)


def draw_floor(ax: Axes, floor: tuple[Array, Array] | None) -> None:
    if floor is None or not floor[1].any():
        ax.axhline(0, color="black", lw=0.8)
    else:
        ax.plot(*floor, color="black", lw=1.4, ls="--", label="floor", zorder=4)


def plot_rows(
    frame: "pd.DataFrame", ax: Axes | None, quantity: str | None, x: str | None, given_ruin: bool = False
) -> Axes:
    present = list(frame["quantity"].unique())
    quantity = checks.choice("quantity", quantity or present[0], present)
    frame = frame[frame["quantity"] == quantity].astype({"value": float})
    sizes = {axis: frame[axis][np.isfinite(frame[axis])].nunique() for axis in AXIS_LABELS if axis in frame}
    x = checks.choice("x", x or max(sizes, key=lambda axis: sizes[axis]), sizes)
    apart = ("scenario", "line", "law", *sizes)
    others = [name for name in apart if name != x and name in frame and frame[name].notna().any()]
    if frame.duplicated([x, *others]).any():
        others.append("method")
    ax = axes_or_new(ax)
    curves = list(frame.groupby(others, sort=False)) if others else [((), frame)]
    for key, rows in curves:
        label = ", ".join(v if isinstance(v, str) else f"{n} = {amount(v)}" for n, v in zip(others, key, strict=True))
        curve = rows[np.isfinite(rows[x])].sort_values(x)
        (line,) = ax.plot(curve[x], curve["value"], marker="o" if len(curve) <= 30 else "", ms=3, label=for_plot(label))
        if "lower" in curve:
            ax.fill_between(curve[x], curve["lower"], curve["upper"], color=line.get_color(), alpha=0.25, lw=0)
        for ultimate in rows["value"][np.isinf(rows[x])]:
            ax.axhline(ultimate, color=line.get_color(), ls=":", lw=1)
    ax.set(xlabel=AXIS_LABELS[x], ylabel=quantity_label(quantity, given_ruin))
    if others and len(curves) <= _MOST_IN_A_LEGEND:
        ax.legend()
    return write_out_amounts(ax)
