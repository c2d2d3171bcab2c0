"""Seconds to a relative error of 1%, against ψ, for each estimator, on all cores.

A time above the limit is extrapolated from the error reached, and marked with ≈. Run: python benchmarks/rare_events.py
"""

import math
import time
import warnings

import ruinlab as rl

LIMIT = 2.0
EXPONENTIAL = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
LOMAX = EXPONENTIAL.replace(claims=rl.Lomax(shape=2, scale=1))
GAMMA = rl.RiskModel(premium=1.2, claim_rate=0.9, claims=rl.Gamma(shape=1.7, rate=2.1))
CASES = [
    *(("exponential", EXPONENTIAL, u, t) for u, t in [(10, 100), (100, 1000), (50, 10), (300, math.inf)]),
    ("exponential, interest", EXPONENTIAL.replace(premium=1.6, interest=0.025), 40, 10),
    ("gamma", GAMMA, 60, math.inf),
    *(("Lomax", LOMAX, u, math.inf) for u in (10, 1000, 100_000)),
    ("Lomax", LOMAX, 100_000, 100),
    ("Lomax, interest", LOMAX.replace(interest=0.05), 1000, math.inf),
]


def seconds(model: rl.RiskModel, u: float, t: float, estimator: str, truth: float) -> str:
    options = {"u": u, "t": t, "seed": 1, "estimator": estimator}
    try:
        rl.simulate(model, **options, paths=256)
    except rl.Refusal:
        return "does not apply"
    start = time.perf_counter()
    (row,) = rl.simulate(model, **options, rel_error=0.01, paths=10**12, max_time=LIMIT).rows
    spent = time.perf_counter() - start
    if row["method"] == "crude" and not row["se"] < 0.01 * row["value"]:
        return f"≈ {spent * (1 - truth) / (1e-4 * truth * row['paths']):.0e}"
    assert abs(row["value"] - truth) < 5 * row["se"]
    return f"{spent:.2f}" if row["se"] < 0.01 * row["value"] else f"≈ {spent * (100 * row['se'] / truth) ** 2:.0f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", rl.RuinlabWarning)
    names = ("crude", "tilting", "asmussen_kroese", "auto")
    print(f"| claims | u | t | ψ | {' | '.join(names)} |\n| --- |{' ---: |' * 7}")
    for label, model, u, t in CASES:
        psi = rl.exact(model, u=u, t=t)["value"][0]
        print(f"| {label} | {u:,} | {t:g} | {psi:.1e} | {' | '.join(seconds(model, u, t, n, psi) for n in names)} |")
