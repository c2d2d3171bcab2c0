"""Means given a ruin that is too rare to count."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.ties import just_after
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.estimators.tilting import Tilting
from ruinlab.studies.capital.found import paths_for
from ruinlab.studies.capital.fresh_paths import (
    FEWEST_PATHS,
    FOR_MEANS,
    FOR_RUINS,
    FOR_THE_TAIL,
    deficits_and_times,
    gathered,
)
from ruinlab.studies.capital.mean import (
    INFINITE,
    ROUGH,
    Mean,
    blurred,
    effective_ruins,
    large_claims_matter,
    left_empty,
    mean_of,
    with_own_error,
)
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.search import simulated
from ruinlab.studies.losses import is_large
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.terms import by_records, lacks_moment

# Where ruin is too rare to count: the paths and nominal seconds of one run, and the ruins that they must be worth.
_MOST_PATHS, _RARE_SECONDS = 50_000, 2.0
_FEWEST_EFFECTIVE, _WIDEST_GAP = 200, 0.1
# The integral of ψ is taken until its integrand has fallen by about exp(-_NATS).
_NATS, _NODES = 14, 17
# Where its first nodes are counted, they get about so many ruins.
_RUINS_FOR_A_TAIL = 500


def rare_deficit_and_time(point: Point, amount: float, error: float, sampling: Sampling) -> tuple[Mean, ...]:
    """To favour large claims serves where one of them brings the ruin, and a tilt where many claims do."""
    model, (u,) = point.priced(np.array([amount]))
    if large_claims_matter(model):
        by_size = partial(
            deficits_and_times, replace(sampling, paths=3 * _MOST_PATHS), vet=partial(_vetted, sampling.target)
        )
        with suppress(Refusal):
            (pair,) = with_own_error(by_size, [point], np.array([amount]), np.array([error]))
            sampling.stop.check()
            if not math.isnan(pair[0].value):
                return pair
    if Stretches(model).light_tailed:
        return _by_tilting(model, u, point.t, sampling)
    empty = left_empty("under a heavy tail no estimator follows so rare a ruin by many claims")
    return INFINITE if lacks_moment(model, point.t, 1) else empty, empty


def _vetted(target: float, pair: tuple[Mean, Mean], log_weight: Array, paths: int) -> tuple[Mean, Mean]:
    """The means are given only if the weights add up to about the target, and the gap counts as an error."""
    weights = np.exp(log_weight - math.log(target))
    gap = abs(weights.sum() / paths - 1)
    if gap > _WIDEST_GAP or effective_ruins(weights) < _FEWEST_EFFECTIVE:
        return ROUGH, ROUGH
    return blurred(pair[0], gap), blurred(pair[1], gap)


def _excess_of_claims(model: RiskModel, t: float, size: float) -> float:
    """The expected sum of what claims have above `size`, by t or before interest has worn them away."""
    stretches = Stretches(model)
    force = stretches.periods[-1].force
    span = min(t, stretches.settled + 1 / force) if force > 0 else t
    excess = max(float(law.stop_loss(size)) for law in stretches.laws_by(span))
    return float(stretches.integral(claim_rate, span)) * excess if math.isfinite(span) else 0.0


def _by_tilting(model: RiskModel, u: float, t: float, sampling: Sampling) -> tuple[Mean, Mean]:
    """Means over the ruins of tilted paths, each weighted by its likelihood ratio."""
    t = float(just_after(model, np.array(t)))
    query = Query("deficit_distribution", np.array([u]), np.array([t]), np.ones(1))
    large = is_large(model, float(Stretches(model).integral(claim_rate, min(t, 100))), 10 * _MOST_PATHS)
    try:
        offers = by_tilting(model, query, np.ones((1, 1), bool), (lambda make: make(FOR_MEANS)) if large else None)
        part = next(offers, None)
    except Refusal:
        part = None
    if part is None or not isinstance(tilting := part.estimator, Tilting):
        return (left_empty("no estimator follows so rare a ruin in time"),) * 2
    if tilting.cost * FEWEST_PATHS > 2 * _RARE_SECONDS:
        return (left_empty("it would take too long to follow so rare a ruin"),) * 2
    paths = int(np.clip(_RARE_SECONDS / tilting.cost, FEWEST_PATHS, _MOST_PATHS))
    passages, fewer = partial(tilting.passages, sampling.key(FOR_RUINS)), replace(sampling, paths=paths)
    ((time, deficit, log_weight),) = gathered(passages, np.zeros(1, int), query.t, tilting.events, fewer)
    sampling.stop.check()
    if not log_weight.size or effective_ruins(np.exp(log_weight - log_weight.max())) <= _FEWEST_EFFECTIVE:
        return ROUGH, ROUGH
    return mean_of(deficit, log_weight), mean_of(time, log_weight)


def rare_tail_value(point: Point, capital: float, sampling: Sampling) -> Mean:
    """E[M | M > u] = u + ∫ ψ(v) dv / ψ(u), over v > u. With the target for ψ(u), a small error in u cancels.

    The errors of ψ at the nodes are added up as if they all went the same way, and so is that of the quadrature.
    """
    if lacks_moment(point.model, point.t, 1 + by_records(point.model, point.t)):
        return INFINITE
    # The nodes are spread from the least capital, since a high floor says nothing of how fast ψ falls.
    least, above = point.least, capital - point.least
    if point.has_steps or above <= 0:
        return left_empty("the probability of ruin at this capital may be below the target")
    (near,) = simulated(point, least + above * np.array([1, 1.05]), FEWEST_PATHS, FOR_THE_TAIL, sampling)
    with np.errstate(all="ignore"):
        fall = np.log(near["value"][0] / near["value"][1]) / math.log(1.05) - 1
    if not 0.1 < fall < math.inf:
        return ROUGH
    # ψ goes on falling as a power under a long tail, and otherwise about exponentially.
    reach = _NATS / fall if large_claims_matter(point.model) else math.log1p(_NATS / (fall + 1))
    logs = reach * np.linspace(0, 1, _NODES) ** 1.5
    nodes = above * np.exp(logs)
    paths = min(sampling.paths, _MOST_PATHS, max(paths_for(sampling.target, _RUINS_FOR_A_TAIL), FEWEST_PATHS))
    (result,) = simulated(point, least + nodes, paths, FOR_THE_TAIL + 1, sampling)
    if not (result["value"] > 0).all():
        return ROUGH
    heights = result["value"] * nodes / sampling.target
    area, coarse = _area(logs, heights), _area(logs[::2], heights[::2])
    noise = (result["upper"] - result["lower"]) / (2 * special.ndtri((1 + sampling.level) / 2)) / result["value"]
    # What lies beyond the last node is extrapolated, and counts in full as an error.
    slope = math.log(heights[-2] / heights[-1]) / (logs[-1] - logs[-2])
    rest = heights[-1] / slope if slope > 0 else math.inf
    # The law may hold remote claims of which the nodes show nothing.
    remote = _excess_of_claims(point.model, point.t, nodes[-1]) / sampling.target
    se = _area(logs, heights * (1 + noise)) - area + abs(area - coarse) + max(rest, remote)
    return Mean(capital + area + rest, se) if se < area / 5 else ROUGH


def _area(x: Array, heights: Array) -> float:
    """Under a spline through the logarithms."""
    from scipy import integrate, interpolate

    fine = np.linspace(0, 1, 2001) ** 2 * x[-1]
    return float(integrate.trapezoid(np.exp(interpolate.CubicSpline(x, np.log(heights))(fine)), fine))
