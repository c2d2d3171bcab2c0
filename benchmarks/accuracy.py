"""The relative errors that `exact` states in the cases where its accuracy falls.

Run: python benchmarks/accuracy.py
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import ruinlab as rl

GAMMA, LOGNORMAL = rl.Gamma(shape=2, rate=1.3), rl.Lognormal(meanlog=0, sdlog=1)
FEW_AMOUNTS = rl.Discrete(values=[0.7, 1.9, 5.3], probabilities=[0.6, 0.3, 0.1])
OBSERVED = rl.Empirical(values=np.random.default_rng(1).lognormal(size=200))
LAYER = {"kind": "excess_of_loss", "retention": 2, "limit": 1.5, "loading": 0.3}
YEARLY = rl.Discrete(values=[1], probabilities=[1])
GRID = {"u": [0.6, 3, 9], "t": [1.5, 4]}
DENSITIES = {"quantities": ["ruin_time_density", "deficit_density"], "y": 0.8}
MEAN_TIME = {"quantities": "discounted_penalty", "penalty": {"time": 1}}


def books(*laws: rl.Law, **keys: Any) -> Iterator[rl.RiskModel]:
    """For each law, one with 2 claims a year and one with 10."""
    for law in laws:
        for rate in (2, 10):
            yield rl.RiskModel(premium=1.25 * rate * law.mean, claim_rate=rate, claims=law, interest=0.04, **keys)


def with_atoms() -> list[rl.RiskModel]:
    return [*books(FEW_AMOUNTS, OBSERVED), *books(GAMMA, reinsurance=LAYER)]


def with_own_rates() -> Iterator[rl.RiskModel]:
    fire = {"name": "fire", "loading": 0.25, "claim_rate": 0.5, "claims": LOGNORMAL, "claim_rate_cv": 0.6}
    for rate in (2, 10):
        motor = {"name": "motor", "loading": 0.25, "claim_rate": rate, "claims": GAMMA, "claim_rate_cv": 0.2}
        yield rl.RiskModel(line=[motor, fire], interest=0.04)


def with_waits(waits: rl.Law, *laws: rl.Law) -> Iterator[rl.RiskModel]:
    return (rl.RiskModel(premium=1.25 * law.mean, waits=waits, claims=law, interest=0.04) for law in laws)


CASES = {
    "smooth claims": (books(GAMMA, LOGNORMAL), {}),
    "claims with atoms, ψ": (with_atoms(), {}),
    "claims with atoms, densities": (with_atoms(), DENSITIES),
    "a payment": (books(GAMMA, LOGNORMAL, plan={"payment": [0, 5]}), {}),
    "interest_sd": (books(GAMMA, LOGNORMAL, interest_sd=0.1), {}),
    "lines with their own claim_rate_cv": (with_own_rates(), {}),
    "discrete time, over 30 years": (with_waits(YEARLY, GAMMA, FEW_AMOUNTS, OBSERVED), {"t": 30}),
    "waits that vary by 5%": (with_waits(rl.Gamma(shape=400, rate=400), GAMMA, LOGNORMAL), {}),
    "the mean time of ruin, smooth claims": (books(GAMMA, LOGNORMAL), MEAN_TIME),
}


def relative_errors(model: rl.RiskModel, grid: dict[str, Any]) -> list[float]:
    """inf for a point that is refused. A value of 0 has none."""
    try:
        found = rl.exact(model, **GRID | grid)
    except rl.Refusal:
        return [math.inf]
    given = found["value"] != 0
    return list(np.nan_to_num(found["error"][given] / found["value"][given], nan=math.inf, posinf=math.inf))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rl.RuinlabWarning)
    print("| case | points | median | largest |\n| --- | ---: | ---: | ---: |")
    for label, (models, keys) in CASES.items():
        errors = [error for model in models for error in relative_errors(model, keys)]
        print(f"| {label} | {len(errors)} | {np.median(errors):.0e} | {max(errors):.0e} |", flush=True)
