"""The whole `capital` command, start-up included, against `simulate` on the same file and against start-up alone.

Run: python benchmarks/capital.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = str(Path(__file__).parents[1] / "examples" / "classical.toml")
CAPITAL = ["capital", SCENARIO, "--target", "0.005"]
MOST_SECONDS, MOST_FOR_A_LARGE_BOOK = 3, 30
LARGE_BOOK = """
[model]
loading = 0.02
claim_rate = 100000
interest = 0.03
inflation = 0.02
claims = { law = "lognormal", meanlog = 7, sdlog = 1.4 }
[grid]
t = [1, 5]
"""
COMMANDS = {
    "capital": CAPITAL,
    "capital, one core": [*CAPITAL, "--jobs", "1"],
    "capital, 2,000 paths: start-up": [*CAPITAL, "--paths", "2000"],
    "capital, target 1e-9": ["capital", SCENARIO, "--target", "1e-9"],
    "simulate": ["simulate", SCENARIO],
}


def seconds(words: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "ruinlab", *words], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    # The best of three leaves out the run that compiles.
    best = {name: min(seconds(words) for _ in range(3)) for name, words in COMMANDS.items()}
    print("| command | seconds | against simulate |\n| --- | ---: | ---: |")
    for name, taken in best.items():
        print(f"| {name} | {taken:.2f} | {taken / best['simulate']:.2f} |")
    print(f"\ncapital takes {best['capital'] / MOST_SECONDS:.0%} of its target of {MOST_SECONDS} s on two cores.")
    with tempfile.TemporaryDirectory() as folder:
        (book := Path(folder) / "book.toml").write_text(LARGE_BOOK)
        taken = min(seconds(["capital", str(book), "--target", "0.005"]) for _ in range(2))
    print(f"A book of 100,000 claims a year takes {taken:.1f} s, against a target of {MOST_FOR_A_LARGE_BOOK} s.")


if __name__ == "__main__":
    main()
