"""What the two densities cost for a file of real claims, beside ψ and against another release.

Run: python benchmarks/densities.py CLAIMS --column NAME [--against PYTHON] [--paths N]

The book is that of real_losses.py. Costs are CPU time on one worker, the least of three runs. A variance is that of
one path, over the squared mean. PYTHON is an interpreter with release 2. The status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ruinlab as rl

PSI, TIME, DEFICIT = "ruin_probability", "ruin_time_density", "deficit_density"
MOST_DEFICIT_COST, LEAST_TIME_GAIN = 3, 5


def measure(claims: Path, column: str, claim_rate: float, paths: int) -> dict[str, dict[str, list[float]]]:
    law = rl.Empirical(values=pd.read_csv(claims)[column].to_numpy(float))
    u, y = ([float(f"{multiple * law.mean:.2g}") for multiple in multiples] for multiples in ((5.9, 44), (0.89, 8.9)))
    premium = float(f"{1.2 * claim_rate * law.mean:.3g}")
    model = rl.RiskModel(premium=premium, claim_rate=claim_rate, claims=law, interest=0.06, inflation=0.02)
    found: dict[str, dict[str, list[float]]] = {quantity: {"seconds": []} for quantity in (PSI, TIME, DEFICIT)}
    warnings.simplefilter("ignore", rl.RuinlabWarning)
    # The first round only compiles.
    for size in (1000, paths, paths, paths):
        for quantity, figures in found.items():
            grid = {"u": u, "t": [0.5, 2], "quantities": quantity} | ({"y": y} if quantity == DEFICIT else {})
            start = time.process_time()
            result = rl.simulate(model, **grid, paths=size, seed=1, jobs=1)
            figures["seconds"] += [time.process_time() - start] * (size == paths)
            figures |= {name: result[name].tolist() for name in ("value", "se")}
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("claims", type=Path)
    parser.add_argument("--column", required=True, help="the column of amounts")
    parser.add_argument("--against", metavar="PYTHON", help="an interpreter to compare with")
    parser.add_argument("--claim-rate", type=float, default=197.0, help="claims a year in the book (default: 197)")
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--json", action="store_true", help="print the raw figures, and nothing else")
    given = parser.parse_args()
    new = measure(given.claims, given.column, given.claim_rate, given.paths)
    if given.json:
        print(json.dumps(new))
        return 0

    runs = {"this": new}
    if given.against:
        command = [given.against, __file__, *sys.argv[1:], "--json"]
        runs["the other"] = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    for name, run in runs.items():
        for quantity, figures in run.items():
            seconds, variance = min(figures["seconds"]), given.paths * np.divide(figures["se"], figures["value"]) ** 2
            cost = f"{seconds / given.paths * 1e6:.1f} µs a path, {seconds / min(run[PSI]['seconds']):.1f} times ψ"
            print(f"{name}, {quantity}: {cost}; variances {variance.round(1).tolist()}")
    passed = min(new[DEFICIT]["seconds"]) <= MOST_DEFICIT_COST * min(new[PSI]["seconds"])
    if old := runs.get("the other"):
        for quantity in (TIME, DEFICIT):
            ours, theirs = new[quantity], old[quantity]
            gain = np.divide(theirs["se"], ours["se"]) ** 2 * min(theirs["seconds"]) / min(ours["seconds"])
            apart = abs(np.subtract(ours["value"], theirs["value"]) / np.hypot(ours["se"], theirs["se"])).max()
            print(f"{quantity}: variance × cost falls by {gain.round(1).tolist()}; at most {apart:.1f} se apart")
            passed &= bool(apart < 4 and (quantity == DEFICIT or gain.min() >= LEAST_TIME_GAIN))
    print("The targets are met." if passed else "A target is MISSED.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
