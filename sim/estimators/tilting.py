"""Exponential tilting: claims come oftener and larger, and each path is weighted by its likelihood ratio."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.calendar import is_multiple
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, LINES, PLANS
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine import tilted_kernel
from ruinlab.sim.engine.attrition import for_law
from ruinlab.sim.engine.cumulant import largest_tilt
from ruinlab.sim.engine.horizon import Horizon, stops_for
from ruinlab.sim.engine.measure import Cells, Measure, cut_into_cells, tilted, with_thresholds, with_waits
from ruinlab.sim.engine.penalty_horizon import penalty_horizon
from ruinlab.sim.engine.renewal import constant_wait
from ruinlab.sim.engine.seasons import mean_over
from ruinlab.sim.engine.stretches import Stretches, Term, claim_rate, force, law_of, line_of, loading
from ruinlab.sim.engine.yearly_tilt import YEAR
from ruinlab.sim.estimators.attritional import thresholds_for
from ruinlab.sim.estimators.chernoff import Chernoff, lasting_force, time_knots
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.random.axis import Axis, count_below, guided
from ruinlab.sim.random.law_tables import FAR, quantile_table
from ruinlab.sim.random.streams import LANES, Streams
from ruinlab.sim.scores.passages import weighted_passages
from ruinlab.sim.scores.score import Sums, cumulate, enter
from ruinlab.sim.scores.tally import Tally
from ruinlab.sim.scores.terms import exp_or_one

LEAST_LOG = -700.0
SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | PLANS | LINES | {"no_premium", "waits"}
# What the steps in the tilt may add to the variance of a log-weight, and the most steps that are spent on that.
_STEP_VARIANCE, _MOST_STEPS = 0.02, 200
# For `yearly_tilt.py`: the shift of a year's rate that needs no mixture, and that between two of its tilts; the rise as
# a multiple of the mean one; and the most chance of the weaker tilts.
_HARMLESS_SHIFT, _SHIFT_A_STEP, _RISE_MARGIN, _MOST_WEAKER = 0.7, 1.2, 1.4, 0.4
# A path of the kernel costs about this share of one of the general loop.
_KERNEL_SHARE = 0.5


class Tilting(Scored):
    """Scores are tallied in units of the Chernoff bound, which they exceed only by the steps in the tilt.

    With a `tolerance` it tilts the paths of the estimator attritional. With `below_cap` it counts only
    the ruins that come before any claim above the cap of `bounds`.
    """

    def __init__(
        self,
        model: RiskModel,
        query: Query,
        bounds: Chernoff,
        choice: int,
        tolerance: Tolerance | None = None,
        *,
        below_cap: bool = False,
    ) -> None:
        model.require(SUPPORTS, "tilting")
        stretches, theta = bounds.stretches, float(bounds.thetas[choice])
        place = np.ix_(np.searchsorted(bounds.query.u, query.u), np.searchsorted(bounds.query.t, query.t))
        log_unit = np.clip(bounds.log_bound(choice)[place], LEAST_LOG, 0)[:, :, None]

        end = min(query.t[-1], bounds.knots[-1])
        dates = np.array([*(period.start for period in stretches.through(end)), end])
        steepest = float(min(bounds.rates(theta, dates).max(), bounds.thetas[-1]))
        thresholds, cuts = None, [bounds.cap] * below_cap
        if tolerance:
            # The bias grows with exp(θM), and its estimate allows only for the first terms of that.
            thresholds = thresholds_for(model, [query], tolerance, min(2 / max(steepest, 1e-300), 0.9 * bounds.cap))
            cuts += thresholds["size"].tolist()
        changes = stretches.law_changes(end)
        laws, since = list(map(law_of, changes)), np.array([0.0, *(period.start for period in changes[1:])])
        cells = []
        for law, start, stop in zip(laws, since, [*since[1:], end], strict=True):
            rate = min(bounds.rates(theta, dates[(start <= dates) & (dates <= stop)]).max(), steepest)
            cells.append(_cells(law, rate, bounds.cap, cuts, below_cap=below_cap))
        starts, rates = _steps(bounds, cells, since, theta, steepest, query.t[-1])
        numbers = np.searchsorted(since, starts, side="right") - 1
        measure = tilted([cells[number] for number in numbers], starts, rates)
        if stretches.waits:
            measure = with_waits(measure, stretches.waits)
        if stretches.claim_rate_cv:
            measure = measure._replace(yearly=_yearly_tilts(bounds, choice, measure, query))
        if thresholds is not None:
            measure = with_thresholds(measure, np.array([for_law(thresholds, law) for law in laws])[numbers])
        neglected = max(1e-12 * math.exp(log_unit.min()), 1e-300)
        super().__init__(model, [query], _horizon(model, query, measure, theta, neglected), measure, thresholds)
        if query.quantity == "surplus_density":
            log_unit = log_unit + steepest * np.minimum(query.y, bounds.cap)
        self.unit = np.broadcast_to(np.exp(np.minimum(log_unit, 0)), query.shape)
        self._measure, self._in_lanes = measure, thresholds is None and _suits_the_kernel(model, query)
        if self._in_lanes:
            self._quantiles = quantile_table(model.claims, FAR)
            self.cost *= _KERNEL_SHARE
            self.chunk = int(self.chunk / _KERNEL_SHARE)

    def run(self, streams: Streams, paths: int) -> Tally:
        if not self._in_lanes:
            return super().run(streams, paths)
        model, levels, sums = self.model, np.append(self.query.u, math.inf), Sums.empty(self.unit)
        terms = model.premium, model.claim_rate, model.real_force, levels, float(self.horizon.last), self.horizon.safe
        lanes, ruins = tilted_kernel.new_lanes(paths), np.empty(LANES * (levels.size + 30), tilted_kernel.RUIN)
        while lanes[1][tilted_kernel.AT_WORK]:
            found = tilted_kernel.follow(self._measure, self._quantiles, terms, (streams.key, paths), lanes, ruins)
            _enter_ruins(ruins[:found], guided(self.query.t), sums)
        cumulate(sums.cells)
        return Tally(paths, sums.cells["total"], sums.cells["squares"], sums.cells["largest"])

    def chance_of_ruin(self, streams: Streams, paths: int) -> Array:
        """Chernoff's bound lies about this far above a small ψ."""
        return self.unit.min(axis=2) / 15

    def passages(self, key: int, paths: int, first: int = 0) -> Array:
        """The time, deficit and log-weight of each path's ruin, indexed [3, u, path]; NaN where there was none."""
        return weighted_passages(self._general_engine, self.query.u, key, paths, first)


