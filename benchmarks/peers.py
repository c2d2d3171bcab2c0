"""Four jobs, beside whichever of aggregate, prospicio and proteusllp-actuarial-library are installed.

python benchmarks/peers.py

The values at risk must be met to 0.01%. A peer that takes a grid is given the smallest one that does so, and the search
for it is not timed. The peer that simulates is timed on a short run, and extrapolated to that standard error. Times are
CPU seconds, the least of several runs. The peers are no dependencies of ruinlab.
"""

import importlib.util
import math
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

MEANLOG, SDLOG, RATE_CV, RETENTION, LIMIT, TARGET = 7.0, 1.4, 0.05, 50_000.0, 200_000.0, 0.005
VALUES_AT_RISK = {100: 195_457.0, 100_000: 37_991_170.0}
"""By the expected number of claims: the 99.5% quantile of a year's net claims, less their mean."""
PSI = 0.26053065
TOLERANCE = 1e-4
GRID_SIZES = range(10, 23)
"""As powers of 2."""
SIMULATED_CLAIMS = 20_000_000


def ruinlab_psi() -> float:
    import ruinlab as rl

    return rl.exact(rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(mean=1)), u=10, t=100)["value"][0]


def with_ruinlab(claims: int) -> float:
    import ruinlab as rl

    model = rl.RiskModel(
        loading=0,
        claim_rate=claims,
        claim_rate_cv=RATE_CV,
        claims=rl.Lognormal(meanlog=MEANLOG, sdlog=SDLOG),
        reinsurance={"kind": "excess_of_loss", "retention": RETENTION, "limit": LIMIT, "loading": 0},
        check_every=1,
    )
    return rl.capital(model, t=1, target=TARGET, witness="exact")["value"][0]


def span(claims: int, size: int, further: float = 0.0) -> float:
    """The step of a grid that reaches well past the quantile, and on which the layer's ends lie."""
    reach = claims * math.exp(MEANLOG + SDLOG**2 / 2) + 3 * VALUES_AT_RISK[claims] + 2 * (RETENTION + LIMIT) + further
    return RETENTION / max(math.floor(RETENTION * 2**size / reach), 1)


def with_prospicio(claims: int, size: int) -> float:
    from prospicio.aggregate import fft
    from prospicio.distributions import Grid, Lognormal, NegativeBinomial

    step = span(claims, size)
    # Claims above 10 million are too rare to matter, so the severity's grid can be short.
    gross, _ = Grid.local_moment(Lognormal(MEANLOG, SDLOG), step, min(2**size, math.ceil(1e7 / step)))
    chances, first, last = gross.probs, round(RETENTION / step), round((RETENTION + LIMIT) / step)
    net = Grid(step, [*chances[:first], sum(chances[first : last + 1]), *chances[last + 1 :]], normalize=True)
    total, _ = fft(NegativeBinomial(RATE_CV**-2, claims * RATE_CV**2), net, 2**size)
    law = Lognormal(MEANLOG, SDLOG)
    return total.quantile(1 - TARGET) - claims * (law.mean() - law.lev(RETENTION + LIMIT) + law.lev(RETENTION))


def with_aggregate(claims: int, size: int) -> float:
    from aggregate import build

    program = (
        f"agg book {claims} claims sev {math.exp(MEANLOG)} * lognorm {SDLOG} "
        f"occurrence net of {LIMIT} xs {RETENTION} mixed gamma {RATE_CV}"
    )
    # It cuts the claims' law at the end of the grid, so the grid must reach further.
    book = build(program, bs=span(claims, size, further=4e6), log2=size)
    return book.q(1 - TARGET) - book.est_m


