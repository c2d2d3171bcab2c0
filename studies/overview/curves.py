"""Chooses the curves of a report, and computes those that its grid is too coarse to show."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ruinlab import analytic, sim
from ruinlab.model import Array, Grid, Refusal, Result, Scenario, Settings
from ruinlab.model.axes import few, fine_axis, is_fine, with_changes, with_jumps
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, WITH_Y, why_none_exists
from ruinlab.model.plot import quantity_label
from ruinlab.studies.overview.focus import PSI, Focus, usual_surplus

MAP = "ty"
OWN, SIMULATED, ANALYTIC, ROUGH = "own", "simulated", "analytic", "rough"
_AGAINST = {PSI: ("u", "t"), PENALTY: ("u", "t"), "ruin_time_density": ("t",), "joint_density": (MAP,)}
_POINTS, _POINTS_IN_A_MAP, _POINTS_FOR_A_LARGE_BOOK, _ROUGH_POINTS = 41, 24, 21, 15
_MOST_CURVES, _MOST_MAPS = 6, 2
# For each picture, in nominal seconds of one core, which are counted and never timed.
_SECONDS_SIMULATED, _SECONDS_ANALYTIC = 0.35, 0.8
_PATHS, _PATHS_FOR_A_LARGE_BOOK, _CLAIMS_OF_A_LARGE_BOOK = 100_000, 20_000, 2000
# A relative error that no eye could see.
_ENOUGH = 3e-3
_FAR_DEFICITS, _MOST_RUINS = np.geomspace(1, 1024, 21)[1:], 0.97
_LEFT_TO_REFINE = 0.92
# The shares of a picture's points that must be known to draw lines at all, and to ask no other engine.
_LEAST_SHARE, _GOOD_SHARE = 0.1, 0.8
_WHY_NOT = {SIMULATED: "a short simulation sees too little of it", ANALYTIC: "no analytic method gives it quickly"}


@dataclass(frozen=True, eq=False)
class View:
    """One picture: `quantity` against the axis `x`, or as a MAP, at each combination of the values in `slices`."""

    quantity: str
    x: str
    slices: dict[str, Array]
    asked: bool
    given_ruin: bool = False

    @property
    def label(self) -> str:
        return quantity_label(self.quantity, self.given_ruin)


@dataclass(frozen=True, eq=False)
class Curves:
    """A view's `points`, which are rows of the result, and its `lines`, from the `source` OWN, SIMULATED or ANALYTIC.

    Both have `value`, `lower` and `upper`. If there are no lines, `reason` says why.
    """

    view: View
    points: pd.DataFrame
    lines: pd.DataFrame
    source: str
    reason: str = ""


def views(scenario: Scenario, focus: Focus) -> Iterator[View]:
    """ψ, the time of ruin and the deficit are shown whether or not they were asked for, if they exist."""
    grid, smooth = scenario.grid, not why_none_exists("deficit_density", scenario.model, np.array([focus.u]), focus.t)
    of_deficit = [name for name in grid.quantities if name.startswith("deficit")]
    of_deficit = of_deficit or ["deficit_density" if smooth else "deficit_distribution"]
    for quantity in dict.fromkeys([PSI, "ruin_time_density", *of_deficit, "joint_density", *grid.quantities]):
        # Given ruin, ψ is 1, so the plain one is drawn.
        asked = quantity in grid.quantities and not (quantity == PSI and grid.given_ruin)
        if quantity not in grid.quantities and why_none_exists(quantity, scenario.model, np.array([focus.u]), focus.t):
            continue
        names = "uty" if quantity in WITH_Y else "ut"
        axes = {name: np.unique(getattr(grid, name)) for name in names if asked or quantity == PSI}
        axes = axes or {"u": np.array([focus.u]), "t": np.array([focus.t])}
        # Nothing has happened by t = 0, and a density in time is 0 at t = inf.
        telling = np.isfinite(axes["t"]) if quantity in AT_AN_INSTANT else axes["t"] > 0
        axes["t"] = axes["t"][telling] if telling.any() else np.array([focus.t])
        usual = _AGAINST.get(quantity, ("y",))
        further = [name for name in axes if asked and is_fine(axes[name])]
        for x in dict.fromkeys([*usual, *further]):
            others = {name: values for name, values in axes.items() if name not in x}
            yield View(
                quantity, x, _slices(others, _MOST_MAPS if x == MAP else _MOST_CURVES), asked, asked and grid.given_ruin
            )


def _slices(axes: dict[str, Array], most: int) -> dict[str, Array]:
    """Values of one or two axes that make at `most` so many combinations."""
    *shorter, longest = sorted(axes, key=lambda name: axes[name].size)
    kept = {name: few(axes[name], 2) for name in shorter}
    kept[longest] = few(axes[longest], most // math.prod(values.size for values in kept.values()))
    return {name: kept[name] for name in axes}


def banded(result: Result) -> pd.DataFrame:
    """The rows as doubles with limits. Of several methods at one point, the most accurate exact one stands for all."""
    frame = result.to_frame().astype({"value": float})
    if "lower" in frame:
        return frame
    if result.info.get("method") == "all":
        exact = frame[~frame["kind"].isin(["upper_bound", "approximation"])]
        frame = exact.sort_values("error").drop_duplicates(["quantity", "u", "t", "y"])
    return frame.assign(lower=(frame["value"] - frame["error"]).clip(0), upper=frame["value"] + frame["error"])


def curves_for(view: View, rows: pd.DataFrame, result: Result, scenario: Scenario, focus: Focus) -> Curves:
    """`rows` are the result's, from `banded`. Its own engine draws the lines if it can do so quickly."""
    own = (rows["quantity"] == view.quantity) & view.asked
    for name, values in view.slices.items():
        own &= rows[name].isin(values)
    points = rows[own & (np.isfinite(rows["t"]) | (view.quantity not in AT_AN_INSTANT))]
    points = points.drop_duplicates(["u", "t", "y"])
    if view.asked and all(is_fine(points[name].to_numpy()) for name in view.x):
        return Curves(view, points[np.isinf(points[view.x[0]])], points[np.isfinite(points[view.x[0]])], OWN)

    found = computed(view, points, result, scenario, partial(_fine_grid, view, scenario, focus))
    if _reaches_far(view) and len(lines := found.lines):
        enough = lines["y"][lines["value"] >= _MOST_RUINS * lines["value"].max()].min()
        return replace(found, lines=lines[lines["y"] <= max(focus.y, enough)])
    return found


