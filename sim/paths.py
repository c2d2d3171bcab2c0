"""A few whole paths of the surplus, to look at."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ruinlab.model import Array, Grid, InputError, RiskModel, checks
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.walk import Measure, discount_at, loss_at, walk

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
    # Interest bends the surplus between claims, so each stretch gets points in proportion to its length.
    pieces = [(np.arange(paths), np.zeros(paths), np.zeros(paths))]
    for step in walk(Measure(model), Streams(seed, ()).rng, paths, query.u, horizon):
        span = np.minimum(step.end, t) - step.start
        cuts = 1 + (span * _CURVE_POINTS / t).astype(int)
        for cut in range(1, cuts.max() + 1):
            k = np.flatnonzero(cuts >= cut)
            time = np.where(cuts[k] == cut, np.minimum(step.end[k], t), step.start[k] + span[k] * cut / cuts[k])
            pieces.append((step.path[k], time, loss_at(model, step, k, time)))
        pieces.append((step.path[step.end <= t], step.end[step.end <= t], step.after[step.end <= t]))
    path, time, loss = (np.concatenate(column) for column in zip(*pieces, strict=True))
    surplus = (u - loss) / discount_at(model, time) * (np.exp(model.inflation * time) if money == "nominal" else 1)
    order = np.argsort(path, kind="stable")
    return SamplePaths(path[order], time[order], surplus[order], money, seed)
