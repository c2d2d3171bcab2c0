"""The Pollaczek-Khinchine formula with a Brownian term, for any law with a mean (Dufresne and Gerber 1991).

Before each ladder height, of density h and tail H̄, and after the last, the lowest surplus creeps down by an exponential
amount of rate b = 2c/σ². Write E(f) for the convolution of f with exp(-bx). A creep and a ladder height together have
the tail K̄ = H̄ + E(h). For any κ, the chance of ruin with a deficit of at most y is κ exp(-bu) + g, where

    g = z + ρ K * g,    z = (1 - κ) exp(-bu) + ρ b E(H̄ - H̄(· + y)) + ρ κ b E(E(h)).

For a small σ the chance falls steeply from 1 at u = 0. κ is chosen to take that fall, which the lattice would miss.
"""

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, no_real_interest, positive_loading
from ruinlab.analytic.formulas.pollaczek_khinchine import DiscretisedEquation, by_octaves, cell_means
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.grids import cubic
from ruinlab.analytic.numerics.quadrature import gauss
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import PROBABILITIES

_CELLS_A_QUERY = 2**19
_POWERS = np.arange(5)
_NODES = gauss(_POWERS.size)[0]
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T


class _Creep:
    """Convolutions with exp(-bx) at the `edges`. They are exact for a polynomial on each cell, however large b is.

    Within a cell, s runs from 0 at its right end to 1 at its left. A function is given by its values at `points`.
    """

    def __init__(self, b: float, edges: Array) -> None:
        self.width = np.diff(edges)
        self.points, self.fall = edges[1:, None] - self.width[:, None] * _NODES, b * self.width
        falls, place = np.unique(np.clip(self.fall, 1e-30, None), return_inverse=True)
        n = np.arange(1, _POWERS.size + 2)
        # The integrals of s^(n - 1) exp(-fall s).
        self.moments = (special.gamma(n) * special.gammainc(n, falls[:, None]) * falls[:, None] ** -n)[place]

    def _carried(self, gains: Array) -> Array:
        """The sum of each cell's gain, decayed to each edge, by doubling the reach."""
        total, decay, reach = np.append(0.0, gains), np.append(0.0, np.exp(-self.fall)), 1
        while reach < total.size and decay.any():
            total[reach:] += decay[reach:] * total[:-reach]
            decay[reach:] = decay[reach:] * decay[:-reach]
            reach *= 2
        return total

    def _within(self, values: Array, moments: Array) -> Array:
        level = values[:, :1]
        return self.width * (level[:, 0] * moments[:, 0] + ((values - level) @ _FIT * moments).sum(axis=1))

    def once(self, values: Array) -> Array:
        """E(f)."""
        return self._carried(self._within(values, self.moments[:, :-1]))

    def twice(self, values: Array, once: Array) -> Array:
        """b E(E(f))."""
        return self._carried(self.fall * (np.exp(-self.fall) * once[:-1] + self._within(values, self.moments[:, 1:])))

    def areas(self, values: Array, once: Array) -> Array:
        """The integral of E(f) over each cell."""
        moments = (self.moments[:, :1] - self.moments[:, 1:]) / (_POWERS + 1)
        return self.width * (once[:-1] * self.moments[:, 0] + self._within(values, moments))


class _WithCreeping(DiscretisedEquation):
    def _start(self, b: float, y: float) -> float:
        """1 - κ: where the chance would start without its steep fall, to first order in 1/b, and within [0, 1]."""
        law = self.model.claims
        plain, (top, at_y) = self.rho * (1 - self._ladder_tail(np.array(y))), law.tail([0, y]) / law.mean
        return float(plain + self.rho * (2 * top * (1 - plain) - at_y) / (b + 4 * top))

    def values(self) -> tuple[Array, Array]:
        model, query, rho, nodes = self.model, self.query, self.rho, self.nodes
        law, b = model.claims, 2 * model.premium / model.volatility**2
        cuts = np.concatenate([law.mesh, query.u, np.subtract.outer(law.kinks, query.y).ravel()])
        edges = np.union1d(nodes, cuts[(cuts > 0) & (cuts < nodes[-1])])
        at_nodes, at_u = np.searchsorted(edges, nodes[:-1]), np.searchsorted(edges, query.u)
        creep = _Creep(b, edges)
        h = law.tail(creep.points) / law.mean
        once, steep = creep.once(h), np.exp(-b * edges)
        tail, second = self._ladder_tail(edges) + once, creep.twice(h, once)
        means = cell_means(law, nodes) + np.add.reduceat(creep.areas(h, once), at_nodes) / np.diff(nodes)
        self.most_lift = -float(np.log(rho * tail[at_nodes[-1]]))
        resolvent, columns = self._resolvent(means), []
        above = self._ladder_tail(creep.points)
        # What is left of the fall in g is about -ρ κ h(0) u exp(-bu). Straight lines miss this share of its area.
        half, (top, lower) = b * nodes[1] / 2, law.tail([0, 8 / b]) / law.mean
        share = 1 - (half / np.sinh(half)) ** 2 if half > 1e-3 else half**2 / 3
        missed = rho**2 * top * share * once / (b + 4 * top)
        # That area is right only so far as h and g are level across the fall.
        doubt = min(1 - lower / top + 8 * top / b, 2) * share**2 * resolvent.solve(missed[at_nodes])[0]
        self.unseen = doubt[self.place.astype(int), None]
        for y in [np.inf] if query.quantity == "ruin_probability" else query.y:
            first = b * creep.once(above - self._ladder_tail(creep.points + y))
            # The difference has the rounding of its terms, however small y is.
            rounding = 1e-13 * resolvent.solve(tail[at_nodes])[0][self.place.astype(int)] if 0 < y < np.inf else 0.0
            start = self._start(b, y)
            z = start * steep + rho * (first + (1 - start) * second) - (1 - start) * missed
            g, noise = resolvent.solve(z[at_nodes] - rho * start * (tail[at_nodes] - means))
            known = z - rho * start * tail
            value = cubic(g - known[at_nodes], self.place) + (known + (1 - start) * steep)[at_u]
            columns.append((value, 2 * noise[self.place.astype(int)] + rounding + 1e-13 * value))
        value, noise = np.transpose(columns, (1, 2, 0))
        return value, noise


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    value, error = by_octaves(model, query, _CELLS_A_QUERY, _WithCreeping)[:2, :, None, :]
    return Values(value, error)


def _has_volatility(model: RiskModel, query: Query) -> str | None:
    return None if model.volatility else "it needs volatility"


METHODS = (
    Method(
        name="dufresne_gerber",
        source="the Pollaczek-Khinchine formula with a Brownian term; Dufresne and Gerber (1991)",
        domain="any claims, volatility, positive loading, no real interest, t = inf",
        accuracy="from refinement: about 1e-10 relative, 1e-7 far out, and up to 1e-4 for creeping under a small σ",
        quantities=PROBABILITIES,
        horizon="infinite",
        features=FORCES | {"volatility"},
        declines=all_of(_has_volatility, no_real_interest, positive_loading),
        evaluate=_evaluate,
        rank=80,
    ),
)
