"""`read_claims` on a million dated rows, against a bare pass of the standard library's CSV reader.

Run: python benchmarks/reading.py. The status is 1 if a file is misread or takes over 8 times the bare pass.
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ruinlab.model.readers.claims_file import read_claims

ROWS = 1_000_000
MOST_RATIO = 8


def main() -> int:
    rng = np.random.default_rng(1)
    cents = np.ceil(rng.lognormal(12, 1.5, ROWS))
    days = np.datetime64("1990-01-01") + np.sort(rng.integers(10_000, size=ROWS)).astype("timedelta64[D]")
    claims = list(zip(days.astype(str).tolist(), (cents / 100).tolist(), strict=True))
    continental = str.maketrans(".,", ",.")
    forms = {
        "plain": ("Date,Loss", lambda day, x: f"{day},{x}"),
        "with times": ("Date,Loss", lambda day, x: f"{day} {int(x) % 24:02}:{int(x) % 59:02}:{int(x) % 53:02},{x}"),
        "continental": (
            "Claims\nDato;Beløb",
            lambda day, x: f"{day[8:]}.{day[5:7]}.{day[:4]};{f'{x:,.2f}'.translate(continental)} €",
        ),
    }
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for name, (header, row) in forms.items():
            path.write_text("\n".join([header, *(row(*claim) for claim in claims)]), encoding="utf-8")
            start = time.process_time()
            with path.open(encoding="utf-8", newline="") as file:
                list(csv.reader(file, delimiter=";" if ";" in header else ","))
            middle = time.process_time()
            read = read_claims(path)
            bare, taken = middle - start, time.process_time() - middle
            right = np.array_equal(read.amounts, cents / 100) and read.dates is not None and (read.dates == days).all()
            print(f"{name:12} {taken:5.2f} s, {taken / bare:4.1f} times the bare pass{'' if right else ', MISREAD'}")
            passed = passed and bool(right) and taken / bare <= MOST_RATIO
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
