"""Runs a scenario's shocks and sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import Array, Grid, InputError, Refusal, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.axes import Axis
from ruinlab.model.risk_model import as_model
from ruinlab.model.scenario import as_caveats
from ruinlab.model.settings import seed_or_new
from ruinlab.model.shocks import BASE, Shock, as_shocks, as_sweep, sweep_cells, value_of
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.plan import ESTIMATORS
from ruinlab.sim.run.progress import running
from ruinlab.studies.sampling import EarlyStop, Sampling, partial_warning
from ruinlab.studies.stress.answers import PSI, answers_for, too_rare
from ruinlab.studies.stress.capitals import capital_of
from ruinlab.studies.stress.confirming import agreements, confirmation, disagreements
from ruinlab.studies.stress.pacing import pace_of, paced, paced_in_good_time
from ruinlab.studies.stress.paired import FEATURES, Counts, count
from ruinlab.studies.stress.result import Stress
from ruinlab.studies.stress.reverse import reverse_stress
from ruinlab.studies.stress.rows import (
    capital_rows,
    described,
    notes_on,
    notes_on_methods,
    scenario_rows,
    stacked,
    warnings_on,
)
from ruinlab.studies.stress.standard import BY_KEY
from ruinlab.studies.stress.variants import Variant, shocks_of, variants_of

DEFAULT_PATHS = 200_000
# The ceiling beside rel_error, where paths sets none.
MOST_PATHS_UNASKED = 100 * DEFAULT_PATHS
MOST_ROWS = 2_000_000
# The largest losses that the capitals need, all held at once, and the claims of a run that would take days.
MOST_KEPT = 100_000_000
MOST_CLAIMS = 1e14
_FEWEST_FOR_A_PARTIAL_RESULT = 100
# A longer run starts afresh, so it takes a margin against falling just short.
_SPARE = 1.2


def stress(
    model: RiskModel,
    *,
    u: Axis,
    t: Axis,
    y: Axis | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: Any = None,
    shocks: Sequence[Mapping[str, Any]] | None = None,
    sweep: Mapping[str, Any] | None = None,
    target: float = 0.005,
    reverse: str | Sequence[str] = (),
    at: tuple[float, float] | None = None,
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    title: str = "",
    caveats: Sequence[str] = (),
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    max_time: float | None = None,
) -> Stress:
    """The probability of ruin and the capital under each of some shocks, and each cell of a sweep.

    All scenarios share their random numbers, so each difference from the base has a small standard error.

    Parameters
    ----------
    model : RiskModel
        The base.
    u, t : number, list or range
        Initial surpluses and horizons; t = "inf" is ultimate ruin.
    y : number, list or range, optional
        Amounts, for the quantities of the deficit and of the surplus before ruin.
    quantities : str or list of str, default "ruin_probability"
        They follow ψ, which is always given. Of ruin_probability, ruin_time_density, deficit_distribution,
        deficit_density, joint_density, surplus_density and discounted_penalty.
    money : {"real", "nominal"}, default "real"
        Whether y and the penalty's amounts are at time-0 prices, or at those of the time of ruin.
    discount : float, default 0
        The force q in discounted_penalty, which is E[e^(-qT) w(surplus before ruin, deficit); T <= t].
    penalty : dict or callable, optional
        w: {"surplus": a, "deficit": b} for surplus^a × deficit^b, or a function of two arrays. By default 1.
    shocks : list of dict, optional
        Each has a "name", and any of "set", "add" and "scale", which act in that order on the keys premium, loading,
        claim_rate, claim_size (a factor), interest, inflation, retention, reinsurance_loading, reinsurance_limit,
        volatility, claim_rate_cv and check_every. The premium stays unless it or the loading is named. By default a
        standard set; [] for none.
    sweep : dict, optional
        Values of those keys, as {"inflation": [0, 0.05]}. Every combination is run.
    target : float, default 0.005
        The probability of ruin at which the capital and the reverse stress aim.
    reverse : str or list of str, optional
        Names of shocks, keys or "all". Finds how large each must be for ψ to reach `target`.
    at : tuple of float, optional
        The point (u, t) of the grid for `reverse` and the charts. By default one is chosen.
    paths : int, optional
        For each scenario. By default 200,000, and fewer for a large book.
    rel_error : float, optional
        Add paths until se / value is below this in every row. `paths` is then the most.
    seed : int, optional
        Repeats a run, on any number of cores. By default one is drawn, and reported in `info`.
    level : float, default 0.95
        The level of the intervals.
    title : str, default ""
        The report's heading.
    caveats : list of str, optional
        Sentences on the model's limits, which are repeated beside the results.
    jobs : int, optional
        The cores to use. By default all.
    progress : bool, optional
        Whether a long run shows how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    max_time : float, optional
        After this many seconds, as on Ctrl-C, the result so far is returned with `partial` set.

    Returns
    -------
    Stress
        A `Result` with a row for each `scenario`, `quantity`, `u`, `t` and `y`, and a column for each swept key. It has
        `value`, `se`, `lower`, `upper` and `method`; the `difference` from the base, with `difference_se`,
        `difference_lower` and `difference_upper`; and `exact`, `exact_error` and `second_route` where an analytic
        method is quick. Its `capital` is a table of the capital, `reverse` has those answers, and `write` makes the
        report. A shock that gives no valid model is listed in `info["skipped"]`.

    Raises
    ------
    InputError
        If an argument or a shock is malformed.
    Refusal
        If the base cannot be simulated, or the work is far too large.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
    >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
    >>> print(result["scenario"], result["value"].round(1))
    ['base' 'Storms'] [0.3 0.5]
    """
    stop = EarlyStop(max_time)
    scenario = Scenario(
        as_model(model),
        Grid(u=u, t=t, y=y, quantities=quantities, money=money, discount=discount, penalty=penalty),
        Settings(paths=paths, rel_error=rel_error, seed=seed, level=level),
        checks.text("title", title),
        shocks=None if shocks is None else as_shocks(shocks),
        sweep=as_sweep({} if sweep is None else sweep),
        caveats=as_caveats(caveats),
    )
    with running("stress", jobs, progress, scheduler) as run:
        return stress_scenario(scenario, target=target, reverse=reverse, at=at, run=run, stop=stop).warn()


def stress_scenario(
    scenario: Scenario,
    *,
    target: float,
    reverse: str | Sequence[str],
    at: Any,
    run: RunOptions,
    stop: EarlyStop | None = None,
) -> Stress:
    """`stress` for a scenario. Warnings stay in the result."""
    model, grid, settings, stop = scenario.model, scenario.grid, scenario.settings, stop or EarlyStop()
    # The charts, the capital and the reverse stress all rest on ψ.
    grid = grid.replace(quantities=(PSI, *grid.quantities))
    scenario = replace(scenario, grid=grid)
    model.require(FEATURES, "stress")
    grid.queries(model)
    estimator = "crude" if checks.choice("estimator", settings.estimator, ESTIMATORS) == "crude" else "auto"
    # Beside rel_error, paths is only a ceiling.
    paths = min(settings.paths or DEFAULT_PATHS, DEFAULT_PATHS if settings.rel_error else math.inf)
    seed = seed_or_new(settings.seed)
    sampling = Sampling(int(paths), seed, settings.level, checks.probability("target", target), run, stop)
    shocks = shocks_of(scenario)
    u, t = np.unique(grid.u), np.unique(grid.t)
    point, to_reverse = _point(at, u, t), _to_reverse(reverse, shocks, model)
    with stop.caught():
        changes = {"shock": shocks, "sweep": sweep_cells(scenario.sweep)}
        variants, skipped = stop.planned(lambda: variants_of(model, t, changes, stop))
        variants, paths = stop.planned(lambda: _with_paths(variants, sampling.paths, settings))
    if stop.reason:
        stop.give_up(0, min(sampling.paths, _FEWEST_FOR_A_PARTIAL_RESULT))
    fewer, sampling = paths < sampling.paths, replace(sampling, paths=int(paths))
    _check_size(variants, len(grid), sampling)

    variants, counts = _count_enough(variants, u, sampling, settings)
    sampling, cut_short = replace(sampling, paths=counts.paths), bool(stop.reason)
    effort = Settings(_most_paths(variants, sampling, settings), settings.rel_error, estimator=estimator)
    found = answers_for(variants, counts, grid, sampling, effort)
    skipped += [
        {"scenario": variant.name, "reason": reason}
        for variant, answer in zip(variants, found, strict=True)
        for reason in answer.failures
    ]
    unfinished = bool(stop.reason) and (not cut_short or len(grid.quantities) > 1)
    rows = stacked([scenario_rows(variants, found, k, counts, scenario, sampling) for k in range(len(variants))])
    point = point or _telling_point(rows, u, t, sampling.target)
    cut_before_capital = bool(stop.reason)
    capitals = capital_of([variant.case for variant in variants], counts, sampling, estimator)
    capital = stacked([capital_rows(*pair, scenario) for pair in zip(variants, capitals, strict=True)])
    if not (capital["bias"] > 0).any():
        del capital["bias"]
    whole = not stop.reason
    answers = [reverse_stress(model, shock, *point, sampling, estimator, pace_of(variants)) for shock in to_reverse]
    searched = not stop.reason
    rows |= confirmation(variants, found, grid, sampling)
    rows = {
        name: cells[~np.isnan(rows["value"])] for name, cells in rows.items() if name != "bias" or (cells > 0).any()
    }

    evidence = [answer.estimates.evidence for answer in found]
    thin = sum(int(np.sum(each.doubtful & np.isnan(each.hits) & (each.value > 0))) for each in evidence)
    warnings = [*disagreements(rows), *warnings_on(rows, capital, skipped, settings, thin)]
    short = settings.rel_error is not None and bool((rows["se"] > settings.rel_error * rows["value"]).any())
    if stop.reason and not whole and not cut_before_capital:
        warnings.insert(0, f"This result is partial: {stop.reason} while the capital was being sought.")
    if unfinished:
        lacking = "In some scenarios rare values were only counted, and any quantity but ψ is left out."
        warnings.insert(0, f"This result is partial: {stop.reason}. {lacking}")
    if cut_short:
        rows["partial"], capital["partial"] = (np.ones(len(table["value"]), bool) for table in (rows, capital))
        warnings.insert(0, partial_warning(stop, sampling.paths))
    elif stop.reason and whole:
        stage = "second route" if searched else "reverse stress"
        warnings.insert(0, f"This result is partial: {stop.reason} during the {stage}. The tables are whole.")
    if short and whole:
        warnings.append(
            f"rel_error was not reached in every row: the rarest need over {effort.paths:,} paths. "
            "Raise paths, or leave those points out."
        )
    undecided = any(answer["outcome"] == "undecided" for answer in answers)
    used = Settings(paths=sampling.paths, seed=seed, level=sampling.level, estimator=estimator)
    info = {
        "partial": bool(stop.reason),
        "model": model.to_dict(),
        "grid": grid.to_dict(),
        "paths": sampling.paths,
        "seed": seed,
        "level": sampling.level,
    }
    info |= {
        "target": sampling.target,
        "at": {"u": point[0], "t": point[1]},
        "scenarios": [described(variant) for variant in variants],
        "skipped": skipped,
        "reverse": answers,
        "reverse_asked": [reverse] if isinstance(reverse, str) else list(reverse),
    } | ({"caveats": list(scenario.caveats)} if scenario.caveats else {})
    return Stress(
        columns=rows,
        info=info,
        notes=(
            *notes_on(scenario, variants, answers, seed),
            *notes_on_methods(rows, sampling.paths if fewer and not settings.rel_error else None),
            *agreements(rows),
        ),
        warnings=tuple(warnings),
        complete=not (stop.reason or skipped or short or undecided or (rows["second_route"] == "disagrees").any()),
        scenario=replace(scenario, settings=used),
        capital=Result(capital),
        jobs=run.jobs,
    )


def _with_paths(variants: list[Variant], paths: int, settings: Settings) -> tuple[list[Variant], int]:
    """The scenarios as they are first run, and their paths: fewer for a large book, unless paths was given."""
    if settings.estimator == "crude":
        return variants, paths
    if settings.paths is None:
        return paced_in_good_time(variants, paths)
    return paced(variants, paths), paths


def _count_enough(
    variants: list[Variant], u: Array, sampling: Sampling, settings: Settings
) -> tuple[list[Variant], Counts]:
    """Ever longer runs, until rel_error is met. After an early stop, the one that got furthest."""
    counts, stop = count([variant.case for variant in variants], u, sampling), sampling.stop
    if counts.paths < (fewest := min(sampling.paths, _FEWEST_FOR_A_PARTIAL_RESULT)):
        stop.give_up(counts.paths, fewest)
    while not stop.reason and (more := _more_paths(variants, counts, u, sampling, settings)):
        sampling = replace(sampling, paths=more)
        finer = variants if settings.estimator == "crude" else paced(variants, more)
        if (longer := count([variant.case for variant in finer], u, sampling)).paths > counts.paths:
            variants, counts = finer, longer
    return variants, counts


def _most_paths(variants: list[Variant], sampling: Sampling, settings: Settings) -> int:
    kept = len(variants) * variants[0].case.t.size * sampling.target
    claims = max(sum(variant.case.work for variant in variants), 1)
    return int(min(settings.paths or MOST_PATHS_UNASKED, MOST_KEPT / kept, MOST_CLAIMS / claims))


def _more_paths(variants: list[Variant], counts: Counts, u: Array, sampling: Sampling, settings: Settings) -> int:
    """The paths for a longer run, or 0 if none within the ceiling could bring another row to rel_error."""
    if settings.rel_error is None:
        return 0
    open_points = (np.isnan(variant.case.known(u)) for variant in variants)
    hits = np.concatenate([each[:, : at.shape[1]][at] for each, at in zip(counts.ruined, open_points, strict=True)])
    if settings.estimator != "crude" and not variants[0].case.net.waits:
        hits = hits[~too_rare(hits / sampling.paths, sampling.paths)]
    # With no ruined path there is no sign that any number would do.
    hits, most = hits[hits > 0], _most_paths(variants, sampling, settings)
    needed = (sampling.paths - hits) / (hits * settings.rel_error**2)
    wanted = needed[needed <= most].max(initial=0)
    return min(math.ceil(_SPARE * wanted), most) if wanted > sampling.paths else 0


def _point(at: Any, u: Array, t: Array) -> tuple[float, float] | None:
    if at is None:
        return None
    point = checks.amounts("at", at, infinite=True)
    if point.size != 2 or point[0] not in u or point[1] not in t:
        raise InputError(f"at must be a u and a t of the grid, such as {u[-1]:g} and {t[-1]:g}, not {checks.shown(at)}")
    return float(point[0]), float(point[1])


def _telling_point(rows: dict[str, Array], u: Array, t: Array, target: float) -> tuple[float, float]:
    """The longest finite t. There, the least u at which the base meets the target, or else the largest with a ruin."""
    horizon = t[np.isfinite(t)].max(initial=0) or t[-1]
    here = (rows["quantity"] == PSI) & (rows["t"] == horizon)
    seen = np.isin(u, rows["u"][here & (rows["value"] > 0)])
    safe = seen & np.isin(u, rows["u"][here & (rows["scenario"] == BASE) & (rows["value"] <= target)])
    return float(u[safe][0] if safe.any() else u[seen][-1] if seen.any() else u[0]), float(horizon)


def _to_reverse(names: Any, shocks: Sequence[Shock], model: RiskModel) -> list[Shock]:
    known = {key: [shock] for key, shock in BY_KEY.items()}
    known["all"] = [shock for shock in shocks if "check_every" not in shock.changed]
    known |= {shock.name: [shock] for shock in shocks}
    chosen: dict[str, Shock] = {}
    for name in names if isinstance(names, list | tuple) else [names]:
        found = known[checks.choice("shock to reverse", name, known)]
        if not found:
            raise InputError("there are no shocks to reverse; name a key, such as claim_rate")
        if "check_every" in found[0].changed:
            raise Refusal("check_every cannot be reversed, because ψ jumps as the checks move; sweep it instead")
        if found[0] is BY_KEY.get(name) and not 0 < value_of(model, name) < math.inf and found[0].scale:
            raise InputError(f"the model has no {name} to scale; reverse a [[shock]] that sets or adds to it")
        chosen |= {shock.name: shock for shock in found}
    return list(chosen.values())


def _check_size(variants: list[Variant], points: int, sampling: Sampling) -> None:
    what = f"{len(variants):,} scenarios"
    if len(variants) * points > MOST_ROWS:
        raise InputError(f"{what} of {points:,} points make over {MOST_ROWS:,} rows; use a smaller grid or sweep")
    if len(variants) * variants[0].case.t.size * sampling.paths * sampling.target > MOST_KEPT:
        raise InputError(f"the capitals of {what} would not fit in memory; use fewer paths, horizons or scenarios")
    claims = sum(variant.case.work for variant in variants) * sampling.paths
    if claims > MOST_CLAIMS and math.isinf(sampling.stop.deadline):
        raise Refusal(f"{what} would take over {MOST_CLAIMS:.0e} claims; ask for fewer paths or a shorter t")
