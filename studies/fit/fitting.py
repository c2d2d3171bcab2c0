"""`fit`: reads the claims, fits the laws, chooses one, and sets ψ under each side by side."""

from __future__ import annotations

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Grid, InputError, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.printing import amount
from ruinlab.model.progress import stage
from ruinlab.model.readers.claims_options import Where, given
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.estimators.attritional import MOST_CLAIMS_A_PATH, NOTE
from ruinlab.sim.run.progress import running
from ruinlab.studies.fit.bootstrap import Bootstrap
from ruinlab.studies.fit.capital import LawCapital, by_threshold
from ruinlab.studies.fit.caveats import law_caveats
from ruinlab.studies.fit.choice import Choice
from ruinlab.studies.fit.count_remarks import count_warnings
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.observed import observe
from ruinlab.studies.fit.result import Fit
from ruinlab.studies.fit.ruin import MOST_CLAIMS_A_YEAR, RuinSimulations, surpluses
from ruinlab.studies.fit.sample import Sample

_LEVEL = 0.95
_PATHS, _PATHS_OF_A_LARGE_BOOK = 40_000, 10_000
_CLAIMS_A_SCENARIO = 1.2e8


def fit(
    claims: str | PathLike[str] | ArrayLike,
    *,
    years: float | None = None,
    threshold: float | None = None,
    loading: float = 0.1,
    law: str = "auto",
    tail_from: float | None = None,
    resamples: int = 200,
    paths: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    column: str | None = None,
    date_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool = False,
    where: Where | None = None,
    claim_id: str | None = None,
    count_column: str | None = None,
    totals: bool = False,
    valued_at: str | None = None,
    rate_column: str | None = None,
    no_dates: bool = False,
    index: float | None = None,
    limit: float | str | None = None,
) -> Fit:
    """Fit a claim rate and claim laws to observed claims, and show how far ruin and capital depend on them.

    Parameters
    ----------
    claims : str, path, DataFrame, Series or array_like
        A CSV, TSV, xlsx or Parquet file of claims, a table of them, or their amounts.
    years : float, optional
        The years that the claims cover. By default they are taken from the dates.
    threshold : float, optional
        Losses were recorded only from this amount upwards.
    loading : float, default 0.1
        The premium is (1 + `loading`) times the expected claims a year under the scenario's law, or the observed ones
        if its mean is infinite.
    law : str, default "auto"
        The scenario's law, such as "lognormal". "auto" takes the best by AIC. If that fits badly it takes "spliced",
        the observed claims with a generalized Pareto tail, or failing that "empirical".
    tail_from : float, optional
        Where the spliced tail starts; by default a rule chooses. With it, "auto" takes the splice.
    resamples : int, default 200
        Resamples of the data, for intervals for ψ and the capital under that law; 0 leaves them out.
    paths : int, optional
        Paths for each law; by default 40,000, or 10,000 with over 1,000 claims a year.
    seed : int, optional
        Repeats a run, on any number of cores. By default one is drawn, and reported in `info`.
    jobs : int, optional
        The cores to use. By default all.
    progress : bool, optional
        Whether a long run shows how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    column : str, optional
        The heading of the column of amounts. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    sheet : str, optional
        The sheet of a workbook. By default it is detected.
    skip_bad_rows : bool, default False
        Whether to leave out rows that cannot be used, and list them.
    where : str, list of str or dict, optional
        Only these rows, as "Line=Motor" or {"Line": ["Motor", "Fire"]}.
    claim_id : str, optional
        A column by which payments are added up to claims.
    count_column : str, optional
        A column that says how many claims a row stands for.
    totals : bool, default False
        Whether, with `count_column`, a row's amount is the sum of its claims. They get equal parts of it.
    valued_at : str, optional
        A column of dates at which the claims were valued. With `claim_id` the latest valuation of each claim counts,
        and without it the latest of all.
    rate_column : str, optional
        A column of yearly rates, if each row is an event of an event loss table. The scenario then has the table's own
        law and rate, and nothing is fitted.
    index : float, optional
        The yearly rate, such as 0.05, at which amounts are brought to the prices of the last date.
    date_column : str, optional
        The heading of the column of dates. By default it is detected.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it open.
    no_dates : bool, default False
        Whether to ignore the dates.
    limit : float or str, optional
        The policy limit, or a column of limits. Claims that reach it are censored there.

    Returns
    -------
    Fit
        A `Result` with ψ for each `law`, `u` and `t`. `value`, `se`, `lower` and `upper` are from simulation, and
        `estimation_se`, `estimation_lower` and `estimation_upper` add the error of estimating the model. `info["fits"]`
        ranks the laws, `scenario` is ready to run, and `write` makes the report.

    Raises
    ------
    InputError
        If the claims cannot be read beyond doubt, or are too few. The message names the row, or the option that would
        settle it.

    Examples
    --------
    >>> import numpy as np, ruinlab as rl
    >>> claims = np.random.default_rng(1).lognormal(7, 1, 200)
    >>> result = rl.fit(claims, years=20, law="lognormal", resamples=0, paths=2000, seed=1)
    >>> model = result.scenario.model
    >>> model.claim_rate, round(model.claims.meanlog)
    (10.0, 7)
    """
    years = None if years is None else checks.positive("years", years)
    threshold = 0.0 if threshold is None else checks.number("threshold", threshold)
    if threshold < 0:
        raise InputError(f"threshold must not be negative, not {threshold:g}")
    if (loading := checks.number("loading", loading)) <= -1:
        raise InputError(f"loading must be above -1, for the premium to be positive, not {loading:g}")
    checks.choice("law", law, ["auto", *FAMILIES, "spliced", "empirical"])
    tail_from = None if tail_from is None else checks.positive("tail_from", tail_from)
    if 0 < (resamples := checks.whole("resamples", resamples, least=0)) < 40:
        raise InputError(f"resamples must be 0, or at least 40 for a 95% interval, not {resamples}")
    drawn = seed_or_new(seed)
    settings = Settings(paths=_PATHS if paths is None else paths, seed=drawn, level=_LEVEL, estimator="crude")
    reading: dict[str, Any] = {
        "column": column,
        "date_column": date_column,
        "decimal": decimal,
        "date_order": date_order,
    }
    reading |= {"sheet": sheet, "skip_bad_rows": skip_bad_rows, "where": where, "claim_id": claim_id}
    reading |= {"totals": totals, "valued_at": valued_at, "rate_column": rate_column}
    reading = given(reading | {"count_column": count_column, "no_dates": no_dates, "index": index, "limit": limit})
    with running("fit", jobs, progress, scheduler) as run:
        stage().move_to("reading the claims")
        observed = observe(claims, years, threshold, reading)

        stage().move_to("fitting the laws")
        sample = Sample.of(observed.amounts, threshold, observed.censored, observed.limits, observed.rates)
        rate = observed.rate.with_dates(observed.dates)
        if observed.rates is None:
            choice = Choice.among_fits(observed, sample, law, tail_from)
        else:
            choice, resamples = Choice.of_events(sample, law, tail_from), 0
        chosen, splice, premium = choice.name, choice.splice, (1 + loading) * rate.value * choice.priced_mean
        model = RiskModel(premium=premium, claim_rate=rate.value, claim_rate_cv=rate.cv, claims=choice.law)
        if paths is None and rate.value > MOST_CLAIMS_A_YEAR:
            settings = Settings(paths=_PATHS_OF_A_LARGE_BOOK, seed=drawn, level=_LEVEL, estimator="crude")

        runs, u = RuinSimulations(model, settings, run), surpluses(model, sample.mean)
        shifts, capitals = Bootstrap(chosen, sample, rate, splice).run(model, u, resamples, drawn, run)
        columns = _columns({name: runs.psi(each, u) for name, each in choice.laws.items()}, chosen, shifts)
        capital = _capital(choice, model, capitals)

        info: dict[str, Any] = {
            "claims": observed.to_dict() | {"mean": sample.mean, "threshold": threshold or None},
            "claim_rate": rate.to_dict(_LEVEL),
            "capital": [each.to_dict() for each in capital],
            "fits": [candidate.to_dict() for candidate in choice.candidates],
            "splice": splice and splice.to_dict() | {"by_threshold": by_threshold([*choice.tried, splice], model)},
            **{
                "best": choice.best and choice.best.name,
                "law": chosen,
                "loading": loading,
                "premium": premium,
                "resamples": resamples,
            },
            **settings.to_dict(),
        }
    asked = {"years": years, "threshold": threshold or None, "loading": loading, "law": law, "resamples": resamples}
    asked |= {"paths": settings.paths, "seed": drawn, "tail_from": tail_from} | reading
    notes = [*observed.notes, *([f"The seed was drawn at random: {drawn}."] if seed is None else [])]
    if runs.large:
        notes.append(NOTE)
    warnings = [
        *observed.warnings,
        *(_data_warnings(sample) if observed.rates is None else []),
        *count_warnings(rate),
        *choice.warnings(model, loading),
    ]
    caveats = (*law_caveats(model.claims, choice.faults, sample, capital), *count_warnings(rate))
    return Fit(
        columns=columns,
        info=info,
        notes=tuple(notes),
        warnings=tuple(warnings),
        scenario=replace(_scenario(model, u, drawn, observed.name), caveats=caveats),
        candidates=tuple(choice.candidates),
        laws=choice.laws,
        splice=splice,
        capital=tuple(capital),
        sample=sample,
        rate=rate,
        source=Path(claims).resolve() if isinstance(claims, str | PathLike) else None,
        options={name: value for name, value in asked.items() if value is not None and value is not False},
    ).warn()


