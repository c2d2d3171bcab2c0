"""The claims that go into a fit, and an account of those that do not."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, checks
from ruinlab.model.printing import amount
from ruinlab.model.readers.claims import Claims
from ruinlab.model.readers.claims_file import is_table, read_claims
from ruinlab.model.readers.claims_options import given
from ruinlab.model.readers.frames import is_series
from ruinlab.studies.fit.arrivals import ClaimRate, claim_rate, span

_FEWEST_AMOUNTS = 4
_NEIGHBOURS = 10


@dataclass(frozen=True)
class ObservedClaims:
    """`censored`, `limits` and the `rates` of events go with `amounts`. `dates` are those of the claims that have one.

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
    nil: int = 0
    rates: Array | None = None

    def to_dict(self) -> dict[str, Any]:
        """What was read, for the results."""
        read = {"file": self.name, "column": self.column, "date_column": self.date_column}
        read_as = {"count": self.amounts.size, "sum": math.fsum(self.amounts), "nil": self.nil}
        return read | read_as | {"censored": int(self.censored.sum())}


@dataclass(frozen=True)
class Observations:
    """The claims of each line of the column `by`, with the remarks on the whole file; or one book, with no name."""

    books: dict[str, ObservedClaims]
    threshold: float
    by: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def observe(claims: Any, years: float | None, threshold: float, reading: dict[str, Any]) -> Observations:
    book = screened(file_name(claims), _read(claims, given(reading)), years, threshold, reading.get("index"))
    return Observations({"": book}, threshold)


def file_name(claims: Any) -> str | None:
    return Path(claims).name if isinstance(claims, str | PathLike) else None


def on_record(read: Claims) -> Array | None:
    """Every date. Claims that are left out still show how long the record ran."""
    every = read.dates if read.dates is None or read.nil_dates is None else np.append(read.dates, read.nil_dates)
    return None if every is None or np.isnat(every).all() else every[~np.isnat(every)]


def record_rate(read: Claims, count: int, years: float | None) -> ClaimRate:
    if years is None and read.why_no_dates:
        raise InputError(f"{read.why_no_dates}, or the years that the claims cover with --years")
    return claim_rate(count, on_record(read), years)


def screened(
    name: str | None, read: Claims, years: float | None, threshold: float, index: float | None
) -> ObservedClaims:
    amounts, dates, notes, warnings = read.amounts, read.dates, list(read.notes), list(read.problems)

    lowest = float(read.recorded.min())
    kept = (amounts > 0) & (amounts >= threshold)
    if left_out := int(np.count_nonzero(~kept)):
        cause = f"below the threshold of {amount(threshold, 10)}" if threshold else "of amount 0"
        warnings.append(f"Claims {cause} are left out of the laws and the rate: {left_out:,} of {amounts.size:,}.")
    if (distinct := np.unique(amounts[kept]).size) < (fewest := _FEWEST_AMOUNTS if read.rates is None else 1):
        where = " at or above the threshold" if threshold else ""
        raise InputError(f"a fit needs {fewest} different positive amounts{where}, and there are {distinct}")

    if read.rates is not None:
        if years not in (None, 1):
            warnings.append(f"The events' rates are yearly, so the {years:g} years that were given play no part.")
        rates, read = read.rates[kept], read.take(kept)
        rate = ClaimRate.of_events(rates)
        return ObservedClaims(
            name,
            read.amounts,
            None,
            rate,
            notes,
            warnings,
            read.censored,
            read.limits,
            read.column,
            nil=read.nil,
            rates=rates,
        )

    rate, every = record_rate(read, int(kept.sum()), years), on_record(read)
    if every is not None and years is not None and span(every) > 1.01 * years:
        warnings.append(f"The dates span {span(every):.4g} years, more than the {years:g} given.")
    dates = None if dates is None else dates[kept & ~np.isnat(dates)]
    read = read.take(kept)
    warnings += _pile_warnings(read.recorded[~read.censored])
    warnings += _uneven_threshold(read, threshold, index, lowest)
    return ObservedClaims(
        name,
        read.amounts,
        dates,
        rate,
        notes,
        warnings,
        read.censored,
        read.limits,
        read.column,
        read.date_column,
        read.date_unit,
        read.nil,
    )


def _read(claims: Any, options: dict[str, Any]) -> Claims:
    if is_table(claims, options.keys() - {"limit", "no_dates"}):
        return read_claims(claims, **options)
    if for_files := [key for key in options if key not in ("limit", "no_dates")]:
        raise InputError(f"{for_files[0]} says how to read a file, but the claims were given as amounts")
    amounts = checks.amounts("claims", claims)
    limits = np.full(amounts.size, checks.positive("limit", options["limit"])) if "limit" in options else None
    column = str(claims.name) if is_series(claims) and claims.name is not None else None
    return Claims(
        amounts=amounts, recorded=amounts, lines=np.arange(amounts.size), column=column, limits=limits
    ).limited()


def _uneven_threshold(read: Claims, threshold: float, index: float | None, lowest: float) -> list[str]:
    """A reporting threshold that is fixed in money stands higher, once indexed, in the early years."""
    if not (index and threshold):
        return []
    # A censored claim's amount may have been cut, so its ratio is never too high.
    complete = min(lowest, threshold) * float((read.amounts / read.recorded).max())
    if complete <= 1.01 * threshold:
        return []
    return [
        f"The threshold applies to the indexed amounts. The smallest amount on record is {amount(lowest, 10)}, so the "
        f"early years may lack claims below {amount(complete)} at the last prices: give that as --threshold."
    ]


def _pile_warnings(amounts: Array) -> list[str]:
    """A pile of claims at one amount is the mark of a policy limit or of a standard reserve.

    `amounts` are as recorded, and leave out claims that are known to be censored.
    """
    values, counts = np.unique(amounts, return_counts=True)
    if values.size < 3:
        return []

    def stands_out(k: int, times: float) -> bool:
        near = np.append(counts[max(k - _NEIGHBOURS, 0) : k], counts[k + 1 : k + 1 + _NEIGHBOURS])
        return bool(counts[k] >= max(3, times * np.median(near)))

    warnings = []
    if stands_out(values.size - 1, 3):
        warnings.append(
            f"There is a pile of {counts[-1]:,} claims at {amount(values[-1], 10)}, the largest amount. If that is a "
            f"policy limit, give --limit {values[-1]:.10g}, or the fitted tail is too light."
        )
    common = np.flatnonzero(counts[:-1] >= max(10, 0.05 * amounts.size)).tolist() if values.size > 20 else []
    if piles := [f"{counts[k]:,} claims at {amount(values[k], 10)}" for k in common if stands_out(k, 10)]:
        warnings.append(
            f"Claims pile up at single amounts: {'; '.join(piles)}. No smooth law fits that. These may be standard "
            "amounts or round estimates; if they are policy limits, give --limit."
        )
    return warnings
