"""A few whole paths of the surplus, to look at."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ruinlab.model import Array, Grid, InputError, Query, RiskModel, checks
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import PLANS
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.model.threads import one_blas_thread
from ruinlab.model.ties import SLACK, just_above, just_after
from ruinlab.sim.engine.events import LEAST_DISCOUNT
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.periods import at_their_dates, next_floors
from ruinlab.sim.estimators import attritional
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.passages import first_passages

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_VERTICES = 10_000_000
MOST_CLAIMS = 100_000_000
_CURVE_POINTS, _OUTLINE_POINTS = 100, 500
# An outline takes every claim up to so many in all. Beyond, a path that is checked has about so many steps.
_QUICK_CLAIMS, _STEPS_WHEN_CHECKED = 2e7, 2000
_OUTLINED = (
    f"These paths have too many claims to show, so each is given at {_OUTLINE_POINTS} even times and at its ruin."
)
_APPROXIMATE = " Their many small claims are approximated, as by the estimator attritional."


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """Paths of the surplus, as points in order of path and time. A claim or a payment has two: before it and after.

    Attributes
    ----------
    path, time, surplus : numpy.ndarray
        For each point, its path's number (from 0), its time and the surplus then.
    money : {"real", "nominal"}
        Whether the surplus is at time-0 prices, or in money of the day.
    seed : int
        The seed that gives these paths again.
    ruined : numpy.ndarray
        For each path, whether it ends in ruin.
    note : str
        What was left out of long paths. It is empty if they show every claim.
    floor : tuple of numpy.ndarray, or None
        Times, and the solvency floor then in the same money. None for a model with no plan and no floor.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> rl.sample_paths(model, u=5, t=10, paths=20, seed=1).ruined.shape
    (20,)
    """

    path: Array
    time: Array
    surplus: Array
    money: str
    seed: int
    ruined: Array
    note: str = ""
    floor: tuple[Array, Array] | None = None

    def to_frame(self) -> pd.DataFrame:
        """The points as a table.

        Returns
        -------
        pandas.DataFrame
            With the columns `path`, `time` and `surplus`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> rl.sample_paths(model, u=5, t=10, seed=1).to_frame().iloc[0].tolist()
        [0.0, 0.0, 5.0]
        """
        import pandas as pd

        return pd.DataFrame({"path": self.path, "time": self.time, "surplus": self.surplus})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the paths, and any floor. Those that are ruined are red, and end in a cross.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import ruinlab as rl
        >>> from matplotlib.figure import Figure
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> rl.sample_paths(model, u=5, t=10, seed=1).plot(Figure().subplots()).get_ylabel()
        'real surplus'
        """
        from ruinlab.model.plot import plot_paths

        return plot_paths(ax, self.path, self.time, self.surplus, self.ruined, self.money, self.floor)


@one_blas_thread()
def sample_paths(
    model: RiskModel, *, u: float, t: float, paths: int = 10, seed: int | None = None, money: str = "real"
) -> SamplePaths:
    """Draw a few whole paths of the surplus, each up to the horizon or its ruin.

    Parameters
    ----------
    model : RiskModel
        The surplus process.
    u : float
        The initial surplus.
    t : float
        The horizon, which must be finite.
    paths : int, default 10
        How many paths to draw.
    seed : int, optional
        Fixes the random numbers. Without one, a seed is drawn and kept in the result.
    money : {"real", "nominal"}, default "real"
        Whether the surplus is at time-0 prices, or in money of the day.

    Returns
    -------
    SamplePaths
        The `time` and `surplus` along each `path`, and which are `ruined`. It has `plot` and `to_frame`.

    Raises
    ------
    InputError
        If an argument is not valid, or the paths would be too many or too long.

    Notes
    -----
    The surplus includes any `floor`, and ruin is a fall below that. A plan's payments show as jumps.

    Under `check_every` a path goes on below the floor until a check fails. Under `volatility` it is given at its claims
    and at 100 even times, but a ruin between those is found too.

    Where showing every claim would take over 10,000,000 points, as for a large book, each path is given at 500 even
    times and at its ruin, and its small claims may be approximated. The result's `note` then says so.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> sample = rl.sample_paths(model, u=5, t=10, paths=20, seed=1)
    >>> ends = sample.to_frame().groupby("path").last()
    >>> bool((ends["surplus"][sample.ruined] < 0).all())
    True
    """
    u, t, paths = checks.number("u", u), checks.positive("t", t), checks.whole("paths", paths)
    return draw_paths(as_model(model), u, t, paths, seed_or_new(seed), money, most_claims=MOST_VERTICES / 3 / paths)


