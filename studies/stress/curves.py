"""How each shock moves the time of ruin and the deficit: their distributions, given ruin, at the report's point."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ruinlab.model import Array, Grid, Law, Refusal, Result, RiskModel, Settings
from ruinlab.model.shocks import BASE
from ruinlab.sim import RunOptions
from ruinlab.sim.engine.stretches import claim_rate
from ruinlab.sim.estimators.thresholds import busiest
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.stress.answers import PSI
from ruinlab.studies.stress.batched import Estimates, correlation, in_batches, spread_of_difference, widened
from ruinlab.studies.stress.paired import with_assets
from ruinlab.studies.stress.rows import stacked
from ruinlab.studies.stress.standard import shocks_of
from ruinlab.studies.stress.tables import StressTables

MOST_SHOCKS = 12
_MOST_PATHS, _TILTED_PATHS, _TIMES, _AMOUNTS = 100_000, 10_000, 40, 48
# With a larger relative error in the chance of ruin itself, a curve would say nothing.
_COARSEST, _COUNTABLE = 0.2, 2e-3
_PATHS_FOR_A_LARGE_BOOK = 20_000
_MOST_CLAIMS = 2000
# A count draws a curve from the first number of ruins, and has no use for more than the second.
_FEWEST_RUINS, _ENOUGH_RUINS = 200, 1500
# Long tilted paths share these claims, down to the fewest paths.
_TILTED_CLAIMS, _FEWEST_TILTED_PATHS = 3e6, 2000
# Under an uncertain claim rate each time needs a tilt of its own, so only one time in so many is taken.
_TIMES_A_TILT = 4


class _Case(NamedTuple):
    """A scenario's net model, its factor on the initial surplus, and about its chance of ruin."""

    name: str
    net: RiskModel
    assets: float
    psi: float


def curves_of(result: StressTables, names: list[str], run: RunOptions, stop: EarlyStop) -> Result | None:
    """For the base and the shocks in `names`, the share of the ruins by `t` that come by, or fall short by, `x`.

    A curve with too few ruins is left out. None if there is no curve for the base.
    """
    scenario, info = result.scenario, result.info
    shocks = {shock.name: shock for shock in shocks_of(scenario)}
    base = scenario.model.net
    light = _light_tailed(base, info["at"]["t"])
    u = info["at"]["u"] if light else _countable(result)
    here = (result["quantity"] == PSI) & (result["u"] == u) & (result["t"] == info["at"]["t"])
    psi = dict(zip(result["scenario"][here], result["value"][here], strict=True))
    cases = [_Case(BASE, base, 1.0, psi.get(BASE, 0.0))]
    cases += [
        _Case(name, shocks[name].apply(scenario.model).net, shocks[name].assets(), psi.get(name, 0.0)) for name in names
    ]
    t = info["at"]["t"] if math.isfinite(info["at"]["t"]) else _long_enough(base, u)
    if not t:
        return None
    periods = base.timeline(t).periods
    size = max(_typical(period.pooled.claims) + period.volatility for period in periods)
    amounts = np.geomspace(size / 20, 200 * size + 4 * u, _AMOUNTS)
    grids = {
        "time": Grid(u=u, t=_times(t), quantities=PSI),
        # The last amount stands for any deficit, so that the share and the whole come from the same paths.
        "deficit": Grid(
            u=u, t=t, y=[*amounts, 1e15 * size], quantities="deficit_distribution", money=scenario.grid.money
        ),
    }
    most = _PATHS_FOR_A_LARGE_BOOK if "attritional" in result["method"] else _MOST_PATHS
    settings = replace(scenario.settings, paths=(paths := min(info["paths"], most)))
    if not light and cases[0].psi * paths < 0.5 / _COARSEST**2:
        del grids["deficit"]  # the base would have no curve to set the others against
    sampling = Sampling(info["paths"], info["seed"], info["level"], info["target"], run, stop)
    parts: list[dict[str, Array]] = []
    with stop.caught():
        for found in sampling.each(partial(_curves, grids, settings), cases):
            parts += found
    if not parts or parts[0]["scenario"][0] != BASE:
        return None
    return Result(stacked(parts), {"u": u, "t": t, "checked": [case.name for case in cases if case.net.check_every]})


def _light_tailed(net: RiskModel, t: float) -> bool:
    return all(law.mgf_limit > 0 for law in net.timeline(t).laws)


def _typical(claims: Law) -> float:
    return claims.mean if math.isfinite(claims.mean) else float(claims.upper_quantile(0.1))


