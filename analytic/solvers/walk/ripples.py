"""The ripples in the law of a total of claims that take only a few values, which a lattice smooths away.

Where all the values are nearly whole multiples of 2π / ω, the total's law has a wave of frequency ω, whose height
falls by E cos ωX with each claim. Every lattice that is too coarse for it misses it alike, so refinement cannot show
it. A wave of relative height A moves a tail by up to 2 A / ω times the density.
"""

from functools import lru_cache

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.solvers.streams import total_cv
from ruinlab.model import Array, Law
from ruinlab.model.timeline import Period

_BINS, _BINS_A_STEP = 2**15, 128
_SLOWEST, _FASTEST = 2.0, 64.0
"""In radians a step. The lattice shows slower waves, and faster ones move a tail little."""
_FEWEST_CLAIMS = 3
"""A sum of fewer is blurred so little that it shows as roughness."""
_MARGIN = 3
"""For the waves beside the highest."""


@lru_cache(64)
def _peaks(law: Law, step: float) -> tuple[Array, Array]:
    """The frequencies, in radians a step, at which E cos ωX is higher than at all slower ones; and that mean."""
    values, chances = law.atoms
    bins = (np.rint(values / step * _BINS_A_STEP) % _BINS).astype(int)
    theta = 2 * np.pi * _BINS_A_STEP * np.fft.rfftfreq(_BINS)
    hidden = (theta >= _SLOWEST) & (theta <= _FASTEST)
    cosine = np.clip(np.fft.rfft(np.bincount(bins, chances, _BINS)).real[hidden], 0, 1)
    highest, first = np.unique(np.maximum.accumulate(cosine), return_index=True)
    return theta[hidden][first], highest


def ripple(period: Period, step: float, claims: float) -> float:
    """What a tail may be off by at the period's end, after so many `claims`, as a share of the mass in one step."""
    law = period.pooled.claims
    if period.force_sd or not (period.pooled.claim_rate and only_atoms(law)):
        return 0.0
    theta, cosine = _peaks(law, step)
    # Interest spreads each value over a range, and a Brownian term blurs the total.
    cosine = cosine / np.hypot(1, theta / step * law.mean * period.force * period.length / 6)
    blur = np.exp(-((period.volatility * theta / step) ** 2) * period.length / 2)
    later = over_uncertain_rate(-max(claims - _FEWEST_CLAIMS, 0) * (1 - cosine), total_cv(period))
    return float(2 * _MARGIN * np.max(cosine**_FEWEST_CLAIMS * np.exp(later) * blur / theta))