def _reaches_far(view: View) -> bool:
    """Under a heavy tail most deficits can lie beyond the usual range, so this curve goes on until it levels off."""
    return view.quantity == "deficit_distribution" and not view.asked


def computed(
    view: View, points: pd.DataFrame, result: Result, scenario: Scenario, grid_for: Callable[[str], Grid]
) -> Curves:
    """Lines on the grid for the first source that knows most of it quickly."""
    simulated = isinstance(result, sim.Estimate)
    method = result.info["method"] if view.asked and not simulated else "auto"
    sources = [SIMULATED, ANALYTIC] if simulated else [ANALYTIC, SIMULATED]
    # A method that was named may be a bound or an approximation, whose curve no other can stand for.
    sources = sources if method in ("auto", "all") else [ANALYTIC]
    best = Curves(view, points, points[:0], OWN, ", and ".join(_WHY_NOT[source] for source in sources))
    most_known = _LEAST_SHARE
    for source in sources:
        grid = grid_for(source)
        # This refuses a quantity that the model does not have, with the reason.
        grid.queries(scenario.model)
        with suppress(Refusal):
            lines = banded(
                _simulated(scenario, grid)
                if source == SIMULATED
                else _analytic(scenario, grid, method, grid_for(ROUGH))
            )
            if (share := _share_known(lines, view)) > most_known:
                best, most_known = Curves(view, points, lines, source), share
        if most_known > _GOOD_SHARE:
            break
    return best


def is_known(lines: pd.DataFrame, floor: float | Array = 0.0) -> Array:
    """Where a band is narrow enough to say something, beside its value or beside the `floor`."""
    with np.errstate(invalid="ignore"):
        width = (lines["upper"] - lines["lower"]).to_numpy()
        return np.asarray(np.isfinite(lines["value"]) & (width <= np.fmax(lines["value"], floor)))


