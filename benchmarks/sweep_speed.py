"""The time that `exact` alone takes on the sweep's models, with all the digits that it gives a user.

Run: python benchmarks/sweep_speed.py RESULTS.jsonl [--models 165] [--against EARLIER.jsonl]

Each model adds a line to the file, and the same command resumes. `--against` takes the file of another release, and
compares times, values and stated errors. The exit status is 1 if two values differ by more than their errors.
"""

import argparse
import contextlib
import json
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from sweep_models import draw

import ruinlab as rl

# In seconds of CPU time.
QUICK = 5
ROUNDING = 1e-12


class OutOfTime(BaseException):
    """Not an Exception, so that no method takes it for a failure of its own."""


def time_exact(seed: int, number: int, longest: float) -> dict[str, Any]:
    """One model's CPU seconds, cut off at `longest`, and the values that came of them."""

    def stop(*_: Any) -> None:
        raise OutOfTime

    case, columns = draw(seed, number), {"method": [], "value": [], "error": []}
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, longest)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(rl.Refusal, OutOfTime):
        try:
            result = rl.exact(case.twin, **case.grid)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        columns = {name: result[name].tolist() for name in columns}
    return {"seed": seed, "number": number, "exact_cpu": time.process_time() - began, "tags": case.tags, **columns}


def speed_summary(records: Iterable[dict[str, Any]]) -> str:
    ranked = sorted(records, key=lambda record: -record["exact_cpu"])
    slow = [record for record in ranked if record["exact_cpu"] >= QUICK]
    median, high = np.quantile([record["exact_cpu"] for record in ranked], [0.5, 0.95])
    lines = [
        f"`exact` took under {QUICK} CPU seconds on {1 - len(slow) / len(ranked):.1%} of {len(ranked):,} models. "
        f"The median is {median:.2f} s, and the 95th percentile {high:.1f} s."
    ]
    for record in slow:
        authors = ", ".join(filter(None, Counter(record["method"]))) or "no value"
        lines.append(f"Model {record['number']}: {record['exact_cpu']:.1f} s; {', '.join(record['tags'])}; {authors}")
    return "\n".join(lines)


def comparison(records: dict[int, dict[str, Any]], earlier: dict[int, dict[str, Any]]) -> tuple[str, bool]:
    """A text on the models that both have, and whether all their values agree."""
    pairs = [(record, earlier[number]) for number, record in records.items() if number in earlier]
    now, before = (sum(pair[k]["exact_cpu"] for pair in pairs) for k in (0, 1))
    lines, agree = [f"{len(pairs):,} models took {now:.0f} s, against {before:.0f} s."], True
    for new, old in pairs:
        if not (new["value"] and old["value"]):
            continue
        value, error, old_value, old_error = (
            np.array(one[key], float) for one in (new, old) for key in ("value", "error")
        )
        if (np.abs(value - old_value) > error + old_error + ROUNDING * np.abs(value)).any():
            lines.append(f"Model {new['number']}: the values differ by more than their errors.")
            agree = False
        if lost := (np.isnan(value) & ~np.isnan(old_value)).sum():
            lines.append(f"Model {new['number']}: {lost} points have lost their value.")
        if (worse := error > 10 * old_error + ROUNDING * np.abs(value)).any():
            worst = np.flatnonzero(worse)[np.argmax(error[worse] / np.abs(value[worse]))]
            was, now_is = np.array([old_error[worst], error[worst]]) / abs(value[worst])
            authors = f"{old['method'][worst]} to {new['method'][worst]}"
            lines.append(f"Model {new['number']}: a relative error grew from {was:.0e} to {now_is:.0e} ({authors}).")
    return "\n".join(lines), agree


def _read(path: Path, seed: int) -> dict[int, dict[str, Any]]:
    lines = path.read_text().splitlines() if path.exists() else []
    return {record["number"]: record for record in map(json.loads, lines) if record["seed"] == seed}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--models", type=int, default=165, help="0 only sums up the file")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--longest", type=float, default=30, help="CPU seconds after which a model is cut off")
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    records = _read(given.results, given.seed)
    with given.results.open("a") as file:
        for number in sorted(set(range(given.models)) - set(records)):
            records[number] = time_exact(given.seed, number, given.longest)
            print(json.dumps(records[number]), file=file, flush=True)
    print(speed_summary(records.values()) if records else "No model has run.")
    if not given.against:
        return 0
    text, agree = comparison(records, _read(given.against, given.seed))
    print(text)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
