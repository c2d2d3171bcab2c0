"""How often `compare` rejects a right table, finds a fault in a wrong one, and names the right cause.

Run: python benchmarks/validator_tables.py [SEEDS]

Each seed draws a new table from the formulas of validator.py, which share no code with ruinlab.
"""

import math
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from validator import ALPHA, EXPONENTIAL, finite_time, rate_row, ultimate

import ruinlab as rl
from ruinlab.validate.comparison import Comparison

TABLE_PATHS, OWN_PATHS = 20_000, 20_000
# At the last two, about 2 and 0.1 of the table's paths are ruined.
CAPITALS = np.array([0, 3, 6, 10, 15, 25, 40, 66, 90])


def rounded_u(rng: np.random.Generator, *, form: str = "#.4g", factor: float = 1, slip: float = 0) -> str:
    u = np.sort(rng.uniform(1, 30, 6))
    psi = factor * ultimate(u) + slip * (np.arange(6) == rng.integers(6))
    return "u,psi\n" + "".join(f"{x:{form}},{p:.7f}\n" for x, p in zip(u, psi, strict=True))


def rounded_u_and_t(rng: np.random.Generator, **fault: int) -> str:
    capitals, horizons = rng.uniform(1, 8, 2), rng.uniform([1, 6], [6, 9])
    return "u,t,psi\n" + "".join(
        f"{u:.3f},{t:.3f},{finite_time(u, t, **fault):.7f}\n" for u in capitals for t in horizons
    )


def simulated(
    rng: np.random.Generator, *, shared: bool = True, se: bool = False, factor: float = 1, paths: int = TABLE_PATHS
) -> str:
    """With `shared`, one set of paths serves every u, so the errors are correlated."""
    psi = factor * ultimate(CAPITALS)
    ruined = (
        rng.multinomial(paths, np.diff([0, *psi[::-1], 1])).cumsum()[-2::-1] if shared else rng.binomial(paths, psi)
    )
    cells = [f"{p:.5f}" + f" ({math.sqrt(p * (1 - p) / paths):.5f})" * se for p in ruined / paths]
    return "u,psi\n" + "".join(f"{u},{cell}\n" for u, cell in zip(CAPITALS, cells, strict=True))


def cut_off(rng: np.random.Generator) -> str:
    return "u,psi\n" + "".join(f"{u},{f'{ultimate(u):.12f}'[:7]}\n" for u in rng.choice(40, 10, replace=False))


def short_series(rng: np.random.Generator) -> str:
    u = rng.integers(6)
    return "u,t,psi\n" + "".join(f"{u},{t},{finite_time(u, t, terms=6):.7f}\n" for t in (1, 2, 3, 5, 8))


@dataclass(frozen=True)
class Tables:
    label: str
    draw: Callable[[np.random.Generator], str]
    options: dict[str, Any] = field(default_factory=dict)

    def check(self, seed: int, **options: Any) -> Comparison:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", rl.RuinlabWarning)
            path = Path(folder, "table.csv")
            # Each kind has streams of its own, so that counts may be pooled.
            rng = np.random.default_rng([seed, *self.label.encode()])
            path.write_text(self.draw(rng), encoding="utf-8")
            settings = {"t": math.inf, "seed": int(rng.integers(2**32)), "jobs": 1} | self.options | options
            return rl.compare(EXPONENTIAL, table=path, **settings)

    def rejected(self, seeds: int, **options: Any) -> int:
        return sum(self.check(seed, **options).verdict == "discrepancy" for seed in range(seeds))


_ALONE = {"witness": "simulation", "paths": OWN_PATHS, "max_paths": 5 * OWN_PATHS}
_DECLARED = {"table_paths": TABLE_PATHS}
RIGHT = (
    Tables("u to four digits", rounded_u),
    Tables("u and t to four digits", rounded_u_and_t),
    Tables("u to four digits, simulation alone", rounded_u, _ALONE),
    Tables("simulated, shared paths", simulated, _DECLARED),
    Tables("simulated, separate paths", partial(simulated, shared=False), _DECLARED),
    Tables("simulated, with standard errors", partial(simulated, shared=False, se=True)),
    Tables("simulated, simulation alone", simulated, _DECLARED | _ALONE),
)
WRONG = (
    Tables("u to four digits, values 0.1% too high", partial(rounded_u, factor=1.001)),
    Tables("u to four digits, one third decimal wrong", partial(rounded_u, slip=0.001)),
    Tables("u and t to four digits, series cut at 6 terms", partial(rounded_u_and_t, terms=6)),
    Tables("simulated, 3% too high", partial(simulated, factor=1.03), _DECLARED),
    Tables("simulated, with standard errors, 3% too low", partial(simulated, factor=0.97, se=True)),
    Tables("simulated from a hundredth of the paths declared", partial(simulated, paths=200), _DECLARED),
)
# Each with the words of its right diagnosis.
CAUSES = (
    (Tables("undeclared, 20,000 shared paths", simulated), "look like estimates"),
    (Tables("undeclared, 31,416 shared paths", partial(simulated, paths=31_416)), "look like estimates"),
    (Tables("undeclared, 100,000 separate paths", partial(simulated, shared=False, paths=100_000)), "like estimates"),
    (Tables("u to one decimal", partial(rounded_u, form=".1f")), "Rounding of the printed u"),
    (Tables("digits cut off", cut_off), "cut off and not rounded"),
    (Tables("series cut at 6 terms", short_series), "series cut short"),
)


def causes_named(tables: Tables, words: str, seeds: int) -> tuple[int, int]:
    """How many tables get the right diagnosis, and how many get another."""
    found = [tables.check(seed).diagnoses for seed in range(seeds)]
    right, other = (sum(any((words in text) == want for text in texts) for texts in found) for want in (True, False))
    return right, other


def main(seeds: int = 100) -> None:
    print(f"False alarms at alpha = {ALPHA}\n")
    print("| right table | runs | false alarms | rate | 95% interval |\n| --- | --- | --- | --- | --- |")
    alarms = []
    for tables in RIGHT:
        alarms.append(tables.rejected(seeds, alpha=ALPHA))
        print(rate_row(tables.label, alarms[-1], seeds), flush=True)
    print(rate_row("all", sum(alarms), seeds * len(RIGHT)))

    few = max(seeds // 2, 1)
    print(f"\nAt default settings\n\n| wrong table | found, of {few} |\n| --- | --- |")
    for tables in WRONG:
        print(f"| {tables.label} | {tables.rejected(few)} |", flush=True)
    print(f"\n| table | right cause named, of {few} | another cause named |\n| --- | --- | --- |")
    for tables, words in CAUSES:
        print("| {} | {} | {} |".format(tables.label, *causes_named(tables, words, few)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
