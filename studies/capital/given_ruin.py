"""What ruin looks like when it comes: the mean loss beyond the capital, the deficit and the time."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import integrate, interpolate, special

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.engine.measure import UNTILTED
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.size_bias import is_long_tailed, share_out_of_reach, size_biased
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.estimators.attritional import engine_at, thresholds_for
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.estimators.tilting import Tilting
from ruinlab.sim.scores.passages import ladder_passages, weighted_excesses, weighted_passages
from ruinlab.studies.capital.found import FEWEST_BEYOND, paths_for
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.routes import RARE, Question, Solution
from ruinlab.studies.losses import horizon_for, is_large, terms_by
from ruinlab.studies.sampling import Sampling

MEANS = {"tail_value": "tail value at ruin", "deficit": "expected deficit", "ruin_time": "expected time of ruin"}
# These paths are another batch than those that set the capital, and so are independent of it.
_FRESH, _FOR_RUINS, _FOR_THE_TAIL = 1, 4, 5
_MOST_RUINS = 10_000
# For t = inf, the share of the ruins that may come after their paths were stopped.
_NEGLECTED_SHARE, _NEGLECTED_UNDER_A_LONG_TAIL = 1e-4, 1e-12
# The claims that are drawn for their size, in a run and in a path; and the share of a mean that they may miss.
_MOST_FAVOURED, _MOST_FAVOURED_A_PATH, _MOST_OUT_OF_REACH = 60_000, 0.4, 0.01
# If one path holds this share of the sum of squares, the variance is not yet known.
_ONE_PATH_SHARE = 0.25
_FOR_MEANS = Tolerance(smooth=2e-4, near=2e-3)
"""For a large book. It keeps the bias of a mean given ruin well below the standard error, which is 1% or more."""
# There, the nominal seconds of one run, and the ruins that it waits for all the same.
_SECONDS, _FEWEST_RUINS = 3.0, 300
# Where ruin is too rare to count: the paths and nominal seconds of one run, and the ruins that they must be worth.
_MOST_PATHS, _FEWEST_PATHS, _RARE_SECONDS = 50_000, 2000, 2.0
_FEWEST_EFFECTIVE, _WIDEST_GAP = 200, 0.1
# The integral of ψ is taken until its integrand has fallen by about exp(-_NATS).
_NATS, _NODES = 14, 17


Passages = Callable[[int, int], Array]
"""From a number of paths and the first of them, the time, amount and log-weight of ruin, by [3, level, path]."""
MeansAt = Callable[[list[Point], Array], list[tuple["Mean", ...]]]
"""From some points and an amount for each, their means."""


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error. `remark` says why either needs care."""

    value: float = math.nan
    se: float = math.nan
    remark: str = ""


def _empty(reason: str) -> Mean:
    return Mean(remark=f"is left empty, because {reason}")


_INFINITE = Mean(math.inf, 0.0, "is infinite, because the claims' tail is too heavy")
_SHAKY = "rests on a few large values, so its standard error is unreliable"
_ROUGH = _empty("the rare-event estimators give it too roughly")


