"""`fit`: reads the claims, fits the laws, chooses one, and sets ψ under each side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Empirical, Grid, InputError, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.settings import seed_or_new
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.attritional import NOTE
from ruinlab.studies.fit.candidates import Candidate, rank, recorded_law
from ruinlab.studies.fit.capital import LawCapital, plausible_laws
from ruinlab.studies.fit.caveats import law_caveats
from ruinlab.studies.fit.count_remarks import count_warnings
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.observed import observe
from ruinlab.studies.fit.result import Fit
from ruinlab.studies.fit.ruin import RuinSimulations
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.tables import about_misfit

_LEVEL = 0.95
_PATHS = 40_000
_CLAIMS_A_SCENARIO = 1e9


def fit(
    claims: str | PathLike[str] | ArrayLike,
    *,
    years: float | None = None,
    threshold: float | None = None,
    loading: float = 0.1,
    law: str = "auto",
    resamples: int = 200,
    paths: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
    column: str | None = None,
    date_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool = False,
) -> Fit:
    """Fit a claim rate and claim laws to observed claims, and show how far ψ depends on them.

    Parameters
    ----------
    claims : path or array_like
        A CSV, TSV or xlsx file of claims, or their amounts.
    years : float, optional
        The years that the claims cover. By default they are taken from the file's dates.
    threshold : float, optional
        Losses were recorded only from this amount upwards.
    loading : float
        The premium is (1 + `loading`) times the observed claims a year.
    law : str
        The scenario's law. "auto" takes the best by AIC, or the empirical law if that fits badly.
    resamples : int
        Resamples of the data, for an interval for ψ under that law; 0 leaves it out.
    paths : int, optional
        Paths for each law and resample; by default 40,000.
    seed, jobs, progress, scheduler
        As for `simulate`.
    column, date_column, decimal, date_order, sheet : str, optional
        How to read the file, where that cannot be detected.
    skip_bad_rows : bool
        Whether to leave out rows that cannot be used, and list them.

    Returns
    -------
    Fit
        ψ under each law, the ranked laws in `info["fits"]`, and a `scenario` that is ready to run.
    """
    years = None if years is None else checks.positive("years", years)
    threshold = 0.0 if threshold is None else checks.number("threshold", threshold)
    if threshold < 0:
        raise InputError(f"threshold must not be negative, not {threshold:g}")
    if (loading := checks.number("loading", loading)) <= -1:
        raise InputError(f"loading must be above -1, for the premium to be positive, not {loading:g}")
    checks.choice("law", law, ["auto", *FAMILIES, "empirical"])
    if 0 < (resamples := checks.whole("resamples", resamples, least=0)) < 40:
        raise InputError(f"resamples must be 0, or at least 40 for a 95% interval, not {resamples}")
    drawn = seed_or_new(seed)
    settings = Settings(paths=_PATHS if paths is None else paths, seed=drawn, level=_LEVEL, estimator="crude")
    run = RunOptions(jobs=jobs, progress=progress, scheduler=scheduler)
    reading: dict[str, Any] = {
        "column": column,
        "date_column": date_column,
        "decimal": decimal,
        "date_order": date_order,
    }
    reading |= {"sheet": sheet, "skip_bad_rows": skip_bad_rows}
    observed = observe(claims, years, threshold, reading)

    sample, rate = Sample.of(observed.amounts, threshold), observed.rate.with_dates(observed.dates)
    candidates, failed = rank(sample)
    if law in failed:
        raise InputError(f"the {law} law cannot be fitted to these claims: {failed[law]}")
    best = next(candidate for candidate in candidates if not candidate.boundary)
    chosen = law if law != "auto" else "empirical" if best.faults else best.name
    laws = {each.name: recorded_law(each.law, threshold) for each in candidates}
    laws["empirical"] = Empirical(values=observed.amounts)

    runs = RuinSimulations.over_a_year((1 + loading) * rate.value * sample.mean, rate, settings, run)
    u = runs.surpluses(laws[chosen], rate.value, sample.mean)
    estimates = {name: runs.psi(each, rate.value, u) for name, each in laws.items()}
    columns = _columns(estimates, chosen, runs.bootstrap(chosen, sample, rate, u, resamples))
    model = RiskModel(premium=runs.premium, claim_rate=rate.value, claim_rate_cv=rate.cv, claims=laws[chosen])

    plausible = plausible_laws(candidates)
    capital = [
        LawCapital.under(name, laws[name], rate.value, model.claim_rate_cv, model.premium, plausible=name in plausible)
        for name in dict.fromkeys([chosen, *plausible, best.name, "empirical"])
    ]

    info: dict[str, Any] = {
        "claims": {"file": observed.name, "count": sample.size, "mean": sample.mean, "threshold": threshold or None},
        "claim_rate": rate.to_dict(_LEVEL),
        "capital": [each.to_dict() for each in capital],
        "fits": [candidate.to_dict() for candidate in candidates],
        **{"best": best.name, "law": chosen, "loading": loading, "premium": runs.premium, "resamples": resamples},
        **settings.to_dict(),
    }
    asked = {"years": years, "threshold": threshold or None, "loading": loading, "law": law, "resamples": resamples}
    asked |= {"paths": settings.paths, "seed": drawn} | reading
    notes = [*observed.notes, *([f"The seed was drawn at random: {drawn}."] if seed is None else [])]
    if runs.large:
        notes.append(NOTE)
    warnings = [
        *observed.warnings,
        *_data_warnings(sample),
        *count_warnings(rate),
        *(f"The {name} law could not be fitted: {reason}." for name, reason in failed.items()),
        *_law_warnings(candidates, best, chosen, model),
    ]
    if (columns["estimation_se"] < 2 * columns["se"]).any():
        notes.append("Where estimation_se is under twice se, Monte Carlo noise blurs it: raise --paths.")
    faults = next((each.faults for each in candidates if each.name == chosen), ())
    caveats = (*law_caveats(model.claims, faults, sample, capital), *count_warnings(rate))
    return Fit(
        columns=columns,
        info=info,
        notes=tuple(notes),
        warnings=tuple(warnings),
        scenario=replace(_scenario(model, u, runs, observed.name), caveats=caveats),
        candidates=tuple(candidates),
        capital=tuple(capital),
        sample=sample,
        rate=rate,
        source=Path(claims).resolve() if isinstance(claims, str | PathLike) else None,
        options={name: value for name, value in asked.items() if value is not None and value is not False},
    ).warn()


def _columns(estimates: dict[str, Result], chosen: str, resampled: Array) -> dict[str, Array]:
    names = ["quantity", "u", "t", "y", "value", "se", "bias", "lower", "upper", "method"]
    names = [name for name in names if name in estimates[chosen].columns]
    columns = {"law": np.repeat(np.array(list(estimates), object), len(estimates[chosen]))}
    columns |= {name: np.concatenate([each[name] for each in estimates.values()]) for name in names}
    spread = np.full((3, columns["law"].size), math.nan)
    if resampled.size:
        limits = np.quantile(resampled, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0, method="weibull")
        # Resamples share their random numbers, so their spread lacks the Monte Carlo error that is common to all.
        own = estimates[chosen]
        below, above = np.hypot(limits - own["value"], np.array([own["lower"], own["upper"]]) - own["value"])
        limits = np.clip([own["value"] - below, own["value"] + above], 0, 1)
        spread[:, columns["law"] == chosen] = [resampled.std(axis=0, ddof=1), *limits]
    return columns | dict(zip(("estimation_se", "estimation_lower", "estimation_upper"), spread, strict=True))


def _scenario(model: RiskModel, u: Array, runs: RuinSimulations, name: str | None) -> Scenario:
    """A large book's paths are attritional, and need no cut."""
    t, claims = [1.0, 5.0, 10.0], 10 * model.claim_rate
    paths = 200_000 if runs.large else int(np.clip(round(_CLAIMS_A_SCENARIO / claims, -4), 20_000, 200_000))
    title = f"Fitted to {Path(name).name}" if name else "Fitted claims"
    return Scenario(model, Grid(u=u, t=t), Settings(paths=paths, seed=runs.settings.seed), title)


