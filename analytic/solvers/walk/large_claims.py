"""The penalty for ruin by a claim that is too large for the lattice, which under a heavy tail is not negligible."""

import math

import numpy as np

from ruinlab.analytic.solvers.walk.losses import Losses
from ruinlab.analytic.solvers.walk.weights import gauss
from ruinlab.model import Array


def deficit_moment(
    losses: Losses, cap: float, start: float, end: float, gap: Array, power: float
) -> tuple[float, float]:
    """E[discounted deficit^power], given a claim above the cap between two checks, and a relative error.

    `gap` holds the mean and variance of the barrier at `end` less the loss by `start`. That gap and the other claims
    are small beside the cap, so they are taken at their mean. The error allows for their spread, for the high claim
    rate that such a claim suggests, and for a second such claim.
    """
    larger = float(losses.tail(np.array([cap]), start, end)[0])
    if not (power and larger):
        return 1.0, 0.0
    count, cv = losses.model.claim_rate * (end - start), losses.model.claim_rate_cv
    x, weights = gauss(np.append(0, np.geomspace(1e-12 * cap, cap, 200)))
    weights = count * weights * (losses.tail(x, start, end) - larger)
    others = weights.sum()
    variance = gap[1] + 2 * x @ weights + losses.variance(start, end) + (cv * others) ** 2
    shift = others - gap[0]
    least = max(cap + shift, 1e-9 * cap)

    logs, weights = gauss(np.append(0, np.geomspace(1e-3, math.log(1e280 / max(cap, 1)), 150)))
    x = cap * np.exp(logs)
    terms = power * np.exp((power - 1) * np.log(x - cap + least) + np.log(x * losses.tail(x, start, end) / larger))
    moment = least**power + weights @ terms
    beyond_doubles = 1e3 * terms[terms > 0][-1:].sum() / moment
    spread = power * (3 * cv * (1 + cv) * others / least + (1 + power) * variance / least**2)
    return float(moment), float(min(spread, 1) + 2**power * (1 + cv**2) * count * larger + beyond_doubles)
