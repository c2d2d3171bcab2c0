"""ψ under each law. All runs share one premium and one seed."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.model import Array, Grid, Law, Result, RiskModel, Settings
from ruinlab.sim import RunOptions, estimate
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.attritional import thresholds_for
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Tolerance, steepness
from ruinlab.sim.run.chunks import EarlyStop, map_tallies
from ruinlab.sim.scores.tally import clopper_pearson

# Above this rate, a year's claims under every law would take too long, so paths are attritional.
MOST_CLAIMS_A_YEAR = 1000
_LEVELS_OF_RUIN = (0.3, 0.1, 0.05, 0.02, 0.005)


def _round_numbers(low: float, high: float) -> Array:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    numbers = np.array([float(f"{digits}e{power}") for power in powers for digits in (1, 1.5, 2, 3, 5, 7)])
    return numbers[(numbers >= low) & (numbers <= high)]


@dataclass(frozen=True)
class RuinSimulations:
    """Simulates ψ(u, 1) of `model`, with any law in place of its claims."""

    model: RiskModel
    settings: Settings
    run: RunOptions

    @property
    def large(self) -> bool:
        return self.model.claim_rate > MOST_CLAIMS_A_YEAR

    def psi(self, law: Law, u: Array) -> Result:
        model = self.model.replace(claims=law, premium=self.model.premium)
        if not self.large:
            return estimate(model, Grid(u=u, t=1), self.settings, self.run)
        paths, grid = self.settings.paths or 0, Grid(u=u, t=1)
        (query,), noise = grid.queries(model), 1 / math.sqrt(paths)
        # At any ψ this keeps the bias below a third of the standard error.
        tolerance = Tolerance(noise / 25, noise / 20)
        counter = Scored(
            model, [query], plan_horizon(model, query), thresholds=thresholds_for(model, [query], tolerance)
        )
        chunks = map_tallies(counter, self.settings.seed or 0, paths, self.run, EarlyStop())
        hits = sum((tally.total for _, tally in chunks), np.zeros(query.shape))
        hits = np.minimum(hits, paths)  # They are sums of chances, which rounding can take above the whole.
        value, (lower, upper) = hits / paths, clopper_pearson(hits, paths, self.settings.level)
        steep = steepness(model, query.u[:, None, None], query.t, np.clip(value, 0.5 / paths, 1))
        bias = value * np.sqrt(1 - value) * (tolerance.smooth * steep + tolerance.near)
        found = {"value": value, "se": np.sqrt(value * (1 - value) / paths), "bias": bias}
        found |= {"lower": np.maximum(lower - bias, 0), "upper": np.minimum(upper + bias, 1)}
        found["method"] = np.full(query.shape, "attritional", object)
        return Result(columns=grid.rows({query.quantity: found}), info={})


def surpluses(model: RiskModel, mean: float) -> Array:
    """0, and round amounts over which ψ falls to about 0.005."""
    trial = _round_numbers(mean / 10, mean * 1e9)
    year = OneYear(model.claims, model.claim_rate, model.claim_rate_cv, model.premium)
    places = {min(int(np.searchsorted(trial, year.capital(level))), trial.size - 1) for level in _LEVELS_OF_RUIN}
    return np.append(0.0, trial[sorted(places | {max(places) - 1} - {-1})])
