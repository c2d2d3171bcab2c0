"""What a plan of ten periods costs `exact`, as a multiple of the constant model. The aim is at most 3.

python benchmarks/exact_plans.py [METHOD]    # pde by default, or auto
"""

import sys
import time

import numpy as np

import ruinlab as rl

YEARS = np.arange(10)
PLANS = {
    "growth": {"volume": 1.05**YEARS},
    "dividends and a rising floor": {"volume": 1.05**YEARS, "payment": 0.5 * (YEARS > 0), "floor": 2 + 0.2 * YEARS},
    "claims that grow": {"claim_size": 1.03**YEARS},
}
CLAIMS = {"gamma": rl.Gamma(shape=2, rate=1.2), "lognormal": rl.Lognormal(meanlog=0.1, sdlog=0.9)}


def timed(model: rl.RiskModel, method: str) -> tuple[float, float]:
    """CPU seconds, and the largest relative error."""
    start = time.process_time()
    result = rl.exact(model, u=[10, 20], t=[5, 10], method=method)
    return time.process_time() - start, (result["error"] / result["value"]).max()


def main(method: str = "pde") -> None:
    for name, claims in CLAIMS.items():
        constant = rl.RiskModel(premium=6.4, claim_rate=3, claims=claims, interest=0.03)
        timed(constant.replace(premium=7), method)
        base, error = timed(constant, method)
        print(f"{name}, constant: {base:.2f} s, error {error:.0e}")
        for title, plan in PLANS.items():
            seconds, error = timed(constant.replace(plan=plan), method)
            print(f"{name}, {title}: {seconds / base:.1f} times, error {error:.0e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