def means_given_ruin(question: Question, solved: Solution, sampling: Sampling) -> dict[str, list[Mean]]:
    """Each mean's column, in the order of the flattened [u, t]. An early stop leaves some of them empty."""
    model, found, points = question.model, solved.found, list(question.points.values())
    value, searched, long = found.value.ravel(), solved.searched.ravel(), is_long_tailed(model)
    wanted = np.isfinite(value) & np.resize(question.by_chance, value.size)
    # Under a long tail the means are known so well, and rise so fast with the amount, that its own error counts.
    error = np.nan_to_num(found.se + found.bias, posinf=0).ravel() * long
    means = {name: [Mean()] * value.size for name in MEANS if question.u is None or name != "tail_value"}
    rare = searched & (sampling.target < RARE)
    fresh = replace(sampling, paths=min(sampling.paths, paths_for(sampling.target, _MOST_RUINS)))
    if solved.top is not None and not long:
        for row in np.flatnonzero(wanted & ~searched):
            means["tail_value"][row] = _tail_value(solved.top[:, row], points[row], value[row], sampling.target)
    # In a large book's plan, a short horizon's capital would keep a long one's paths on the true claims.
    apart = question.u is not None or (bool(model.plan) and is_large(model, question.claims, fresh.paths))
    with sampling.stop.caught():
        for rows in _groups(points, wanted & ~rare, long, apart):
            sampling.stop.check()
            alike = [points[row] for row in rows]
            routes: dict[tuple[str, ...], MeansAt] = {("deficit", "ruin_time"): partial(_deficits_and_times, fresh)}
            if solved.top is not None and long:
                routes["tail_value",] = partial(_long_tail_values, fresh, solved.event_rate)
            for names, route in routes.items():
                try:
                    results = _with_own_error(route, alike, value[rows], error[rows])
                except Refusal as refusal:  # the amount itself still stands
                    results = [(_empty(str(refusal)),) * len(names)] * rows.size
                for row, result in zip(rows, results, strict=True):
                    for name, mean in zip(names, result, strict=True):
                        means[name][row] = mean
        sampling = replace(sampling, estimator="auto")  # the far tail may be beyond an estimator that was named
        for row in np.flatnonzero(wanted & searched):
            sampling.stop.check()
            if rare[row]:
                pair = _rare_deficit_and_time(points[row], value[row], error[row], sampling)
                means["deficit"][row], means["ruin_time"][row] = pair
            if question.u is None:
                means["tail_value"][row] = _rare_tail_value(points[row], value[row], sampling)
    return means


def _groups(points: list[Point], wanted: Array, long: bool, apart: bool) -> list[Array]:
    """The rows that can share their paths. Large claims are favoured to suit horizons within a factor of 4."""
    rows = np.flatnonzero(wanted)
    t = np.array([points[row].t for row in rows])
    longest = t[np.isfinite(t)].max(initial=1e-300)
    kind = np.where(np.isinf(t), -1, np.floor(np.log(longest / np.minimum(t, longest)) / math.log(4)) * long)
    kind = rows if apart else kind
    return [rows[kind == each] for each in np.unique(kind)]


def _with_own_error(means_at: MeansAt, points: list[Point], amounts: Array, errors: Array) -> list[tuple[Mean, ...]]:
    """Each standard error takes in how far the mean moves with the amount's error, on the same random numbers."""
    if not errors.any():
        return means_at(points, amounts)
    if points[0].u is None:
        both = means_at(points * 2, np.append(amounts, amounts + 2 * errors))
    else:
        both = means_at(points, amounts) + means_at(points, amounts + 2 * errors)

    def widened(mean: Mean, moved: Mean) -> Mean:
        shift = (moved.value - mean.value) / 2
        return replace(mean, se=math.hypot(mean.se, shift)) if math.isfinite(shift) else mean

    return [tuple(map(widened, both[k], both[k + len(points)])) for k in range(len(points))]


def _mean_of(sample: Array, log_weight: Array | None = None, extra_deviation: float = 0.0) -> Mean:
    weights = np.ones(sample.size) if log_weight is None else np.exp(log_weight - log_weight.max(initial=-math.inf))
    if not sample.size or _worth(weights) < FEWEST_BEYOND / 2:
        return _empty("too few paths were ruined")
    if np.ptp(sample) == 0:
        # As when there is one check, whose time the engine holds a hair early.
        return Mean(float(f"{sample[0]:.11g}"), 0.0)
    mean = float(np.average(sample, weights=weights))
    deviations = (sample - mean) * (weights / weights.mean())
    # Under inflation, discounted amounts can be too large to square.
    scale = float(np.abs(deviations).max()) or 1.0
    squares = (deviations / scale) ** 2
    se = math.hypot(scale * math.sqrt(squares.sum() / (sample.size - 1)), extra_deviation) / math.sqrt(sample.size)
    return Mean(mean, se, _SHAKY if squares.max() > _ONE_PATH_SHARE * squares.sum() else "")


