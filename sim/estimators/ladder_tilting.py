"""Ultimate ruin from one u under a heavy tail, where many middling claims matter as much as one large one.

A ladder height above u ruins whatever its size, so tilting by exp(θ min(Y, u)) loses nothing, and it bounds the
weights. θ is chosen so that the tilted ladder never ends.
"""

import math

import numpy as np
from scipy import special

from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import Cells, cut_into_cells, tilted
from ruinlab.sim.estimators.scored import Scored


class LadderTilting(Scored):
    def __init__(self, model: RiskModel, query: Query) -> None:
        model.require(FORCES | {"volatility"}, "tilting")
        u = float(query.u[0])
        cells, theta = ladder_tilt(model, u)
        rates = np.array([theta])
        steps = u / (special.softmax(cells.log_chances(rates)[0]) @ cells.middle) + 1
        super().__init__(model, [query], Horizon(0.0, steps, ladder=True), tilted(cells, np.zeros(1), rates))
        self.unit = np.full(query.shape, math.exp(-theta * u))


def ladder_tilt(model: RiskModel, u: float) -> tuple[Cells, float]:
    """The ladder heights' cells, and θ. Ultimate ruin has a probability of at most about exp(-θu)."""
    law = model.claims
    cells = cut_into_cells(law, lambda x: law.stop_loss(x) / law.mean, u)
    creep = model.volatility**2 / (2 * model.premium)
    low, high = 0.0, 1 / max(u / 700, creep)
    for _ in range(50):
        theta = (low + high) / 2
        log_mass = special.logsumexp(cells.log_chances(np.array([theta])))
        short = log_mass - math.log1p(-theta * creep) < math.log1p(model.loading)
        low, high = (theta, high) if short else (low, theta)
    return cells, theta
