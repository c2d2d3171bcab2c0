"""Exponential tilting: claims come oftener and larger, and each path is weighted by its likelihood ratio."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES
from ruinlab.sim.engine.cumulant import largest_tilt
from ruinlab.sim.engine.horizon import Horizon, stops_for
from ruinlab.sim.engine.measure import Cells, Measure, cut_into_cells, tilted, with_thresholds
from ruinlab.sim.engine.penalty_horizon import penalty_horizon
from ruinlab.sim.engine.stretches import Stretches, claim_rate, force, line_of, loading
from ruinlab.sim.estimators.attritional import thresholds_for
from ruinlab.sim.estimators.chernoff import Chernoff, time_knots
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.passages import weighted_passages

LEAST_LOG = -700.0
SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | {"no_premium"}
# What the steps in the tilt may add to the variance of a log-weight, and the most steps that are spent on that.
_STEP_VARIANCE, _MOST_STEPS = 0.02, 200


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
        law, *other_laws = stretches.laws
        if any(other != law for other in other_laws):
            raise Refusal("tilting needs the same law of claims in every period; use the estimator auto")
        place = np.ix_(np.searchsorted(bounds.query.u, query.u), np.searchsorted(bounds.query.t, query.t))
        log_unit = np.clip(bounds.log_bound(choice)[place], LEAST_LOG, 0)[:, :, None]

        end = min(query.t[-1], bounds.knots[-1])
        dates = np.array([*(period.start for period in stretches.through(end)), end])
        steepest = float(min(bounds.rates(theta, dates).max(), bounds.thetas[-1]))
        thresholds, cuts = None, [bounds.cap] * below_cap
        if tolerance:
            # The bias grows with exp(θM), and its estimate allows only for the first term of that.
            thresholds = thresholds_for(model, [query], tolerance, min(1 / max(steepest, 1e-300), bounds.cap / 2))
            cuts += thresholds["size"].tolist()
        cells = _cells(law, steepest, bounds.cap, cuts)
        if below_cap:
            kept = cells.above + cells.within / 2 > law.tail(bounds.cap)
            cells = Cells(*(column[kept] for column in cells))
        measure = _measure(bounds, cells, theta, steepest, query.t[-1])
        if stretches.claim_rate_cv:
            ruin_time = bounds.usual_time(choice, float(query.u.mean()))
            measure = measure._replace(yearly=_yearly_tilts(bounds, measure, query.t[-1], ruin_time))
        measure = measure if thresholds is None else with_thresholds(measure, thresholds)
        neglected = max(1e-12 * math.exp(log_unit.min()), 1e-300)
        super().__init__(model, [query], _horizon(model, query, measure, theta, neglected), measure, thresholds)
        if query.quantity == "surplus_density":
            log_unit = log_unit + steepest * np.minimum(query.y, bounds.cap)
        self.unit = np.broadcast_to(np.exp(np.minimum(log_unit, 0)), query.shape)

    def chance_of_ruin(self, streams: Streams, paths: int) -> Array:
        """Chernoff's bound lies about this far above a small ψ."""
        return self.unit.min(axis=2) / 15

    def passages(self, key: int, paths: int, first: int = 0) -> Array:
        """The time, deficit and log-weight of each path's ruin, indexed [3, u, path]; NaN where there was none."""
        return weighted_passages(self._engine, self.query.u, key, paths, first)


def _measure(bounds: Chernoff, cells: Cells, theta: float, steepest: float, t: float) -> Measure:
    """The tilt follows the discount in steps. For t = inf it is lifted once interest has worn it away."""
    stretches, end = bounds.stretches, min(t, bounds.knots[-1])
    starts, rates = np.zeros(1), np.array([theta])
    if end > 0 and any(map(force, stretches.through(end))):
        knots = _knots(bounds, cells, theta, end)
        starts, rates = knots[:-1], np.minimum(bounds.rates(theta, (knots[1:] + knots[:-1]) / 2), steepest)
        if math.isinf(t):
            starts, rates = knots, np.append(rates, 0.0 if stretches.lasting.force else bounds.rates(theta, knots[-1]))
    return tilted(cells, starts, rates)


def _yearly_tilts(bounds: Chernoff, measure: Measure, t: float, ruin_time: float) -> Array:
    """Each year's rate is tilted by the extra claims that the measure brings in that year, up to t.

    If tilted paths are usually ruined within the first year, the rest of it must not count, or the weights collapse.
    """
    model, stretches, starts = bounds.model, bounds.stretches, np.append(0.0, measure.ends[:-1])
    t = float(model.checks_by(t) * model.check_every if model.check_every else t)
    years = np.minimum(np.arange(math.ceil(t if math.isfinite(t) else max(starts[-1], stretches.settled, 1)) + 2), t)
    ends = np.append(min(years[1], ruin_time), years[2:])
    before, after = (
        stretches.integral(claim_rate, np.clip(dates[:, None], starts, measure.ends)) for dates in (years[:-1], ends)
    )
    return np.minimum((after - before) @ (measure.mass - 1), 0.999 / stretches.claim_rate_cv**2)


