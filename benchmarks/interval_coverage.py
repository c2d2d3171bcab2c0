"""How often the 95% intervals hold the true value, for each estimator and quantity.

Run: python benchmarks/interval_coverage.py [SEEDS] [WORDS]

WORDS keeps the cases whose labels have them, such as "given ruin".
"""

import math
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import ruinlab as rl

PLAIN = rl.RiskModel(premium=1.9, claim_rate=0.7, claims=rl.Erlang(shape=2, rate=1.3))
WITH_INTEREST = PLAIN.replace(interest=0.25, inflation=0.05)
HEAVY = PLAIN.replace(claims=rl.Lomax(shape=2.5, scale=2))
REINSURED = WITH_INTEREST.replace(reinsurance={"kind": "excess_of_loss", "retention": 2.5, "loading": 0.1})
BROWNIAN = WITH_INTEREST.replace(volatility=1.1)
UNCERTAIN = WITH_INTEREST.replace(claim_rate_cv=0.6)
CHECKED = BROWNIAN.replace(claim_rate_cv=0.4, check_every=0.5)
LARGE = rl.RiskModel(loading=0.02, claim_rate=5000, claims=rl.Erlang(shape=2, rate=1.3))
PENALTY = {"discount": 0.1, "penalty": {"surplus": 1, "deficit": 1}}
DENSITIES = ("ruin_time_density", "deficit_density", "joint_density", "surplus_density")


@dataclass(frozen=True)
class Case:
    label: str
    estimator: str
    model: rl.RiskModel
    point: dict[str, Any]
    paths: int = 2000

    def coverage(self, seeds: int) -> float:
        """The share of seeds whose interval holds the analytic value: the least, if there are several quantities."""
        truth = rl.exact(self.model, **self.point)["value"]
        with warnings.catch_warnings(category=rl.RuinlabWarning, action="ignore"):
            runs = (
                rl.simulate(self.model, **self.point, paths=self.paths, seed=seed, estimator=self.estimator, jobs=1)
                for seed in range(seeds)
            )
            return float(np.mean([(run["lower"] <= truth) & (truth <= run["upper"]) for run in runs], axis=0).min())


def at(u: float, t: float, quantity: str = "ruin_probability") -> dict[str, Any]:
    return {"u": u, "t": t, "y": 1.0, "quantities": quantity}


def given(u: float, t: float, quantity: str = "discounted_penalty", **powers: float) -> dict[str, Any]:
    return at(u, t, quantity) | {"given_ruin": True, "penalty": powers or None}


CASES = [
    Case("finite t", "crude", PLAIN, at(2, 1.5), 20_000),
    Case("ladder heights", "crude", PLAIN, at(2, math.inf), 5000),
    Case("interest, t = inf", "crude", WITH_INTEREST, at(2, math.inf), 10_000),
    Case("about 5 ruined paths", "crude", PLAIN, at(9, 1.5)),
    *(Case("interest", "crude", WITH_INTEREST, at(2, 1.5, quantity), 5000) for quantity in DENSITIES),
    Case("ladder heights", "crude", PLAIN, at(2, math.inf, "deficit_density"), 8000),
    Case("interest", "crude", WITH_INTEREST, at(2, 1.5, "deficit_distribution"), 10_000),
    Case("claims with an atom", "crude", REINSURED, at(2, 4, "deficit_density"), 10_000),
    Case("a few paths count", "crude", PLAIN, at(14, 1.5, "ruin_time_density")),
    Case("volatility", "crude", BROWNIAN, at(2, 1.5), 10_000),
    Case("volatility", "crude", BROWNIAN, at(1, 1.5, "ruin_time_density"), 20_000),
    Case("volatility", "crude", BROWNIAN, at(2, 1.5, "surplus_density"), 10_000),
    Case("claim_rate_cv", "crude", UNCERTAIN, at(2, 2.5), 10_000),
    Case("all three, with check_every", "crude", CHECKED, at(2, 1.5), 10_000),
    Case("interest", "crude", WITH_INTEREST, at(2, 1.5, "discounted_penalty") | PENALTY, 10_000),
    Case("volatility", "tilting", BROWNIAN, at(20, 1.5), 5000),
    Case("claim_rate_cv", "tilting", UNCERTAIN, at(25, 2.5), 5000),
    Case("all three, with check_every", "tilting", CHECKED, at(25, 1.5), 5000),
    Case("Siegmund", "tilting", PLAIN, at(40, math.inf)),
    Case("saddlepoint", "tilting", PLAIN, at(30, 3), 10_000),
    Case("interest", "tilting", WITH_INTEREST, at(25, 3), 10_000),
    *(Case("interest", "tilting", WITH_INTEREST, at(12, 1.5, quantity), 10_000) for quantity in DENSITIES),
    Case("heavy tail, capped", "tilting", HEAVY, at(100, 2), 5000),
    Case("heavy tail, ladder", "tilting", HEAVY, at(100, math.inf)),
    Case("ladder heights", "asmussen_kroese", HEAVY, at(3000, math.inf), 5000),
    Case("interest", "asmussen_kroese", HEAVY.replace(interest=0.2), at(100, 4), 100_000),
    Case("interest, a few paths count", "asmussen_kroese", HEAVY.replace(interest=0.2), at(100, 4), 5000),
    Case("5,000 claims a year", "attritional", LARGE, at(100, 0.5), 500),
    Case("5,000 claims a year", "attritional", LARGE, at(100, 0.5, "deficit_distribution"), 500),
    Case("5,000 claims a year, tilted", "attritional", LARGE, at(400, 0.5), 500),
    Case("the time", "crude", PLAIN, at(2, math.inf, "discounted_penalty") | {"penalty": {"time": 1}}),
    Case("given ruin", "crude", WITH_INTEREST, given(2, 1.5, "deficit_distribution")),
    Case("given ruin", "crude", WITH_INTEREST, given(2, 1.5, "surplus_density")),
    Case("given ruin", "crude", PLAIN, given(2, 1.5, "ruin_time_density")),
    Case("given ruin, the time", "crude", PLAIN, given(2, math.inf, time=1)),
    Case("given ruin, the time squared", "crude", PLAIN, given(2, math.inf, time=2)),
    Case("given ruin, about 5 ruined paths", "crude", PLAIN, given(9, 1.5, "deficit_distribution")),
    Case("given ruin, about 5 ruined paths", "crude", PLAIN, given(9, 1.5, deficit=1)),
    Case("given ruin, about 25 ruined paths", "crude", PLAIN, given(7, math.inf, time=1)),
    Case("given ruin, rare", "tilting", PLAIN, given(30, 3, "deficit_distribution")),
    Case("given ruin, rare, the time", "tilting", PLAIN, given(40, math.inf, time=1)),
    Case("given ruin, rare", "tilting", PLAIN, given(20, 6, "ruin_time_density")),
]

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(f"{count:,} seeds, so a standard error of {math.sqrt(0.95 * 0.05 / count):.2%}\n")
    print("| estimator | quantity | case | coverage |\n| --- | --- | --- | ---: |")
    for case in (case for case in CASES if " ".join(sys.argv[2:]) in case.label):
        print(
            f"| {case.estimator} | {case.point['quantities']} | {case.label} | {case.coverage(count):.1%} |", flush=True
        )
