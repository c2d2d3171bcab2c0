"""Which series a backward walk uses, and how many of its terms each step needs. This steers the work, not the value."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ruinlab.analytic.solvers.walk.backward import Step
from ruinlab.analytic.solvers.walk.spectra import Series
from ruinlab.model import Array, Law
from ruinlab.model.timeline import Period

UNDAMPED = 5.0
"""The most that the damping times u may be. Reading a value magnifies every error by the exponential of that."""
_GROWTH = 4.0
"""The log of the most that the longest wave may grow before the flux takes it away."""
_STIFF = 10.0
"""A step damps a wave by about 3 / |κ × length|, where that product is above this."""
_FORGOTTEN = 1e-12


@lru_cache(64)
def _log_transform(law: Law, scale: int) -> tuple[Array, Array]:
    """The logs of θ and of the tail's transform there. They serve any premiums within a factor 10 of 100^`scale`."""
    theta = np.geomspace(1e-8, 1e12, 222) / 100.0**scale
    return np.log(theta), np.log(law.tail_transform(-theta))


class Frequencies:
    """The size of κ at a frequency is about its value at the same real θ, which is tabulated here."""

    def __init__(self, periods: Sequence[Period]) -> None:
        earned = max(period.income for period in periods) * periods[-1].end
        self.grid = np.geomspace(1e-7, 1e11, 200) / earned
        laws = {id(period.pooled.claims): period.pooled.claims for period in periods}
        self._log_tails = {key: _log_transform(law, round(math.log10(earned) / 2)) for key, law in laws.items()}

    def _kappa(self, step: Step, rate: float) -> Array:
        """κ × length on the grid."""
        theta = self.grid * step.worth[1]
        tail = np.exp(np.interp(np.log(theta), *self._log_tails[id(step.line.claims)]))
        return step.length * theta * (step.period.income - rate * tail)

    def stiff_from(self, step: Step) -> float:
        """The frequency above which the step damps every wave. The flux acts within about its inverse of x = 0."""
        return float(self.grid.take(np.count_nonzero(self._kappa(step, step.rates.max()) < _STIFF), mode="clip"))

    def sharpness(self, steps: Sequence[Step]) -> float:
        """Where claims outrun the premium, the solution has a front. It travels so many times its own width."""
        exponent = np.sum([self._kappa(step, step.line.claim_rate) for step in steps], axis=0)
        return math.sqrt(2 * max(-exponent.min(), 0))

    def whole_series(self, steps: Sequence[Step], u: float) -> Series:
        """The shortest series that spans the amounts up to u, and all that the surplus can reach from there."""
        growth = np.array([np.maximum(self._kappa(step, step.rates.min()), 0) for step in steps])
        # A step must also stay clear of its poles, of which the nearest has the real part 2.7.
        sound = (growth.sum(axis=0) <= _GROWTH) & (growth.max(axis=0) <= 1.5)
        return Series(min(float(self.grid[sound][-1]), UNDAMPED / u if u else math.inf))

    def highest(self, steps: Sequence[Step], needed: Sequence[float]) -> list[float]:
        """For each step, the highest frequency that it needs, or that an earlier step needs and still recalls."""
        found, most, recalled = [], 0.0, np.zeros(self.grid.size)
        for step, own in zip(steps, needed, strict=True):
            # Each point of the grid stands for the frequencies up to the next.
            recalled[self.grid <= own] = 1
            most = max(most, own)
            found.append(min(most, float(self.grid[recalled > _FORGOTTEN][-1] * self.grid[1] / self.grid[0])))
            recalled *= self._damping(step)
        return found

    def steps_recalled(self, steps: Sequence[Step], series: Series) -> int:
        """How many of the first steps bear on a series that is so strongly damped that all its terms are stiff."""
        place = np.searchsorted(self.grid, series.damping, side="right") - 1
        recalled = np.cumprod([self._damping(step)[place] for step in steps])
        return min(int((recalled > _FORGOTTEN).sum()) + 1, len(steps))

    def _damping(self, step: Step) -> Array:
        kappa = self._kappa(step, step.rates.max())
        return np.where(kappa > _STIFF, 3 / np.maximum(kappa, _STIFF), 1)