def with_pal(claims: int, years: int) -> tuple[float, float]:
    """The value, and its standard error from the spread of the order statistics beside it."""
    import numpy as np
    from pal import config, distributions
    from pal.contracts import XoL
    from pal.frequency_severity import FrequencySeverityModel

    config.n_sims, config.rng = years, np.random.default_rng(1)
    counts = distributions.NegBinomial(RATE_CV**-2, 1 / (1 + claims * RATE_CV**2))
    losses = FrequencySeverityModel(counts, distributions.LogNormal(MEANLOG, SDLOG)).generate()
    recovered = XoL("layer", LIMIT, RETENTION, 0.0).apply(losses).recoveries
    totals = np.asarray((losses - recovered).aggregate().values)
    low, middle, high = np.quantile(totals, [1 - 2 * TARGET, 1 - TARGET, 1 - TARGET / 2])
    return middle - totals.mean(), (high - low) / math.log(4) / math.sqrt(TARGET * years)


WITH_GRIDS = {"prospicio": with_prospicio, "aggregate": with_aggregate}


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """Its value, and the least time of the runs that fit in about a second, after one to warm up."""
    value, times = job(), []
    while sum(times) < 1 and len(times) < 200:
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return value, min(times)


def in_new_process(code: str) -> float:
    def children() -> float:
        return sum(os.times()[2:4])

    times = []
    for _ in range(3):
        start = children()
        subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True, cwd=os.path.dirname(__file__))
        times.append(children() - start)
    return min(times)


def miss(value: float, expected: float) -> float:
    return abs(value / expected - 1)


def smallest_grid(job: Callable[[int, int], float], claims: int) -> int:
    """The first size that meets the tolerance and whose successor does too, so that it is no lucky hit."""
    met = False
    for size in GRID_SIZES:
        if span(claims, size) == RETENTION:
            continue
        met, before = miss(job(claims, size), VALUES_AT_RISK[claims]) <= TOLERANCE, met
        if met and before:
            return size - 1
    return GRID_SIZES[-1]


def rows() -> Iterator[tuple[str, str, float, float | None, str]]:
    """Each is the job, the package, the seconds, the relative error and a remark."""
    peers = [name for name in (*WITH_GRIDS, "pal") if importlib.util.find_spec(name)]
    sizes = {}
    for claims, expected in VALUES_AT_RISK.items():
        job = f"value at risk, {claims:,} claims"
        value, seconds = timed(partial(with_ruinlab, claims))
        yield job, "ruinlab", seconds, miss(value, expected), "no grid to choose"
        for name in filter(WITH_GRIDS.get, peers):
            size = sizes[name, claims] = smallest_grid(WITH_GRIDS[name], claims)
            value, seconds = timed(partial(WITH_GRIDS[name], claims, size))
            short = ", which falls short" if miss(value, expected) > TOLERANCE else ""
            yield job, name, seconds, miss(value, expected), f"2^{size} points{short}"
        if "pal" in peers and (years := SIMULATED_CLAIMS // claims) * TARGET >= 100:
            (_, se), seconds = timed(partial(with_pal, claims, years))
            yield (
                job,
                "pal",
                seconds * (se / expected / TOLERANCE) ** 2,
                TOLERANCE,
                f"extrapolated from {years:,} years",
            )

    value, seconds = timed(ruinlab_psi)
    yield "ψ(10, 100), exponential claims", "ruinlab", seconds, miss(value, PSI), "the reference has 8 digits"

    job = "import and a first answer"
    yield job, "numpy, scipy.special", in_new_process("import numpy, scipy.special"), None, "the import alone"
    yield job, "ruinlab", in_new_process("import peers; peers.ruinlab_psi()"), None, "ψ(10, 100)"
    yield job, "ruinlab", in_new_process("import peers; peers.with_ruinlab(100)"), None, "value at risk, 100 claims"
    for name in peers:
        call = f"with_{name}(100, {sizes.get((name, 100), 10_000)})"
        yield job, name, in_new_process(f"import peers; peers.{call}"), None, "the same" + ", to 3%" * (name == "pal")


def main() -> None:
    from tabulate import tabulate

    warnings.simplefilter("ignore")
    headers = ["job", "package", "CPU seconds", "relative error", "remark"]
    print(tabulate(list(rows()), headers, tablefmt="github", floatfmt=("", "", ".2g", ".0e")))


if __name__ == "__main__":
    main()
