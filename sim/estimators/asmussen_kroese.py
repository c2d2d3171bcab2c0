"""Heavy tails, in the manner of Asmussen and Kroese: the largest claim is integrated out, and the rest is simulated.

No bound limits these scores. Where `suspect` is set, ruin by several middling claims may matter and yet be missing
from the sample, so the interval is widened to that of plain counting.
"""

import math

import numpy as np

from ruinlab.model import Array, Query, RiskModel
from ruinlab.sim.engine.horizon import Horizon, annuity, safe_surplus, within_limits
from ruinlab.sim.estimators.chernoff import time_knots
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally
from ruinlab.sim.walk import Measure, chunk_for, discount_at, loss_at, spans, tail_cost, walk


class _Unbounded(Estimator):
    name = "asmussen_kroese"

    def __init__(self, model: RiskModel, query: Query, horizon: Horizon) -> None:
        super().__init__(model, query, within_limits(horizon))
        self.chunk = chunk_for(query, horizon, tail_cost(model.claims))
        self.cost = 8e-8 * horizon.claims + tail_cost(model.claims) * math.prod(query.shape)


class LargestHeight(_Unbounded):
    """t = inf without real interest. Of N ladder heights one is the largest: ψ = E[N H̄(max(M, u - S))], where M and
    S are the maximum and sum of the other N - 1."""

    def __init__(self, model: RiskModel, query: Query) -> None:
        super().__init__(model, query, Horizon(0.0, 1 + 1 / model.loading, ladder=True))

    def run(self, streams: Streams, paths: int) -> Tally:
        law, rho = self.model.claims, 1 / (1 + self.model.loading)
        count, (total, largest) = streams.rng.geometric(1 - rho, paths), np.zeros((2, paths))
        live, drawn = np.flatnonzero(count > 1), 1
        while live.size:
            heights = law.sample_ladder(streams.rng, live.size)
            total[live] += heights
            largest[live] = np.maximum(largest[live], heights)
            drawn += 1
            live = live[count[live] > drawn]
        needed = np.maximum(largest[:, None], self.query.u - total[:, None])
        return Tally.of_scores((rho * count[:, None] * law.stop_loss(needed) / law.mean)[:, :, None, None])


class LargestClaim(_Unbounded):
    """Any horizon and real force. A Poisson path with one claim singled out is an ordinary path plus a claim at a
    time s, so ψ = ∫ λ P(that claim, discounted, is the largest, and large enough to ruin) ds. Each path draws one s."""

    def __init__(self, model: RiskModel, query: Query) -> None:
        self.model, self.ends, neglected = model, query.t, 0.0
        if math.isinf(query.t[-1]):
            i, knots = model.real_force, time_knots(model, 20 / model.real_force, 200)
            one_jump = model.claim_rate * self._hazard(query.u[-1], knots[1:], model.premium) @ np.diff(knots)
            neglected = max(1e-7 * min(float(one_jump), 1e-5), 1e-300)
            # From then on the discounted loss gains more than `blur` with a probability of at most `neglected`.
            blur = 1e-8 * max(query.u[0], float(model.claims.upper_quantile(0.5)))
            end = max(math.log(safe_surplus(model, neglected) / blur) / i, *query.t[:-1], 1 / i)
            self.ends = np.append(query.t[:-1], end)
        last = float(self.ends[-1])
        super().__init__(model, query, Horizon(last, model.claim_rate * last + 1, neglected=neglected))
        self.knots = np.union1d(time_knots(model, last, 100), self.ends)
        self.chances = self._chances()

    def _hazard(self, u: float, time: Array, drift: float) -> Array:
        return self.model.claims.tail(
            (u + drift * annuity(self.model.real_force, time)) / discount_at(self.model, time)
        )

    def _chances(self) -> Array:
        """Of each span between knots, for s: as likely as a ruinous claim there, for each horizon alike."""
        model, u, widths = self.model, self.query.u, np.diff(self.knots)
        drift = max(model.premium - model.claim_rate * model.claims.mean, 0)
        shapes = [widths * (self._hazard(level, self.knots[:-1], drift) + 1e-300) for level in u[[0, u.size // 2, -1]]]
        chances = np.zeros(widths.size)
        for shape in shapes:
            for stop in np.searchsorted(self.knots, self.ends):
                # The even share keeps every weight moderate where the typical path is a poor guide.
                chances[:stop] += shape[:stop] / shape[:stop].sum() + 0.1 * widths[:stop] / self.knots[stop]
        return chances / chances.sum()

    def run(self, streams: Streams, paths: int) -> Tally:
        model, rng, u = self.model, streams.rng, self.query.u[:, None]
        span = rng.choice(self.chances.size, paths, p=self.chances)
        when = rng.uniform(self.knots[span], self.knots[span + 1])
        weight = model.claim_rate * np.diff(self.knots)[span] / self.chances[span]
        earlier, later, largest = np.zeros((3, paths))
        later_by, largest_by = np.zeros((2, paths, self.ends.size))
        for step in walk(Measure(model), rng, paths, np.array([math.inf]), self.horizon):
            path, time = step.path, when[step.path]
            k = np.flatnonzero((step.start <= time) & (time < step.end))
            earlier[path[k]] = step.peak[k]
            later[path[k]] = loss_at(model, step, k, time[k])
            k, j = spans(np.searchsorted(self.ends, step.start), np.searchsorted(self.ends, step.end))
            later_by[path[k], j], largest_by[path[k], j] = later[path[k]], largest[path[k]]
            later[path] = np.maximum(later[path], step.after)
            largest[path] = np.maximum(largest[path], step.after - step.before)
        needed = np.where(earlier[:, None, None] > u, 0.0, u - later_by[:, None])
        with np.errstate(over="ignore"):
            chance = model.claims.tail(
                np.maximum(needed, largest_by[:, None]) / discount_at(model, when)[:, None, None]
            )
        return Tally.of_scores(((weight[:, None] * (when[:, None] <= self.ends))[:, None] * chance)[..., None])
