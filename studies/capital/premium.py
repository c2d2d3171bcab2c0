"""The least premium for a target, as a quantile.

With S the discounted loss at no premium, and a the present value of what a premium of 1 earns, a path is ruined just
if the premium is below the largest (S - u) / a along it, or at its checks. Premiums here are a `Tariff`'s amounts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.model.features import CHECKS, FLUCTUATIONS, ON_THE_TIMELINE
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.horizon import Horizon, within_limits
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.engine.totals_engine import takes_totals
from ruinlab.sim.estimators.attritional import engine_at, event_rate_for
from ruinlab.sim.scores.premiums import premium_shortfalls, ultimate_premium_factors
from ruinlab.studies.capital.found import STEADY_BEYOND, Columns, Found, TooFewPaths, largest_of, paths_for, planned
from ruinlab.studies.capital.question import no_premium_suffices, ruined_at_once
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.losses import horizon_for
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.terms import creeps, terms_by

LEAST_LOADING = 0.002
_MOST_PASSES = 8


class _Source(NamedTuple):
    """Samples the critical premiums for some horizons, with a column for each t and, within it, each u."""

    sample: Columns
    columns: int
    horizon: Horizon


def too_thin(loading: float) -> Refusal:
    return Refusal(
        f"for t = inf the premium is within {loading:.1%} of the expected claims, where paths are too long to follow; "
        "choose a finite t or a smaller u"
    )


def totals_rate(tariff: Tariff, t: Array, paths: int, target: float) -> float | None:
    """The event rate at which a large book's small claims are drawn as totals, which serve every premium alike.

    None where totals will not do. Their paths are seen only at the checks, so the premium may change only there.
    """
    model, last = tariff.reference, float(t[-1])
    if not takes_totals(model, t) or horizon_for(tariff.at(0.0), t, ladder=False).safe:
        return None
    periods = model.timeline(last).through(last)
    changes = np.flatnonzero(np.diff(tariff.earnings(periods)))
    event_rate = event_rate_for(model, t, paths, target) if all(periods[k].checked for k in changes) else None
    return event_rate if event_rate and event_rate < max(map(claim_rate, periods)) else None


def least_premiums(
    tariff: Tariff, u: Array, t: Array, sampling: Sampling, event_rate: float | None = None
) -> tuple[Found, Horizon]:
    """The premiums, indexed [u, t] on ascending axes, and how the longest paths ended. A plan needs finite t.

    An `event_rate` must come from `totals_rate`.
    """
    model = tariff.reference
    if creeps(model) and any(period.force or period.force_sd for period in terms_by(model, t[-1])):
        return _from_just_below(tariff, u, t, sampling)
    finite = t[np.isfinite(t)]
    if finite.size == t.size:
        return _quantiles([planned(lambda: _by_claims(tariff, u, t, 0.0, event_rate), sampling)], u, sampling)
    early = [planned(lambda: _by_claims(tariff, u, finite, 0.0), sampling)] if finite.size else []
    if no_premium_suffices(tariff):
        return _quantiles([*early, _never_enough(u.size)], u, sampling)
    if model.waits is None and not model.real_force > 0 and not model.features & (FLUCTUATIONS | CHECKS):
        found, horizon = _quantiles([*early, planned(lambda: _by_ladder(tariff, u), sampling)], u, sampling)
    else:
        found, horizon = _above_a_bound(tariff, u, early, sampling)
    found.rise_with_t()  # t = inf comes from other paths
    return found, horizon


def _quantiles(sources: list[_Source], u: Array, sampling: Sampling) -> tuple[Found, Horizon]:
    """All the sources run together, so that an early stop leaves every column with the same paths."""
    columns, claims = sum(source.columns for source in sources), sum(source.horizon.events for source in sources)
    largest = largest_of([source.sample for source in sources], sampling, claims=claims, columns=columns)
    return Found.counted(largest, sampling, u.size), sources[-1].horizon


def _above_a_bound(tariff: Tariff, u: Array, early: list[_Source], sampling: Sampling) -> tuple[Found, Horizon]:
    """For t = inf, the higher its premium the sooner a path can stop. A short run finds one below the answer."""
    bounds = _falling_bounds(tariff)
    bound = next(bounds)
    for run in (sampling.at_most(paths_for(sampling.target, STEADY_BEYOND)), sampling):
        while True:
            late = planned(partial(_by_claims, tariff, u, np.array([math.inf]), bound), sampling)
            found, horizon = _quantiles([*early, late], u, run)
            if not bound or (found.lower[:, -1] > bound).all():
                break
            if sampling.stop.reason:
                raise TooFewPaths(0)
            bound = next(bounds)
        if sampling.stop.reason:
            break
    return found, horizon


def _falling_bounds(tariff: Tariff) -> Iterator[float]:
    """With real interest a path can stop at any premium, and without it only at a positive loading."""
    fair, loading = _fair(tariff), 1.0
    if tariff.reference.real_force > 0:
        # Under a heavy tail a premium hardly shortens the paths.
        yield from (fair * share for share in (1, 0.5, 0.2) if tariff.reference.claims.mgf_limit)
        yield 0.0
    while loading >= LEAST_LOADING:
        yield (1 + loading) * fair
        loading /= 2
    raise too_thin(2 * loading)


def _from_just_below(tariff: Tariff, u: Array, t: Array, sampling: Sampling) -> tuple[Found, Horizon]:
    """Newton's method on common random numbers, for volatility with real interest.

    Interest bends the drift between claims, so critical premiums are accurate only near the premium that the paths
    were made with. Each point gets paths of its own, made a few standard errors below its last answer.
    """

    def source(surplus: float, end: float, bound: float) -> _Source:
        if math.isinf(end) and no_premium_suffices(tariff):
            return _never_enough(1)
        return planned(partial(_by_claims, tariff, np.array([surplus]), np.array([end]), bound), sampling)

    run = sampling.at_most(paths_for(sampling.target, STEADY_BEYOND))
    bounds = np.zeros((u.size, t.size))
    for _ in range(_MOST_PASSES):
        sources = [source(u[row], t[col], bounds[row, col]) for col in range(t.size) for row in range(u.size)]
        found, horizon = _quantiles(sources, u, run)
        value, lower = (np.where(np.isinf(found.value), 0.0, column) for column in (found.value, found.lower))
        reach = np.fmax(value - lower, 2 * found.se)
        below = (bounds < lower) | (bounds == 0)
        if (below & (value - bounds <= 4 * reach)).all() and (run is sampling or sampling.stop.reason):
            return found, horizon
        if sampling.stop.reason:
            raise TooFewPaths(0)
        bounds, run = np.where(below, np.maximum(value - 2 * reach, 0), bounds / 2), sampling
    raise Refusal("the search for the premium under volatility and real interest did not settle; raise paths")


def _by_claims(tariff: Tariff, u: Array, t: Array, bound: float, event_rate: float | None = None) -> _Source:
    """Premiums below `bound` count as `bound`. A surplus that is safe at that premium is safe at any higher one."""
    model = tariff.at(bound)
    horizon = horizon_for(model, t, ladder=False)
    if event_rate:
        engine = engine_at(model, horizon, event_rate)
        horizon = replace(horizon, events=engine.events_a_path)
        planned_periods = islice(tariff.reference.timeline(horizon.last * 1.001), len(engine.timeline.periods))
        earnings, checks = tariff.earnings(list(planned_periods)), np.ones(engine.periods.size, bool)
    elif tariff.by_period:
        engine, earnings, checks = _engine_for_a_plan(tariff, bound, horizon)
    else:
        engine = Engine(model, horizon)
        earnings, checks = tariff.earnings(engine.timeline.periods), np.ones(engine.periods.size, bool)
    levels = u
    if model.features & ON_THE_TIMELINE:
        levels = np.where(ruined_at_once(model, u), model.timeline(0.0).opening_drop, just_above(model, u))
    shortfalls = partial(premium_shortfalls, engine, earnings, checks, levels, just_after(model, t))
    return _Source(partial(_from_claims, shortfalls, bound), u.size * t.size, horizon)


def _engine_for_a_plan(tariff: Tariff, amount: float, horizon: Horizon) -> tuple[Engine, Array, Array]:
    """The premium may change between two checks. So the engine checks every period, and only true checks count."""
    timeline = tariff.reference.timeline(horizon.last * 1.001)
    periods = tuple(
        replace(period, premium=premium, checked=timeline.checks_only)
        for period, premium in zip(timeline.periods, tariff.premiums(timeline.periods, amount).tolist(), strict=True)
    )
    checks = np.array([period.checked for period in timeline.periods])
    return Engine(replace(timeline, periods=periods), horizon), tariff.earnings(timeline.periods), checks


def _from_claims(shortfalls: Callable[[int, int, int], Array], bound: float, key: int, paths: range) -> Array:
    return (bound + shortfalls(key, len(paths), paths.start)).reshape(len(paths), -1)


def _by_ladder(tariff: Tariff, u: Array) -> _Source:
    """For t = inf, under Poisson arrivals and no real interest."""
    fair = tariff.reference.replace(loading=0)
    horizon = within_limits(Horizon(0.0, 2 * max(u[-1] - fair.floor, 0) / fair.claims.mean + 1, ladder=True))
    return _Source(partial(_from_ladder, Engine(fair, horizon, u), u, _fair(tariff)), u.size, horizon)


def _fair(tariff: Tariff) -> float:
    """The amount that just pays the expected claims, without a plan."""
    return tariff.reference.claim_rate * tariff.reference.claims.mean / tariff.after_expenses


def _from_ladder(engine: Engine, u: Array, expected_claims: float, key: int, paths: range) -> Array:
    return expected_claims * ultimate_premium_factors(engine, u, key, len(paths), paths.start)


def _never_enough(columns: int) -> _Source:
    return _Source(partial(_infinite, columns), columns, Horizon(0.0, 0.0))


def _infinite(columns: int, key: int, paths: range) -> Array:
    return np.full((len(paths), columns), math.inf)
