"""What the densities, other claim laws and tilting cost beside counting ruins, on one core.

python benchmarks/engine.py
"""

import time
from typing import Any

import numpy as np
from scipy import stats
from tabulate import tabulate

import ruinlab as rl
from ruinlab.model import Array, Grid, Law, Settings
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.random.streams import Streams

GAMMA = rl.RiskModel(claims=rl.Gamma(shape=1.7, rate=1.7), claim_rate=1, loading=0.1, interest=0.05, inflation=0.02)
U, T, Y = [0, 2, 5, 10, 20], np.linspace(5, 100, 20), np.linspace(0.25, 5, 20)


class Rayleigh(stats.rv_continuous):
    """A law of the user's own."""

    def _pdf(self, x: Array) -> Array:
        return x * np.exp(-x * x / 2)

    def _sf(self, x: Array) -> Array:
        return np.exp(-x * x / 2)

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-x * x / 2)


def a_path(model: rl.RiskModel, estimator: str = "crude", **grid: Any) -> float:
    """Seconds for a path of the plan's last part: the least of several chunks."""
    parts = plan(model.net, Grid(**grid).queries(model), Settings(estimator=estimator), 1).parts
    runner, times = parts[-1].estimator, []
    for chunk in range(8):
        start = time.process_time()
        runner.run(Streams(1, (0, chunk)), runner.chunk)
        times.append((time.process_time() - start) / runner.chunk)
    return min(times)


def with_claims(claims: Law | Any) -> rl.RiskModel:
    return GAMMA.replace(claims=claims, loading=0.1)


def main() -> None:
    counted = a_path(GAMMA, u=U, t=T)
    by_y = {"u": U, "t": 100, "y": Y}
    reinsured = GAMMA.replace(reinsurance={"kind": "excess_of_loss", "retention": 3, "loading": 0.1})
    phases = rl.PhaseType(start=[0.6, 0.4, 0], generator=[[-3, 1, 1], [0, -2, 1], [0.2, 0, -1]])
    cases = {
        "ruin_time_density": a_path(GAMMA, u=U, t=T, quantities="ruin_time_density"),
        "deficit_density": a_path(GAMMA, **by_y, quantities="deficit_density"),
        "deficit_density, reinsured": a_path(reinsured, **by_y, quantities="deficit_density"),
        "deficit_distribution": a_path(GAMMA, **by_y, quantities="deficit_distribution"),
        "surplus_density": a_path(GAMMA, **by_y, quantities="surplus_density"),
        "joint_density": a_path(GAMMA, **by_y, quantities="joint_density"),
        "ψ, phase-type claims": a_path(with_claims(phases), u=U, t=T),
        "ψ, SciPy's inverse Gaussian": a_path(with_claims(stats.invgauss(1)), u=U, t=T),
        "ψ, a user's own law": a_path(with_claims(Rayleigh(a=0)(scale=0.8)), u=U, t=T),
    }
    rows = [("ψ, gamma claims", counted * 1e7, 1.0, "")]
    rows += [(name, seconds * 1e7, seconds / counted, "3") for name, seconds in cases.items()]
    for name, model, u in (("with", GAMMA, 20), ("without", GAMMA.replace(interest=0, inflation=0), 60)):
        tilted = a_path(model, "tilting", u=u, t=100)
        rows.append((f"a tilted path {name} interest", tilted * 1e7, tilted / a_path(model, u=u, t=100), "5"))
    # With 20 claims a year, so 5 to a quarter.
    yearly = GAMMA.replace(claim_rate=20, loading=0.1)
    for feature in ({"volatility": 2}, {"claim_rate_cv": 0.2}, {"check_every": 0.25}):
        plain, featured = (a_path(model, u=[20, 1000], t=[1, 5]) for model in (yearly, yearly.replace(**feature)))
        rows.append((f"ψ with {next(iter(feature))}", featured * 1e7, featured / plain, "3"))
    print(tabulate(rows, ["case", "ns a claim", "times counting", "at most"], "github", floatfmt=".1f"))


if __name__ == "__main__":
    main()
