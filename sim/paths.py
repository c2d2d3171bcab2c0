"""A few whole paths of the surplus, to look at."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ruinlab.model import Array, Grid, InputError, RiskModel, checks
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.engine.horizon import annuity, plan_horizon
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.streams import Streams

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_VERTICES = 10_000_000
_CURVE_POINTS = 100


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """Vertices of each path, in order of path and time. A claim has two: just before it and just after."""

    path: Array
    time: Array
    surplus: Array
    money: str
    seed: int

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"path": self.path, "time": self.time, "surplus": self.surplus})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the paths; a cross marks each ruin."""
        from ruinlab.model.plot import axes_or_new

        ax = axes_or_new(ax)
        breaks = np.flatnonzero(np.diff(self.path)) + 1
        for time, surplus in zip(np.split(self.time, breaks), np.split(self.surplus, breaks), strict=True):
            ax.plot(time, surplus, lw=0.8, marker="x" if surplus[-1] < 0 else "", markevery=[-1])
        ax.axhline(0, color="black", lw=0.8)
        ax.set(xlabel="time", ylabel=f"{self.money} surplus")
        return ax


def sample_paths(
    model: RiskModel, *, u: float, t: float, paths: int = 10, seed: int | None = None, money: str = "real"
) -> SamplePaths:
    """Draw `paths` paths of the surplus from `u`, each up to `t` or its ruin."""
    u, t, paths = checks.number("u", u), checks.positive("t", t), checks.whole("paths", paths)
    seed = seed_or_new(seed)
    model = as_model(model).net
    (query,) = Grid(u=u, t=t, money=money).queries(model)
    horizon = plan_horizon(model, query)
    if paths * (3 * horizon.claims + _CURVE_POINTS) > MOST_VERTICES:
        raise InputError(f"these paths would have over {MOST_VERTICES:,} vertices; ask for fewer paths or a shorter t")
    tiles = Engine(model, horizon, query.u).tiles(Streams(seed, ()).key, paths)
    path, time, loss = _vertices(model, np.concatenate([events[1:].copy() for events in tiles]), t)
    growth = np.clip(model.real_force * time, -650, 650) + (model.inflation * time if money == "nominal" else 0)
    return SamplePaths(path, time, (u - loss) * np.exp(growth), money, seed)


def _vertices(model: RiskModel, events: Array, t: float) -> tuple[Array, Array, Array]:
    """The path, time and loss at points along the stretch before each event, and then just after the event."""
    path, end = events["path"].astype(int), np.minimum(events["time"], t)
    follows = np.diff(path, prepend=-1) == 0
    start = events[["time", "after", "discount"]][np.arange(path.size) - follows]
    # Interest bends the surplus between claims, so each stretch gets points in proportion to its length.
    span = end - start["time"]
    cuts = follows + (span * _CURVE_POINTS / t).astype(int)
    counts = cuts + (events["time"] <= t)
    k = np.repeat(np.arange(path.size), counts)
    to_go = (counts.cumsum() - counts + cuts - 1)[k] - np.arange(k.size)
    time = end[k] - span[k] * np.maximum(to_go, 0) / np.maximum(cuts[k], 1)
    earned = model.premium * start["discount"][k] * annuity(model.real_force, time - start["time"][k])
    return path[k], time, np.where(to_go < 0, events["after"][k], start["after"][k] - earned)
