"""Writes two claims files beside this one. The claims are random numbers, and describe no real insurer.

synthetic_claims.csv has 80 claims a year from 2015 to 2024, which are lognormal with meanlog 8.5 and sdlog 1.1.

synthetic_lines.csv has two lines over the same years. Motor has 500 claims a year, from a gamma law with shape 0.8 and
scale 5,000, and its yearly rate has a coefficient of variation of 0.08. Property has 60, from a Lomax law with
shape 2.2 and scale 40,000.
"""

from pathlib import Path

import numpy as np

DAYS = np.arange("2015-01-01", "2025-01-01", dtype="datetime64[D]")


def write(name: str, heading: str, rows: list[str]) -> None:
    Path(__file__).with_name(name).write_text("\n".join([heading, *rows, ""]), newline="\n")


rng = np.random.default_rng(1)
dates = np.sort(rng.choice(DAYS, rng.poisson(80 * 10)))
amounts = rng.lognormal(8.5, 1.1, dates.size)
rows = [f"{date},{amount:.2f},synthetic" for date, amount in zip(dates, amounts, strict=True)]
write("synthetic_claims.csv", "date,amount,origin", rows)

rng = np.random.default_rng(2)
good_and_bad_years = rng.gamma(0.08**-2, 0.08**2, 10)[DAYS.astype("datetime64[Y]").astype(int) - 45]
motor = np.repeat(DAYS, rng.poisson(500 / 365.25 * good_and_bad_years))
buildings = np.repeat(DAYS, rng.poisson(60 / 365.25, DAYS.size))
rows = [f"{date},Motor,{0.01 + rng.gamma(0.8, 5000):.2f}" for date in motor]
rows += [f"{date},Property,{40_000 * rng.pareto(2.2):.2f}" for date in buildings]
write("synthetic_lines.csv", "date,line,amount", sorted(rows))