def _data_warnings(sample: Sample) -> list[str]:
    warnings = []
    if sample.size < 50:
        warnings.append(f"{sample.size} claims say little about the tail: the errors and intervals may be too narrow.")
    if not sample.threshold and sample.looks_truncated():
        warnings.append(
            f"The claims look truncated: they are dense down to {sample.x[0]:.10g}, with none below. If smaller "
            "losses went unrecorded, give the limit with --threshold, or the fitted laws are distorted."
        )
    return warnings


def _law_warnings(candidates: Sequence[Candidate], best: Candidate, chosen: str, model: RiskModel) -> list[str]:
    warnings = []
    if best.faults:
        warnings.append(about_misfit(best))
    used = next((each for each in candidates if each.name == chosen), None)
    if used is None:
        heavy = f" The {best.name} fit has an infinite mean." if math.isinf(best.mean) else ""
        cut = "The empirical law has no claim above the largest seen, so it may understate ψ at large u."
        return [*warnings, cut + heavy]
    if used is not best and used.faults:
        warnings.append(f"The scenario's law, {chosen}, fits badly: {'; '.join(used.faults)}.")
    if used.boundary:
        warnings.append(f"The likelihood of the scenario's law, {chosen}, has no maximum: {used.boundary}.")
    if math.isinf(used.mean):
        warnings.append(
            f"The fitted {chosen} law has an infinite mean: no premium covers it, and ultimate ruin is certain. "
            "The premium rests on the observed mean, and only finite horizons are informative."
        )
    elif model.loading <= 0:
        warnings.append(f"The premium does not exceed the expected claims under the {chosen} law.")
    if abs(model.claims.mean / used.mean - 1) > 0.001:
        warnings.append(
            f"The scenario's table of the {chosen} law ends at a tail probability of 1e-12, which loses part of its "
            "mean. Use it for ψ and capital at finite t only: it understates ultimate ruin and mean deficits."
        )
    return warnings
