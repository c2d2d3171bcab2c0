"""How the time of a large book grows with its claims a year, claim by claim and with attritional paths.

python benchmarks/large_books.py [--commands]
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from tabulate import tabulate

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.random.streams import Streams

SCENARIO = Path(__file__).with_name("large_book.toml")
COMMANDS = ("simulate", "capital --target 0.005", "stress", "validate")


def a_path(model: rl.RiskModel, grid: Grid, estimator: str) -> tuple[float, float, float]:
    """Seconds for a path that is tuned for a million, the peak of memory in MB, and ψ at the first point."""
    runner = plan(model, grid.queries(model), Settings(estimator=estimator), 1).parts[0].estimator
    paths = max(runner.chunk, 256)
    runner.run(Streams(1, (0, 0)), 1)
    start = time.process_time()
    tally = runner.run(Streams(1, (0, 1)), paths)
    seconds = time.process_time() - start
    # Tracing slows a run, so memory has one of its own.
    tracemalloc.start()
    runner.run(Streams(1, (0, 1)), runner.chunk if estimator == "attritional" else 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / paths, peak / 1e6, tally.total.flat[0] / paths


def scaling(motor: rl.RiskModel) -> None:
    """The loading and u follow the square root of the rate, so that ψ stays about the same."""
    rows = []
    for rate in (1e2, 1e3, 1e4, 1e5, 1e6, 1e7):
        root = (rate / motor.claim_rate) ** 0.5
        model, grid = motor.replace(claim_rate=rate, loading=motor.loading / root), Grid(u=1.5e6 * root, t=1)
        (crude, _, _), (quick, memory, psi) = (a_path(model, grid, name) for name in ("crude", "attritional"))
        rows.append((f"{rate:,.0f}", psi, crude * 1e6, quick * 1e6, crude / quick, memory))
    names = ["claims a year", "ψ", "crude, µs", "attritional, µs", "ratio", "MB"]
    print(tabulate(rows, names, "github", floatfmt=("", ".2f", ",.1f", ".1f", ",.1f", ".1f")), "\n")


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for command in COMMANDS:
            name, *options = command.split()
            start = time.perf_counter()
            line = [sys.executable, "-m", "ruinlab", name, str(SCENARIO), *options, "--seed", "1"]
            subprocess.run(line, cwd=folder, check=True, capture_output=True)
            print(f"{command}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    book = rl.load_scenario(SCENARIO)
    scaling(book.model)
    slow, fast = (a_path(book.model, book.grid, name)[0] for name in ("crude", "attritional"))
    print(
        f"A path takes {slow * 1e6:,.0f} µs by crude and {fast * 1e6:.1f} µs by attritional: {slow / fast:.0f} times."
    )
    if "--commands" in sys.argv:
        commands()
