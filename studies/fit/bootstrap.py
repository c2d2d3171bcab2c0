"""How far ψ and the capital move when the law and the rate are estimated anew. The premium is a price, and stays."""

from dataclasses import dataclass

import numpy as np

from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.model import Array, InputError, Law, Refusal, RiskModel
from ruinlab.sim import RunOptions
from ruinlab.studies.fit.arrivals import ClaimRate
from ruinlab.studies.fit.capital import TARGET
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.splice import Splice


@dataclass(frozen=True)
class Bootstrap:
    """Resamples for the law called `name`. A splice keeps its threshold."""

    name: str
    sample: Sample
    rate: ClaimRate
    splice: Splice | None

    def run(self, model: RiskModel, u: Array, resamples: int, seed: int, run: RunOptions) -> tuple[Array, Array]:
        """The change in ψ by [resample, u], and the capital by resample."""
        if not resamples:
            return np.empty((0, u.size)), np.empty(0)
        rng, grouped = np.random.default_rng(seed), self.sample.grouped()
        # The rough mesh errs by far less than the spread of the resamples.
        fitted = OneYear(model.claims, model.claim_rate, model.claim_rate_cv, model.premium, rough=True)
        near, values = fitted.capital(TARGET), np.empty((resamples, u.size + 1))
        for row in run.counted(values, resamples):
            law, count = self._again(grouped, rng)
            year = OneYear(law, *self.rate.redrawn(rng, count), model.premium, rough=True)
            row[:] = *map(year.psi, u), year.capital(TARGET, near)
        return values[:, :-1] - [fitted.psi(each) for each in u], values[:, -1]

    def _again(self, sample: Sample, rng: np.random.Generator) -> tuple[Law, int]:
        again = sample.resampled(rng)
        if self.name == "empirical":
            return again.with_unseen(rng, sample).law(), again.size
        try:
            if self.splice and self.name == "spliced":
                # Now and then a resample of a small tail has no two amounts to fit it to.
                for _ in range(20):
                    if Splice.possible(again, self.splice.threshold):
                        break
                    again = sample.resampled(rng)
                return Splice.at(again, self.splice.threshold, fewest=2).law, again.size
            family = FAMILIES[self.name]
            with np.errstate(all="ignore"):
                return sample.recorded(family.kind(**family.maximum(again).keys)), again.size
        except (InputError, ArithmeticError):
            # Leaving such resamples out would narrow the interval.
            raise Refusal(
                f"the {self.name} law cannot be fitted to every resample; choose another with --law"
            ) from None
