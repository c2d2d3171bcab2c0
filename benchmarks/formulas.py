"""Phase-type formulas through `ruinlab.exact`: a grid of ψ(u,t), and ultimate ruin against R's actuar.

Run: python benchmarks/formulas.py (it needs Rscript with the actuar package). The status is 1 if a target is missed.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

import ruinlab as rl

REPEATS = 200
ERLANG = rl.RiskModel(premium=1.9, claim_rate=0.7, claims=rl.Erlang(shape=3, rate=1.5))
MIXED = rl.RiskModel(
    loading=0.2,
    claim_rate=1,
    claims=rl.Mixture(components=[(0.25, rl.Exponential(rate=0.4)), (0.75, rl.Erlang(shape=3, rate=2))]),
)
ACTUAR = f"""
suppressMessages(library(actuar))
u <- seq(0, 50, length.out = 1000)
run <- function() ruin(claims = "Erlang", par.claims = list(shape = 3, rate = 1.5),
                       wait = "exponential", par.wait = list(rate = 0.7), premium.rate = 1.9)(u)
psi <- run()
seconds <- replicate({REPEATS}, {{ start <- Sys.time(); run(); as.numeric(Sys.time() - start, units = "secs") }})
cat(sprintf("%.17g", c(median(seconds), psi)))
"""


def median_time(run: Callable[[], object], repeats: int) -> float:
    """After one run that pays for imports, as R's does."""
    run()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def grid_is_quick(model: rl.RiskModel) -> bool:
    def run() -> rl.Result:
        return rl.exact(model, u=np.linspace(0, 100, 100), t=np.linspace(1, 100, 100))

    seconds, result = median_time(run, 5), run()
    worst = (result["error"] / result["value"]).max()
    print(f"100 × 100 grid, {model.claims.describe()}: {seconds:.3f} s, relative error at most {worst:.0e}")
    return seconds < 1


def beats_actuar() -> bool:
    u = np.linspace(0, 50, 1000)
    try:
        printed = subprocess.run(["Rscript", "-"], input=ACTUAR, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        sys.exit("The comparison needs Rscript with the actuar package (Debian: r-cran-actuar).")
    theirs, *psi = map(float, printed.split())
    ours = median_time(lambda: rl.exact(ERLANG, u=u, t=np.inf), REPEATS)
    gap = np.abs(rl.exact(ERLANG, u=u, t=np.inf)["value"] / psi - 1).max()
    print(f"Ultimate ruin at 1,000 values of u: ruinlab {ours * 1e3:.2f} ms, actuar {theirs * 1e3:.2f} ms")
    print(f"ruinlab is {theirs / ours:.1f} times as fast; the values differ by at most {gap:.0e}, relatively")
    return ours < theirs and gap < 1e-9


if __name__ == "__main__":
    sys.exit(0 if all([grid_is_quick(ERLANG), grid_is_quick(MIXED), beats_actuar()]) else 1)
