"""Draws the ruinous claim afresh, given the surplus before it, with more weight far out in the tail.

The claim is the one whose tail is a share v of the tail at that surplus. With v = U^k for a uniform U, and the weight
k U^(k - 1), the mean stays as it is. A penalty that grows as v^-γ has a finite variance at k = 1 only if γ < 1/2, and
is bounded once k >= 1 / (1 - γ).
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from ruinlab.model import Array, InputError, Law, Refusal
from ruinlab.model.penalty import Penalty
from ruinlab.sim.compiled import compiled
from ruinlab.sim.random.law_tables import FAR, height_quantile_table, height_tail_table, quantile_table, tail_table
from ruinlab.sim.random.piecewise import Table, look_up

_EXPONENTS = np.array([1, 1.5, 2, 3, 5, 8, 12, 20, 32, 50])
# A moment counts as finite if the last stretch of the tail that is followed holds less than this share of it.
_FAR_SHARE = 1e-7


class Redraw:
    """For a claim, or with `ladder` for a ladder height and the claim that makes it. `surpluses` are tried to choose k.

    `gain` is the factor by which it lowers the second moment, and inf where that of the plain draw is infinite.
    `most` is about the largest weighted penalty from those surpluses.
    """

    def __init__(self, law: Law, penalty: Penalty, surpluses: Array, ladder: bool = False) -> None:
        self._claims = tail_table(law), quantile_table(law, FAR)
        self._heights = (height_tail_table(law), height_quantile_table(law, FAR)) if ladder else None
        # A function is spared amounts at which its own arithmetic would overflow.
        self._least = 1e-100 if penalty.function else 1e-240
        edges = np.append(0.0, np.geomspace(0.02, -math.log(self._least), 60 if ladder else 300))
        middles, log_widths = (edges[1:] + edges[:-1]) / 2, np.log(-np.diff(np.exp(-edges)))
        places = np.indices([middles.size] * (1 + ladder)).reshape(1 + ladder, -1)
        depth, log_width = middles[places].sum(axis=0), log_widths[places].sum(axis=0)
        far = depth > -0.95 * math.log(self._least)
        log_weights = (1 + ladder) * np.log(_EXPONENTS)[:, None] - np.outer(1 - 1 / _EXPONENTS, depth)
        spreads, means, tops = [np.zeros(_EXPONENTS.size)], [0.0], [np.zeros(_EXPONENTS.size)]
        for surplus in surpluses[(surpluses == 0) | (law.tail(surpluses) > 1e-30)]:
            with np.errstate(all="ignore"):
                log_w = np.log(_tried(penalty, *self._amounts(np.full(depth.size, surplus), np.exp(-middles[places]))))
                if np.isneginf(log_w).all():
                    continue
                if math.isinf(log_mean := _log_sum(log_w + log_width, far)):
                    raise Refusal(
                        f"the penalty ({penalty}) grows so fast against the tail of {law.describe()} that its mean is "
                        "infinite, or rests on claims too rare to simulate. Choose a penalty that grows more slowly"
                    )
                spreads.append(np.array([_log_sum(2 * (log_w - log_mean) + log_width + k, far) for k in log_weights]))
                means.append(math.exp(log_mean))
                tops.append(np.exp((log_w + log_weights)[:, depth < -math.log(1e-3)].max(axis=1)))
        worst = np.max(spreads, axis=0)
        best = int(np.argmin(worst))
        if math.isinf(worst[best]):
            raise Refusal(
                f"the penalty ({penalty}) has an infinite variance under {law.describe()}, so a simulation could give "
                "no interval; use `exact`"
            )
        self._exponent, self.gain = float(_EXPONENTS[best]), float(np.exp(worst[0] - worst[best]))
        self.most = max(np.max(tops, axis=0)[best], math.exp(worst[best]) * max(means))

    def draw(self, surplus: Array, rng: Generator) -> tuple[Array, Array, Array]:
        """The surplus before ruin, the deficit, and the weight."""
        uniform = 1 - rng.random((1 if self._heights is None else 2, surplus.size))
        weight = (self._exponent * uniform ** (self._exponent - 1)).prod(axis=0)
        return *self._amounts(surplus, np.maximum(uniform**self._exponent, self._least)), weight

    def _amounts(self, surplus: Array, shares: Array) -> tuple[Array, Array]:
        if self._heights is None:
            return surplus, _excess(*self._claims, surplus, shares[0])
        # Given a ladder height h, its claim is any above h, and the surplus stood that much above its last low.
        deficit = _excess(*self._heights, surplus, shares[0])
        return surplus + _excess(*self._claims, surplus + deficit, shares[1]), deficit


def _tried(penalty: Penalty, surplus: Array, deficit: Array) -> Array:
    try:
        return penalty(surplus, deficit)
    except InputError as error:
        raise InputError(f"{error}. If it grows that fast, its mean is infinite") from error


def _log_sum(logs: Array, far: Array) -> float:
    """The logarithm of the sum of the terms, or inf if the `far` ones show that it has not converged."""
    whole = float(special.logsumexp(logs))
    return whole if special.logsumexp(logs[far]) < whole + math.log(_FAR_SHARE) else math.inf


@compiled
def _excess(tail: Table, quantiles: Table, above: Array, shares: Array) -> Array:
    """The excess over `above` at which the tail has fallen to a share of itself."""
    excess = np.empty(above.size)
    for k in range(above.size):
        chance = max(look_up(tail, above[k]) * shares[k], FAR)
        excess[k] = max(look_up(quantiles, chance) - above[k], 0.0)
    return excess
