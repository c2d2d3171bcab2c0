"""ψ under each law and each resample of the data. All runs share one premium and one seed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Grid, InputError, Law, Refusal, Result, RiskModel, Settings
from ruinlab.sim import RunOptions, estimate
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.attritional import rungs_for
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.thresholds import Tolerance, steepness
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.run.parallel import ordered_map
from ruinlab.sim.scores.tally import clopper_pearson
from ruinlab.studies.fit.arrivals import ClaimRate
from ruinlab.studies.fit.candidates import recorded_law
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.sample import Sample

# Above this rate, hundreds of runs of a year's claims would take too long, so paths are attritional.
_MOST_CLAIMS_A_YEAR = 1000
_LEVELS_OF_RUIN = (0.3, 0.1, 0.05, 0.02, 0.005)


def _round_numbers(low: float, high: float) -> Array:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    numbers = np.array([float(f"{digits}e{power}") for power in powers for digits in (1, 1.5, 2, 3, 5, 7)])
    return numbers[(numbers >= low) & (numbers <= high)]


@dataclass(frozen=True)
class RuinSimulations:
    """Simulates ψ(u, t) at one premium, horizon and seed, for any claim law and rate."""

    premium: float
    t: float
    settings: Settings
    run: RunOptions
    large: bool
    cv: float

    @classmethod
    def over_a_year(cls, premium: float, rate: ClaimRate, settings: Settings, run: RunOptions) -> "RuinSimulations":
        return cls(premium, 1.0, settings, run, rate.value > _MOST_CLAIMS_A_YEAR, rate.cv)

    def psi(self, law: Law, rate: float, u: Array) -> Result:
        model = RiskModel(premium=self.premium, claim_rate=rate, claim_rate_cv=self.cv, claims=law)
        if not self.large:
            return estimate(model, Grid(u=u, t=self.t), self.settings, self.run)
        paths, grid = self.settings.paths or 0, Grid(u=u, t=self.t)
        (query,), noise = grid.queries(model), 1 / math.sqrt(paths)
        # At any ψ this keeps the bias below a third of the standard error.
        tolerance = Tolerance(noise / 25, noise / 20)
        counter = Scored(model, [query], plan_horizon(model, query), rungs=rungs_for(model, [query], tolerance))

        def hits_from(first: int) -> Array:
            return counter.run(Streams(self.settings.seed or 0, (0, first)), min(counter.chunk, paths - first)).total

        hits = sum(ordered_map(hits_from, range(0, paths, counter.chunk), self.run), np.zeros(query.shape))
        value, (lower, upper) = hits / paths, clopper_pearson(hits, paths, self.settings.level)
        steep = steepness(model, query.u[:, None, None], query.t, np.clip(value, 0.5 / paths, 1))
        bias = value * np.sqrt(1 - value) * (tolerance.smooth * steep + tolerance.near)
        found = {"value": value, "se": np.sqrt(value * (1 - value) / paths), "bias": bias}
        found |= {"lower": np.maximum(lower - bias, 0), "upper": np.minimum(upper + bias, 1)}
        found["method"] = np.full(query.shape, "attritional", object)
        return Result(columns=grid.rows({query.quantity: found}), info={})

    def surpluses(self, law: Law, rate: float, mean: float) -> Array:
        """0, and round amounts over which ψ falls to about 0.005."""
        trial = _round_numbers(mean / 10, mean * 1e9)
        psi = self.psi(law, rate, trial)["value"]
        places = {min(int(np.sum(psi > level)), trial.size - 1) for level in _LEVELS_OF_RUIN}
        return np.append(0.0, trial[sorted(places | {max(places) - 1} - {-1})])

    def bootstrap(self, name: str, sample: Sample, rate: ClaimRate, u: Array, resamples: int) -> Array:
        """ψ by [resample, u], with the law and the rate estimated anew. The premium is a price, and stays."""
        rng, grouped = np.random.default_rng(self.settings.seed), sample.grouped()
        values = np.empty((resamples, u.size))
        for row in self.run.counted(values, resamples):
            again = grouped.resampled(rng)
            if name == "empirical":
                again = again.with_unseen(rng, grouped)
            mean, cv = rate.redrawn(rng, again.size)
            row[:] = replace(self, cv=cv).psi(_refitted(name, again), mean, u)["value"]
        return values


def _refitted(name: str, sample: Sample) -> Law:
    if name == "empirical":
        return sample.law()
    family = FAMILIES[name]
    try:
        with np.errstate(all="ignore"):
            return recorded_law(family.kind(**family.maximum(sample).keys), sample.threshold)
    except (InputError, ArithmeticError):
        # Leaving such resamples out would narrow the interval.
        raise Refusal(f"the {name} law cannot be fitted to every resample; choose another with --law") from None
