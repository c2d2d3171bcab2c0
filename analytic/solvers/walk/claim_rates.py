"""Means over a year's uncertain claim rates: one gamma factor for all lines, times one of each line's own."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.analytic.solvers.walk.losses import Losses
from ruinlab.analytic.solvers.walk.stretches import Stretch
from ruinlab.model import Array, Law
from ruinlab.model.timeline import Line, Period

Rule = tuple[Array, Array]
"""Factors on the mean claim rate, and their weights."""
_MOST_NODES = 200
_SHARES_OF_A_YEAR = np.array([0.05, 0.15, 0.35, 0.65, 1.0, 1.4])


def alone(law: Law, force: float = 0.0) -> Losses:
    """The claims of a unit of time, as they are worth at its end."""
    return Losses(Stretch(Period(0.0, 1.0, 0.0, force, 0.0, 0.0, (Line("", law, 1.0),)), interest_before=-force))


def usual_moments(law: Law, count: float) -> tuple[float, float]:
    """The first two of a claim, without those that are too large to be expected among so many."""
    x, log_weights = alone(law).rule(float(law.upper_quantile(law.tail(0) / 4 / max(count, 1))) * 1.001, 0, 0)
    return float(np.exp(log_weights).sum()), float(2 * x @ np.exp(log_weights))


def factor_rule(cv: float, count: float, level: int) -> Rule:
    """For one factor, where what depends on it has the noise of a Poisson count of this mean."""
    size = min(4 + 3 * cv * (1 + math.sqrt(count)), _MOST_NODES) * (1 + level / 2)
    return gamma_rule(cv, max(count, 1e-3), math.ceil(size))


def common_rule(year: Sequence[Period], level: int) -> Rule:
    """For the factor that all lines share, once their own are averaged out, which blurs it."""
    if not (cv := year[0].lines[0].claim_rate_cv):
        return np.ones(1), np.ones(1)
    means, variance = np.zeros(len(year[0].lines)), 0.0
    for period in year:
        for k, line in enumerate(period.lines):
            mean, square = usual_moments(line.claims, count := line.claim_rate * period.length)
            means[k] += count * mean
            variance += count * square
    variance += np.sum((means * [line.own_rate_cv for line in year[0].lines]) ** 2)
    return factor_rule(cv, means.sum() ** 2 / variance if variance else 0.0, level)


def joint_rule(year: Sequence[Period], growth: Array, level: int) -> Rule:
    """For all the factors at once, by [node, line]. Some weights may be negative.

    `growth` is the log of the transform of each line's claims in the year, at its mean rate, by [line, frequency].
    A product of rules would grow exponentially with the lines. So after each factor only those nodes are kept that
    are needed to give the same transforms for any part of the year, which are products over the lines.
    """
    counts = np.sum([[line.claim_rate * period.length for line in period.lines] for period in year], axis=0)
    lines, chosen = year[0].lines, np.unique(np.geomspace(1, growth.shape[1], 48).astype(int)) - 1
    draws = [(line.own_rate_cv, np.arange(len(lines)) == k) for k, line in enumerate(lines) if line.own_rate_cv]
    factors, weights = np.ones((1, len(lines))), np.ones(1)
    for cv, drawn in [*draws, (lines[0].claim_rate_cv, np.full(len(lines), True))]:
        nodes, chances = factor_rule(cv, counts[drawn].sum(), level)
        factors = (factors[:, None] * np.where(drawn, nodes[:, None], 1)).reshape(-1, len(lines))
        weights = np.outer(weights, chances).ravel()
        if weights.size > nodes.size > 1:
            factors, weights = _thinned(factors, weights, growth[:, chosen], 10.0 ** -(3 + level))
    return factors, weights


def _thinned(factors: Array, weights: Array, growth: Array, tolerance: float) -> Rule:
    """By an interpolative decomposition: Cheng, Gimbutas, Martinsson and Rokhlin (2005)."""
    likely = np.abs(weights) > 1e-4 * tolerance**2
    factors, weights = factors[likely], weights[likely]
    exponents = factors @ growth - growth[:, 0].real.sum()
    waves = np.exp(np.multiply.outer(exponents, _SHARES_OF_A_YEAR)).reshape(weights.size, -1)
    # The whole chance and the mean rates matter most, since a rare large claim depends on them alone.
    scale = np.sqrt(np.abs(weights))
    features = np.column_stack([1e3 * np.ones(weights.size), 10 * factors, waves.real, waves.imag]).T * scale
    triangle, order = linalg.qr(features, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diagonal(triangle)) > tolerance))
    kept = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank] @ (weights / scale)[order])
    kept *= scale[order[:rank]]
    return factors[order[:rank]], kept / kept.sum()
