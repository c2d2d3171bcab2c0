"""How often the bootstrap interval of `fit` holds the true ψ, over claims files drawn from a known model.

Run: python benchmarks/bootstrap_coverage.py [files]
The truth is ψ of the model that made the claims, at the premium and the surpluses that `fit` chose. It is simulated
with fifty times the paths of the fit, so its error is small beside the interval.
"""

import math
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

import ruinlab as rl
from ruinlab.model import Array, Law

RATE = 20


@dataclass(frozen=True)
class Case:
    claims: Law
    fitted: str
    years: float

    def covered(self, seed: int) -> Array:
        """At the least u above 0, and at the largest."""
        rng = np.random.default_rng([seed, 1])
        amounts = self.claims.sample(rng, rng.poisson(RATE * self.years))
        with warnings.catch_warnings(category=rl.RuinlabWarning, action="ignore"):
            result = rl.fit(amounts, years=self.years, law=self.fitted, seed=seed, jobs=1)
            rows = np.flatnonzero(result["law"] == self.fitted)[[1, -1]]
            model = rl.RiskModel(premium=result.info["premium"], claim_rate=RATE, claims=self.claims)
            u, t = result["u"][rows], result["t"][0]
            truth = rl.simulate(model, u=u, t=t, paths=2_000_000, seed=2**32 + seed, estimator="crude", jobs=1)["value"]
        return (result["estimation_lower"][rows] <= truth) & (truth <= result["estimation_upper"][rows])


LOGNORMAL, LOMAX = rl.Lognormal(meanlog=0, sdlog=1), rl.Lomax(shape=2.5, scale=1)
CASES = [
    Case(LOGNORMAL, "lognormal", 2.5),
    Case(LOGNORMAL, "lognormal", 25),
    Case(LOMAX, "lomax", 25),
    Case(LOGNORMAL, "empirical", 25),
    Case(LOMAX, "empirical", 25),
]

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print(f"{count:,} files, so a standard error of {math.sqrt(0.95 * 0.05 / count):.1%} near 95%\n")
    print("| true law | law used | expected claims | least u above 0 | largest u |\n| --- | --- | ---: | ---: | ---: |")
    for case in CASES:
        near, far = np.mean(Parallel(-1)(delayed(case.covered)(seed) for seed in range(count)), axis=0)
        cells = case.claims.describe(), case.fitted, f"{RATE * case.years:g}", f"{near:.1%}", f"{far:.1%}"
        print("|", " | ".join(cells), "|", flush=True)
