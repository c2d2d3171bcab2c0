"""The errors that refinement cannot see, because every mesh smooths their cause away and so all agree.

Claims on or near a lattice make the solution a sawtooth in t that lasts. A wave of frequency ω in u fades at the rate
λ (1 - E cos ωX), so the lasting waves are the peaks of that mean. And a small Brownian term rounds each break of the
solution within a layer, which may be too thin for any mesh. A drop or a negative income makes a jump, which may move
too little for any mesh to notice. And a rule for an uncertain force has a lowest node. All these errors are estimates,
on the high side.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ruinlab.analytic.solvers.galerkin.backwards import force_terms
from ruinlab.analytic.solvers.galerkin.first_claim import arrivals, counts_crossings
from ruinlab.analytic.solvers.galerkin.galerkin import SIZE
from ruinlab.analytic.solvers.galerkin.mesh import MeshLayout
from ruinlab.analytic.solvers.galerkin.problem import Problem, flow, line, time_in
from ruinlab.analytic.solvers.galerkin.solution import Solution
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.model import Array, Law, calendar
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.timeline import Period

BINS = 2**18
BINS_PER_CLAIM = 2**10
SLACK = 0.003
"""What binning can take off the height of a peak."""


def thin_layers(problem: Problem, layout: MeshLayout, cells: int, unit: float) -> Array:
    """The height of the Brownian term's layers at each u. Only those of the first period are still there at time 0."""
    u, period = problem.query.u, problem.stretches[0]
    speed = np.abs(period.income + period.force * u)
    layer = period.volatility**2 / (2 * speed)
    width = np.diff(layout.around(u, cells, np.array([0.0, 1.0])))[:, 0]
    distance = np.abs(u[:, None] - layout.marks[:1000]).min(axis=1, initial=np.inf)
    height = line(period).claim_rate / speed * (1 if counts_crossings(problem) else layer * unit)
    return np.where((layer > 0) & (layer < width / 20), 2 * height * np.exp(-distance / layer), 0)[:, None, None]


def jumps(problem: Problem, layout: MeshLayout, cells: int, unit: float) -> Array:
    """The height of a jump that lies too near u for the cells to tell on which side, by [u, t, y]."""
    query = problem.query
    low, high = layout.around(query.u, cells, np.array([-0.25, 0.25])).T[..., None]
    height, variance = np.zeros(query.shape), 0.0
    deficits = query.y * (query.quantity == "deficit_distribution")
    for period in problem.stretches:
        time = time_in(period, query.t)
        if np.isinf(time[0]):
            break
        low, high = flow(period, low, time), flow(period, high, time)
        variance += period.volatility**2 * time
        drop = period.drop * calendar.reached(period.end, query.t)
        lowest, sharp = np.maximum(drop, 0), ((time > 0) & (variance < (high - low) ** 2 / 4))[..., None]
        # The deficit's distribution also jumps where the drop leaves a deficit of y.
        for level in lowest[:, None], lowest[:, None] - deficits / problem.prices(min(period.end, query.t[-1])):
            if (parted := (low[..., None] < level) & (high[..., None] >= level) & sharp).any():
                height = np.maximum(height, parted * problem.no_event(arrivals, period.start + time)[0][:, None])
        low, high = np.maximum(low, lowest) - drop, np.where(high < lowest, np.nan, high - drop)
    return unit * height


def rare_returns(problem: Problem, cells: int, unit: float) -> Array:
    """The chance that some year's force is below every node of its rule, by [t, y]."""
    if not problem.force_sd:
        return np.zeros(1)
    lowest = force_terms(problem, cells)[0][0] / problem.force_sd
    return unit * special.ndtr(lowest) * np.ceil(problem.query.t * (1 + 1e-9))[:, None]


def short_waves(problem: Problem, layout: MeshLayout, solution: Solution) -> Array:
    """The height of lasting waves that are too short for the cells through which the paths run.

    Each stretch may raise its own, which fade from its start and, to be safe, not before.
    """
    query = problem.query
    visited = query.u + problem.claim * (2 + np.sqrt(problem.mean_claims(query.t[-1])) / 2)
    width = np.diff(layout.around(np.minimum(visited, layout.end), solution.cells, np.array([-1.0, 0.0])))[:, 0]
    with_claims = [period for period in problem.stretches if line(period).claim_rate]
    effect = np.zeros(query.shape[:2])
    for period in with_claims:
        effect = np.maximum(effect, _effect(problem, period, SIZE / width))
    return effect[..., None] * np.abs(solution.density_at(query.u))


def _effect(problem: Problem, period: Period, resolved: Array) -> Array:
    """The error that one stretch's waves cause, by [u, t], as a multiple of the quantity's density in time."""
    t = problem.query.t
    height, area = waves(problem, period, resolved)
    crossing_time = np.divide(typical_claim(line(period).claims), abs(period.income))
    if period.volatility or not period.income:
        # The waves may travel with no premium, at the speed of the Brownian term.
        area, crossing_time = np.fmin(area, height * t), np.minimum(crossing_time, t)
    if counts_crossings(problem):
        # Its density is a train of spikes, so it is a staircase, with steps as high as a whole wave's gain.
        area = np.minimum(height, 1) * crossing_time
    return (height if problem.query.quantity in AT_AN_INSTANT else area) * (t >= period.start)


@lru_cache(maxsize=4)
def _peaks(law: Law) -> tuple[Array, Array]:
    """The bins at which E cos ωX has its highest peaks, and the running sum of its size."""
    mass = -np.diff(law.tail((np.arange(BINS + 1) - 0.5) * (typical_claim(law) / BINS_PER_CLAIM)))
    spectrum = np.fft.rfft(mass).real
    cosine, running = spectrum[: BINS // 8], np.append(0, np.cumsum(np.abs(spectrum)))
    peaks = 1 + np.flatnonzero((cosine[1:-1] > np.maximum(cosine[:-2], cosine[2:])) & (cosine[1:-1] > mass[0] + 0.1))
    return peaks[np.argsort(-cosine[peaks] / peaks)[:200], None], running


def waves(problem: Problem, period: Period, resolved: Array) -> tuple[Array, Array]:
    """The relative height in a time density of waves above the `resolved` frequencies, and that times their duration.

    Both are indexed [frequency, t].
    """
    law, rate, t = line(period).claims, line(period).claim_rate, problem.query.t
    claim, time = typical_claim(law), time_in(period, t)
    width, (peaks, running), speed = claim / BINS_PER_CLAIM, _peaks(law), abs(period.income)
    if not peaks.size:
        return np.zeros((resolved.size, t.size)), np.zeros((resolved.size, t.size))
    omega = 2 * np.pi * peaks / (BINS * width)
    # Interest shifts a wave's frequency, so that it stays near its peak for only part of the time.
    spread = (peaks * np.minimum(abs(period.force) * time / 4, 0.5)).astype(int)
    coherence = (running[peaks + spread + 1] - running[peaks - spread]) / (2 * spread + 1)
    fading = np.maximum(1 - coherence - SLACK, 0)
    lasting, _ = problem.no_event(
        lambda other: fading * line(other).claim_rate * (period.start <= other.start < period.end), t
    )
    blur = np.exp(-((period.volatility * omega) ** 2) / 2 * time)
    size = 8 / (omega * min(claim, law.mean, np.divide(speed, rate) or claim))
    waves = np.minimum(omega / resolved, 1)[..., None] ** 4 * (size * lasting * blur)[:, None]
    return waves.max(axis=0, initial=0), (waves / (omega * speed)[:, None]).max(axis=0, initial=0)
