"""`fit`: reads the claims, fits the laws, chooses one, and sets ψ under each side by side."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ruinlab.model import InputError, Settings, checks
from ruinlab.model.progress import stage
from ruinlab.model.readers.claims_options import Where, given
from ruinlab.model.readers.files import recording
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.run.progress import running
from ruinlab.studies.fit import saved
from ruinlab.studies.fit.book import Request, fit_book
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.lines import fit_lines, observe_lines
from ruinlab.studies.fit.observed import Observations, observe
from ruinlab.studies.fit.result import Fit


def fit(
    claims: str | PathLike[str] | ArrayLike,
    *,
    by: str | None = None,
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
    currency: str | None = None,
    author: str | None = None,
) -> Fit:
    """Fit a claim rate and claim laws to observed claims, and show how far ruin and capital depend on them.

    Parameters
    ----------
    claims : str, path, DataFrame, Series or array_like
        A CSV, TSV, xlsx or Parquet file of claims, a table of them, or their amounts. The observed-claims.json of an
        earlier fit's report also serves.
    by : str, optional
        A column that names each claim's line of business. Each line is fitted apart, under the same options, and the
        scenario has them all. Their dependence is not estimated.
    years : float, optional
        The years that the claims cover. By default they are taken from the dates.
    threshold : float, optional
        Losses were recorded only from this amount upwards.
    loading : float, default 0.1
        The premium is (1 + `loading`) times the expected claims a year under the scenario's law, or the observed ones
        if its mean is infinite. The laws are compared with the loading on the observed claims.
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
    currency, author : str, optional
        The unit of the amounts, such as "EUR", and who answers for the fit. They go into the scenario and the report.

    Returns
    -------
    Fit
        A `Result` with ψ for each `law`, `u` and `t`. `value`, `se`, `lower` and `upper` are from simulation, and
        `estimation_se`, `estimation_lower` and `estimation_upper` add the error of estimating the model. `info["fits"]`
        ranks the laws, `scenario` is ready to run, and `write` makes the report. With `by`, the rows have a `line`,
        and `lines` holds each line's own fit.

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
    checks.optional_texts(currency=currency, author=author)
    drawn, paths = seed_or_new(seed), Settings(paths=paths).paths
    reading: dict[str, Any] = {
        "column": column,
        "date_column": date_column,
        "decimal": decimal,
        "date_order": date_order,
    }
    reading |= {"sheet": sheet, "skip_bad_rows": skip_bad_rows, "where": where, "claim_id": claim_id}
    reading |= {"totals": totals, "valued_at": valued_at, "rate_column": rate_column, "by": by}
    reading = given(reading | {"count_column": count_column, "no_dates": no_dates, "index": index, "limit": limit})
    request = Request(years, threshold, loading, law, tail_from, resamples, paths, drawn, reading)
    with running("fit", jobs, progress, scheduler) as run, recording():
        stage().move_to("reading the claims")
        seen = _observed(claims, request)
        request = replace(request, threshold=seen.threshold)
        result = fit_lines(seen, request, run) if seen.by else fit_book(next(iter(seen.books.values())), request, run)
    notes = (*result.notes, *([f"The seed was drawn at random: {drawn}."] if seed is None else []))
    source = Path(claims).resolve() if isinstance(claims, str | PathLike) else None
    scenario = result.scenario._labelled(currency=currency, author=author)
    return replace(result, notes=notes, source=source, scenario=scenario).warn()


def _observed(claims: Any, request: Request) -> Observations:
    if saved.is_saved(claims):
        if settled := [*request.reading, *(name for name in ("years", "threshold") if getattr(request, name))]:
            raise InputError(f"{claims} holds claims as an earlier fit read them, so leave out {settled[0]}")
        return saved.read(Path(claims))
    if "by" in request.reading:
        return observe_lines(claims, request)
    return observe(claims, request.years, request.threshold, request.reading)
