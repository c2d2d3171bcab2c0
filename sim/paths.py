"""A few whole paths of the surplus, to look at."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ruinlab.model import Array, Grid, InputError, RiskModel, checks
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.engine.horizon import annuity, plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.ties import SLACK, just_above
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.passages import first_passages

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_VERTICES = 10_000_000
_CURVE_POINTS = 100


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """Vertices of each path, in order of path and time. A claim has two: just before it and just after.

    `ruined` says for each path whether it ends in ruin.
    """

    path: Array
    time: Array
    surplus: Array
    money: str
    seed: int
    ruined: Array

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"path": self.path, "time": self.time, "surplus": self.surplus})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the paths; a cross marks each ruin."""
        from ruinlab.model.plot import axes_or_new

        ax = axes_or_new(ax)
        breaks = np.flatnonzero(np.diff(self.path)) + 1
        for time, surplus, ruined in zip(
            np.split(self.time, breaks), np.split(self.surplus, breaks), self.ruined, strict=True
        ):
            ax.plot(time, surplus, lw=0.8, marker="x" if ruined else "", markevery=[-1])
        ax.axhline(0, color="black", lw=0.8)
        ax.set(xlabel="time", ylabel=f"{self.money} surplus")
        return ax


def sample_paths(
    model: RiskModel, *, u: float, t: float, paths: int = 10, seed: int | None = None, money: str = "real"
) -> SamplePaths:
    """Draw `paths` paths of the surplus from `u`, each up to `t` or its ruin.

    Under `check_every` a path goes on below 0 until a check fails. Under `volatility` it is drawn at its claims and at
    100 even times, but a ruin between those is found too.
    """
    u, t, paths = checks.number("u", u), checks.positive("t", t), checks.whole("paths", paths)
    seed = seed_or_new(seed)
    model = as_model(model).net
    (query,) = Grid(u=u, t=t, money=money).queries(model)
    checks_due = int(model.checks_by(t)) if model.check_every else 0
    # The path between checks is that of the model without them.
    unchecked = model.replace(check_every=None)
    horizon = plan_horizon(unchecked, query)
    if paths * (3 * horizon.claims + checks_due + _CURVE_POINTS) > MOST_VERTICES:
        raise InputError(f"these paths would have over {MOST_VERTICES:,} vertices; ask for fewer paths or a shorter t")
    check_times = np.minimum(np.arange(1, checks_due + 1) * (model.check_every or 0.0), t)
    curve = np.linspace(0, t, _CURVE_POINTS + 1)[1:] if model.volatility else np.empty(0)
    engine = Engine(unchecked, horizon, None if model.check_every else query.u, stops=np.append(check_times, curve))
    key = Streams(seed, ()).key
    path, time, loss = _vertices(model, np.concatenate([events[1:].copy() for events in engine.tiles(key, paths)]), t)
    if model.check_every:
        ruinous = _at_a_check(path, time, model.check_every) & (loss > just_above(model, query.u))
    else:
        ruinous = loss > u
        if model.volatility:
            (ruin_time,), (deficit,) = first_passages(engine, query.u, key, paths)
            crept = (deficit == 0)[path] & (time >= ruin_time[path]) & ((time > 0) | (u == 0))
            time, loss, ruinous = np.where(crept, ruin_time[path], time), np.where(crept, u, loss), ruinous | crept
    last = np.full(paths, path.size)
    np.minimum.at(last, path[ruinous], np.flatnonzero(ruinous))
    # A stop has no claim, and so needs only one vertex.
    moved = np.diff([path, time, loss], prepend=-1).any(axis=0)
    path, time, loss = (column[moved & (np.arange(moved.size) <= last[path])] for column in (path, time, loss))
    growth = np.clip(model.real_force * time, -650, 650) + (model.inflation * time if money == "nominal" else 0)
    return SamplePaths(path, time, (u - loss) * np.exp(growth), money, seed, last < moved.size)


def _at_a_check(path: Array, time: Array, every: float) -> Array:
    """Which vertices a check sees. Of several at its time it sees the last, so a claim at that very time counts."""
    number = np.round(time / every)
    number[abs(time / every - number) > SLACK * number] = 0
    return (number > 0) & np.diff([path, number], append=-1).any(axis=0)


def _vertices(model: RiskModel, events: Array, t: float) -> tuple[Array, Array, Array]:
    """The path, time and loss at points along the stretch before each event, and then just after the event."""
    path, end = events["path"].astype(int), np.minimum(events["time"], t)
    follows = np.diff(path, prepend=-1) == 0
    start = events[["time", "after", "discount"]][np.arange(path.size) - follows]
    # Interest bends the surplus between claims, so each stretch gets points in proportion to its length.
    span = end - start["time"]
    cuts = follows + (span * (0 if model.volatility else _CURVE_POINTS) / t).astype(int)
    counts = cuts + (events["time"] <= t)
    k = np.repeat(np.arange(path.size), counts)
    to_go = (counts.cumsum() - counts + cuts - 1)[k] - np.arange(k.size)
    time = end[k] - span[k] * np.maximum(to_go, 0) / np.maximum(cuts[k], 1)
    earned = model.premium * start["discount"][k] * annuity(model.real_force, time - start["time"][k])
    reached = (to_go == 0) & (events["time"][k] <= t)
    on_the_way = np.where(reached, events["before"][k], start["after"][k] - earned)
    return path[k], time, np.where(to_go < 0, events["after"][k], on_the_way)