def _suits_the_kernel(model: RiskModel, query: Query) -> bool:
    """It keeps one tilt through a wait, which must therefore be short beside the time in which the discount changes."""
    if query.quantity != "ruin_probability" or query.given_ruin or model.unsupported(FORCES | {"no_premium"}):
        return False
    return Stretches(model).constant and model.premium >= 0 and abs(model.real_force) <= 0.1 * model.claim_rate


@compiled_in_place
def _enter_ruins(ruins: Array, t: Axis, sums: Sums) -> None:
    for ruin in ruins:
        column = count_below(t, ruin.time)
        if column < sums.cells.shape[1]:
            enter(sums, ruin.path, ruin.level, column, 0, exp_or_one(ruin.log_weight))


def _steps(
    bounds: Chernoff, cells: list[Cells], since: Array, theta: float, steepest: float, t: float
) -> tuple[Array, Array]:
    """When each step of the tilt starts, and its rate. The `cells` are those of the laws that hold `since` those times.

    The tilt follows the discount. For t = inf it is lifted once interest has worn it away.
    """
    stretches, end = bounds.stretches, min(t, bounds.knots[-1])
    if not (end > 0 and any(map(force, stretches.through(end)))):
        return since, np.full(since.size, theta)
    length = constant_wait(stretches.waits)
    if length and length <= end <= _MOST_STEPS * length:
        # In discrete time each claim has a step to itself.
        knots = np.union1d(np.arange(1.5, end / length) * length, [*since, end])
        times = np.maximum(np.round((knots[1:] + knots[:-1]) / 2 / length - 1e-6), 1) * length
    else:
        knots = _knots(bounds, cells, since, theta, end)
        times = (knots[1:] + knots[:-1]) / 2
    rates = np.minimum(bounds.rates(theta, times), steepest)
    if math.isinf(t):
        return knots, np.append(rates, 0.0 if lasting_force(stretches) else bounds.rates(theta, knots[-1]))
    return knots[:-1], rates


