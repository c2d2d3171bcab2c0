"""The linear system when each year draws its own claim rate: the mean of a year's solution, applied year by year."""

import math

import numpy as np
from scipy import linalg, special

from ruinlab.analytic.solvers.galerkin.evolve import evolve, flushed, settle, through_a_year
from ruinlab.model import Array, RiskModel
from ruinlab.model.laws.base import gauss_cells

NEVER = 1e-45
STEADY = 1e-5
"""Below this coefficient of variation two rates are enough: they miss only moments of the order of its fourth power."""


def highest_rate(model: RiskModel) -> float:
    """A year's claim rate exceeds this with the chance NEVER."""
    variance = max(model.claim_rate_cv, STEADY) ** 2
    return model.claim_rate * max(1.0, float(special.gammainccinv(1 / variance, NEVER)) * variance)


def log_no_event(model: RiskModel, rate: Array | float, t: Array) -> Array:
    """The log of the chance of no event by t, for events of this mean rate that vary as the claims do."""
    if not (variance := model.claim_rate_cv**2):
        return -rate * t
    part, years = np.modf(t)
    return -(years * np.log1p(variance * rate) + np.log1p(variance * rate * part)) / variance


def rate_rule(model: RiskModel, cells: int) -> tuple[Array, Array]:
    """Multiples of the mean rate, and their weights. A finer mesh gets more, so refinement shows this error too.

    It is Gauss's rule in the square root of the rate, on which scale the noise of a Poisson count is even.
    """
    cv, rate = model.claim_rate_cv, model.claim_rate
    if cv < STEADY:
        return 1 + cv * np.array([-1.0, 1.0]), np.full(2, 0.5)
    count = math.ceil(min(4 + 3 * cv * (1 + math.sqrt(rate)), 30) * (cells / 14) ** 0.6)
    shape, chances = cv**-2, np.geomspace(1e-80, 0.5, 200)
    high = special.gammainccinv(shape, chances) / shape
    lowest = max(special.gammaincinv(shape, chances[0]) / shape, 1e-16 / max(rate, 1))
    edges = np.union1d(np.geomspace(lowest, high[0], 300), high[high > lowest])
    x, mass = (part.ravel() for part in gauss_cells(edges, 8))
    mass = mass * np.exp(shape * (np.log(x) - (x - 1))) / x
    x = np.append(0, x)
    mass = np.append(
        special.gammainc(shape, shape * lowest), mass * special.gammaincc(shape, shape * lowest) / mass.sum()
    )
    offset = min(1 / rate, 1)
    root = np.sqrt(x + offset)
    # Lanczos's recurrence, with each vector made orthogonal to all the earlier ones.
    vectors = np.sqrt(mass)[None]
    for _ in range(count - 1):
        new = root * vectors[-1]
        for _ in range(2):
            new -= (vectors @ new) @ vectors
        vectors = np.vstack([vectors, new / linalg.norm(new)])
    nodes, turned = linalg.eigh((vectors * root) @ vectors.T)
    return np.maximum(nodes**2 - offset, 0), turned[0] ** 2


def over_years(
    rule: tuple[Array, Array], matrices: tuple[Array, Array], sources: tuple[Array, Array], t: Array, *, rate: bool
) -> tuple[Array, Array]:
    """g(t), or its `rate`, and in either case that rate. Of each pair, the second term goes with the claim rate.

    The equation runs backwards, so the last, partial year comes first.
    """
    part, years = np.modf(t)
    state, rates, gain = np.zeros((3, *sources[0].shape))
    change = np.zeros_like(matrices[0])
    for multiple, weight in zip(*rule, strict=True):
        matrix, source = (steady + multiple * varying for steady, varying in (matrices, sources))
        if years.any():
            found, its_change, its_gain = through_a_year(matrix, source, part, rate=rate)
            change += weight * its_change
            gain += weight * its_gain
        else:
            found = evolve(matrix, source, part, rate=rate, slow=np.inf)
        state += weight * found
        rates += weight * (found if rate else matrix @ found + source)
    if np.isinf(years[0]):
        return settle(change, gain), np.zeros_like(gain)
    while years.any():
        odd = years % 2 == 1
        rates[:, odd] += change @ rates[:, odd]
        state[:, odd] += change @ state[:, odd] + gain[:, odd]
        years = years // 2
        gain, change = flushed(change @ gain + 2 * gain), flushed(change @ change + 2 * change)
    return rates if rate else state, rates
