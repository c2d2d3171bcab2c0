"""What ruin looks like when it comes: the mean loss beyond the capital, the deficit and the time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import integrate, interpolate, special

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.estimators.attritional import thresholds_for
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import Tilting
from ruinlab.sim.scores.passages import first_passages, ladder_passages
from ruinlab.studies.capital.found import FEWEST_BEYOND, paths_for
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.premium import with_premium
from ruinlab.studies.capital.routes import RARE, Question, Solution
from ruinlab.studies.losses import horizon_for, is_large, ruin_can_come_by
from ruinlab.studies.sampling import Sampling

MEANS = {"tail_value": "tail value at ruin", "deficit": "expected deficit", "ruin_time": "expected time of ruin"}
# These paths are another batch than those that set the capital, and so are independent of it.
_FRESH, _FOR_RUINS, _FOR_THE_TAIL = 1, 4, 5
_MOST_RUINS = 10_000
# For t = inf, the share of the ruins that may come after their paths were stopped.
_NEGLECTED_SHARE = 1e-4
# If one path holds this share of the sum of squares, the variance is not yet known.
_ONE_PATH_SHARE = 0.25
_FOR_MEANS = Tolerance(smooth=2e-4, near=2e-3)
"""For a large book. It keeps the bias of a mean given ruin well below the standard error, which is 1% or more."""
# There, the nominal seconds of one run, and the ruins that it waits for all the same.
_SECONDS, _FEWEST_RUINS = 3.0, 300
# Where ruin is too rare to count: the paths and nominal seconds of one run, and the ruins that they must be worth.
_MOST_PATHS, _FEWEST_PATHS, _RARE_SECONDS = 50_000, 2000, 2.0
_FEWEST_EFFECTIVE = 200
_FOR_HEAVY_TAILS = Tolerance(smooth=2e-5, near=2e-4)
# The integral of ψ is taken until its integrand has fallen by about exp(-_NATS).
_NATS, _NODES = 14, 17


Passages = Callable[[int, int], Array | tuple[Array, ...]]
"""From a number of paths and the first of them, the time of ruin and what goes with it, by [row, level, path]."""


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error. `remark` says why either needs care."""

    value: float = math.nan
    se: float = math.nan
    remark: str = ""


def _empty(reason: str) -> Mean:
    return Mean(remark=f"is left empty, because {reason}")


_INFINITE = Mean(math.inf, 0.0, "is infinite, because the claims' tail is too heavy")
_ROUGH = _empty("the rare-event estimators give it too roughly")


def means_given_ruin(question: Question, solved: Solution, sampling: Sampling) -> dict[str, list[Mean]]:
    """Each mean's column, in the order of the flattened [u, t]."""
    model, u, t, value = question.model, question.u, question.t, solved.found.value.ravel()
    start, premium = (value, np.full(t.size, model.premium)) if u is None else (u.repeat(t.size), value)
    ends, points = np.resize(t, value.size), list(question.points.values())
    wanted, searched = np.isfinite(value) & ruin_can_come_by(model, ends), solved.searched.ravel()
    means = {name: [Mean()] * value.size for name in MEANS if u is None or name != "tail_value"}
    tilted = searched & (sampling.target < RARE)
    rows, above = np.flatnonzero(wanted & ~tilted), just_above(model, start)
    pairs = _deficits_and_times(model, above[rows], premium[rows], ends[rows], sampling)
    for row, pair in zip(rows, pairs, strict=True):
        means["deficit"][row], means["ruin_time"][row] = pair
        if solved.top is not None and not searched[row]:
            means["tail_value"][row] = _tail_value(solved.top[:, row], above[row], model, t[row], sampling.target)
    with sampling.stop.caught():
        for row in np.flatnonzero(wanted & searched):
            sampling.stop.check()
            priced = model if u is None else with_premium(model, premium[row])
            if tilted[row]:
                pair = _rare_deficit_and_time(priced, start[row], ends[row], sampling)
                means["deficit"][row], means["ruin_time"][row] = pair
            if u is None:
                means["tail_value"][row] = _rare_tail_value(points[row], value[row], sampling)
    return means


