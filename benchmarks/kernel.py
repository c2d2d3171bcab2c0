"""The compiled kernel against other ways to simulate, how it scales, and where its time goes.

Run: python benchmarks/kernel.py
Contestants take turns, and each is given its least time, since other work on a machine only ever adds to it.
"""

import math
import random
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numba import njit

import ruinlab as rl
from ruinlab.model import Array
from ruinlab.sim.engine import kernel
from ruinlab.sim.random.axis import guided
from ruinlab.sim.random.samplers import sampler
from ruinlab.sim.random.streams import BLOCK, LANES, Streams, aligned, next_four

ROUNDS = 7
# Which block suits NumPy best depends on the workload and the cache, so it runs with each and keeps the better time.
NUMPY_BLOCKS = (2**15, 2**17)


@dataclass(frozen=True)
class Workload:
    model: rl.RiskModel
    u: Array
    t: Array
    draw: Callable[[np.random.Generator, int], Array]

    @property
    def claims(self) -> float:
        """Expected on a path that reaches the last t. Every contestant stops a path once it is ruined from every u."""
        return self.model.claim_rate * self.t[-1]


def workloads() -> dict[str, Workload]:
    growing = partial(rl.RiskModel, loading=0.1, claim_rate=1, interest=0.05, inflation=0.02)
    u, t = np.linspace(0, 38, 20), np.linspace(10, 100, 10)
    observed = np.random.default_rng(0).lognormal(0, 1, 2000)
    return {
        "W1": Workload(
            rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1)),
            np.array([10.0]),
            np.array([100.0]),
            lambda rng, size: rng.standard_exponential(size),
        ),
        "W2": Workload(growing(claims=rl.Gamma(shape=1.7, rate=1)), u, t, lambda rng, n: rng.standard_gamma(1.7, n)),
        "W3": Workload(
            growing(claims=rl.Lognormal(meanlog=0, sdlog=1)), u, t, lambda rng, n: np.exp(rng.standard_normal(n))
        ),
        "W4": Workload(
            rl.RiskModel(loading=0.1, claim_rate=200, interest=0.05, claims=rl.Empirical(values=observed)),
            np.array([50.0]),
            np.array([1.0]),
            lambda rng, size: observed.take(rng.integers(observed.size, size=size)),
        ),
    }


def ours(work: Workload, paths: int, jobs: int = 1) -> Array:
    estimate = rl.simulate(work.model, u=work.u, t=work.t, paths=paths, seed=1, estimator="crude", jobs=jobs)
    return estimate.to_frame()["value"].to_numpy().reshape(work.u.size, work.t.size)


def blocked_numpy(work: Workload, paths: int, block: int = NUMPY_BLOCKS[0]) -> Array:
    """One claim of every path of a block at a time, in place, with the kernel's own short cuts.

    A path watches only the least u that it has not passed. Ended paths are dropped once they are a tenth of the block.
    """
    rng, u, t, model = np.random.default_rng(1), work.u, work.t, work.model
    # Time is counted in mean waits, which spares scaling each of them.
    times, premium, force = t * model.claim_rate, model.premium / model.claim_rate, model.real_force / model.claim_rate
    levels, steps = np.append(u, np.inf), np.zeros((u.size + 1, t.size + 1), int)
    # With interest, `paid` is the discounted claims, and the loss is paid + perpetuity × (discount - 1).
    perpetuity = premium / force if force else 0.0
    for first in range(0, paths, block):
        clock, paid = np.zeros((2, min(block, paths - first)))
        level, passed = np.full(clock.size, u[0] + perpetuity), np.zeros(clock.size, int)
        while clock.size:
            clock += rng.standard_exponential(clock.size)
            claim = work.draw(rng, clock.size)
            if force:
                loss = np.exp(-force * clock)
                claim *= loss
                loss *= perpetuity
            else:
                loss = -premium * clock
            paid += claim
            loss += paid
            over = np.flatnonzero(loss > level)
            period, reached = times.searchsorted(clock[over]), u.searchsorted(loss[over] - perpetuity)
            np.add.at(steps.ravel(), passed[over] * steps.shape[1] + period, 1)
            np.add.at(steps.ravel(), reached * steps.shape[1] + period, -1)
            level[over], passed[over] = levels[reached] + perpetuity, reached
            clock[over[reached == u.size]] = 2 * times[-1]
            live = clock <= times[-1]
            if np.count_nonzero(live) < 0.9 * clock.size:
                kept = np.flatnonzero(live)
                clock, paid, level, passed = clock[kept], paid[kept], level[kept], passed[kept]
    return steps[:-1, :-1].cumsum(axis=0).cumsum(axis=1) / paths


