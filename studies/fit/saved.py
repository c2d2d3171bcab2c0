"""What a fit needs of its claims, as a file in its report's folder, from which it can be run again.

It has the amounts in order of size, any limits or rates of events, and the count of claims in each year. No date,
name or number of a single claim is kept.
"""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, checks
from ruinlab.model.readers.files import read_bytes
from ruinlab.model.result import plain
from ruinlab.studies.fit.arrivals import ClaimRate
from ruinlab.studies.fit.count_remarks import count_warnings
from ruinlab.studies.fit.observed import Observations, ObservedClaims
from ruinlab.studies.fit.yearly import Periods, fit_years

SAVED = "observed-claims.json"
_FORMAT = 1
_AS_THEY_ARE = ("name", "notes", "warnings", "column", "date_column", "nil")


def is_saved(claims: Any) -> bool:
    return isinstance(claims, str | PathLike) and Path(claims).suffix == ".json"


def to_text(seen: Observations) -> str:
    books = {name: _plain_book(book) for name, book in seen.books.items()}
    return json.dumps(plain({"format": _FORMAT} | vars(seen) | {"books": books})) + "\n"


def _plain_book(book: ObservedClaims) -> dict[str, Any]:
    order, rate = np.argsort(book.amounts, kind="stable"), book.rate.with_dates(book.dates)
    columns = {name: getattr(book, name) for name in ("amounts", "limits", "rates")}
    saved = {name: getattr(book, name) for name in _AS_THEY_ARE}
    saved |= {name: None if column is None else column[order] for name, column in columns.items()}
    saved |= {"years": rate.years, "basis": rate.basis, "by_year": None}
    # What only the dates show cannot be found again.
    again = count_warnings(replace(rate, dates=None))
    saved["warnings"] = [*book.warnings, *(text for text in count_warnings(rate) if text not in again)]
    if rate.yearly:
        saved["by_year"] = {"edges": rate.yearly.years.edges.astype(str), "counts": rate.yearly.years.counts}
    return saved


def read(path: Path) -> Observations:
    data = read_bytes(path)
    try:
        saved = json.loads(data)
        if saved["format"] != _FORMAT or not saved["books"]:
            raise ValueError
        books = {name: _book(book) for name, book in saved["books"].items()}
        threshold = float(saved["threshold"])
        if not all(0 <= threshold <= book.amounts.min() > 0 for book in books.values()):
            raise ValueError
        return Observations(books, threshold, saved["by"], tuple(saved["notes"]), tuple(saved["warnings"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is not the {SAVED} of a fit's report, or has been changed. Give other claims as a CSV, TSV, "
            "xlsx or Parquet file"
        ) from None


def _book(saved: dict[str, Any]) -> ObservedClaims:
    amounts = checks.amounts("amounts", saved["amounts"])

    def column(name: str) -> Array | None:
        return None if saved[name] is None else np.array(saved[name], float).reshape(amounts.size)

    limits, rates = column("limits"), column("rates")
    rate = ClaimRate(amounts.size, checks.positive("years", saved["years"]), saved["basis"])
    if rates is not None:
        rate = ClaimRate.of_events(rates)
    elif by_year := saved["by_year"]:
        edges = np.array(by_year["edges"], "datetime64[D]")
        years = Periods(edges[:-1].astype("datetime64[Y]"), np.array(by_year["counts"], int), edges)
        rate = replace(rate, yearly=fit_years(years))
    censored = np.zeros(amounts.size, bool) if limits is None else amounts >= limits
    rest = {name: saved[name] for name in _AS_THEY_ARE}
    return ObservedClaims(amounts=amounts, dates=None, rate=rate, censored=censored, limits=limits, rates=rates, **rest)
