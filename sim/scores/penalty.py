"""The discounted penalty. Compiled code gathers the ruins, and NumPy applies w, which may be any function."""

import math
from copy import copy

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.features import CHECKS, YEARLY_TERMS
from ruinlab.model.ties import just_below
from ruinlab.model.timeline import Period, Timeline
from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.engine.penalty_horizon import envelope, late_ruin, penalty_horizon
from ruinlab.sim.engine.stretches import line_of, loading
from ruinlab.sim.random.axis import count_below
from ruinlab.sim.scores.ladder_time import CLIMB, LadderTime
from ruinlab.sim.scores.passages import deficit_of, time_of
from ruinlab.sim.scores.redraw import Redraw
from ruinlab.sim.scores.score import AT_ANY_TIME, Score, Sums, enter
from ruinlab.sim.scores.terms import Terms, exp_or_one, law_at, log_prices_at

_RUIN = np.dtype(
    [("event", np.int64), ("path", np.uint64), ("level", np.int64), ("law", np.uint64), ("dropped", np.uint64)]
    + [(name, float) for name in ("time", "log_prices", "surplus", "deficit", "weight")]
)
_RUINS_AT_ONCE = 2**14
# A redraw costs two look-ups a ruin, and is made where it lowers the second moment by this factor.
_WORTHWHILE = 2.0


class DiscountedPenalty(Score):
    supports = AT_ANY_TIME | CHECKS | YEARLY_TERMS
    cost, reach = 8e-9, 0.0
    _rng: Generator
    _climb: Array

    def __init__(self, model: RiskModel, query: Query, timeline: Timeline) -> None:
        super().__init__(model, query, timeline)
        w, self._checks_only = query.penalty, timeline.checks_only
        # Each u comes raised a little, to settle ties. A small power would make much of a surplus that is only that.
        self._nothing = 2 * (self.terms.u - just_below(model, self.terms.u))
        self._large = max(float(law.upper_quantile(1e-3)) or law.mean for law in self.laws)
        # By the number of the law, where a redraw is worth its cost.
        self._of_a_claim: dict[int, Redraw] = {}
        for number, law in enumerate(self.laws):
            tame = not w.function and w.deficit <= (2 if law.mgf_limit else 0)
            if not tame and (redraw := Redraw(law, w.of_amounts, self._surpluses(law))).gain > _WORTHWHILE:
                self._of_a_claim[number] = redraw
        self._of_a_height, self._ladder_time = None, None
        if model.check_every:
            self._do_without_redraws("check_every")
            self._allow_for_checks(model.check_every)
        elif model.features & YEARLY_TERMS:
            self._do_without_redraws("reinsurance with yearly terms")
        if math.isinf(query.t[-1]) and not (self.stretches.seasons and not envelope(model, query).order):
            lasting = self.stretches.lasting
            self._check_the_long_run(lasting)
            if lasting.force == 0 and loading(lasting) >= 0 and penalty_horizon(model, query).ladder:
                law = line_of(lasting).claims
                self._of_a_height = Redraw(law, w.of_amounts, self._surpluses(law), ladder=True)
                if w.time:
                    self._check_the_variance_by_ladder(law)
                    self._ladder_time = LadderTime(lasting, int(w.time))

    def _surpluses(self, law: Law) -> Array:
        """Typical ones before ruin."""
        return np.unique([0.0, float(law.upper_quantile(0.5)), self._large, self.query.u[-1]])

    def _do_without_redraws(self, cause: str) -> None:
        """No one claim brings ruin at a check, and under yearly terms the law of its cost is not known."""
        for number, redraw in self._of_a_claim.items():
            if math.isinf(redraw.gain):
                raise Refusal(
                    f"under {cause} the penalty ({self.query.penalty}) has an infinite variance for "
                    f"{self.laws[number].describe()}, so a simulation could give no interval. Lower its powers, or "
                    "use `exact`"
                )
        self._of_a_claim = {}

    def _allow_for_checks(self, interval: float) -> None:
        """The deficit is on the scale of an interval between checks."""
        unit = envelope(self.model, self.query).unit

        def large_deficit(period: Period) -> float:
            line = period.pooled
            count = line.claim_rate * interval
            spread = math.sqrt(count * (1 + count * line.claim_rate_cv**2)) * unit
            spread += period.volatility * math.sqrt(interval) + period.force_sd * period.floor * interval
            return max(self._large, float(line.claims.upper_quantile(1e-3 / (1 + count)))) + 3 * spread

        self._large = max(map(large_deficit, self.periods))

    def _check_the_long_run(self, lasting: Period) -> None:
        """No redraw tames a surplus before ruin, or a price level, that can grow without end."""
        bound = envelope(self.model, self.query)
        if bound.rate < 0:
            penalty_horizon(self.model, self.query)
        order = 2 * (bound.order - bound.rate / lasting.force) if lasting.force > 0 else 0.0
        if order > 0 and math.isinf(line_of(lasting).claims.moment(order)):
            raise Refusal(
                f"at t = inf the penalty ({self.query.penalty}) has an infinite variance, so a simulation could give "
                f"no interval: the claims have no moment of order {order:g}. Choose a finite t or a larger discount"
            )

    def _check_the_variance_by_ladder(self, law: Law) -> None:
        w = self.query.penalty
        if math.isinf(law.moment(order := 2 * (w.time + w.surplus + w.deficit) + 1)):
            raise Refusal(
                f"at t = inf the penalty ({w}) has an infinite variance, so a simulation could give no interval: the "
                f"claims have no moment of order {order:g}. Choose a finite t or a discount, or use `exact`"
            )

    def drawing_from(self, rng: Generator) -> Score:
        score = copy(self)
        score._rng, score._climb = rng, np.zeros(1, CLIMB)
        return score

    def add(self, events: Array, sums: Sums) -> None:
        room, first = np.empty(_RUINS_AT_ONCE + self.query.u.size, _RUIN), 1
        climbs = self._ladder_time.climbs(events, self._climb) if self._ladder_time else self._climb
        while first < events.size:
            found, first = _gather(events, first, self.terms, self.query.t.size, self._checks_only, self._nothing, room)
            if found:
                _enter(room[:found], self._scores(room[:found], climbs), self.terms, sums)

    def _scores(self, ruins: Array, climbs: Array) -> Array:
        time, surplus, deficit, weight = (ruins[name] for name in ("time", "surplus", "deficit", "weight"))
        # Ladder heights have no clock, and serve only where time does not matter.
        by_height, jumped = np.isinf(time), (deficit > 0) & (ruins["dropped"] == 0)
        above_the_record = surplus[by_height]
        redraws = [(redraw, ~by_height & (ruins["law"] == law)) for law, redraw in self._of_a_claim.items()]
        for redraw, chosen in redraws + ([(self._of_a_height, by_height)] if self._of_a_height else []):
            at = chosen & jumped
            surplus[at], deficit[at], factor = redraw.draw(surplus[at], self._rng)
            weight[at] *= factor
        log_discount, w = -self.query.discount * np.where(by_height, 0.0, time), self.query.penalty
        if w.time:
            powers = time**w.time
            if self._ladder_time:
                # The redraw has added the last record's depth to the surplus.
                climb = climbs[ruins["event"][by_height]]
                depth = climb["depth"] + surplus[by_height] - above_the_record
                powers[by_height] = self._ladder_time.moment(climb["start"], depth)
            weight = weight * powers
        if w.function:
            prices = np.exp(np.minimum(ruins["log_prices"], 600))
            return weight * np.exp(log_discount) * w(prices * surplus, prices * deficit)
        return weight * np.exp(log_discount + (w.surplus + w.deficit) * ruins["log_prices"]) * w(surplus, deficit)

    def ceiling(self) -> Array:
        query, shares = self.query, np.linspace(0, 1, 17)
        last = query.t[np.isfinite(query.t)].max(initial=0)
        drops = [self.stretches.opening_drop, *(period.drop for period in self.periods)]
        x, y = shares[:, None] * (query.u[-1] + self._large - min(0, *drops)), shares * (self._large + max(0, *drops))
        later = math.exp(self.stretches.integral(self.inflation, last))
        most = max(
            query.penalty(x, y).max(), math.exp(-query.discount * last) * query.penalty(later * x, later * y).max()
        )
        most = max([most, *(redraw.most for redraw in (*self._of_a_claim.values(), self._of_a_height) if redraw)])
        if math.isinf(query.t[-1]):
            most = max(most, envelope(self.model, query).typical)
        # A function that is 0 wherever it was tried may still be 1 elsewhere.
        return (most or 1.0) * late_ruin(self.model, query)[..., None] ** query.penalty.time


