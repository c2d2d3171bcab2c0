"""The error that refinement cannot see.

Claims on or near a lattice make the solution a sawtooth in t that lasts. Meshes too coarse for its teeth all smooth it
away, and so agree with each other on a wrong value. A wave of frequency ω in u fades at the rate λ (1 - E cos ωX), so
the lasting waves are the peaks of that mean.
"""

import numpy as np

from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.galerkin.years import log_no_event
from ruinlab.model import Array, RiskModel

BINS = 2**18
BINS_PER_CLAIM = 2**10
SLACK = 0.003
"""What binning can take off the height of a peak."""


def ripple(model: RiskModel, resolved: Array, t: Array) -> tuple[Array, Array]:
    """The relative height in a time density of waves above the `resolved` frequencies, and that times their period.

    Both are indexed [frequency, t]. They are estimates, on the high side.
    """
    law, claim = model.claims, typical_claim(model.claims)
    width = claim / BINS_PER_CLAIM
    mass = -np.diff(law.tail((np.arange(BINS + 1) - 0.5) * width))
    spectrum = np.fft.rfft(mass).real
    cosine, running = spectrum[: BINS // 8], np.append(0, np.cumsum(np.abs(spectrum)))
    peaks = 1 + np.flatnonzero((cosine[1:-1] > np.maximum(cosine[:-2], cosine[2:])) & (cosine[1:-1] > mass[0] + 0.1))
    height, timed = np.zeros((2, resolved.size, t.size))
    for peak in peaks[np.argsort(-cosine[peaks] / peaks)[:200]]:
        omega = 2 * np.pi * peak / (BINS * width)
        # Interest shifts a wave's frequency, so that it stays near its peak for only part of the time.
        spread = (peak * np.minimum(abs(model.real_force) * t / 4, 0.5)).astype(int)
        coherence = (running[peak + spread + 1] - running[peak - spread]) / (2 * spread + 1)
        fading = model.claim_rate * np.maximum(1 - coherence - SLACK, 0)
        size = 8 / (omega * min(claim, law.mean, model.premium / model.claim_rate))
        blur = (model.volatility * omega) ** 2 / 2
        wave = np.minimum(omega / resolved, 1)[:, None] ** 4 * size * np.exp(log_no_event(model, fading, t) - blur * t)
        height, timed = np.maximum(height, wave), np.maximum(timed, wave / (omega * model.premium))
    return height, timed
