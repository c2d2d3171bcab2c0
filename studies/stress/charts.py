"""Draws a stress test: the shocks in rank, and the sweep as a line or as heat maps."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba

from ruinlab.model import Result
from ruinlab.model.shocks import BASE
from ruinlab.model.ticks import write_out_amounts
from ruinlab.render.figures import Cell, colour_bar, coloured_table, legend_above, named_rows, panel, row_label
from ruinlab.render.numerals import short
from ruinlab.studies.stress.tables import Measure, Row, StressTables, clear_lowest, ranked

MOST_BARS = 30
_WORSE, _BETTER, _PLAIN, _BLANK = "#b2411b", "#2166ac", "#777777", "#dddddd"
_MOST_LABELLED = 12


def _spans_decades(rows: list[Row]) -> bool:
    values = [row["value"] for row in rows]
    return 0 < 300 * min(values) < max(values) <= 1


def draw_ranking(ax: Axes, result: StressTables, measure: Measure) -> Axes:
    """Bars run from the base's value to each shock's."""
    rows, base = ranked(result, measure)[:MOST_BARS], measure.rows[BASE]["value"]
    finite = [row[end] for row in [*rows, measure.rows[BASE]] for end in ("value", "upper") if math.isfinite(row[end])]
    top = max(finite, default=0.0) or 1.0
    start, logarithmic = min(base, 1.05 * top), _spans_decades([*rows, measure.rows[BASE]])
    least = min(base, *(row["value"] for row in rows)) / 3
    for place, row in enumerate(rows):
        value, lower, upper = (min(row[name], 1.05 * top) for name in ("value", "lower", "upper"))
        ax.barh(place, value - start, 0.62, left=start, color=_WORSE if value > start else _BETTER, alpha=0.8)
        ax.plot([lower, upper], [place, place], color="black", lw=1, marker="|")
        ax.plot(value, place, "o" if math.isfinite(row["value"]) else ">", color="black", ms=3.5)
        weight = "bold" if row["scenario"] == BASE else None
        where = (max(upper, start), place)
        ax.annotate(
            short(row["value"]), where, (5, 0), textcoords="offset points", va="center", size="small", weight=weight
        )
    ax.axvline(start, color=_PLAIN, lw=1)
    ax.set_yticks(range(len(rows)), [row_label(row["label"]) for row in rows])
    if logarithmic:
        ax.set_xscale("log")
    # Bars start at the base, so the axis need not start at 0.
    lowest = min(start, *(row["lower"] for row in rows))
    width = (1.05 * top if any(math.isinf(row["upper"]) for row in rows) else top) - lowest or top
    linear = max(lowest - 0.1 * width, 0), lowest + 1.3 * width
    ends = (least, top * (top / least) ** 0.3) if logarithmic else linear
    ax.set(xlim=ends, ylim=(len(rows) - 0.5, -0.5), xlabel=measure.label)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return write_out_amounts(ax)


def ranking(result: StressTables, measure: Measure) -> Axes:
    return draw_ranking(named_rows([row["label"] for row in ranked(result, measure)[:MOST_BARS]], 0.3), result, measure)


def lines(key: str, panels: list[tuple[Measure, list[Row]]]) -> list[Axes]:
    """Each measure against the one key that varies."""
    axes = [panel(grid=False) for _ in panels]
    for ax, (measure, cells) in zip(axes, panels, strict=True):
        rows = sorted((row for row in cells if math.isfinite(row["value"])), key=lambda row: row[key])
        x, value, lower, upper = (np.array([row[name] for row in rows]) for name in (key, "value", "lower", "upper"))
        ax.set(xlabel=key, ylabel=measure.label)
        if not rows:
            ax.text(0.5, 0.5, "no finite value", ha="center", transform=ax.transAxes)
            continue
        ax.fill_between(x, lower, upper, color=_BETTER, alpha=0.18, lw=0)
        ax.plot(x, value, color=_BETTER, marker="o", ms=3.5)
        if best := clear_lowest(rows):
            ax.plot(best[key], best["value"], "*", color=_WORSE, ms=13, label=f"lowest, at {short(best[key], 6)}")
        if _spans_decades(rows):
            ax.set_yscale("log")
        if math.isfinite(base := measure.rows[BASE]["value"]):
            ax.axhline(base, color=_PLAIN, lw=1, ls="--", label=BASE)
        if x[0] > 0 and x[-1] >= 20 * x[0]:
            ax.set_xscale("log")
        legend_above(ax)
    return axes


def heat_map(
    label: str, cells: list[Row], across: tuple[str, list[float]], down: tuple[str, list[float]]
) -> list[Axes]:
    """`across` and `down` are keys with their ascending values."""
    (x_key, xs), (y_key, ys) = across, down
    values = np.full((len(ys), len(xs)), math.nan)
    for row in cells:
        values[ys.index(row[y_key]), xs.index(row[x_key])] = row["value"]
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    norm = LogNorm(low, high) if 0 < 100 * low < high else Normalize(low, high)
    colours = ScalarMappable(norm, "OrRd")
    if len(xs) <= _MOST_LABELLED and len(ys) <= 2 * _MOST_LABELLED:
        best, table = clear_lowest(cells), {}
        for (y, x), value in np.ndenumerate(values):
            fill = colours.to_rgba(value) if math.isfinite(value) else to_rgba(_BLANK)
            text = "not run" if math.isnan(value) else short(value)
            table[x, y] = Cell(text, fill, bold=best is not None and value == best["value"])
        return coloured_table(table, (x_key, [short(x, 6) for x in xs]), (y_key, [short(y, 6) for y in ys]))
    ax = panel(3.0, grid=False, facecolor=_BLANK)
    ax.imshow(values, cmap=colours.cmap, norm=norm, aspect="auto", origin="lower")
    if finite.size:
        colour_bar(ax, colours, label)
    for axis, key, ticks, most in ((ax.xaxis, x_key, xs, 4), (ax.yaxis, y_key, ys, _MOST_LABELLED)):
        step = math.ceil(len(ticks) / most)
        axis.set_ticks(range(0, len(ticks), step), [short(tick, 6) for tick in ticks[::step]])
        axis.set_label_text(key)
    return [ax]


def against_the_base(curves: Result, name: str) -> list[Axes]:
    """One shock's distributions of the time of ruin and of the deficit, given ruin, with the base's."""
    axes, frame = [panel(1.7), panel(1.7)], curves.to_frame()
    frame = frame[frame["scenario"].isin([BASE, name])]
    for ax, curve in zip(axes, ("time", "deficit"), strict=True):
        rows = frame[frame["curve"] == curve]
        ax.set(xlabel="time of ruin" if curve == "time" else "deficit at ruin", ylim=(0, 1.02))
        ax.set_ylabel("cumulative share of ruins")
        if rows["scenario"].nunique() < 2:
            ax.text(0.5, 0.5, "too few ruins to draw", ha="center", transform=ax.transAxes)
            continue
        for scenario, colour, dashes, label in ((BASE, _PLAIN, "--", BASE), (name, _WORSE, "-", "shocked")):
            own = rows[rows["scenario"] == scenario]
            # Under checks at fixed times, the share jumps at each check.
            step: Literal["post"] | None = "post" if curve == "time" and scenario in curves.info["checked"] else None
            ax.fill_between(own["x"], own["lower"], own["upper"], color=colour, alpha=0.2, lw=0, step=step)
            ax.plot(own["x"], own["value"], dashes, color=colour, label=label, ds="steps-post" if step else "default")
        if curve == "time":
            ax.set_xlim(left=0)
            legend_above(ax)
        else:
            rising = rows["x"][rows["value"].between(0.005, 0.995)]
            rising = rising if len(rising) else rows["x"]
            ax.set(xscale="log", xlim=(max(rows["x"].min(), rising.min() / 2), 2 * rising.max()))
    return axes