@compiled_in_place
def _gather(
    events: Array, first: int, terms: Terms, columns: int, checks_only: bool, nothing: Array, ruins: Array
) -> tuple[int, int]:
    """Note the ruins from event `first` on, while there is room. Gives their number, and the event to go on from.

    A surplus of no more than `nothing`, by level, counts as 0.
    """
    found, last = 0, terms.t[0][columns - 1]
    for k in range(first, events.size):
        start, event = events[k - 1], events[k]
        if event.passed > start.passed and event.time <= last:
            if found > _RUINS_AT_ONCE:
                return found, k
            # The surplus before the first payment is that above the first floor.
            before = terms.periods[0].floor if event.dropped and event.time == 0 else event.before
            discount = event.discount
            if checks_only:
                # The surplus before ruin is that at the check before, and in nominal money at that check's prices.
                discount = start.discount * exp_or_one(event.log_prices - start.log_prices if terms.nominal else 0.0)
            for level in range(start.passed, event.passed):
                ruin, u, found = ruins[found], terms.u[level], found + 1
                ruin.level, ruin.law, ruin.weight = level, law_at(event, terms), exp_or_one(event.log_weight)
                ruin.event = k
                ruin.path, ruin.time, ruin.dropped = event.path, time_of(start, event, u), event.dropped
                ruin.log_prices, ruin.deficit = log_prices_at(terms, event, ruin.time), deficit_of(event, u)
                ruin.surplus = (u - before) / discount if ruin.deficit and u - before > nothing[level] else 0.0
    return found, events.size


@compiled_in_place
def _enter(ruins: Array, scores: Array, terms: Terms, sums: Sums) -> None:
    for k in range(ruins.size):
        enter(sums, ruins[k].path, ruins[k].level, count_below(terms.t, ruins[k].time), 0, scores[k])