def _times(t: float) -> Array:
    """Even steps, and shorter ones at the start, where the curve of a small surplus does most of its rising."""
    return t * np.union1d([0.25, 0.5, 1.5, 2.5], np.arange(1, _TIMES + 1)) / _TIMES


def _countable(result: StressTables) -> float:
    """The largest u, up to the report's, with enough ruins in the base. A heavy tail's deficits can only be counted."""
    at = result.info["at"]
    rows = (result["scenario"] == BASE) & (result["quantity"] == PSI) & (result["t"] == at["t"])
    rows &= (result["u"] <= at["u"]) & (result["value"] >= _COUNTABLE)
    return float(result["u"][rows].max() if rows.any() else at["u"])


def _long_enough(net: RiskModel, u: float) -> float:
    """A horizon to stand for t = inf: a few times as long as a typical ruin takes, where that is within reach."""
    period = net.timeline().lasting or busiest(net)
    rate, mean, time = period.pooled.claim_rate, period.pooled.claims.mean, period.start
    if rate:
        loading = max(abs(period.income / (rate * mean) - 1), 1e-3)
        time += min(4 * (u / mean + 1 / loading) / loading, _MOST_CLAIMS) / rate
    return float(f"{max(time, 4 * (net.check_every or 0)):.2g}")


def _curves(grids: dict[str, Grid], settings: Settings, case: _Case) -> list[dict[str, Array]]:
    name, net, assets, psi = case
    assert settings.paths
    counted, parts = psi * settings.paths >= _FEWEST_RUINS, []
    if counted:
        settings = replace(settings, paths=min(settings.paths, math.ceil(_ENOUGH_RUINS / psi)))
    estimate = partial(_estimates, net, settings=settings, counted=counted)
    for curve in grids:
        grid = with_assets(grids[curve], assets)
        if net.claim_rate_cv and not (counted or net.check_every):
            grid = grid.replace(t=grid.t[::-_TIMES_A_TILT][::-1])
        try:
            found = _once_a_check(net, grid, estimate) if net.check_every else estimate(grid)
        except Refusal:
            continue
        value, se = found.evidence.value[-1], found.evidence.se[-1]
        if value > 0 and se < _COARSEST * value and not found.evidence.doubtful[-1]:
            x = grid.t if grid.y is None else grid.y[:-1]
            labels = {"scenario": np.full(x.size, name, object), "curve": np.full(x.size, curve, object), "x": x}
            parts.append(labels | {key: cells[: x.size] for key, cells in _shares(found, settings.level).items()})
    return parts


def _once_a_check(net: RiskModel, grid: Grid, estimate: Callable[[Grid], Estimates]) -> Estimates:
    """Between checks ψ stays as it is, so one time will do for each stretch."""
    _, first, stretch = np.unique(net.checks_by(grid.t), return_index=True, return_inverse=True)
    found = estimate(grid.replace(t=grid.t[first]))
    return found.at(stretch) if grid.y is None else found


def _estimates(net: RiskModel, grid: Grid, settings: Settings, *, counted: bool) -> Estimates:
    """If the whole can be `counted`, so can every share of it: a tiny one need not be known to several digits.

    Even then a tilt gives a smoother curve, where one or two tilts serve all of it.
    """
    claims, few_tilts = claim_rate(busiest(net)) * grid.t[-1], _light_tailed(net, grid.t[-1]) and not net.claim_rate_cv
    if settings.estimator == "auto" and claims <= _MOST_CLAIMS and (few_tilts or not counted):
        with suppress(Refusal):
            paths = int(np.clip(_TILTED_CLAIMS / max(claims, 1), _FEWEST_TILTED_PATHS, _TILTED_PATHS))
            return in_batches(
                net, grid, replace(settings, estimator="tilting", paths=min(settings.paths or paths, paths))
            )
    return in_batches(net, grid, settings, counted=counted)


def _shares(found: Estimates, level: float) -> dict[str, Array]:
    """Each row over the last, by the delta method, with room for one more path like the largest and for the bias."""
    part, whole = found.evidence, found.evidence.value[-1]
    share = part.value / whole
    r = widened(correlation(found.means, found.means[-1:]), level)
    se = spread_of_difference(part.se, share * part.se[-1], r) / whole
    unseen = -math.log((1 - level) / 2) * part.jump[-1] / whole
    half = np.hypot(ndtri((1 + level) / 2) * se, unseen) + (part.bias + share * part.bias[-1]) / whole
    return {
        "value": np.minimum(share, 1),
        "se": se,
        "lower": (share - half).clip(0, 1),
        "upper": (share + half).clip(0, 1),
    }