def _worth(weights: Array) -> float:
    """The number of equally weighted ruins that would tell as much."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _tail_value(top: Array, point: Point, capital: float, target: float) -> Mean:
    """E[M | M > capital] from the largest maxima M. The second term of the variance is the capital's own error."""
    beyond = top[top > just_above(point.model, np.array(capital))]
    moves = math.sqrt(1 - target) * float(beyond.mean() - capital) if capital > point.least and beyond.size else 0.0
    return _mean_of(beyond, extra_deviation=moves)


def _long_tail_values(
    sampling: Sampling, event_rate: float | None, points: list[Point], capitals: Array
) -> list[tuple[Mean, ...]]:
    """E[M | M > capital], from fresh paths that favour large claims."""
    model, t = points[0].model, np.array([point.t for point in points])
    if _lacks_moment(model, t[0], 1 + _by_records(model, t[0])):
        return [(_INFINITE,)] * t.size
    horizon, u, t = horizon_for(model, np.unique(t)), just_above(model, capitals), just_after(model, t)
    engine = _favouring(model, horizon, None, engine_at(model, horizon, event_rate).thresholds, sampling)
    excesses = partial(weighted_excesses, engine, u, t, sampling.key(_FOR_THE_TAIL))
    ruins = _gathered(excesses, np.arange(t.size), t, engine.events_a_path, sampling)
    means = [_mean_of(level + excess, log_weight) for level, (_, excess, log_weight) in zip(u, ruins, strict=True)]
    return [(_within_reach(mean, model, horizon, sampling),) for mean in means]


def _deficits_and_times(
    sampling: Sampling, points: list[Point], amounts: Array, *, rare: bool = False
) -> list[tuple[Mean, ...]]:
    """From fresh paths, for points with one premium and either finite horizons or none.

    For a `rare` ruin, the means are given only if the weights add up to about the target, and the gap is an error.
    """
    model, u = points[0].priced(amounts)
    t, long = np.array([point.t for point in points]), is_long_tailed(model)
    records, others = _by_records(model, t[0]), sorted(model.features & (FLUCTUATIONS | CHECKS | {"plan"}))
    if records and _lacks_moment(model, t[0], 2):
        return [(_INFINITE, _INFINITE)] * t.size
    if np.isfinite(t[0]):
        horizon = horizon_for(model, np.unique(t))
    else:
        query = Query("ruin_probability", np.unique(u), t[:1], np.zeros(1))
        neglected = (_NEGLECTED_UNDER_A_LONG_TAIL if long else _NEGLECTED_SHARE) * sampling.target
        try:
            # The times of ladder heights are known for the textbook model only.
            horizon = plan_horizon(model, query, neglected, ladder=not others)
        except Refusal:
            if not others:
                raise
            return [
                (
                    _empty(
                        f"with {' and '.join(others).replace('plan', 'a plan')} these paths cannot be followed to ruin"
                    ),
                )
                * 2
            ] * t.size
    ruins, paths = _ruins(model, u, t, horizon, sampling)
    pairs: list[tuple[Mean, ...]] = []
    for end, (time, deficit, log_weight) in zip(t, ruins, strict=True):
        pair = _mean_of(deficit, log_weight), _mean_of(time, log_weight)
        if _lacks_moment(model, end, 1):
            pair = _INFINITE, pair[1]
        elif long:
            lasting = _within_reach(pair[1], model, horizon, sampling) if records else pair[1]
            pair = _within_reach(pair[0], model, horizon, sampling), lasting
        if rare:
            weights = np.exp(log_weight - math.log(sampling.target))
            gap = abs(weights.sum() / paths - 1)
            if gap > _WIDEST_GAP or _worth(weights) < _FEWEST_EFFECTIVE:
                pair = _ROUGH, _ROUGH
            pair = _blurred(pair[0], gap), _blurred(pair[1], gap)
        pairs.append(pair)
    return pairs


def _blurred(mean: Mean, share: float) -> Mean:
    """With a further error, as a share of the value. A mean that is certain stays so."""
    return replace(mean, se=math.hypot(mean.se, share * mean.value)) if mean.se > 0 else mean


