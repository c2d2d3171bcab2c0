"""The built-in suite: the three tables of Garcia's paper, and a scenario with interest and inflation.

garcia_tables.csv holds the survival probabilities as he printed them, misprints included.
"""

import csv
import math
import secrets
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from statistics import median

from ruinlab.model import Erlang, Exponential, Grid, Mixture, RiskModel, Scenario, Settings
from ruinlab.sim import RunOptions
from ruinlab.validate.comparing import compare_scenarios
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.report import Block, Heading, Paragraph, Table

_COLUMNS = {"printed_series": "series", "printed_seal": "Seal"}


def literature(
    *, paths: int | None = None, seed: int | None = None, run: RunOptions, command: str | None = None
) -> Comparison:
    """Run the suite. Without `paths`, each scenario gets enough of them to decide its rarest point."""
    seed = secrets.randbits(32) if seed is None else seed
    scenarios = [replace(case, settings=case.settings.override(paths=paths, seed=seed)) for case in _scenarios()]
    comparison = compare_scenarios(scenarios, run=run, command=command)
    info = comparison.info | {"title": "The literature suite"}
    return replace(comparison, info=info, findings=tuple(_printed_values(comparison)))


def _scenarios() -> Iterator[Scenario]:
    parts = [{"weight": 1 / 3, "law": "exponential", "rate": 0.5}, {"weight": 2 / 3, "law": "exponential", "rate": 2}]
    tables = (
        ("exponential claims", Exponential(rate=1), 4_000_000),
        # ψ(10, 1) is 1.8e-5 here, and a verdict needs some 400 ruined paths.
        ("Erlang(2) claims", Erlang(shape=2, rate=2), 25_000_000),
        ("mixed exponential claims", Mixture(components=parts), 4_000_000),
    )
    for number, (name, claims, paths) in enumerate(tables, 1):
        model = RiskModel(premium=1.1, claim_rate=1, claims=claims)
        grid = Grid(u=[0, 1, 2, 10], t=range(1, 11))
        yield Scenario(model, grid, Settings(paths=paths), f"Garcia, table {number}: {name}")
    # The claim rate is ten times the real force, a whole multiple, so that finite horizons have a closed form.
    model = RiskModel(premium=1.2, claim_rate=0.5, claims=Exponential(mean=2), interest=0.08, inflation=0.03)
    grid = Grid(u=[0, 2, 5, 10], t=[1, 2, 5, 10, 15, 20, 30, math.inf])
    yield Scenario(model, grid, Settings(paths=1_000_000), "Interest and inflation: exponential claims")


def _printed_values(comparison: Comparison) -> Iterator[Block]:
    """Garcia's printed values against the same bands, which therefore need no further correction."""
    tables = [{(row["u"], row["t"]): row for row in rows.rows} for _, rows in comparison.parts()]
    text = resources.files("ruinlab.validate").joinpath("garcia_tables.csv").read_text(encoding="utf-8")
    rejected = []
    gaps: dict[tuple[str, str], list[float]] = {}
    for entry in csv.DictReader(text.splitlines()):
        row = tables[int(entry["table"]) - 1][float(entry["u"]), float(entry["t"])]
        for column, name in _COLUMNS.items():
            printed, digits = entry[column], len(entry[column].partition(".")[2])
            ruin, rounding = 1 - float(printed), 0.5 * 10.0**-digits
            gaps.setdefault((entry["table"], name), []).append(abs(ruin - row["reference"]))
            if not row["band_lower"] - rounding <= ruin <= row["band_upper"] + rounding:
                band = f"{1 - row['band_upper']:.5f} to {1 - row['band_lower']:.5f}"
                right = f"{1 - row['reference']:.{digits}f}"
                rejected.append((entry["table"], name, entry["u"], entry["t"], printed, right, band))
    yield Heading("Garcia's tables as printed")
    yield Paragraph(
        "J. M. A. Garcia, in “Explicit solutions for survival probabilities in the classical risk model”, tabulates "
        "1 − ψ(u, t) from his series and from Seal's formula. "
        f"Simulation rejects {len(rejected)} of the {sum(map(len, gaps.values()))} values in the copy at hand; "
        "where one digit is wrong, it may be a copying error. "
        "The verdict above is on ruinlab's formulas, so a misprint does not change it."
    )
    if rejected:
        header = ("Table", "Column", "u", "t", "Printed", "Formula", "Band from simulation")
        yield Table(header, rejected, words=header[:2], caption="Printed values that lie outside the band.")
    yield Table(
        ("Table", "Column", "Values", "Median gap", "Largest gap"),
        [(*key, str(len(gap)), f"{median(gap):.1e}", f"{max(gap):.1e}") for key, gap in gaps.items()],
        words=("Table", "Column"),
        caption="Gaps between printed values and the formula. Most are far too small for simulation to see.",
    )