def draw_paths(
    model: RiskModel, u: float, t: float, paths: int, seed: int, money: str, most_claims: float
) -> SamplePaths:
    """`sample_paths` for checked input. A path of over `most_claims` claims is given in outline."""
    model = model.net
    (query,) = Grid(u=u, t=t, money=money).queries(model)
    query = replace(query, u=just_above(model, query.u), t=just_after(model, query.t))
    checks_due = int(model.checks_by(t)) if model.check_every else 0
    # The path between checks is that of the model without them.
    horizon = plan_horizon(model.replace(check_every=None), query)
    outlined = horizon.events > max(most_claims, _OUTLINE_POINTS)
    points = _OUTLINE_POINTS if outlined else _CURVE_POINTS
    drops = sum(bool(period.drop) for period in model.timeline(t).through(t)) if "plan" in model.features else 0
    if paths * (3 * horizon.events * (not outlined) + 2 * drops + checks_due + points) > MOST_VERTICES:
        raise InputError(f"these paths would have over {MOST_VERTICES:,} points; ask for fewer paths or a shorter t")
    check_times = np.minimum(np.arange(1, checks_due + 1) * (model.check_every or 0.0), t)
    volatile = any(period.volatility for period in model.timeline(t).periods)
    stops = np.append(check_times, np.linspace(0, t, points + 1)[1:] if volatile or outlined else [])
    engine = _engine(model, query, horizon, stops, quick=outlined and paths * horizon.events > _QUICK_CLAIMS)
    if paths * engine.events_a_path > MOST_CLAIMS:
        raise InputError(
            f"these paths would take about {paths * engine.events_a_path:,.0f} claims, and the limit is "
            f"{MOST_CLAIMS:,}; ask for fewer paths or a shorter t"
        )
    key = Streams(seed, ()).key
    events = np.concatenate(
        [_outline(tile, stops) if outlined else tile[1:].copy() for tile in engine.tiles(key, paths)]
    )
    events["time"] = at_their_dates(engine.timeline, events["time"])
    path, time, loss, discount, log_prices, inflation, floor = _vertices(
        engine, events, t, bent=not (volatile or outlined)
    )
    ruinous = loss > query.u
    if model.check_every:
        ruinous &= _at_a_check(path, time, model.check_every)
    elif engine.creeps:
        (ruin_time,), (deficit,) = first_passages(engine, query.u, key, paths)
        crept = (deficit == 0)[path] & (time >= ruin_time[path]) & ((time > 0) | (u == 0))
        too_late = np.where(crept, time - ruin_time[path], 0.0)
        time, loss, ruinous = np.where(crept, ruin_time[path], time), np.where(crept, u, loss), ruinous | crept
        log_prices = log_prices - inflation * too_late
    last = np.full(paths, path.size)
    np.minimum.at(last, path[ruinous], np.flatnonzero(ruinous))
    surplus = ((u - loss) / discount + floor) * (np.exp(log_prices) if money == "nominal" else 1.0)
    # A stop has no claim, and a move of the floor leaves the surplus as it is. Each needs only one vertex.
    jumped = abs(np.diff(surplus, prepend=0)) > ROUNDING * abs(surplus) * floor.any()
    kept = (jumped | np.diff([path, time], prepend=-1).any(axis=0)) & (np.arange(path.size) <= last[path])
    note = _OUTLINED * outlined + _APPROXIMATE * engine.approximate
    line = engine.timeline.floor_line(t, nominal=money == "nominal") if model.features & PLANS else None
    return SamplePaths(path[kept], time[kept], surplus[kept], money, seed, last < path.size, note, line)


