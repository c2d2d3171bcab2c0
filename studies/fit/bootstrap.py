"""How far ψ and the capital move when the law and the rate are estimated anew. The premium is a price, and stays."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.model import Array, InputError, Law, Refusal, RiskModel
from ruinlab.sim import RunOptions
from ruinlab.sim.run.parallel import ordered_map
from ruinlab.studies.fit.arrivals import ClaimRate
from ruinlab.studies.fit.capital import TARGET
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.splice import Splice


def _psi_and_capital(premium: float, u: Array, near: float, book: tuple[Law, float, float]) -> list[float]:
    year = OneYear(*book, premium)
    return [*map(year.psi, u), year.capital(TARGET, near)]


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
        fitted = OneYear(model.claims, model.claim_rate, model.claim_rate_cv, model.premium)
        # The resamples are drawn in order on this thread, so the number of cores does not change them.
        drawn = (self._again(grouped, rng) for _ in range(resamples))
        books = ((law, *self.rate.redrawn(rng, count)) for law, count in drawn)
        solve = partial(_psi_and_capital, model.premium, u, fitted.capital(TARGET))
        with closing(ordered_map(solve, books, replace(run, scheduler=None))) as solved:
            values = np.array(list(run.counted(solved, resamples)))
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
