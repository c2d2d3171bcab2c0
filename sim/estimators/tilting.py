"""Exponential tilting: claims come oftener and larger, and each path is weighted by its likelihood ratio."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.compiled import compiled
from ruinlab.sim.engine.horizon import Horizon, plan_horizon, within_limits
from ruinlab.sim.estimators.chernoff import Chernoff
from ruinlab.sim.estimators.conditional import Conditional
from ruinlab.sim.estimators.tilted_laws import tilted
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally
from ruinlab.sim.walk import Measure, discount_at

LEAST_LOG = -700.0


class TiltedMeasure(Measure):
    """From each of `knots` to the next, claims are tilted by one of `rates`, and arrive at λ times the tilt's mass."""

    def __init__(self, model: RiskModel, knots: Array, rates: Array, cap: float) -> None:
        super().__init__(model)
        self.knots, self.law = knots, tilted(model.claims, rates, cap)
        self.intensity = model.claim_rate * np.exp(self.law.log_mass)
        self.expected = np.concatenate([[0.0], np.cumsum(self.intensity[:-1] * np.diff(knots))])

    def _piece(self, marks: Array, values: Array) -> Array:
        return np.searchsorted(marks[1:], values, side="right")

    def expected_claims(self, time: Array) -> Array:
        k = self._piece(self.knots, time)
        return self.expected[k] + self.intensity[k] * (time - self.knots[k])

    def next_claim(self, rng: Generator, start: Array) -> tuple[Array, Array, Array | float]:
        count = self.expected_claims(start) + rng.standard_exponential(start.size)
        k = self._piece(self.expected, count)
        return self.knots[k] + (count - self.expected[k]) / self.intensity[k], *self.law.draw(rng, k)

    def weight(self, exponents: Array, time: Array) -> Array:
        return np.exp(self.expected_claims(time) - self.model.claim_rate * time - exponents)


class Tilting(Conditional):
    """Scores are tallied in units of the Chernoff bound, which they exceed only by the steps in the tilt."""

    name = "tilting"
    measure: TiltedMeasure

    def __init__(self, model: RiskModel, query: Query, bounds: Chernoff, choice: int) -> None:
        theta, endless = float(bounds.thetas[choice]), math.isinf(query.t[-1])
        place = np.ix_(np.searchsorted(bounds.query.u, query.u), np.searchsorted(bounds.query.t, query.t))
        log_unit = np.clip(bounds.log_bound(choice)[place], LEAST_LOG, 0)[:, :, None]

        knots = bounds.knots if model.real_force else np.zeros(1)
        middles = np.append((knots[1:] + knots[:-1]) / 2, knots[-1])
        rates = np.minimum(bounds.rates(theta, middles), bounds.thetas[-1])
        measure = TiltedMeasure(model, knots, rates, bounds.cap)

        # L's tilted drift tells when a typical path passes the last u, and so how long it is.
        slope = (bounds.log_mass(rates) - bounds.log_mass(rates * 0.999)) / np.maximum(0.001 * rates, 1e-300)
        drift = (measure.intensity * slope - model.premium) * discount_at(model, middles)
        if not model.real_force and drift[0] > 0:
            span = min(query.t[-1], (query.u[-1] + slope[0]) / drift[0])
            horizon = Horizon(float(query.t[np.isfinite(query.t)].max(initial=0)), 0, math.inf if endless else 0.0)
        else:
            horizon = plan_horizon(model, query, max(1e-12 * math.exp(log_unit.min()), 1e-300), ladder=False)
            span = max(horizon.last, horizon.claims / model.claim_rate if endless else 0)
        claims = float(measure.expected_claims(np.array(span))) + 2
        super().__init__(model, query, within_limits(replace(horizon, claims=claims)))
        self.measure = measure
        self.cost *= 1.5
        if query.quantity == "surplus_density":
            log_unit = log_unit + rates[knots <= query.t[-1]].max() * np.minimum(query.y, bounds.cap)
        self.unit = np.broadcast_to(np.exp(np.minimum(log_unit, 0)), query.shape)
        if self._constant:
            self.chunk = int(np.clip(2**20 / self.horizon.claims, min(self.chunk, 256), self.chunk))
            self.cost /= 3
        self.cost += measure.law.cost * claims

    @property
    def _constant(self) -> bool:
        return self.model.real_force == 0 and self.query.quantity == "ruin_probability"

    def run(self, streams: Streams, paths: int) -> Tally:
        """A constant tilt lets claims be drawn in bulk, ahead of the paths that use them."""
        if not self._constant:
            return super().run(streams, paths)
        measure, rng, query = self.measure, streams.rng, self.query
        sheet, state = np.zeros((paths, query.u.size, query.t.size)), np.zeros(5)
        piece = np.zeros(int(min(paths * self.horizon.claims / 4 + 256, 2**15)), int)
        extra_rate = measure.intensity[0] - self.model.claim_rate
        terms = (self.model.premium, extra_rate, query.t[-1], self.horizon.safe or math.inf)
        while state[0] < paths:
            waits = rng.exponential(1 / measure.intensity[0], piece.size)
            _weigh(waits, *measure.law.draw(rng, piece), state, query.u, query.t, *terms, sheet)
        return Tally.of_scores(sheet.cumsum(axis=2)[..., None] / self.unit)


@compiled
def _weigh(
    waits: Array,
    claims: Array,
    exponents: Array,
    state: Array,
    u: Array,
    t: Array,
    premium: float,
    extra_rate: float,
    last: float,
    safe: float,
    sheet: Array,
) -> None:
    """Follow one path after another, and enter each one's weight where it passes a level of u."""
    path, passed, time, loss, log_weight = int(state[0]), int(state[1]), state[2], state[3], state[4]
    for k in range(waits.size):
        time += waits[k]
        loss += claims[k] - premium * waits[k]
        log_weight += extra_rate * waits[k] - exponents[k]
        while time <= last and passed < u.size and loss > u[passed]:
            sheet[path, passed, np.searchsorted(t, time)] = math.exp(log_weight)
            passed += 1
        if time > last or passed == u.size or u[passed] - loss >= safe:
            path, passed, time, loss, log_weight = path + 1, 0, 0.0, 0.0, 0.0
            if path == sheet.shape[0]:
                break
    state[0], state[1], state[2], state[3], state[4] = path, passed, time, loss, log_weight