def _within_reach(mean: Mean, model: RiskModel, horizon: Horizon, sampling: Sampling) -> Mean:
    """The law alone tells whether claims beyond any path's reach carry a part of the mean."""
    share = share_out_of_reach(model, horizon, sampling.target)
    if share < _MOST_OUT_OF_REACH or math.isnan(mean.value):
        return _blurred(mean, share)
    return Mean(
        mean.value, math.inf, "rests on claims too large to simulate, so it is too low and has no standard error"
    )


def _lacks_moment(model: RiskModel, t: float, order: float) -> bool:
    """Of the claims that can come by t."""
    laws = {id(line.claims): line.claims for period in terms_by(model, t) for line in period.lines if line.claim_rate}
    return any(math.isinf(law.moment(order)) for law in laws.values())


def _by_records(model: RiskModel, t: float) -> bool:
    """Ultimate ruin without interest comes by the claims' integrated tail, which has one moment fewer."""
    return math.isinf(t) and not any(period.force for period in model.timeline().cycle)


def _favouring(
    model: RiskModel, horizon: Horizon, levels: Array | None, thresholds: Array, sampling: Sampling
) -> Engine:
    """An engine that favours large claims, if the tail is long and the deficit has a mean."""
    measure, extra = UNTILTED, min(_MOST_FAVOURED_A_PATH, _MOST_FAVOURED / sampling.paths)
    if is_long_tailed(model) and not _lacks_moment(model, math.inf, 1):
        measure = size_biased(model, horizon, thresholds, sampling.target, extra)
    return Engine(model, horizon, levels, measure, thresholds)


def _ruins(model: RiskModel, u: Array, t: Array, horizon: Horizon, sampling: Sampling) -> tuple[list[Array], int]:
    """For each pair of u and t, the times, deficits and log-weights of the ruins; and the number of paths."""
    levels, level_of = np.unique(u, return_inverse=True)
    thresholds = TRUE_CLAIMS
    if not horizon.ladder and sampling.estimator != "crude" and is_large(model, horizon.events, sampling.paths):
        query = Query("deficit_distribution", levels, np.unique(t), np.zeros(1))
        thresholds = thresholds_for(model, [query], _FOR_MEANS)
        events = Engine(model, horizon, levels, thresholds=thresholds).events_a_path
        fewest = paths_for(sampling.target, _FEWEST_RUINS) if sampling.target >= RARE else _FEWEST_PATHS
        paths = max(int(_SECONDS / (3 * EVENT_COST * events)), fewest)
        sampling = replace(sampling, paths=min(paths, sampling.paths))
    engine = _favouring(model, horizon, levels, thresholds, sampling)
    score = partial(ladder_passages, model) if horizon.ladder else weighted_passages
    passages = partial(score, engine, levels, sampling.key(_FRESH))
    return _gathered(passages, level_of, just_after(model, t), engine.events_a_path, sampling), sampling.paths


def _gathered(passages: Passages, level_of: Array, t: Array, events: float, sampling: Sampling) -> list[Array]:
    """For each pair of a level and t, the passages that come in time."""
    chunk, none = partial(_ruins_in_chunk, passages, level_of, t), [[np.empty((3, 0))] * t.size]
    chunks = sampling.total(chunk, none, claims=events, columns=3 * t.size)
    return [np.hstack(parts) for parts in zip(*chunks, strict=True)]


def _ruins_in_chunk(passages: Passages, level_of: Array, t: Array, paths: range) -> list[list[Array]]:
    ruins = passages(len(paths), paths.start)
    return [[ruins[:, level, ruins[0, level] <= end] for level, end in zip(level_of, t, strict=True)]]


