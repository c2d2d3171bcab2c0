"""The discounted penalty. Compiled code gathers the ruins, and NumPy applies w, which may be any function."""

import math
from copy import copy

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS, FORCES
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.penalty_horizon import envelope, penalty_horizon
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.scores.passages import deficit_of, time_of
from ruinlab.sim.scores.redraw import Redraw
from ruinlab.sim.scores.score import Score, Sums, Terms, enter, exp_or_one

_RUIN = np.dtype([("level", np.int64)] + [(name, float) for name in ("time", "surplus", "deficit", "weight")])
_RUINS_AT_ONCE = 2**14
# A redraw costs two look-ups a ruin, and is made where it lowers the second moment by this factor.
_WORTHWHILE = 2.0


class DiscountedPenalty(Score):
    supports = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits"}
    cost = 8e-9
    _rng: Generator

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query)
        law, w = model.claims, query.penalty
        self._large = float(law.upper_quantile(1e-3)) or law.mean
        self._surpluses = np.unique([0.0, float(law.upper_quantile(0.5)), self._large, query.u[-1]])
        tame = not w.function and w.deficit <= (2 if law.mgf_limit else 0)
        redraw = None if tame else Redraw(law, w, self._surpluses)
        self._of_a_claim = redraw if redraw and redraw.gain > _WORTHWHILE else None
        self._of_a_height = None
        if model.check_every:
            self._allow_for_checks(model.check_every)
        if math.isinf(query.t[-1]):
            self._check_the_long_run()
            if model.real_force == 0 and model.loading >= 0 and penalty_horizon(model, query).ladder:
                self._of_a_height = Redraw(law, w, self._surpluses, ladder=True)

    def _allow_for_checks(self, every: float) -> None:
        """No one claim brings ruin at a check, so none can be redrawn, and the deficit is on the scale of a period."""
        model, claims = self.model, self.model.claim_rate * every
        if self._of_a_claim and math.isinf(self._of_a_claim.gain):
            raise Refusal(
                f"under check_every the penalty ({self.query.penalty}) has an infinite variance for "
                f"{model.claims.describe()}, so a simulation could give no interval. Lower its powers, or use `exact`"
            )
        spread = math.sqrt(claims * (1 + claims * model.claim_rate_cv**2)) * envelope(model, self.query).unit
        spread += model.volatility * math.sqrt(every)
        self._of_a_claim = None
        self._large = max(self._large, float(model.claims.upper_quantile(1e-3 / (1 + claims)))) + 3 * spread

    def _check_the_long_run(self) -> None:
        """No redraw tames a surplus before ruin, or a price level, that can grow without end."""
        model, bound = self.model, envelope(self.model, self.query)
        if bound.rate < 0:
            penalty_horizon(model, self.query)
        order = 2 * (bound.order - bound.rate / model.real_force) if model.real_force > 0 else 0.0
        if order > 0 and math.isinf(model.claims.moment(order)):
            raise Refusal(
                f"at t = inf the penalty ({self.query.penalty}) has an infinite variance, so a simulation could give "
                f"no interval: the claims have no moment of order {order:g}. Choose a finite t or a larger discount"
            )

    def drawing_from(self, rng: Generator) -> Score:
        score = copy(self)
        score._rng = rng
        return score

    def add(self, events: Array, sums: Sums) -> None:
        room, first = np.empty(_RUINS_AT_ONCE + self.query.u.size, _RUIN), 1
        while first < events.size:
            found, first = _gather(events, first, self.terms, self.query.t.size, bool(self.model.check_every), room)
            if found:
                _enter(room[:found], self._scores(room[:found]), self.terms, sums)

    def _scores(self, ruins: Array) -> Array:
        time, surplus, deficit, weight = (ruins[name] for name in ("time", "surplus", "deficit", "weight"))
        # Ladder heights have no clock, and serve only where time does not matter.
        by_height, jumped = np.isinf(time), deficit > 0
        for redraw, at in ((self._of_a_claim, ~by_height & jumped), (self._of_a_height, by_height & jumped)):
            if redraw:
                surplus[at], deficit[at], factor = redraw.draw(surplus[at], self._rng)
                weight[at] *= factor
        time, w = np.where(by_height, 0.0, time), self.query.penalty
        if w.function:
            prices = np.exp(np.minimum(self.terms.inflation * time, 600))
            return weight * np.exp(-self.query.discount * time) * w(prices * surplus, prices * deficit)
        rate = self.query.discount - self.terms.inflation * (w.surplus + w.deficit)
        return weight * np.exp(-rate * time) * w(surplus, deficit)

    def ceiling(self) -> Array:
        query, shares = self.query, np.linspace(0, 1, 17)
        last = query.t[np.isfinite(query.t)].max(initial=0)
        x, y = shares[:, None] * (query.u[-1] + self._large), shares * self._large
        later = math.exp(self.terms.inflation * last)
        most = max(
            query.penalty(x, y).max(), math.exp(-query.discount * last) * query.penalty(later * x, later * y).max()
        )
        most = max([most, *(redraw.most for redraw in (self._of_a_claim, self._of_a_height) if redraw)])
        if math.isinf(query.t[-1]):
            most = max(most, envelope(self.model, query).typical)
        # A function that is 0 wherever it was tried may still be 1 elsewhere.
        return np.array(most or 1.0)


@compiled_in_place
def _gather(events: Array, first: int, terms: Terms, periods: int, checked: bool, ruins: Array) -> tuple[int, int]:
    """Note the ruins from event `first` on, while there is room. Gives their number, and the event to go on from."""
    found, last = 0, terms.t[0][periods - 1]
    for k in range(first, events.size):
        start, event = events[k - 1], events[k]
        if event.passed > start.passed and event.time <= last:
            if found > _RUINS_AT_ONCE:
                return found, k
            discount = event.discount
            if checked:
                # The surplus before ruin is that at the check before, and in nominal money at that check's prices.
                discount = start.discount * exp_or_one(terms.inflation * (event.time - start.time))
            for level in range(start.passed, event.passed):
                ruin, u, found = ruins[found], terms.u[level], found + 1
                ruin.level, ruin.weight = level, exp_or_one(event.log_weight)
                ruin.time, ruin.deficit = time_of(start, event, u, terms.force), deficit_of(event, u)
                ruin.surplus = (u - event.before) / discount if ruin.deficit else 0.0
    return found, events.size


@compiled_in_place
def _enter(ruins: Array, scores: Array, terms: Terms, sums: Sums) -> None:
    for k in range(ruins.size):
        enter(sums, ruins[k].level, count_below(terms.t, ruins[k].time), 0, scores[k])
