"""`fit` by line of business: each line is fitted apart, and one scenario holds them all."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, Mixture, RiskModel, checks
from ruinlab.model.lines import MOST_LINES, OTHER
from ruinlab.model.readers.claims import Claims
from ruinlab.model.readers.claims_file import is_table, read_by_line
from ruinlab.sim import RunOptions
from ruinlab.studies.fit.arrivals import PLAIN, ClaimRate, span
from ruinlab.studies.fit.book import Request, fit_book, fitted_scenario
from ruinlab.studies.fit.caveats import INDEPENDENT
from ruinlab.studies.fit.observed import Observations, ObservedClaims, file_name, on_record, record_rate, screened
from ruinlab.studies.fit.result import Fit
from ruinlab.studies.fit.ruin import surpluses
from ruinlab.studies.fit.sample import Sample

# A line that is absent for less of the record than this has much the same rate either way.
_LEAST_ABSENCE = 0.02


def observe_lines(claims: Any, request: Request) -> Observations:
    """Every line is screened before any is fitted, so that a bad one is named at once."""
    by, file = request.reading["by"], file_name(claims)
    if not is_table(claims, ["by"]):
        raise InputError("by names a column of a file or a DataFrame, but the claims were given as amounts")
    rows, read = read_by_line(claims, **request.reading)
    # The model keeps this name for what belongs to no line. With a capital it is free, since case was ignored.
    read = {name.capitalize() if name == OTHER else name: own for name, own in read.items()}
    if len(read) > MOST_LINES:
        raise InputError(
            f"the column {checks.shown(by)} has {len(read):,} values, and a model can have {MOST_LINES} lines at most; "
            "give by (--by) a column that names each claim's line of business"
        )
    record = record_rate(rows, rows.amounts.size, request.years if rows.rates is None else 1.0)
    observed = {}
    for name, own in read.items():
        with checks.within(f"the line {checks.shown(name)}"):
            observed[name] = _on_the_record(file, own, on_record(rows), record, request)
    return Observations(observed, request.threshold, by, rows.notes, rows.problems)


def fit_lines(seen: Observations, request: Request, run: RunOptions) -> Fit:
    observed, fits = seen.books, {}
    for name, each in observed.items():
        with checks.within(f"the line {checks.shown(name)}"):
            fits[name] = fit_book(each, request, run, checks.shown(name))

    model = RiskModel(line=[_as_a_line(name, fit.scenario.model) for name, fit in fits.items()])
    sample = Sample.of(np.concatenate([each.amounts for each in observed.values()]), request.threshold)
    u = surpluses(_pooled([fit.scenario.model for fit in fits.values()]), min(fit.sample.mean for fit in fits.values()))
    caveats = [INDEPENDENT, *_named({name: fit.scenario.caveats for name, fit in fits.items()})]
    first = next(iter(fits.values())).info
    totals = {key: sum(fit.info["claims"][key] for fit in fits.values()) for key in ("count", "sum", "nil", "censored")}
    info = {
        "by": seen.by,
        "claims": first["claims"] | totals | {"mean": sample.mean},
        "lines": [{"name": name} | fit.info for name, fit in fits.items()],
        "premium": model.premium,
        **{key: first[key] for key in ("loading", "resamples", "seed", "level")},
    }
    return Fit(
        columns=_stacked(fits),
        info=info,
        notes=(*seen.notes, *_named({name: fit.notes for name, fit in fits.items()})),
        warnings=(INDEPENDENT, *seen.warnings, *_named({name: fit.warnings for name, fit in fits.items()})),
        scenario=fitted_scenario(model, u, request.seed, first["claims"]["file"], caveats),
        candidates=(),
        laws={},
        splice=None,
        capital=(),
        sample=sample,
        rate=ClaimRate(sample.size, sample.size / model.claim_rate, "over all the lines"),
        source=None,
        options=request.keywords(),
        lines=fits,
        observed=seen,
    )


def _on_the_record(
    file: str | None, own: Claims, every: Array | None, record: ClaimRate, request: Request
) -> ObservedClaims:
    """A line's claims over the whole file's years, unless their dates show that it was not written throughout."""
    dates, index = on_record(own), request.reading.get("index")
    if own.rates is not None:
        return screened(file, own, request.years, request.threshold, index)
    if dates is None or every is None or not _absent_at_the_ends(dates, every):
        found = screened(file, own, record.years, request.threshold, index)
        return replace(found, rate=replace(found.rate, basis=record.basis))
    found = screened(file, own, request.years, request.threshold, index)
    basis = f"for the {request.years:g} years given" if request.years else "for its own period"
    warning = (
        f"Its claims run only from {dates.min()} to {dates.max()}, and the file's from {every.min()} to {every.max()}. "
        f"Its rate is {basis}. If it is no longer written, leave it out with --where."
    )
    return replace(found, warnings=[*found.warnings, warning])


def _absent_at_the_ends(dates: Array, every: Array) -> bool:
    """Whether n uniform dates would seldom have so short a range: n r^(n-1) - (n-1) r^n, at a share r of it all."""
    if not span(every):
        return False
    share, n = span(dates) / span(every), dates.size
    return share < 1 - _LEAST_ABSENCE and n * share ** (n - 1) - (n - 1) * share**n < PLAIN


def _as_a_line(name: str, model: RiskModel) -> dict[str, Any]:
    keys = {"name": name, "premium": model.premium, "claim_rate": model.claim_rate, "claims": model.claims}
    return keys | ({"claim_rate_cv": model.claim_rate_cv} if model.claim_rate_cv else {})


def _pooled(lines: list[RiskModel]) -> RiskModel:
    """One book with about the lines' total variance. It serves only to choose the scenario's amounts of capital."""
    premium, rate = sum(line.premium for line in lines), sum(line.claim_rate for line in lines)
    claims = Mixture(components=[(line.claim_rate / rate, line.claims) for line in lines])
    cv = math.hypot(*(line.claim_rate_cv * line.premium / premium for line in lines))
    return RiskModel(premium=premium, claim_rate=rate, claim_rate_cv=cv, claims=claims)


def _named(remarks: dict[str, tuple[str, ...]]) -> list[str]:
    """Each remark once, after the names of the lines that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, texts in remarks.items():
        for text in texts:
            concerned.setdefault(text, []).append(name)
    return [
        f"{'Every line' if len(names) == len(remarks) > 1 else ', '.join(names)}: {text}"
        for text, names in concerned.items()
    ]


def _stacked(fits: dict[str, Fit]) -> dict[str, Array]:
    """Only a large line has a `bias`."""
    names = max((fit.columns for fit in fits.values()), key=len)
    columns = {"line": np.repeat(np.array(list(fits), object), [len(fit) for fit in fits.values()])}
    for name in names:
        columns[name] = np.concatenate([fit.columns.get(name, np.zeros(len(fit))) for fit in fits.values()])
    return columns