def _rare_deficit_and_time(point: Point, amount: float, error: float, sampling: Sampling) -> tuple[Mean, ...]:
    """To favour large claims serves where one of them brings the ruin, and a tilt where many claims do."""
    model, (u,) = point.priced(np.array([amount]))
    if is_long_tailed(model):
        by_size = partial(_deficits_and_times, replace(sampling, paths=3 * _MOST_PATHS), rare=True)
        with suppress(Refusal):
            (pair,) = _with_own_error(by_size, [point], np.array([amount]), np.array([error]))
            sampling.stop.check()
            if not math.isnan(pair[0].value):
                return pair
    if Stretches(model).light_tailed:
        return _by_tilting(model, u, point.t, sampling)
    empty = _empty("under a heavy tail no estimator follows so rare a ruin by many claims")
    return _INFINITE if _lacks_moment(model, point.t, 1) else empty, empty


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
        offers = by_tilting(model, query, np.ones((1, 1), bool), (lambda make: make(_FOR_MEANS)) if large else None)
        part = next(offers, None)
    except Refusal:
        part = None
    if part is None or not isinstance(tilting := part.estimator, Tilting):
        return (_empty("no estimator follows so rare a ruin in time"),) * 2
    if tilting.cost * _FEWEST_PATHS > 2 * _RARE_SECONDS:
        return (_empty("it would take too long to follow so rare a ruin"),) * 2
    paths = int(np.clip(_RARE_SECONDS / tilting.cost, _FEWEST_PATHS, _MOST_PATHS))
    passages, fewer = partial(tilting.passages, sampling.key(_FOR_RUINS)), replace(sampling, paths=paths)
    ((time, deficit, log_weight),) = _gathered(passages, np.zeros(1, int), query.t, tilting.events, fewer)
    sampling.stop.check()
    if not log_weight.size or _worth(np.exp(log_weight - log_weight.max())) <= _FEWEST_EFFECTIVE:
        return _ROUGH, _ROUGH
    return _mean_of(deficit, log_weight), _mean_of(time, log_weight)


def _rare_tail_value(point: Point, capital: float, sampling: Sampling) -> Mean:
    """E[M | M > u] = u + ∫ ψ(v) dv / ψ(u), over v > u. With the target for ψ(u), a small error in u cancels.

    The errors of ψ at the nodes are added up as if they all went the same way, and so is that of the quadrature.
    """
    if _lacks_moment(point.model, point.t, 1 + _by_records(point.model, point.t)):
        return _INFINITE
    # The nodes are spread from the least capital, since a high floor says nothing of how fast ψ falls.
    least, above = point.least, capital - point.least
    if point.has_steps or above <= 0:
        return _empty("the probability of ruin at this capital may be below the target")
    (near,) = point.simulated(least + above * np.array([1, 1.05]), _FEWEST_PATHS, _FOR_THE_TAIL, sampling)
    with np.errstate(all="ignore"):
        fall = np.log(near["value"][0] / near["value"][1]) / math.log(1.05) - 1
    if not 0.1 < fall < math.inf:
        return _ROUGH
    logs = _NATS / fall * np.linspace(0, 1, _NODES) ** 1.5
    nodes = above * np.exp(logs)
    (result,) = point.simulated(least + nodes, min(sampling.paths, _MOST_PATHS), _FOR_THE_TAIL + 1, sampling)
    if not (result["value"] > 0).all():
        return _ROUGH
    heights = result["value"] * nodes / sampling.target
    area, coarse = _area(logs, heights), _area(logs[::2], heights[::2])
    noise = (result["upper"] - result["lower"]) / (2 * special.ndtri((1 + sampling.level) / 2)) / result["value"]
    # What lies beyond the last node is extrapolated, and counts in full as an error.
    slope = math.log(heights[-2] / heights[-1]) / (logs[-1] - logs[-2])
    rest = heights[-1] / slope if slope > 0 else math.inf
    # The law may hold remote claims of which the nodes show nothing.
    remote = _excess_of_claims(point.model, point.t, nodes[-1]) / sampling.target
    se = _area(logs, heights * (1 + noise)) - area + abs(area - coarse) + max(rest, remote)
    return Mean(capital + area + rest, se) if se < area / 5 else _ROUGH


def _area(x: Array, heights: Array) -> float:
    """Under a spline through the logarithms."""
    fine = np.linspace(0, 1, 2001) ** 2 * x[-1]
    return float(integrate.trapezoid(np.exp(interpolate.CubicSpline(x, np.log(heights))(fine)), fine))
