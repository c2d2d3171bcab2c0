"""The claims that go into a fit, and an account of those that do not."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, checks
from ruinlab.model.readers.claims_file import read_claims
from ruinlab.studies.fit.arrivals import ClaimRate, claim_rate, span

_FEWEST_AMOUNTS = 5


@dataclass(frozen=True)
class ObservedClaims:
    """`censored` and `limits` go with `amounts`. `dates` are those of the claims that have one.

    A date is the first day of its `date_unit`: "day", "month" or "year".
    """

    name: str | None
    amounts: Array
    dates: Array | None
    rate: ClaimRate
    notes: list[str]
    warnings: list[str]
    censored: Array
    limits: Array | None = None
    column: str | None = None
    date_column: str | None = None
    date_unit: str = "day"


def observe(claims: Any, years: float | None, threshold: float, reading: dict[str, Any]) -> ObservedClaims:
    name, dates, notes, warnings = None, None, [], []
    if isinstance(claims, str | PathLike):
        read = read_claims(Path(claims), **reading)
        name, amounts, dates = Path(claims).name, read.amounts, read.dates
        notes, warnings = list(read.notes), [str(problem) for problem in read.problems]
    elif given := [key for key, value in reading.items() if value is not None and value is not False]:
        raise InputError(f"{given[0]} says how to read a file, but the claims were given as amounts")
    else:
        amounts = checks.amounts("claims", claims)

    kept = (amounts > 0) & (amounts >= threshold)
    if left_out := int(np.count_nonzero(~kept)):
        cause = f"below the threshold of {threshold:.10g}" if threshold else "of amount 0"
        warnings.append(f"Claims {cause} are left out of the laws and the rate: {left_out:,} of {amounts.size:,}.")
    if (distinct := np.unique(amounts[kept]).size) < _FEWEST_AMOUNTS:
        where = " at or above the threshold" if threshold else ""
        raise InputError(f"a fit needs {_FEWEST_AMOUNTS} different positive amounts{where}, and there are {distinct}")

    # Claims that are left out still show how long the record ran.
    on_record = None if dates is None or np.isnat(dates).all() else dates[~np.isnat(dates)]
    rate = claim_rate(int(kept.sum()), on_record, years)
    if on_record is not None and years is not None and span(on_record) > 1.01 * years:
        warnings.append(f"The dates span {span(on_record):.4g} years, more than the {years:g} given.")
    dates = None if dates is None else dates[kept & ~np.isnat(dates)]
    return ObservedClaims(name, amounts[kept], dates, rate, notes, warnings, np.zeros(int(kept.sum()), bool))
