"""What the general loop costs beside each quicker way to step paths, on one core. Each must gain 1.5 times to stay.

python benchmarks/loops.py [paths]
"""

import sys
import time
from collections.abc import Callable
from functools import partial

from tabulate import tabulate

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.streams import Streams

PLAIN = rl.RiskModel(claims=rl.Gamma(shape=1.7, rate=1.7), claim_rate=20, loading=0.1)
WITH_INTEREST = PLAIN.replace(interest=0.05, inflation=0.02)
MODELS = {
    "no interest": PLAIN,
    "interest": WITH_INTEREST,
    "volatility": WITH_INTEREST.replace(volatility=2),
    "claim_rate_cv": WITH_INTEREST.replace(claim_rate_cv=0.2),
    "check_every": WITH_INTEREST.replace(check_every=0.25),
}
GRID = Grid(u=[20, 1000], t=[1, 5])
CLAIMS_A_PATH = 100


def least_seconds(*runs: Callable[[], object], repeats: int = 10) -> list[float]:
    """The runs take turns, so that a change in the machine's load touches them alike."""
    seconds: list[list[float]] = [[] for _ in runs]
    for _ in range(repeats):
        for run, times in zip(runs, seconds, strict=True):
            start = time.process_time()
            run()
            times.append(time.process_time() - start)
    return [min(times) for times in seconds]


def main(paths: int) -> None:
    rows = []
    for name, model in MODELS.items():
        (query,) = GRID.queries(model)
        horizon = plan_horizon(model, query)
        estimators = Scored(model, [query], horizon, general=True), counting(model, query)
        times = least_seconds(*(partial(each.run, Streams(1, ()), paths) for each in estimators))
        rows.append(("kernel.py" if model in (PLAIN, WITH_INTEREST) else "step_kernel.py", name, *times))
    (query,) = Grid(u=GRID.u, t=GRID.t, y=[1, 3], quantities="deficit_density").queries(WITH_INTEREST)
    horizon = plan_horizon(WITH_INTEREST, query)
    estimators = Scored(WITH_INTEREST, [query], horizon, general=True), Scored(WITH_INTEREST, [query], horizon)
    times = least_seconds(*(partial(each.run, Streams(1, ()), paths) for each in estimators))
    rows.append(("thinned.py", "interest, deficit_density", *times))
    unit = 1e9 / (paths * CLAIMS_A_PATH)
    table = sorted((way, name, slow * unit, fast * unit, slow / fast) for way, name, slow, fast in rows)
    print(
        tabulate(table, ["quicker way", "model", "ns a claim without it", "with it", "gain"], "github", floatfmt=".1f")
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