def _yearly_tilts(bounds: Chernoff, choice: int, measure: Measure, query: Query) -> Array:
    """Each year's rate is tilted by the extra claims that the measure brings in that year, up to the last t.

    If tilted paths are usually ruined within the first year, the rest of it must not count, or the weights collapse.
    """
    model, stretches, starts = bounds.model, bounds.stretches, np.append(0.0, measure.ends[:-1])
    t = float(model.checks_by(query.t[-1]) * model.check_every if model.check_every else query.t[-1])
    years = np.minimum(np.arange(math.ceil(t if math.isfinite(t) else max(starts[-1], stretches.settled, 1)) + 2), t)
    ends = np.append(min(years[1], bounds.usual_time(choice, float(query.u[-1]))), years[2:])
    before, after = (
        stretches.integral(claim_rate, np.clip(dates[:, None], starts, measure.ends)) for dates in (years[:-1], ends)
    )
    table, shape = np.zeros(ends.size, YEAR), stretches.claim_rate_cv**-2
    table["tilt"] = np.minimum((after - before) @ (measure.mass - 1), 0.999 * shape)
    if model.check_every and is_multiple(model.check_every, 1.0):
        return table  # ruin then comes only at a year's end
    # In standard deviations, about how far the full tilt moves the rate.
    shift = -math.sqrt(shape) * np.log1p(-table["tilt"] / shape)
    with np.errstate(invalid="ignore"):
        rises, steps = np.diff(bounds.mean_loss(choice, np.append(0.0, ends))), np.ceil(shift / _SHIFT_A_STEP)
    table["steps"] = np.where((shift > _HARMLESS_SHIFT) & (rises > 0), np.minimum(steps, _MOST_STEPS), 0)
    table["rise"] = _RISE_MARGIN * rises
    # Each year with weaker tilts costs the higher levels some of their paths.
    with np.errstate(all="ignore"):
        table["weaker"] = np.fmin(_MOST_WEAKER, rises / (query.u[-1] - query.u[0]))
    return table


def _horizon(model: RiskModel, query: Query, measure: Measure, theta: float, neglected: float) -> Horizon:
    """The tilted drift of L tells when a typical path passes the last u, and so how long it is."""
    stretches, t, cells = Stretches(model), query.t[-1], measure.cells_of(-1)
    seasons = stretches.seasons if math.isinf(t) else ()
    period = seasons[0] if seasons else stretches.through(t)[-1]
    interest = any(map(force, seasons or [period]))

    def in_the_end(term: Term) -> float:
        return mean_over(seasons, term) if seasons else term(period)

    yearly = measure.yearly[-1 if math.isinf(t) and not interest else 0]["tilt"]
    rate_factor = 1 / (1 - yearly * stretches.claim_rate_cv**2)
    chances = _tilted_chances(cells, measure.rates[-1])
    mean_claim = chances @ cells.middle
    drift = in_the_end(claim_rate) * rate_factor * measure.mass[-1] * mean_claim
    drift += in_the_end(lambda each: each.volatility**2 * measure.rates[-1] - each.income + each.drop / each.length)
    # In discrete time the premium may just pay for the largest claim, which is the only one that the tilt leaves.
    stands_still = constant_wait(stretches.waits) and chances.max() > 1 - 1e-9 and not period.volatility
    if math.isinf(t) and not interest and stands_still and abs(drift) < 0.01 * in_the_end(claim_rate) * mean_claim:
        raise Refusal("tilted paths would never end, since the premium just pays for the largest claim; count instead")
    if not interest and drift > 0:
        span = max(min(t, period.start + (query.u[-1] + mean_claim) / drift), model.check_every or 0)
        last = float(query.t[np.isfinite(query.t)].max(initial=0))
        horizon = Horizon(last, 0, math.inf if math.isinf(t) else 0.0, stops=stops_for(model, query.t))
    else:
        horizon = penalty_horizon(model, query, neglected, ladder=False)
        span = max(horizon.last, horizon.events / (in_the_end(claim_rate) or math.inf) if math.isinf(t) else 0)
    claims = np.diff(stretches.integral(claim_rate, np.minimum(np.append(0.0, measure.ends), span)))
    # A Brownian term is followed in steps that each move the weight little.
    others = stretches.integral(lambda p: (2 * theta * p.volatility) ** 2 + 1 / (model.check_every or math.inf), span)
    return replace(horizon, events=float(rate_factor * measure.mass @ claims + 2 + others))


