"""The main jobs on a file of real claims: `exact`, `validate`, and `fit` under BLAS's threads.

Run: python benchmarks/real_losses.py CLAIMS --column NAME [--against PYTHON] [--only exact validate fit]

The book has the file's claims, a loading of 20%, interest of 6% and inflation of 2%. Its grid scales with the claims:
for the Danish fire losses it is u = 20 and 150, and y = 3 and 30. PYTHON is an interpreter with release 2, and the
speed-ups are ratios to it. Each job is a process of its own, so the machine should be idle. The status is 1 if a
target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruinlab.model.readers.claims_file import read_claims

QUANTITIES = ("ruin_probability", "ruin_time_density", "deficit_density")
EXACT_SPEED_UP, EXACT_ERROR, VALIDATE_SPEED_UP, MOST_LOST_TO_THREADS = 10, 1e-5, 8, 1.15
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# `exact` is timed from the inside, since Python and its libraries take as long to load as it does to run.
_TIMED_EXACT = """
import json, sys, time, warnings
import ruinlab as rl
warnings.simplefilter("ignore")
scenario, exact = rl.load_scenario(sys.argv[1]), rl.exact
grid, start = scenario.grid, time.perf_counter()
result = exact(scenario.model, u=grid.u, t=grid.t, y=grid.y, quantities=sys.argv[2])
print(json.dumps({"seconds": time.perf_counter() - start, **{k: result[k].tolist() for k in ("value", "error")}}))
"""

Finding = tuple[str, bool]
"""A line to print, and whether its target was met."""


@dataclass(frozen=True)
class Run:
    seconds: float
    status: int
    output: Any
    complaint: str


def run(python: str, *arguments: object, folder: Path, blas_threads: int | None = None) -> Run:
    """A process that prints JSON. Without `blas_threads`, BLAS chooses for itself."""
    environment = {name: value for name, value in os.environ.items() if name not in _THREAD_SETTINGS}
    environment |= dict.fromkeys(_THREAD_SETTINGS, str(blas_threads)) if blas_threads else {}
    start = time.perf_counter()
    done = subprocess.run(
        [python, *map(str, arguments)], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    seconds = time.perf_counter() - start
    return Run(seconds, done.returncode, json.loads(done.stdout or "null"), done.stderr.strip().rpartition("\n")[2])


def command(python: str, *arguments: object, folder: Path, blas_threads: int | None = None) -> Run:
    program = Path(python).with_name("ruinlab")
    return run(python, program, *arguments, "--format", "json", folder=folder, blas_threads=blas_threads)


def write_scenario(file: Path, claims: Path, column: str, claim_rate: float) -> Path:
    amounts = read_claims(claims, column=column).amounts
    mean = float(amounts.mean())
    # Claims that vary less than the Danish ones ruin less and leave smaller deficits, so their grid is finer.
    unit = min(mean, float((amounts**2).mean()) / mean / 7.3)
    u, y = ([float(f"{multiple * unit:.2g}") for multiple in multiples] for multiples in ((5.9, 44), (0.89, 8.9)))
    file.write_text(
        f"[model]\npremium = {float(f'{1.2 * claim_rate * mean:.3g}')}\nclaim_rate = {claim_rate}\n"
        "interest = 0.06\ninflation = 0.02\n"
        f'claims = {{law = "empirical", file = {json.dumps(str(claims))}, column = {json.dumps(column)}}}\n\n'
        f"[grid]\nu = {u}\nt = [0.5, 2]\ny = {y}\nquantities = {json.dumps(QUANTITIES)}\n",
        encoding="utf-8",
    )
    return file


def exact(scenario: Path, against: str | None) -> Iterator[Finding]:
    for quantity in QUANTITIES:
        new = run(sys.executable, "-c", _TIMED_EXACT, scenario, quantity, folder=scenario.parent)
        if new.status:
            yield f"exact {quantity}: {new.complaint}", False
            continue
        seconds, error = new.output["seconds"], max(new.output["error"])
        yield f"exact {quantity}: {seconds:.2f} s, with errors up to {error:.1e}", error <= EXACT_ERROR
        if not against:
            continue
        old = run(against, "-c", _TIMED_EXACT, scenario, quantity, folder=scenario.parent)
        if old.status:
            yield f"  the other gives none: {old.complaint}", True
            continue
        ratio = old.output["seconds"] / seconds
        yield f"  {ratio:.1f} times as fast as the other's {old.output['seconds']:.1f} s", ratio >= EXACT_SPEED_UP
        rows = zip(*(each.output[name] for each in (new, old) for name in ("value", "error")), strict=True)
        apart = sum(abs(value - other) > error + other_error for value, error, other, other_error in rows)
        yield f"  {apart} values differ from the other's by more than both errors", not apart


def validate(scenario: Path, against: str | None, seed: int) -> Iterator[Finding]:
    def timed(python: str, name: str) -> tuple[float, Finding]:
        # A short run first, so that neither is timed while it compiles its kernels.
        command(python, "simulate", scenario, "--paths", 1000, folder=scenario.parent)
        report = scenario.parent / name
        done = command(python, "validate", scenario, "--seed", seed, "--out", report, folder=scenario.parent)
        if done.output is None:
            return done.seconds, (done.complaint, False)
        verdicts = [row["verdict"] for row in done.output["rows"]]
        text = f"{done.seconds:.1f} s, and {verdicts.count('agree')} of {len(verdicts)} points agree"
        return done.seconds, (text, done.status == 0 and (report / "report.html").exists())

    seconds, (text, agreed) = timed(sys.executable, "new")
    yield f"validate: {text}", agreed
    if against:
        other, (text, _) = timed(against, "other")
        yield f"  {other / seconds:.1f} times as fast as the other: {text}", other / seconds >= VALIDATE_SPEED_UP


def fit(folder: Path, options: list[object], against: str | None) -> Iterator[Finding]:
    for name, python in {"fit": sys.executable, "  the other": against}.items():
        if python is None:
            continue
        # The first run only compiles.
        command(python, "fit", *options, "--resamples", 0, "--paths", 1000, folder=folder, blas_threads=1)
        free, one = (command(python, "fit", *options, folder=folder, blas_threads=threads) for threads in (None, 1))
        if free.output is None:
            yield f"{name}: {free.complaint}", python == against
            continue
        ratio = free.seconds / one.seconds
        text = f"{name}: {free.seconds:.1f} s with BLAS's threads, {ratio:.2f} times the {one.seconds:.1f} s with one"
        yield text, python == against or ratio <= MOST_LOST_TO_THREADS


def main() -> int:
    jobs = ["exact", "validate", "fit"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("claims", type=Path)
    parser.add_argument("--column", required=True, help="the column of amounts")
    parser.add_argument("--against", type=os.path.abspath, metavar="PYTHON", help="an interpreter to compare with")
    parser.add_argument("--only", nargs="+", choices=jobs, default=jobs)
    parser.add_argument("--claim-rate", type=float, default=197.0, help="claims a year in the book (default: 197)")
    parser.add_argument("--years", type=float, help="for fit: the years that a file without dates covers")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    claims, passed = given.claims.resolve(), True
    fit_options = [claims, "--column", given.column, "--seed", given.seed]
    fit_options += ["--years", given.years] if given.years else []
    with tempfile.TemporaryDirectory() as folder:
        scenario = write_scenario(Path(folder, "book.toml"), claims, given.column, given.claim_rate)
        findings = {
            "exact": exact(scenario, given.against),
            "validate": validate(scenario, given.against, given.seed),
            "fit": fit(Path(folder), fit_options, given.against),
        }
        for job in given.only:
            for text, met in findings[job]:
                print(text if met else f"{text}  MISSED", flush=True)
                passed &= met
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
