"""Runs a scenario's shocks and sweep."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, Refusal, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.settings import seed_or_new
from ruinlab.model.shock_keys import plain
from ruinlab.model.shocks import BASE, Shock, check_names, sweep_cells
from ruinlab.model.text import one_line
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.plan import ESTIMATORS
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.stress.answers import PSI, answers_for, capital_of, only_counted, too_rare
from ruinlab.studies.stress.changes import described
from ruinlab.studies.stress.confirming import confirmation, route_for
from ruinlab.studies.stress.exact_capitals import exact_capitals
from ruinlab.studies.stress.notes import (
    agreements,
    disagreements,
    notes_on,
    notes_on_methods,
    notes_on_prices,
    partial_warnings,
    warnings_on,
    warnings_on_input,
)
from ruinlab.studies.stress.paired import FEATURES, Counts, count
from ruinlab.studies.stress.result import Stress
from ruinlab.studies.stress.reverse import reverse_stress
from ruinlab.studies.stress.rows import capital_rows, scenario_rows, stacked
from ruinlab.studies.stress.standard import BY_KEY, OPTIONAL, for_key, shocks_of, values_in_any_row
from ruinlab.studies.stress.trade_off import comparisons, trade_offs
from ruinlab.studies.stress.variants import (
    Variant,
    approximated,
    approximated_in_good_time,
    event_rate_of,
    variants_of,
)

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
# The keys that cannot be reversed, with the reason.
_STEPWISE = {"check_every": "ψ jumps as the checks move", "reinstatements": "it is a whole number"}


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
    if grid.given_ruin and grid.quantities == (PSI,):
        raise InputError("given ruin, the probability of ruin is 1; add another quantity, or leave given_ruin out")
    scenario = replace(scenario, grid=grid)
    model.require(FEATURES, "stress")
    grid.queries(model)
    estimator = "crude" if checks.choice("estimator", settings.estimator, ESTIMATORS) == "crude" else "auto"
    # Beside rel_error, paths is only a ceiling.
    paths = min(settings.paths or DEFAULT_PATHS, DEFAULT_PATHS if settings.rel_error else math.inf)
    seed = seed_or_new(settings.seed)
    sampling = Sampling(int(paths), seed, settings.level, checks.probability("target", target), run, stop)
    check_names(model, scenario.shocks, scenario.sweep)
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

    stop.begin("count")
    variants, counts = _count_enough(variants, u, sampling, settings)
    sampling = replace(sampling, paths=counts.paths)
    stop.begin("rows")
    effort = Settings(_most_paths(variants, sampling, settings), settings.rel_error, estimator=estimator)
    found = answers_for(variants, counts, grid, sampling, effort)
    skipped += [
        {"scenario": variant.name, "reason": reason}
        for variant, answer in zip(variants, found, strict=True)
        for reason in answer.failures
    ]
    left_out = [each for each in skipped if scenario.shocks is None and each["scenario"] == OPTIONAL.name]
    skipped = [each for each in skipped if each not in left_out]
    rows = stacked([scenario_rows(variants, found, k, counts, scenario, sampling) for k in range(len(variants))])
    point = point or _telling_point(rows, u, t, sampling.target)
    stop.begin("capital")
    capitals = capital_of([variant.case for variant in variants], counts, sampling, estimator)
    capital = stacked([capital_rows(*pair, scenario) for pair in zip(variants, capitals, strict=True)])
    if not (capital["bias"] > 0).any():
        del capital["bias"]
    del capital["strict_lower"], capital["strict_upper"]
    tables_are_whole = not stop.reason
    mean_until = float(t[np.isfinite(t)].max(initial=0)) or 1.0
    stop.begin("comparison of treaties")
    against = comparisons(variants, shocks_too=scenario.shocks is not None)
    span = point[1] if 0 < point[1] < math.inf else mean_until
    judged = [] if stop.reason else trade_offs(variants, against, capitals, point[1], span, sampling)
    stop.begin("reverse stress")
    if "all" in checks.listed(reverse) and not any(
        each.shock is OPTIONAL and point[1] in each.case.t for each in variants
    ):
        to_reverse = [shock for shock in to_reverse if not (left_out and shock is OPTIONAL)]
    answers = [
        reverse_stress(model, shock, *point, sampling, estimator, event_rate_of(variants)) for shock in to_reverse
    ]
    stop.begin("second route")
    route = route_for(variants, sampling)
    rows |= confirmation(variants, found, grid, route, sampling)
    solvable = np.isfinite(rows["exact"]).reshape(len(variants), -1).any(axis=1)
    cases = [variant.case for variant in variants]
    capital |= exact_capitals(cases, capitals, solvable, route, sampling)
    rows = {
        name: cells[~np.isnan(rows["value"])] for name, cells in rows.items() if name != "bias" or (cells > 0).any()
    }

    warnings = [*disagreements(rows), *disagreements(capital), *warnings_on(rows, capital, skipped, settings, found)]
    warnings += warnings_on_input(variants, scenario)
    short = settings.rel_error is not None and bool((rows["se"] > settings.rel_error * rows["value"]).any())
    if stop.reason:
        warnings[:0] = partial_warnings(stop, sampling.paths, len(grid.quantities))
    if stop.reason and stop.step == "count":
        rows["partial"], capital["partial"] = (np.ones(len(table["value"]), bool) for table in (rows, capital))
    if short and tables_are_whole:
        warnings.append(
            f"rel_error was not reached in every row: the rarest need over {effort.paths:,} paths. "
            "Raise paths, or leave those points out."
        )
    undecided = any(answer["outcome"] == "undecided" for answer in answers)
    disputed = any((table["second_route"] == "disagrees").any() for table in (rows, capital))
    withheld = any(answer.withheld or answer.unruined for answer in found)
    used = Settings(paths=sampling.paths, seed=seed, level=sampling.level, estimator=estimator)
    info = {
        "partial": bool(stop.reason),
        "model": model.to_dict(),
        "grid": grid.to_dict(),
        "paths": sampling.paths,
        "seed": seed,
        "level": sampling.level,
        "target": sampling.target,
        "at": {"u": point[0], "t": point[1]},
        "scenarios": [described(variant, model, mean_until) for variant in variants],
        "mean_until": mean_until if any("plan" in variant.model.features for variant in variants) else None,
        "skipped": skipped,
        "reverse": answers,
        "reverse_asked": [reverse] if isinstance(reverse, str) else list(reverse),
    } | ({"caveats": list(scenario.caveats)} if scenario.caveats else {})
    info |= {"reinsurance": judged, "profit_until": span} if judged else {}
    return Stress(
        columns=rows,
        info=info,
        notes=(
            *notes_on(scenario, variants, answers, seed),
            *(one_line(f"The standard shock “{OPTIONAL.name}” is left out: {each['reason']}.") for each in left_out),
            *notes_on_methods(rows, variants, sampling.paths if fewer and not settings.rel_error else None),
            *agreements(rows, scenario),
            *notes_on_prices(judged),
        ),
        warnings=tuple(warnings),
        complete=not (stop.reason or skipped or short or undecided or withheld or disputed),
        scenario=replace(scenario, settings=used),
        capital=Result(capital),
        jobs=run.jobs,
    )


def _with_paths(variants: list[Variant], paths: int, settings: Settings) -> tuple[list[Variant], int]:
    """The scenarios as they are first run, and their paths: fewer for a large book, unless paths was given."""
    if settings.estimator == "crude":
        return variants, paths
    if settings.paths is None:
        return approximated_in_good_time(variants, paths)
    return approximated(variants, paths), paths


def _count_enough(
    variants: list[Variant], u: Array, sampling: Sampling, settings: Settings
) -> tuple[list[Variant], Counts]:
    """Ever longer runs, until rel_error is met. After an early stop, the one that got furthest."""
    counts, stop = count([variant.case for variant in variants], u, sampling), sampling.stop
    if counts.paths < (fewest := min(sampling.paths, _FEWEST_FOR_A_PARTIAL_RESULT)):
        stop.give_up(counts.paths, fewest)
    while not stop.reason and (more := _more_paths(variants, counts, u, sampling, settings)):
        sampling = replace(sampling, paths=more)
        finer = variants if settings.estimator == "crude" else approximated(variants, more)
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
    if not only_counted(variants[0].case.net, settings.estimator):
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
    known["all"] = [shock for shock in shocks if _STEPWISE.keys().isdisjoint(map(plain, shock.changed))]
    named = {shock.name: [shock] for shock in shocks}
    chosen: dict[str, Shock] = {}
    for name in names if isinstance(names, list | tuple) else [names]:
        key = plain(name) if isinstance(name, str) and name not in named else None
        if key in BY_KEY:
            found = [for_key(name)]
        else:
            found = [] if key in _STEPWISE else (known | named)[checks.choice("shock to reverse", name, known | named)]
        for each in [key] if key != "all" and key else map(plain, found[0].changed if found else []):
            if each in _STEPWISE:
                raise Refusal(f"{each} cannot be reversed, because {_STEPWISE[each]}; sweep it instead")
        if not found:
            raise InputError("there are no shocks to reverse; name a key, such as claim_rate")
        if key in BY_KEY and not any(values_in_any_row(model, name)) and found[0].scale:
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