def _share_known(lines: pd.DataFrame, view: View) -> float:
    peaks = lines["value"].where(is_known(lines)).groupby([lines[name] for name in view.slices]).transform("max")
    known = is_known(lines, 0.1 * peaks.to_numpy() * (view.x != "u"))
    # A curve whose only known values are 0, as at t = 0, shows nothing, unless it is known to be 0 throughout.
    return float(np.mean(known & ((peaks.to_numpy() > 0) | (known.all() and view.x != MAP))))


def _is_large(scenario: Scenario, t: Array) -> bool:
    last = float(t[np.isfinite(t)].max(initial=0))
    return scenario.model.timeline(last).expected_claims(last) > _CLAIMS_OF_A_LARGE_BOOK


def _fine_grid(view: View, scenario: Scenario, focus: Focus, source: str) -> Grid:
    grid, model, axes = scenario.grid, scenario.model, dict(view.slices)
    large = source == SIMULATED and _is_large(scenario, np.array([focus.t]))
    points = _POINTS_IN_A_MAP if view.x == MAP else _POINTS_FOR_A_LARGE_BOOK if large else _POINTS
    points = _ROUGH_POINTS if source == ROUGH and view.x == "t" and not model.check_every else points
    for name in view.x:
        given = _span(name, view, scenario, focus)
        axes[name] = fine_axis(name, given, points, model.check_every)
        if view.x == MAP:
            axes[name] = (np.arange(points) + 0.5) * given.max() / points
        elif name == "t" and focus.early < given.max() / 5:
            axes[name] = np.union1d(axes[name], fine_axis(name, np.array([0, focus.early]), points // 2))
    if view.x == "t":
        axes["t"] = with_changes(axes["t"], model)
    if _reaches_far(view) and source == SIMULATED:
        axes["y"] = np.union1d(axes["y"], focus.y * _FAR_DEFICITS)
    if view.quantity == "surplus_density" and view.x == "y":
        axes["y"] = with_jumps(axes["y"], model, axes["u"], axes["t"])
    return grid.replace(quantities=view.quantity, given_ruin=view.given_ruin, **{"y": None} | axes)


def _span(name: str, view: View, scenario: Scenario, focus: Focus) -> Array:
    """The ends of a curve along this axis, and the grid's own values between them."""
    grid = scenario.grid
    if name == "u":
        single = grid.u[0] * np.array([0.5, 1, 1.5]) if grid.u[0] else np.array([0, usual_surplus(scenario.model)])
        return grid.u if np.ptp(grid.u) else single
    if not (view.asked or view.quantity == PSI):
        return np.array([0, focus.early if name == "t" else focus.y])
    if name == "t":
        return np.append(grid.t[np.isfinite(grid.t)], [0, focus.t])
    assert grid.y is not None
    return np.append(grid.y, [0, focus.y * (np.unique(grid.y[grid.y > 0]).size < 2)])


def _analytic(scenario: Scenario, grid: Grid, method: str, rough: Grid) -> Result:
    """A solver may work afresh for each horizon, so the `rough` grid comes first, and stays unless it was cheap."""
    budget, method = analytic.Budget(_SECONDS_ANALYTIC, _ENOUGH), "auto" if method == "all" else method
    with budget.applied():
        found = analytic.evaluate(scenario.model, rough, method)
        if len(rough) < len(grid) and budget.seconds > _LEFT_TO_REFINE * _SECONDS_ANALYTIC:
            with suppress(Refusal):
                fine = analytic.evaluate(scenario.model, grid, method)
                if fine.complete or not found.complete:
                    return fine
    return found


def _simulated(scenario: Scenario, grid: Grid) -> Result:
    """Its paths are independent of the result's."""
    seed, level, run = (scenario.settings.seed or 0) + 1, scenario.settings.level, sim.RunOptions(jobs=1)
    if _is_large(scenario, grid.t):
        with suppress(Refusal):
            # Under checks the small claims between two dates take one draw, so paths are cheap.
            paths = _PATHS if scenario.model.check_every else _PATHS_FOR_A_LARGE_BOOK
            settings = Settings(paths=paths, seed=seed, level=level, estimator="attritional")
            return sim.estimate(scenario.model, grid, settings, run, seconds=_SECONDS_SIMULATED)
    settings = Settings(paths=_PATHS, seed=seed, level=level)
    return sim.estimate(scenario.model, grid, settings, run, seconds=_SECONDS_SIMULATED)
