"""The compiled kernel against a blocked NumPy simulator, side by side on one core.

Run: python benchmarks/kernel.py
"""

import time
from collections.abc import Callable

import numpy as np

import ruinlab as rl


def numpy_baseline(paths: int) -> float:
    """W1 in blocks of 8,192 paths, one claim of every live path at a time, dropping paths as they end."""
    rng, ruined = np.random.default_rng(1), 0
    for first in range(0, paths, 8192):
        clock, loss = np.zeros((2, min(8192, paths - first)))
        while clock.size:
            wait = rng.standard_exponential(clock.size)
            clock += wait
            loss += rng.standard_exponential(clock.size) - 1.1 * wait
            in_time, over = clock <= 100, loss > 10
            ruined += np.count_nonzero(in_time & over)
            live = in_time & ~over
            clock, loss = clock[live], loss[live]
    return ruined / paths


def best_time(run: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    model = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
    ours = best_time(lambda: rl.simulate(model, u=10, t=100, paths=1_000_000, seed=1, jobs=1)) / 1e8
    theirs = best_time(lambda: numpy_baseline(200_000)) / 2e7
    print(f"W1, ns per expected claim: NumPy {theirs * 1e9:.2f}, ruinlab {ours * 1e9:.2f}, ratio {theirs / ours:.1f}")
