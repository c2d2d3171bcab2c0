"""A sweep of 100 scenarios, what pairing saves, and a large book. Run: python benchmarks/stress.py

Each sweep follows a billion claims, so the whole takes a few minutes.
"""

import math
import tempfile
import time

import numpy as np

import ruinlab as rl

MODEL = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
POINT = {"u": 10, "t": 100, "seed": 1}
SWEEP = {"interest": np.linspace(0, 0.045, 10), "inflation": np.linspace(0, 0.09, 10)}
PATHS = 100_000
LEAST_SPEED_UP = 1.7
MOTOR = rl.RiskModel(
    loading=0.02, claim_rate=100_000, interest=0.03, inflation=0.02, claims=rl.Lognormal(meanlog=7, sdlog=1.4)
)
MOST_SECONDS_FOR_MOTOR = 60


def seconds(model: rl.RiskModel, jobs: int) -> float:
    rl.stress(model, **POINT, shocks=[], sweep={"interest": [0.01]}, paths=1000)  # compiles the kernels
    start = time.perf_counter()
    rl.stress(model, **POINT, shocks=[], sweep=SWEEP, paths=PATHS, jobs=jobs)
    return time.perf_counter() - start


def motor_seconds() -> float:
    """The standard shocks on 100,000 claims a year, with the report."""
    grid = {"u": [2e6, 5e6, 1e7], "t": [1, 5], "seed": 1, "jobs": 2}
    with tempfile.TemporaryDirectory() as folder:
        rl.stress(MOTOR, **grid, paths=2000).write(folder)  # compiles the kernels
        start = time.perf_counter()
        rl.stress(MOTOR, **grid).write(folder)
        return time.perf_counter() - start


def main() -> None:
    print("| claims | one core, s | two cores, s | speed-up |\n| --- | ---: | ---: | ---: |", flush=True)
    for claims in (MODEL.claims, rl.Lognormal(meanlog=-0.5, sdlog=1)):
        one = seconds(MODEL.replace(claims=claims), jobs=1)
        print(f"| {claims.law} | {one:.1f} | ", end="", flush=True)
        two = seconds(MODEL.replace(claims=claims), jobs=2)
        print(f"{two:.1f} | {one / two:.2f} |", flush=True)
    print(f"\nThe target is a speed-up of {LEAST_SPEED_UP}.")
    result = rl.stress(MODEL, **POINT, shocks=[{"name": "1%", "scale": {"premium": 1.01}}], paths=PATHS)
    gain = math.hypot(*result["se"]) / result["difference_se"][1]
    print(f"\nFor a 1% rise in premium, the paired error is {gain:.1f} times smaller than that of independent runs.")
    print(f"\nThe large book takes {motor_seconds():.0f} s on two cores. The target is {MOST_SECONDS_FOR_MOTOR} s.")


if __name__ == "__main__":
    main()