def _mean_of(
    sample: Array,
    model: RiskModel,
    extra_order: float | None,
    extra_deviation: float = 0.0,
    weights: Array | None = None,
) -> Mean:
    """The sample's k-th moment exists if the claims have one of order k + `extra_order`; always, if that is None."""

    def lacks(order: int) -> bool:
        return extra_order is not None and _lacks_moment(model, order + extra_order)

    if lacks(1):
        return _INFINITE
    if sample.size < FEWEST_BEYOND / 2:
        return _empty("too few paths were ruined")
    if np.ptp(sample) == 0:
        # As when there is one check, whose time the engine holds a hair early.
        return Mean(float(f"{sample[0]:.11g}"), 0.0)
    mean = float(np.average(sample, weights=weights))
    if lacks(2):
        return Mean(mean, math.inf, "has an infinite variance, so it has no standard error and is most often too low")
    # Under inflation, discounted amounts can be too large to square.
    scale = float(sample.max()) or 1.0
    squares = ((sample - mean) / scale * (1 if weights is None else weights / weights.mean())) ** 2
    se = math.hypot(scale * math.sqrt(squares.sum() / (sample.size - 1)), extra_deviation) / math.sqrt(sample.size)
    shaky = lacks(3) or squares.max() > _ONE_PATH_SHARE * squares.sum()
    return Mean(mean, se, "rests on a few large values, so its standard error is unreliable" if shaky else "")


def _tail_value(top: Array, capital: float, model: RiskModel, t: float, target: float) -> Mean:
    """E[M | M > capital] from the largest maxima M. The second term of the variance is the capital's own error."""
    beyond = top[top > capital]
    moves = math.sqrt(1 - target) * float(beyond.mean() - capital) if capital and beyond.size else 0.0
    return _mean_of(beyond, model, int(_by_records(model, t)), moves)


def _deficits_and_times(
    model: RiskModel, u: Array, premium: Array, t: Array, sampling: Sampling
) -> list[tuple[Mean, Mean]]:
    """The mean deficit and time of ruin, given ruin, at each (u, net premium, t), from fresh paths.

    Those that an early stop leaves without enough ruins are empty.
    """
    sampling = replace(sampling, paths=min(sampling.paths, paths_for(sampling.target, _MOST_RUINS)))
    means, finite = [(Mean(), Mean())] * t.size, np.isfinite(t)
    with sampling.stop.caught():
        for rate in np.unique(premium[finite]):
            sampling.stop.check()
            rows, priced = np.flatnonzero(finite & (premium == rate)), with_premium(model, rate)
            ruins = _ruins(priced, u[rows], t[rows], horizon_for(priced, np.unique(t[rows])), sampling)
            for row, (time, deficit) in zip(rows, ruins, strict=True):
                means[row] = _mean_of(deficit, model, 0), _mean_of(time, model, None)
        for row in np.flatnonzero(~finite):
            sampling.stop.check()
            means[row] = _ultimate_means(with_premium(model, premium[row]), u[row : row + 1], sampling)
    return means


def _lacks_moment(model: RiskModel, order: float) -> bool:
    return any(math.isinf(law.moment(order)) for law in Stretches(model).laws)


def _by_records(model: RiskModel, t: float) -> bool:
    """Ultimate ruin without interest comes by the claims' integrated tail, which has one moment fewer."""
    return math.isinf(t) and Stretches(model).lasting.force == 0


def _ultimate_means(model: RiskModel, u: Array, sampling: Sampling) -> tuple[Mean, Mean]:
    t, records = np.array([math.inf]), _by_records(model, math.inf)
    query, others = Query("ruin_probability", u, t, np.zeros(1)), sorted(model.features & (FLUCTUATIONS | CHECKS))
    try:
        # The times of ladder heights are known for the textbook model only.
        horizon = plan_horizon(model, query, _NEGLECTED_SHARE * sampling.target, ladder=not others)
    except Refusal:
        if not others:
            raise
        empty = _empty(f"with {' and '.join(others)} these paths cannot be followed to ruin")
        return empty, empty
    ((time, deficit),) = _ruins(model, u, t, horizon, sampling)
    return _mean_of(deficit, model, int(records)), _mean_of(time, model, 1 if records else None)