def _limits(resampled: Array) -> Array:
    return np.quantile(np.nan_to_num(resampled), [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0, method="weibull")


def _capital(choice: Choice, model: RiskModel, resampled: Array) -> list[LawCapital]:
    """The scenario's law comes first. The best family, the splice and the empirical law are there in any case."""
    plausible, book = choice.plausible, (model.claim_rate, model.claim_rate_cv, model.premium)
    own, *others = (
        LawCapital.under(name, choice.laws[name], *book, plausible=name in plausible)
        for name in dict.fromkeys([choice.name, *plausible, (choice.best or choice).name, "spliced", "empirical"])
        if name in choice.laws
    )
    if resampled.size:
        lower, upper = _limits(resampled).tolist()
        own = replace(own, estimation_lower=min(lower, own.value), estimation_upper=max(upper, own.value))
    return [own, *others]


def _columns(estimates: dict[str, Result], chosen: str, shifts: Array) -> dict[str, Array]:
    names = ["quantity", "u", "t", "y", "value", "se", "bias", "lower", "upper", "method"]
    names = [name for name in names if name in estimates[chosen].columns]
    columns = {"law": np.repeat(np.array(list(estimates), object), len(estimates[chosen]))}
    columns |= {name: np.concatenate([each[name] for each in estimates.values()]) for name in names}
    spread = np.full((3, columns["law"].size), math.nan)
    if shifts.size:
        own = estimates[chosen]
        below, above = np.hypot(_limits(shifts), np.array([own["lower"], own["upper"]]) - own["value"])
        limits = np.clip([own["value"] - below, own["value"] + above], 0, 1)
        spread[:, columns["law"] == chosen] = [shifts.std(axis=0, ddof=1), *limits]
    return columns | dict(zip(("estimation_se", "estimation_lower", "estimation_upper"), spread, strict=True))


def _scenario(model: RiskModel, u: Array, seed: int, name: str | None) -> Scenario:
    """With as many paths as let `stress` end in about a minute. The longest are attritional, and need no cut."""
    t, claims = [1.0, 5.0, 10.0], 10 * model.claim_rate
    paths = int(np.clip(round(_CLAIMS_A_SCENARIO / claims, -4), 20_000, 200_000))
    paths = 50_000 if claims > MOST_CLAIMS_A_PATH else paths
    title = f"Fitted to {Path(name).name}" if name else "Fitted claims"
    return Scenario(model, Grid(u=u, t=t), Settings(paths=paths, seed=seed), title)


def _data_warnings(sample: Sample) -> list[str]:
    warnings = []
    if sample.size < 50:
        warnings.append(f"{sample.size} claims say little about the tail: the errors and intervals may be too narrow.")
    if not sample.threshold and sample.looks_truncated():
        warnings.append(
            f"The claims look truncated: they are dense down to {amount(sample.x[0], 10)}, with none below. If smaller "
            "losses went unrecorded, give the limit with --threshold, or the fitted laws are distorted."
        )
    return warnings
