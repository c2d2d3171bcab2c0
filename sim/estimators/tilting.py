"""Exponential tilting: claims come oftener and larger, and each path is weighted by its likelihood ratio."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS, FORCES
from ruinlab.sim.engine.horizon import Horizon, plan_horizon, stops_for
from ruinlab.sim.engine.measure import Cells, Measure, cut_into_cells, tilted, with_thresholds
from ruinlab.sim.engine.penalty_horizon import penalty_horizon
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
        theta, endless = float(bounds.thetas[choice]), math.isinf(query.t[-1])
        place = np.ix_(np.searchsorted(bounds.query.u, query.u), np.searchsorted(bounds.query.t, query.t))
        log_unit = np.clip(bounds.log_bound(choice)[place], LEAST_LOG, 0)[:, :, None]

        end = min(query.t[-1], bounds.knots[-1])
        steepest = float(np.minimum(bounds.rates(theta, np.array([0, end])), bounds.thetas[-1]).max())
        # The bias grows with exp(θM), and its estimate allows only for the first term of that.
        thresholds = (
            thresholds_for(model, [query], tolerance, min(1 / max(steepest, 1e-300), bounds.cap / 2))
            if tolerance
            else None
        )
        cells = _cells(
            model,
            steepest,
            bounds.cap,
            [*([] if thresholds is None else thresholds["size"]), *[bounds.cap] * below_cap],
        )
        if below_cap:
            kept = cells.above + cells.within / 2 > model.claims.tail(bounds.cap)
            cells = Cells(*(column[kept] for column in cells))
        knots, rates = np.zeros(1), np.array([theta])
        if model.real_force and end > 0:
            knots = _knots(model, cells, bounds, theta, end)
            rates = np.minimum(bounds.rates(theta, (knots[1:] + knots[:-1]) / 2), steepest)
            knots, rates = (knots, np.append(rates, 0.0)) if endless else (knots[:-1], rates)
        measure = tilted(cells, knots, rates)
        measure, busy = measure if thresholds is None else with_thresholds(measure, thresholds), 1.0
        if model.claim_rate_cv:
            measure = measure._replace(yearly=_yearly_tilts(model, measure, query.t[-1]))
            busy = 1 / (1 - measure.yearly[0] * model.claim_rate_cv**2)

        # L's tilted drift tells when a typical path passes the last u, and so how long it is.
        mean_claim = special.softmax(cells.log_chances(rates[:1])[0]) @ cells.middle
        drift = model.claim_rate * busy * measure.mass[0] * mean_claim + model.volatility**2 * theta - model.premium
        if not model.real_force and drift > 0:
            span = min(query.t[-1], (query.u[-1] + mean_claim) / drift)
            span = max(span, model.check_every or 0)
            last = float(query.t[np.isfinite(query.t)].max(initial=0))
            horizon = Horizon(last, 0, math.inf if endless else 0.0, stops=stops_for(model, query.t))
        else:
            planner = penalty_horizon if query.quantity == "discounted_penalty" else plan_horizon
            horizon = planner(model, query, max(1e-12 * math.exp(log_unit.min()), 1e-300), ladder=False)
            span = max(horizon.last, horizon.events / model.claim_rate if endless else 0)
        claims = model.claim_rate * busy * measure.mass @ np.diff(np.minimum(np.append(knots, span), span)) + 2
        claims += span * ((2 * theta * model.volatility) ** 2 + 1 / (model.check_every or math.inf))
        super().__init__(model, [query], replace(horizon, events=float(claims)), measure, thresholds)
        if query.quantity == "surplus_density":
            log_unit = log_unit + steepest * np.minimum(query.y, bounds.cap)
        self.unit = np.broadcast_to(np.exp(np.minimum(log_unit, 0)), query.shape)

    def chance_of_ruin(self, streams: Streams, paths: int) -> Array:
        """Chernoff's bound lies about this far above a small ψ."""
        return self.unit.min(axis=2) / 15

    def passages(self, key: int, paths: int, first: int = 0) -> Array:
        """The time, deficit and log-weight of each path's ruin, indexed [3, u, path]; NaN where there was none."""
        return weighted_passages(self._engine, self.query.u, key, paths, first)


def _yearly_tilts(model: RiskModel, measure: Measure, t: float) -> Array:
    """Each year's rate is tilted by the extra claims that the measure brings in that year, up to t."""
    t = float(model.checks_by(t) * model.check_every if model.check_every else t)
    starts = np.append(0.0, measure.ends[:-1])
    years = np.minimum(np.arange(math.ceil(t if math.isfinite(t) else starts[-1]) + 2), t)
    spent = np.clip(years[:, None], starts, measure.ends) - starts
    return np.minimum(np.diff(model.claim_rate * spent @ (measure.mass - 1)), 0.999 / model.claim_rate_cv**2)


def _cells(model: RiskModel, rate: float, cap: float, cuts: ArrayLike) -> Cells:
    """The tilt stops at `cap`, or where even the tilted law has next to nothing left."""
    law = model.claims
    top = min(cap, float(law.mesh[-1]))
    cells = cut_into_cells(law, law.tail, top)
    chances = special.softmax(cells.log_chances(np.array([rate]))[0])
    return cut_into_cells(law, law.tail, min(top, 1.1 * cells.middle[chances > 1e-14][-1] or top), cuts)


def _knots(model: RiskModel, cells: Cells, bounds: Chernoff, theta: float, end: float) -> Array:
    """From 0 to `end`. A step of length Δ adds g Δ³ / 12 to the variance, with g = λ E[X² exp(rX)] (i r)².

    The fewest steps therefore have lengths in proportion to g^(-1/3).
    """
    times = time_knots(model, end, 64)
    rates = np.minimum(bounds.rates(theta, (times[1:] + times[:-1]) / 2), bounds.thetas[-1])
    squares = np.exp(np.minimum(cells.log_chances(rates), 600)) @ (cells.middle / cells.middle[-1]) ** 2
    squares += (model.volatility / cells.middle[-1]) ** 2 / model.claim_rate
    roots = np.cbrt(model.claim_rate * squares) * np.cbrt(model.real_force * rates * cells.middle[-1]) ** 2
    # A step is also kept short beside 1 / i, since the rate must be near its mean throughout.
    needed = roots * math.sqrt(roots @ np.diff(times) / (12 * _STEP_VARIANCE)) + np.minimum(
        abs(model.real_force), roots
    )
    count = np.append(0.0, np.cumsum(needed * np.diff(times)))
    inner = np.linspace(0, count[-1], int(min(count[-1], _MOST_STEPS)) + 2)[1:-1]
    return np.concatenate([[0.0], np.interp(inner, count, times), [end]])
