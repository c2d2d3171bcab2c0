"""The means given ruin, where ruin is too rare to count."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import interpolate, special

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import Tilting
from ruinlab.studies.capital.given_ruin import FOR_MEANS, INFINITE, Mean, by_records, mean_of
from ruinlab.studies.capital.point import Point
from ruinlab.studies.losses import is_large
from ruinlab.studies.sampling import Sampling

_FOR_RUINS, _FOR_THE_TAIL = 4, 5
_MOST_PATHS, _FEWEST_PATHS, _SECONDS = 50_000, 2000, 2.0
_FEWEST_EFFECTIVE = 200
_FOR_HEAVY_TAILS = Tolerance(smooth=2e-5, near=2e-4)
# The integral of ψ is taken until its integrand has fallen by about exp(-_NATS).
_NATS, _NODES = 14, 17
_ROUGH = Mean(remark="is left empty, because the rare-event estimators give it too roughly")


def rare_deficit_and_time(model: RiskModel, u: float, t: float, sampling: Sampling) -> tuple[Mean, Mean]:
    """Means over the ruins of tilted paths, each weighted by its likelihood ratio."""
    t = float(just_after(model, np.array(t)))
    # A heavy tail is tilted for ψ alone, whose thresholds heed the deficit less and so are set lower.
    light = model.claims.mgf_limit > 0
    quantity, tolerance = ("deficit_distribution", FOR_MEANS) if light else ("ruin_probability", _FOR_HEAVY_TAILS)
    query = Query(quantity, just_above(model, np.array([u])), np.array([t]), np.ones(1))
    large = is_large(model, model.claim_rate * min(t, 100), 10 * _MOST_PATHS)
    try:
        offers = by_tilting(model, query, np.ones((1, 1), bool), (lambda make: make(tolerance)) if large else None)
        part = next(offers, None)
    except Refusal:
        part = None
    if part is None or not isinstance(tilting := part.estimator, Tilting):
        reason = "is left empty, because under a heavy tail no estimator follows so rare a ruin in time"
        return Mean(remark=reason), Mean(remark=reason)
    if tilting.cost * _FEWEST_PATHS > 2 * _SECONDS:
        reason = "is left empty, because it would take too long to follow so rare a ruin"
        return Mean(remark=reason), Mean(remark=reason)
    paths = int(np.clip(_SECONDS / tilting.cost, _FEWEST_PATHS, _MOST_PATHS))
    fewer = replace(sampling, paths=paths)
    chunk = partial(_ruins_in_chunk, tilting, sampling.key(_FOR_RUINS), t)
    chunks = fewer.total(chunk, [np.empty((3, 0))], claims=tilting.events, columns=3)
    sampling.stop.check()
    time, deficit, log_weight = np.hstack(chunks)
    weight = np.exp(log_weight - log_weight.max(initial=-math.inf))
    if weight.sum() ** 2 <= _FEWEST_EFFECTIVE * (weight**2).sum():
        return _ROUGH, _ROUGH
    return mean_of(deficit, model, 0, weights=weight), mean_of(time, model, None, weights=weight)


def _ruins_in_chunk(tilting: Tilting, key: int, t: float, paths: range) -> list[Array]:
    ruins = tilting.passages(key, len(paths), paths.start)[:, 0]
    return [ruins[:, ruins[0] <= t]]


def rare_tail_value(point: Point, capital: float, sampling: Sampling) -> Mean:
    """E[M | M > u] = u + ∫ ψ(v) dv / ψ(u), over v > u. With the target for ψ(u), a small error in u cancels.

    The errors of ψ at the nodes are added up as if they all went the same way, and so is that of the quadrature.
    """
    if math.isinf(point.model.claims.moment(1 + by_records(point.model, point.t))):
        return INFINITE
    if point.has_steps or not capital:
        return Mean(remark="is left empty, because the probability of ruin at this capital may be below the target")
    (near,) = point.simulated(capital * np.array([1, 1.05]), _FEWEST_PATHS, _FOR_THE_TAIL, sampling)
    with np.errstate(all="ignore"):
        fall = np.log(near["value"][0] / near["value"][1]) / math.log(1.05) - 1
    if not 0.1 < fall < math.inf:
        return _ROUGH
    logs = _NATS / fall * np.linspace(0, 1, _NODES) ** 1.5
    (result,) = point.simulated(capital * np.exp(logs), min(sampling.paths, _MOST_PATHS), _FOR_THE_TAIL + 1, sampling)
    if not (result["value"] > 0).all():
        return _ROUGH
    heights = result["value"] * capital * np.exp(logs) / sampling.target
    area, coarse = _area(logs, heights), _area(logs[::2], heights[::2])
    noise = (result["upper"] - result["lower"]) / (2 * special.ndtri((1 + sampling.level) / 2)) / result["value"]
    # What lies beyond the last node is extrapolated, and counts in full as an error.
    slope = math.log(heights[-2] / heights[-1]) / (logs[-1] - logs[-2])
    rest = heights[-1] / slope if slope > 0 else math.inf
    se = _area(logs, heights * (1 + noise)) - area + abs(area - coarse) + rest
    return Mean(capital + area + rest, se) if se < area / 5 else _ROUGH


def _area(x: Array, heights: Array) -> float:
    """Under a spline through the logarithms."""
    fine = np.linspace(0, 1, 2001) ** 2 * x[-1]
    values = np.exp(interpolate.CubicSpline(x, np.log(heights))(fine))
    return float(np.diff(fine) @ (values[1:] + values[:-1]) / 2)
