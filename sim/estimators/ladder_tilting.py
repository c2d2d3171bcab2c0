"""Ultimate ruin from one u under a heavy tail, where many middling claims matter as much as one large one.

A ladder height above u ruins whatever its size, so tilting by exp(θ min(Y, u)) loses nothing, and it bounds the
weights. θ is chosen so that the tilted ladder never ends.
"""

import math

import numpy as np
from scipy import special

from ruinlab.model import Query, RiskModel
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.tilted_laws import Rows, cell_edges
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Tally


class LadderTilting(Estimator):
    name = "tilting"

    def __init__(self, model: RiskModel, query: Query) -> None:
        law, u = model.claims, float(query.u[0])
        self.edges = cell_edges(law, u)
        self.middle = np.append((self.edges[1:] + self.edges[:-1]) / 2, u)
        chances = -np.diff(law.stop_loss(self.edges), append=0.0) / (law.mean * (1 + model.loading))
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(chances, 0))
        low, high = 0.0, 700 / u
        for _ in range(50):
            self.theta = (low + high) / 2
            short = special.logsumexp(logs + self.theta * self.middle) < 0
            low, high = (self.theta, high) if short else (low, self.theta)
        self.rows = Rows((logs + self.theta * self.middle)[None])
        steps = u / (special.softmax(logs + self.theta * self.middle) @ self.middle) + 1
        super().__init__(model, query, Horizon(0.0, steps, ladder=True))
        self.unit = np.full(query.shape, math.exp(-self.theta * u))
        self.chunk, self.cost = 2**13, 2e-7 * steps

    def run(self, streams: Streams, paths: int) -> Tally:
        u, rng = self.query.u[0], streams.rng
        live, loss, log_score = np.arange(paths), np.zeros(paths), np.full(paths, self.theta * u)
        while live.size:
            cell = self.rows.draw(rng, np.zeros(live.size, int))
            log_score[live] += self.rows.log_total[0] - self.theta * self.middle[cell]
            live, cell = live[cell < self.edges.size - 1], cell[cell < self.edges.size - 1]
            loss[live] += self.model.claims.sample_under_tail(rng, self.edges, cell)
            live = live[loss[live] <= u]
        return Tally.of_scores(np.exp(log_score).reshape(-1, 1, 1, 1))