def _ruins(model: RiskModel, u: Array, t: Array, horizon: Horizon, sampling: Sampling) -> list[Array]:
    """For each pair of u and t, the times of the ruins and, in a second row, their deficits."""
    levels, level_of = np.unique(u, return_inverse=True)
    if not horizon.ladder and is_large(model, horizon.events, sampling.paths):
        query = Query("deficit_distribution", levels, np.unique(t), np.zeros(1))
        engine = Engine(model, horizon, levels, thresholds=thresholds_for(model, [query], _FOR_MEANS))
        paths = max(int(_SECONDS / (3 * EVENT_COST * engine.events_a_path)), paths_for(sampling.target, _FEWEST_RUINS))
        sampling = replace(sampling, paths=min(paths, sampling.paths))
    else:
        engine = Engine(model, horizon, levels)
    score = partial(ladder_passages, model) if horizon.ladder else first_passages
    passages = partial(score, engine, levels, sampling.key(_FRESH))
    return _gathered(passages, 2, level_of, just_after(model, t), engine.events_a_path, sampling)


def _gathered(
    passages: Passages, rows: int, level_of: Array, t: Array, events: float, sampling: Sampling
) -> list[Array]:
    """For each pair of a level and t, the `rows` of the passages that come in time."""
    chunk, none = partial(_ruins_in_chunk, passages, level_of, t), [[np.empty((rows, 0))] * t.size]
    chunks = sampling.total(chunk, none, claims=events, columns=rows * t.size)
    return [np.hstack(parts) for parts in zip(*chunks, strict=True)]


def _ruins_in_chunk(passages: Passages, level_of: Array, t: Array, paths: range) -> list[list[Array]]:
    ruins = np.asarray(passages(len(paths), paths.start))
    return [[ruins[:, level, ruins[0, level] <= end] for level, end in zip(level_of, t, strict=True)]]


def _rare_deficit_and_time(model: RiskModel, u: float, t: float, sampling: Sampling) -> tuple[Mean, Mean]:
    """Means over the ruins of tilted paths, each weighted by its likelihood ratio."""
    t = float(just_after(model, np.array(t)))
    # A heavy tail is tilted for ψ alone, whose thresholds heed the deficit less and so are set lower.
    stretches = Stretches(model)
    light = stretches.light_tailed
    quantity, tolerance = ("deficit_distribution", _FOR_MEANS) if light else ("ruin_probability", _FOR_HEAVY_TAILS)
    query = Query(quantity, just_above(model, np.array([u])), np.array([t]), np.ones(1))
    large = is_large(model, float(stretches.integral(claim_rate, min(t, 100))), 10 * _MOST_PATHS)
    try:
        offers = by_tilting(model, query, np.ones((1, 1), bool), (lambda make: make(tolerance)) if large else None)
        part = next(offers, None)
    except Refusal:
        part = None
    if part is None or not isinstance(tilting := part.estimator, Tilting):
        return (_empty("under a heavy tail no estimator follows so rare a ruin in time"),) * 2
    if tilting.cost * _FEWEST_PATHS > 2 * _RARE_SECONDS:
        return (_empty("it would take too long to follow so rare a ruin"),) * 2
    paths = int(np.clip(_RARE_SECONDS / tilting.cost, _FEWEST_PATHS, _MOST_PATHS))
    passages, fewer = partial(tilting.passages, sampling.key(_FOR_RUINS)), replace(sampling, paths=paths)
    ((time, deficit, log_weight),) = _gathered(passages, 3, np.zeros(1, int), query.t, tilting.events, fewer)
    sampling.stop.check()
    weight = np.exp(log_weight - log_weight.max(initial=-math.inf))
    if weight.sum() ** 2 <= _FEWEST_EFFECTIVE * (weight**2).sum():
        return _ROUGH, _ROUGH
    return _mean_of(deficit, model, 0, weights=weight), _mean_of(time, model, None, weights=weight)


def _rare_tail_value(point: Point, capital: float, sampling: Sampling) -> Mean:
    """E[M | M > u] = u + ∫ ψ(v) dv / ψ(u), over v > u. With the target for ψ(u), a small error in u cancels.

    The errors of ψ at the nodes are added up as if they all went the same way, and so is that of the quadrature.
    """
    if _lacks_moment(point.model, 1 + _by_records(point.model, point.t)):
        return _INFINITE
    if point.has_steps or not capital:
        return _empty("the probability of ruin at this capital may be below the target")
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
    return float(integrate.trapezoid(np.exp(interpolate.CubicSpline(x, np.log(heights))(fine)), fine))