def plain_numpy(paths: int, block: int = 8192) -> float:
    """W1 as it is usually vectorised: a block of paths goes on until the last of them has passed the horizon."""
    rng, ruined = np.random.default_rng(1), 0
    for first in range(0, paths, block):
        clock, loss = np.zeros((2, min(block, paths - first)))
        fallen = np.zeros(clock.size, bool)
        while clock.min() <= 100:
            wait = rng.standard_exponential(clock.size)
            clock += wait
            loss += rng.standard_exponential(clock.size) - 1.1 * wait
            fallen |= (loss > 10) & (clock <= 100)
        ruined += np.count_nonzero(fallen)
    return ruined / paths


def python_loop(paths: int) -> float:
    """W1, one claim at a time."""
    random.seed(1)
    ruined = 0
    for _ in range(paths):
        clock = loss = 0.0
        while clock <= 100 and loss <= 10:
            wait = random.expovariate(1.0)
            clock += wait
            loss += random.expovariate(1.0) - 1.1 * wait
        ruined += clock <= 100
    return ruined / paths


@njit
def numba_loop(rng: np.random.Generator, paths: int) -> float:
    """The same loop, compiled, on NumPy's ziggurat."""
    ruined = 0
    for _ in range(paths):
        clock = loss = 0.0
        while clock <= 100 and loss <= 10:
            wait = rng.standard_exponential()
            clock += wait
            loss += rng.standard_exponential() - 1.1 * wait
        ruined += clock <= 100
    return ruined / paths


@njit
def random_bits(state: Array, out: Array, blocks: int) -> None:
    for _ in range(blocks):
        for k in range(LANES):
            out[k], out[LANES + k], out[2 * LANES + k], out[3 * LANES + k] = next_four(state, k)


def race(runs: dict[Any, Callable[[], Any]], rounds: int = ROUNDS) -> tuple[dict[Any, float], dict[Any, Any]]:
    """Each run's least time in nanoseconds, and its result. The first call, which compiles, is not timed."""
    results, least = {name: run() for name, run in runs.items()}, dict.fromkeys(runs, math.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter_ns()
            run()
            least[name] = min(least[name], time.perf_counter_ns() - start)
    return least, results


def disagreement(first: Array, first_paths: int, second: Array, second_paths: int) -> float:
    """The largest gap between two estimates, in standard errors. A contestant that is wrong stops the benchmark."""
    pooled = (first * first_paths + second * second_paths) / (first_paths + second_paths)
    variance = pooled * (1 - pooled) * (1 / first_paths + 1 / second_paths)
    gap = float(np.max(np.abs(first - second) / np.sqrt(variance + 1e-300)))
    if gap > 4.5:
        raise SystemExit(f"two contestants differ by {gap:.1f} standard errors")
    return gap


def table(*rows: tuple[Any, ...]) -> None:
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row), "|")
    print(flush=True)


def against_numpy(works: dict[str, Workload]) -> None:
    rows, many, few = [], 1_000_000, max(NUMPY_BLOCKS)
    for name, work in works.items():
        baselines = {block: partial(blocked_numpy, work, few, block) for block in NUMPY_BLOCKS}
        took, found = race({"ours": partial(ours, work, many), **baselines})
        fast, slow = took.pop("ours") / many / work.claims, min(took.values()) / few / work.claims
        gap = disagreement(found["ours"], many, found[few], few)
        rows.append((name, slow, fast, slow / fast, 10 if name == "W1" else 5, gap))
    table(("workload", "tuned NumPy, ns a claim", "ruinlab, ns a claim", "ratio", "target", "largest gap, se"), *rows)


