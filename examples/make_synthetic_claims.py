"""Writes synthetic_claims.csv beside this file. The claims are random numbers, and describe no real insurer.

They arrive at 80 a year from 2015 to 2024, and are lognormal with meanlog 8.5 and sdlog 1.1.
"""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(1)
days = np.arange("2015-01-01", "2025-01-01", dtype="datetime64[D]")
dates = np.sort(rng.choice(days, rng.poisson(80 * 10)))
amounts = rng.lognormal(8.5, 1.1, dates.size)
rows = [f"{date},{amount:.2f},synthetic\n" for date, amount in zip(dates, amounts, strict=True)]
Path(__file__).with_name("synthetic_claims.csv").write_text("".join(["date,amount,origin\n", *rows]), newline="\n")