def _tilted_chances(cells: Cells, rate: float) -> Array:
    return special.softmax(cells.log_chances(np.array([rate]))[0])


def _cells(law: Law, rate: float, cap: float, cuts: ArrayLike, *, below_cap: bool) -> Cells:
    """The tilt stops at `cap`, or where even the tilted law has next to nothing left."""
    top = min(cap, float(law.mesh[-1]))
    cells = cut_into_cells(law, law.tail, top)
    reach = cells.middle[_tilted_chances(cells, rate) > 1e-14][-1]
    cells = cut_into_cells(law, law.tail, min(top, 1.1 * reach or top), cuts)
    if below_cap:
        return Cells(*(column[cells.above + cells.within / 2 > law.tail(cap)] for column in cells))
    return cells


def _knots(bounds: Chernoff, cells: list[Cells], since: Array, theta: float, end: float) -> Array:
    """From 0 to `end`. A step of length Δ adds g Δ³ / 12 to the variance, with g = λ E[X² exp(rX)] (i r)².

    The fewest steps therefore have lengths in proportion to g^(-1/3).
    """
    stretches, largest = bounds.stretches, max(own.middle[-1] for own in cells)
    changes = [period.start for period in stretches.through(end)]
    times = np.union1d(time_knots(bounds.model, end, 64), changes)
    middles = (times[1:] + times[:-1]) / 2
    rates, i = np.minimum(bounds.rates(theta, middles), bounds.thetas[-1]), stretches.values(force, middles)
    # Amounts are in multiples of the largest claim, so that their squares cannot overflow.
    squares, numbers = np.empty(middles.size), np.searchsorted(since, middles, side="right") - 1
    for number, own in enumerate(cells):
        chances = np.exp(np.minimum(own.log_chances(rates[numbers == number]), 600))
        squares[numbers == number] = chances @ (own.middle / largest) ** 2
    squares *= stretches.values(claim_rate, middles)
    squares += stretches.values(lambda period: period.volatility / largest, middles) ** 2
    roots = np.cbrt(squares) * np.cbrt(i * rates * largest) ** 2
    # A step is also kept short beside 1 / i, since the rate must be near its mean throughout.
    needed = roots * math.sqrt(roots @ np.diff(times) / (12 * _STEP_VARIANCE)) + np.minimum(np.abs(i), roots)
    count = np.append(0.0, np.cumsum(needed * np.diff(times)))
    inner = np.linspace(0, count[-1], int(min(count[-1], _MOST_STEPS)) + 2)[1:-1]
    return np.union1d(np.interp(inner, count, times), [*changes[:: len(changes) // _MOST_STEPS + 1], *since, end])


class LadderTilting(Scored):
    """Ultimate ruin from one u under constant terms, where many middling claims matter as much as one large one.

    A ladder height above u ruins whatever its size, so tilting by exp(θ min(Y, u)) loses nothing, and it bounds the
    weights even under a heavy tail. θ is chosen so that the tilted heights never end.
    """

    def __init__(self, model: RiskModel, query: Query) -> None:
        model.require(FORCES | {"volatility"}, "tilting")
        u = float(query.u[0])
        cells, theta = ladder_tilt(model, u)
        horizon = Horizon(0.0, u / (_tilted_chances(cells, theta) @ cells.middle) + 1, ladder=True)
        super().__init__(model, [query], horizon, tilted(cells, np.zeros(1), np.array([theta])))
        self.unit = np.full(query.shape, math.exp(-theta * u))


def ladder_tilt(model: RiskModel, u: float) -> tuple[Cells, float]:
    """The ladder heights' cells, and θ. Ultimate ruin has a probability of at most about exp(-θu)."""
    (period,) = Stretches(model).periods
    law, creep = line_of(period).claims, period.volatility**2 / (2 * period.income)
    cells = cut_into_cells(law, lambda x: law.stop_loss(x) / law.mean, u)

    def excess(theta: Array) -> Array:
        log_mass = special.logsumexp(cells.log_chances(theta[None]))
        return log_mass - np.log1p(-theta * creep) - math.log1p(loading(period))

    return cells, largest_tilt(excess, 1 / max(u / 700, creep))