def against_loops(work: Workload) -> None:
    contestants: dict[str, tuple[int, Callable[[int], Any]]] = {
        "plain Python loop": (3_000, python_loop),
        "plain NumPy, blocks of 8,192": (2**16, plain_numpy),
        "tuned NumPy": (max(NUMPY_BLOCKS), partial(blocked_numpy, work)),
        "scalar Numba loop": (200_000, lambda paths: numba_loop(np.random.default_rng(1), paths)),
        "ruinlab": (1_000_000, partial(ours, work)),
    }
    runs: dict[str, Callable[[], Any]] = {name: partial(run, paths) for name, (paths, run) in contestants.items()}
    blocks, floor = 100_000, "random bits alone, two words a claim"
    runs[floor] = partial(random_bits, Streams(1, ()).lanes, aligned(BLOCK).view(np.uint64), blocks)
    took, found = race(runs)
    each = {name: took[name] / paths / work.claims for name, (paths, _) in contestants.items()}
    each[floor] = 2 * took[floor] / blocks / BLOCK
    for name, (paths, _) in contestants.items():
        disagreement(found[name], paths, found["ruinlab"], contestants["ruinlab"][0])
    table(("W1", "ns a claim", "times ruinlab's"), *((name, ns, ns / each["ruinlab"]) for name, ns in each.items()))


def peak_memory(run: Callable[[], Any]) -> int:
    """NumPy and Numba both report their arrays to tracemalloc."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def repeat(run: Callable[[], Any], times: int) -> None:
    for _ in range(times):
        run()


def scaling(work: Workload) -> None:
    took, _ = race({jobs: partial(ours, work, 2_000_000, jobs) for jobs in (1, 2)})
    rows = [("speed on two cores / on one", took[1] / took[2], "at least 1.8")]
    grid = replace(work, u=np.linspace(0, 20, 50), t=np.linspace(2, 100, 50))
    took, _ = race({"grid": partial(ours, grid, 1_000_000), "point": partial(ours, work, 1_000_000)})
    rows.append(("time for 50 u up to 20 × 50 t / for W1's point", took["grid"] / took["point"], "at most 2"))
    # From this surplus no path is ruined, so each takes all its claims.
    runs = {n: partial(ours, replace(work, u=np.array([1e3]), t=np.array([10.0**n])), 256) for n in (3, 4, 5, 6)}
    for n in (4, 5, 6):
        # Ten short runs are timed together, since a single one would slip between disturbances more easily.
        took, _ = race({"long": runs[n], "ten short": partial(repeat, runs[n - 1], 10)})
        claims = f"{10**n:,} claims a path / for {10 ** (n - 1):,}"
        rows.append((f"time for {claims}", 10 * took["long"] / took["ten short"], "at most 10"))
        rows.append((f"peak memory for {claims}", peak_memory(runs[n]) / peak_memory(runs[n - 1]), "at most 1"))
    table(("scaling", "ratio", "target"), *rows)


def profile(work: Workload) -> None:
    """The stages of W1 on one tile, with every wait drawn. A stage inside another is the difference of two timings."""
    streams, draw, (waits, claims) = Streams(1, ()), sampler(work.model.claims), aligned(2, 40, BLOCK)

    def stepping(u: Array, t: Array) -> Callable[[], None]:
        lanes, steps, ends = kernel.new_lanes(2**60, u[0]), np.zeros((2, 2), np.int64), np.zeros((0, 2))
        terms = (guided(u), guided(t), work.model.premium, 0.0, t[0], 0.0, steps, ends)
        return partial(kernel.advance, waits, claims, *lanes, *terms)

    never = np.array([1e15])
    runs: dict[str, Callable[[], Any]] = {
        "bits": partial(random_bits, streams.lanes, aligned(BLOCK).view(np.uint64), 2 * len(waits)),
        "draws": lambda: (draw(streams, waits), draw(streams, claims)),
        "steps": stepping(never, never),
        "all": stepping(work.u, work.t),
    }
    took, _ = race(runs, 2000)
    stages = {
        "random bits, two words": took["bits"],
        "two exponentials from those bits": took["draws"] - took["bits"],
        "the step": took["steps"],
        "counting ruins and refilling lanes": took["all"] - took["steps"],
    }
    rows = [(name, ns / waits.size, f"{ns / sum(stages.values()):.0%}") for name, ns in stages.items()]
    table(("stage of W1", "ns a step", "share"), *rows)


if __name__ == "__main__":
    # Some points are too rare for any path to be ruined, which does not matter to a timing.
    warnings.filterwarnings("ignore", "No path was ruined")
    works = workloads()
    print("One core unless stated. Times are for each claim expected by the last t; ruined paths take fewer.\n")
    against_numpy(works)
    against_loops(works["W1"])
    scaling(works["W1"])
    profile(works["W1"])
