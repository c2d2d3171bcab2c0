"""A sweep of 100 scenarios at 100,000 paths of 100 claims, and what pairing saves. Run: python benchmarks/stress.py"""

import math
import time

import numpy as np

import ruinlab as rl

MODEL = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
POINT = {"u": 10, "t": 100, "seed": 1}
SWEEP = {"interest": np.linspace(0, 0.045, 10), "inflation": np.linspace(0, 0.09, 10)}
PATHS = 100_000
LEAST_SPEED_UP = 1.7


def seconds(model: rl.RiskModel, jobs: int) -> float:
    rl.stress(model, **POINT, paths=10_000)  # compiles the kernels
    start = time.perf_counter()
    rl.stress(model, **POINT, shocks=[], sweep=SWEEP, paths=PATHS, jobs=jobs)
    return time.perf_counter() - start


def main() -> None:
    print("| claims | one core, s | two cores, s | speed-up |\n| --- | ---: | ---: | ---: |")
    for claims in (MODEL.claims, rl.Lognormal(meanlog=-0.5, sdlog=1)):
        one, two = (min(seconds(MODEL.replace(claims=claims), jobs) for _ in range(2)) for jobs in (1, 2))
        print(f"| {claims.law} | {one:.1f} | {two:.1f} | {one / two:.2f} |")
    print(f"\nThe target is a speed-up of {LEAST_SPEED_UP}.")
    result = rl.stress(MODEL, **POINT, shocks=[{"name": "1%", "scale": {"premium": 1.01}}], paths=PATHS)
    gain = math.hypot(*result["se"]) / result["difference_se"][1]
    print(f"\nFor a 1% rise in premium, the paired error is {gain:.1f} times smaller than that of independent runs.")


if __name__ == "__main__":
    main()
