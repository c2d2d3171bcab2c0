"""What a plan of ten periods costs beside the constant model, on one core.

A path may cost 1.5 times as much in the general loop, and `exact` 3 times. A ratio above its limit gives status 1.

python benchmarks/plans.py [paths]
"""

import sys
from functools import partial

import numpy as np
from loops import least_seconds
from tabulate import tabulate

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.random.streams import Streams

YEARS = 10
# Each column swings about the constant model's value, so that both models have as many claims.
SWING = np.resize([-1.0, 1.0], YEARS) * np.repeat(np.linspace(0.5, 1, YEARS // 2), 2)
PLANS = {
    "volume": {"volume": 1 + 0.2 * SWING},
    "volume, claim size, floor and payments": {
        "volume": 1 + 0.2 * SWING,
        "claim_size": 1 + 0.05 * SWING,
        "floor": 1 + SWING,
        "payment": 0.5 * SWING,
    },
}
LIMITS = {"a path": 1.5, "exact": 3.0}


def book(claim_rate: float, interest: float, plan: dict[str, np.ndarray] | None = None) -> rl.RiskModel:
    claims = rl.Gamma(shape=1.7, rate=1.7)
    return rl.RiskModel(claims=claims, claim_rate=claim_rate, premium=1.1 * claim_rate, interest=interest, plan=plan)


def path_seconds(models: list[rl.RiskModel], paths: int) -> list[float]:
    """No path is ruined, so each runs to the horizon."""
    runs = []
    for model in models:
        (query,) = Grid(u=1000, t=YEARS).queries(model)
        runs.append(
            partial(Scored(model.net, [query], plan_horizon(model.net, query), general=True).run, Streams(1, ()), paths)
        )
    return least_seconds(*runs)


def exact_seconds(models: list[rl.RiskModel]) -> list[float]:
    return least_seconds(*(partial(rl.exact, model, u=[10, 30], t=[5, YEARS]) for model in models), repeats=2)


def main(paths: int) -> int:
    rows = []
    for claim_rate, interest in ((3, 0.0), (3, 0.03), (20, 0.0), (20, 0.03), (100, 0.03)):
        models = [book(claim_rate, interest, plan) for plan in (None, *PLANS.values())]
        costs = {"a path": path_seconds(models, int(paths * 20 / claim_rate))}
        if claim_rate == 20:
            costs["exact"] = exact_seconds(models)
        for task, (constant, *planned) in costs.items():
            for name, seconds in zip(PLANS, planned, strict=True):
                rows.append((task, claim_rate, interest, name, constant, seconds / constant, LIMITS[task]))
    headers = ["cost of", "claims a year", "interest", "plan", "constant model, s", "ratio", "limit"]
    print(tabulate(sorted(rows), headers, "github", floatfmt=".2f"))
    return int(any(ratio > limit for *_, ratio, limit in rows))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
