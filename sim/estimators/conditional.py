"""Estimates the four densities along ordinary paths."""

import math

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.sim import ladder
from ruinlab.sim import old_scores as scores
from ruinlab.sim.engine.horizon import Horizon, plan_horizon
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally
from ruinlab.sim.walk import Measure, chunk_for, tail_cost, walk


class Conditional(Estimator):
    name = "conditional"

    def __init__(self, model: RiskModel, query: Query, horizon: Horizon | None = None) -> None:
        super().__init__(model, query, horizon or plan_horizon(model, query))
        self.measure = Measure(model)
        points = math.prod(query.shape)
        self.chunk = chunk_for(query, self.horizon)
        if query.quantity in AT_AN_INSTANT:
            # One step can then score at every point.
            self.chunk = chunk_for(query, self.horizon, tail_cost(model.claims))
        levels = query.u.size if query.quantity == "surplus_density" else 1
        self.cost = 6e-8 * self.horizon.claims * levels + 1e-8 * points
        resting = abs(model.premium + model.real_force * query.y) <= 1e-12 * model.premium
        if query.quantity == "surplus_density" and not query.nominal and resting.any():
            raise Refusal(
                f"surplus_density is singular at y = {query.y[resting][0]:g}, where the premium just makes up for "
                "inflation and the real surplus comes to rest; leave that y out"
            )
        with np.errstate(all="ignore"):
            self.ceiling = scores.ceiling(model, query)

    def run(self, streams: Streams, paths: int) -> Tally:
        query = self.query
        sheet = np.zeros((paths, *query.shape))
        loss, peak = np.zeros((2, paths))
        with np.errstate(all="ignore"):
            if np.isfinite(query.t[0]) or not self.horizon.ladder:
                for step in walk(self.measure, streams.rng, paths, query.u, self.horizon):
                    scores.SCORES[query.quantity](self.measure, query, step, sheet)
                    if self.horizon.ladder:
                        loss[step.path], peak[step.path] = step.after, np.maximum(step.peak, step.after)
            if self.horizon.ladder:
                self._climb(streams, loss, peak, sheet)
        if query.quantity not in AT_AN_INSTANT:
            np.cumsum(sheet, axis=2, out=sheet)
        return Tally.of_scores(np.divide(sheet, self.unit, out=sheet))

    def _climb(self, streams: Streams, loss: Array, peak: Array, sheet: Array) -> None:
        u = self.query.u
        for live, record in ladder.records(self.model, streams.rng, loss, u[-1]):
            solvent = u >= np.maximum(peak[live], record)[:, None]
            sheet[live, :, -1] += solvent[..., None] * scores.from_a_record(self.model, self.query, u - record[:, None])
