"""One row of the question: the probability of ruin as a function of the amount that is sought."""

import math
import time
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Grid, RiskModel, Settings
from ruinlab.model.ties import just_above
from ruinlab.sim import Estimate, LongRun, estimate
from ruinlab.studies.capital.premium import with_premium
from ruinlab.studies.sampling import Sampling


@dataclass(frozen=True)
class Point:
    """For a net model and a horizon, the amount is the premium at the surplus `u`, or the capital if that is None."""

    model: RiskModel
    u: float | None
    t: float

    def cases(self, amounts: Array) -> list[tuple[RiskModel, Grid]]:
        """The models and grids whose rows give ψ at these amounts, in their order."""
        if self.u is None:
            return [(self.model, Grid(u=amounts, t=self.t))]
        return [(with_premium(self.model, float(premium)), Grid(u=self.u, t=self.t)) for premium in amounts]

    def priced(self, amounts: Array) -> tuple[RiskModel, Array]:
        """The model, and the levels that a loss must pass, at some capitals or at one premium."""
        if self.u is None:
            return self.model, just_above(self.model, amounts)
        return with_premium(self.model, float(amounts.item())), just_above(self.model, np.array([self.u]))

    @property
    def floor(self) -> float:
        """The amount cannot be less. If this is positive, ruin is certain there."""
        model = self.model
        by_loading = self.u is not None and math.isinf(self.t) and model.real_force == 0
        return model.claim_rate * model.claims.mean if by_loading else 0.0

    @property
    def has_steps(self) -> bool:
        """Whether ψ can jump: the loss has atoms, and no premium sweeps them across the surplus."""
        model = self.model
        stands = bool(model.check_every) or (self.u is None and not model.premium)
        return stands and not model.volatility and not model.claims.has_density

    def simulated(self, amounts: Array, paths: int, batch: int, sampling: Sampling) -> list[Estimate]:
        """ψ in each of the `cases`, on common random numbers. An early stop leaves the enclosing `caught` block."""
        settings = Settings(paths=paths, seed=sampling.key(batch), level=sampling.level, estimator=sampling.estimator)
        results, stop = [], sampling.stop
        for model, grid in self.cases(amounts):
            stop.check()
            left = max(stop.deadline - time.monotonic(), 1e-3)
            timed = LongRun(max_time=left, stop=stop) if left < math.inf else None
            results.append(estimate(model, grid, settings, sampling.run, timed))
            if results[-1].partial:
                stop.check()
        return results
