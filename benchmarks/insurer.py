"""A two-line insurer with a plan and a tower, beside a short NumPy script that takes its small claims as normal.

python benchmarks/insurer.py [--bias]

With --bias, coarse totals are set against paths that have nearly every claim. That takes about a minute.
"""

import math
import sys
import time

import numpy as np
from tabulate import tabulate

import ruinlab as rl
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.totals_engine import TotalsEngine
from ruinlab.sim.estimators.thresholds import steepness
from ruinlab.sim.scores.maxima import running_maxima

U, PATHS = np.array([140.0, 170.0, 200.0]), 100_000
VOLUME, FLOOR, PAYMENT = [1, 1.05, 1.10, 1.16, 1.22], [100, 105, 110, 116, 122], [0, 8, 8, 8, 8]
MOTOR_PREMIUM, MOTOR_INFLATION = [88, 85.4, 82.7, 82.7, 85.4], [0, 0.01, 0.01, 0, 0]
FIRE_CLAIMS = rl.GeneralizedPareto(shape=0.55, scale=0.12, minimum=0.134)
LAYER = {"kind": "excess_of_loss"}
MOTOR = {
    "name": "Motor",
    "premium": 88,
    "expense_ratio": 0.25,
    "claim_rate": 25_000,
    "claim_rate_cv": 0.05,
    "claims": rl.Gamma(shape=0.3, scale=0.008),
    "plan": {"premium": MOTOR_PREMIUM, "claims_inflation": MOTOR_INFLATION},
}
FIRE = {
    "name": "Fire",
    "premium": 150,
    "expense_ratio": 0.25,
    "claim_rate": 237,
    "claim_rate_cv": 0.07,
    "claims": FIRE_CLAIMS,
    "reinsurance": [
        LAYER | {"retention": 5, "limit": 15, "premium": 5.5, "reinstatements": 2, "reinstatement_premium": 1},
        LAYER | {"retention": 20, "limit": 80, "premium": 3, "aggregate_limit": 160},
    ],
}
MODEL = rl.RiskModel(
    interest=0.04,
    inflation=0.02,
    interest_sd=0.05,
    claim_rate_cv=0.02,
    check_every=1,
    plan={"volume": VOLUME, "floor": FLOOR, "payment": PAYMENT},
    line=[MOTOR, FIRE],
)


def by_script(paths: int) -> np.ndarray:
    """ψ(U, 5), with fire claims above 1 drawn singly, and each year's flows at its middle."""
    rng, small = np.random.default_rng(1), FIRE_CLAIMS.upper_quantile(1 - (np.arange(10**4) + 0.5) / 10**4)
    above, small = float(FIRE_CLAIMS.tail(1.0)), np.where(small <= 1, small, 0)
    surplus, ruined = np.tile(U[:, None], paths), np.zeros((U.size, paths), bool)
    for year, volume in enumerate(VOLUME):
        common, motor, fire = (rng.gamma(cv**-2, cv**2, paths) for cv in (0.02, 0.05, 0.07))
        motor, fire = 25_000 * volume * common * motor, 237 * volume * common * fire
        scale = 0.008 * math.exp(sum(MOTOR_INFLATION[:year]) + MOTOR_INFLATION[year] / 2)
        mean, variance = motor * 0.3 * scale + fire * small.mean(), motor * 0.39 * scale**2 + fire * (small**2).mean()
        owner = np.repeat(np.arange(paths), rng.poisson(fire * above))
        large = 0.134 + 0.12 / 0.55 * ((above * rng.random(owner.size)) ** -0.55 - 1)
        parts = large, np.clip(large - 5, 0, 15), np.clip(large - 20, 0, 80)
        gross, first, second = (np.bincount(owner, part, paths) for part in parts)
        recovered = np.minimum(first, 45) + np.minimum(second, 160) - np.minimum(first, 30) * 5.5 * volume / 15
        flow = volume * (0.75 * (MOTOR_PREMIUM[year] + 150) - 8.5) - rng.normal(mean, variance**0.5) - gross + recovered
        growth = np.exp(rng.normal(0.02, 0.05, paths) / 2)
        surplus = (surplus * growth + flow) * growth - [*PAYMENT, 0][year + 1]
        ruined |= surplus < FLOOR[min(year + 1, 4)]
    return ruined.mean(axis=1)


def by_ruinlab(paths: int) -> np.ndarray:
    return rl.simulate(MODEL, u=U, t=5, paths=paths, seed=1, jobs=1).columns["value"]


def speed() -> None:
    rows = []
    for name, route in (("NumPy script", by_script), ("ruinlab.simulate", by_ruinlab)):
        route(1000)
        start = time.process_time()
        psi = route(PATHS)
        rows.append([name, time.process_time() - start, *psi])
    print(tabulate(rows, [f"{PATHS:,} paths", "CPU seconds", *(f"ψ({u:g}, 5)" for u in U)], floatfmt=".3g"))
    print(f"\nruinlab is {rows[0][1] / rows[1][1]:.1f} times as fast.")


def bias(paths: int = 2_000_000) -> None:
    """In per cent of ψ. The large claims and the rates are shared, which takes much of the noise out."""

    def ruined(tolerance: float) -> np.ndarray:
        engine = TotalsEngine(MODEL.net, Horizon(5.0, 0.0), None, tolerance)
        return (running_maxima(engine, np.array([5.0]), 1, paths) > U).astype(float)

    fine, rows = ruined(1e-5), []
    psi = fine.mean(axis=0)
    for tolerance in (1e-2, 2e-3):
        gaps, stated = ruined(tolerance) - fine, tolerance * steepness(MODEL, U, np.array(5.0), psi)
        found = gaps.mean(axis=0) / psi, gaps.std(axis=0) / math.sqrt(paths) / psi, stated
        rows += [[tolerance, u, *100 * row] for u, row in zip(U, np.transpose(found), strict=True)]
    print(tabulate(rows, ["tolerance", "u", "bias, %", "its se", "stated"], floatfmt=".3g"))


if __name__ == "__main__":
    bias() if "--bias" in sys.argv else speed()