def _engine(model: RiskModel, query: Query, horizon: Horizon, stops: Array, *, quick: bool) -> Engine:
    """A `quick` one approximates the small claims, if the model allows that."""
    unchecked, levels = model.replace(check_every=None), None if model.check_every else query.u
    if not quick or attritional.objection(unchecked, query):
        return Engine(unchecked, horizon, levels, stops=stops)
    if model.check_every:
        event_rate = _STEPS_WHEN_CHECKED / horizon.last
        return attritional.engine_at(unchecked, replace(horizon, stops=tuple(stops)), event_rate)
    return Engine(
        model, horizon, levels, thresholds=attritional.thresholds_for(model, [query], attritional.ROUGH), stops=stops
    )


def _outline(tile: Array, stops: Array) -> Array:
    """The events of a tile that open a path, lie at one of the `stops`, are drops, or bring ruin."""
    time, stops = tile["time"][1:], np.sort(stops)
    at_a_stop = stops[np.minimum(np.searchsorted(stops, time), stops.size - 1)] == time
    return tile[1:][(time == 0) | at_a_stop | (tile["dropped"][1:] > 0) | (tile["passed"][1:] > tile["passed"][:-1])]


def _at_a_check(path: Array, time: Array, check_every: float) -> Array:
    """Which vertices a check sees. Of several at its time it sees the last, so a claim at that very time counts."""
    number = np.round(time / check_every)
    number[abs(time / check_every - number) > SLACK * number] = 0
    return (number > 0) & np.diff([path, number], append=-1).any(axis=0)


def _vertices(engine: Engine, events: Array, t: float, *, bent: bool) -> tuple[Array, ...]:
    """Points along the stretch before each event, and then just after the event.

    Gives each one's path, time, loss, discount, log of prices, inflation and floor.
    """
    path, end = events["path"].astype(int), np.minimum(events["time"], t)
    follows = np.diff(path, prepend=-1) == 0
    start = events[["time", "after", "discount", "log_prices"]][np.arange(path.size) - follows]
    # Interest bends the surplus between claims, so each stretch gets points in proportion to its length.
    span = end - start["time"]
    cuts = follows + (span * _CURVE_POINTS * bent / t).astype(int)
    counts = cuts + (events["time"] <= t)
    k = np.repeat(np.arange(path.size), counts)
    to_go = (counts.cumsum() - counts + cuts - 1)[k] - np.arange(k.size)
    time = end[k] - span[k] * np.maximum(to_go, 0) / np.maximum(cuts[k], 1)
    row, force = events["period"][k], events["force"][k]
    premium, floor, inflation = (engine.periods[name][row] for name in ("premium", "floor", "inflation"))
    since, at_the_event = time - start["time"][k], (to_go <= 0) & (events["time"][k] <= t)
    earned = (premium + force * floor) * start["discount"][k] * since * special.exprel(-force * since)
    loss = np.where(
        at_the_event, np.where(to_go < 0, events["after"][k], events["before"][k]), start["after"][k] - earned
    )
    discount = np.where(at_the_event, events["discount"][k], start["discount"][k] * np.exp(-force * since))
    log_prices = np.where(at_the_event, events["log_prices"][k], start["log_prices"][k] + inflation * since)
    # L takes in each floor by a drop, and the first floor by the opening one.
    dropped, opening = events["dropped"][k] > 0, events["time"][k] == 0
    floor = np.where(dropped & (to_go < 0) & ~opening, next_floors(engine.timeline)[row], floor)
    floor = np.where(~follows[k] | (dropped & opening & (to_go >= 0)), 0.0, floor)
    return path[k], time, loss, np.maximum(discount, LEAST_DISCOUNT), log_prices, inflation, floor