def _horizon(model: RiskModel, query: Query, measure: Measure, theta: float, neglected: float) -> Horizon:
    """The tilted drift of L tells when a typical path passes the last u, and so how long it is."""
    stretches, t, cells = Stretches(model), query.t[-1], measure.cells
    period = stretches.through(t)[-1]
    yearly = measure.yearly[-1 if math.isinf(t) and not period.force else 0]
    rate_factor = 1 / (1 - yearly * stretches.claim_rate_cv**2)
    mean_claim = _tilted_chances(cells, measure.rates[-1]) @ cells.middle
    drift = claim_rate(period) * rate_factor * measure.mass[-1] * mean_claim
    drift += period.volatility**2 * measure.rates[-1] - period.premium
    if not period.force and drift > 0:
        span = max(min(t, period.start + (query.u[-1] + mean_claim) / drift), model.check_every or 0)
        last = float(query.t[np.isfinite(query.t)].max(initial=0))
        horizon = Horizon(last, 0, math.inf if math.isinf(t) else 0.0, stops=stops_for(model, query.t))
    else:
        horizon = penalty_horizon(model, query, neglected, ladder=False)
        span = max(horizon.last, horizon.events / claim_rate(period) if math.isinf(t) else 0)
    claims = np.diff(stretches.integral(claim_rate, np.minimum(np.append(0.0, measure.ends), span)))
    # A Brownian term is followed in steps that each move the weight little.
    others = stretches.integral(lambda p: (2 * theta * p.volatility) ** 2 + 1 / (model.check_every or math.inf), span)
    return replace(horizon, events=float(rate_factor * measure.mass @ claims + 2 + others))


def _tilted_chances(cells: Cells, rate: float) -> Array:
    return special.softmax(cells.log_chances(np.array([rate]))[0])


def _cells(law: Law, rate: float, cap: float, cuts: ArrayLike) -> Cells:
    """The tilt stops at `cap`, or where even the tilted law has next to nothing left."""
    top = min(cap, float(law.mesh[-1]))
    cells = cut_into_cells(law, law.tail, top)
    reach = cells.middle[_tilted_chances(cells, rate) > 1e-14][-1]
    return cut_into_cells(law, law.tail, min(top, 1.1 * reach or top), cuts)


def _knots(bounds: Chernoff, cells: Cells, theta: float, end: float) -> Array:
    """From 0 to `end`. A step of length Δ adds g Δ³ / 12 to the variance, with g = λ E[X² exp(rX)] (i r)².

    The fewest steps therefore have lengths in proportion to g^(-1/3).
    """
    stretches, largest = bounds.stretches, cells.middle[-1]
    changes = [period.start for period in stretches.through(end)]
    times = np.union1d(time_knots(bounds.model, end, 64), changes)
    middles = (times[1:] + times[:-1]) / 2
    rates, i = np.minimum(bounds.rates(theta, middles), bounds.thetas[-1]), stretches.values(force, middles)
    # Amounts are in multiples of the largest claim, so that their squares cannot overflow.
    squares = np.exp(np.minimum(cells.log_chances(rates), 600)) @ (cells.middle / largest) ** 2
    squares *= stretches.values(claim_rate, middles)
    squares += stretches.values(lambda period: period.volatility / largest, middles) ** 2
    roots = np.cbrt(squares) * np.cbrt(i * rates * largest) ** 2
    # A step is also kept short beside 1 / i, since the rate must be near its mean throughout.
    needed = roots * math.sqrt(roots @ np.diff(times) / (12 * _STEP_VARIANCE)) + np.minimum(np.abs(i), roots)
    count = np.append(0.0, np.cumsum(needed * np.diff(times)))
    inner = np.linspace(0, count[-1], int(min(count[-1], _MOST_STEPS)) + 2)[1:-1]
    return np.union1d(np.interp(inner, count, times), [*changes, end])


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
    law, creep = line_of(period).claims, period.volatility**2 / (2 * period.premium)
    cells = cut_into_cells(law, lambda x: law.stop_loss(x) / law.mean, u)

    def excess(theta: Array) -> Array:
        log_mass = special.logsumexp(cells.log_chances(theta[None]))
        return log_mass - np.log1p(-theta * creep) - math.log1p(loading(period))

    return cells, largest_tilt(excess, 1 / max(u / 700, creep))
