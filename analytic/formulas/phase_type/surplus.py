"""The density of the surplus before ruin by a finite time, for phase-type claims.

It is λ P(X > y) times the mean time spent at y, which is split by the lowest level m reached by then: the surplus
falls to a record low at m, and then climbs y - m. The climb takes (y - m)/c and a whole number of the walk's steps, to
earn back a Poisson number of claims. The fall takes a whole number of steps too. Only m is integrated numerically.
The density jumps at y = u and at y = u + ct, and is continuous from the right at both.
"""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.phase_type.walk import TOO_LONG, Walk
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import TINY, poisson
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.laws.base import gauss_cells

MOST_STEPS = 6000
MOST_CLAIMS = 600  # in a climb; the chance of none must not underflow
SECONDS = 8.0


class _SurplusVisits:
    """The tables that every point of a query shares."""

    def __init__(self, model: RiskModel, steps: int, marks: int) -> None:
        self.model, self.walk, self.steps, self.marks = model, Walk(model), steps, marks
        self.walk.afford(steps, marks)
        if steps > MOST_STEPS:
            raise Refusal(TOO_LONG)
        chain = self.walk.chain
        self.records = self.walk.ruin_table(chain.exits / chain.fastest_rate, steps, marks)
        self.weighted = (np.arange(steps) * self.walk.recovery(steps))[::-1].copy()

    def climb(self, x: Array, steps: int) -> Array:
        """The law of the number of steps in a climb of x, a column for each x, by Panjer's recursion."""
        claims = self.model.claim_rate * x / self.model.premium
        law = np.zeros((steps, x.size))
        law[0] = np.exp(-claims)
        for n in range(1, steps):
            law[n] = claims / n * (self.weighted[-n - 1 : -1] @ law[:n])
        return law

    def within(self, steps: int, t: float, x: Array) -> Array:
        """The chance that n steps fit in the time that a climb of x leaves, for n up to `steps`; a column each x."""
        left = self.walk.rate * np.maximum(t - x / self.model.premium, 0)
        chances = special.gammainc(np.arange(1, steps + 1)[:, None], left)
        return np.vstack([np.ones(x.size), chances])

    def after_a_fall(self, u: float, t: float, y: float, steps: int, edges: Array, order: int) -> float:
        """The integral over m, by Gauss's rule on these cells of the climb x = y - m, which may be tiny beside y."""
        x, weights = (part.ravel() for part in gauss_cells(edges, order))
        fastest_rate = self.walk.chain.fastest_rate
        falls = poisson(np.arange(self.marks), fastest_rate * (u - y + x)[:, None]) @ self.records[:steps].T
        climbs, fits = self.climb(x, steps).T, self.within(steps, t, x)[1:].T
        chances = [np.convolve(fall, climb)[:steps] @ fit for fall, climb, fit in zip(falls, climbs, fits, strict=True)]
        return float(fastest_rate * weights @ chances)

    def at(self, u: float, t: float, y: float, steps: int, allowance: Allowance) -> tuple[float, float]:
        """c times the mean time spent at y, and the error of the quadrature."""
        income = self.model.premium * t
        low, high = max(0.0, y - u), min(y, income)
        if y - u >= income:
            return 0.0, 0.0
        if self.model.claim_rate * high / self.model.premium > MOST_CLAIMS or allowance.spent:
            return math.nan, math.nan
        allowance.spend(microseconds=100 + 5 * steps)
        x = np.array([y - u])
        direct = float((self.climb(x, steps) * self.within(steps - 1, t, x)).sum()) if y >= u else 0.0
        if high <= low:
            return direct, 0.0
        # The integrand is entire, and changes by no more than a factor e over a distance of about c/θ.
        cells = math.ceil((high - low) * self.walk.rate / self.model.premium / 24)
        for _ in range(5):
            if cells * steps**2 > 2e8 or allowance.spent:
                break
            node = 10 + steps / 5 + self.marks / 20 + steps * (steps + self.marks) / 4000
            allowance.spend(microseconds=300 + 10 * steps + 48 * cells * node)
            edges = np.linspace(low, high, cells + 1)
            coarse, fine = (self.after_a_fall(u, t, y, steps, edges, order) for order in (20, 28))
            if abs(fine - coarse) <= 1e-11 * (direct + fine) + TINY:
                return direct + fine, abs(fine - coarse)
            cells *= 2
        return math.nan, math.nan


def surplus_density(model: RiskModel, query: Query, steps: Array, marks: int) -> tuple[Values, Array]:
    """The values with `steps` steps for each horizon, and a bound on what the truncation leaves out."""
    visits = _SurplusVisits(model, int(steps.max()), marks)
    walk, allowance = visits.walk, Allowance(SECONDS)
    values = Values.empty(query, reason="the integral over the lowest surplus would take too long")
    for i, j, k in each_point(query.shape):
        values.value[i, j, k], values.error[i, j, k] = visits.at(
            float(query.u[i]), float(query.t[j]), float(query.y[k]), int(steps[j]), allowance
        )
    tail, relative = walk.chain.tail(query.y)
    factor = model.claim_rate / model.premium * tail
    value = values.value * factor
    error = values.error * factor + value * (relative + 2 * walk.rounding(steps[:, None], marks)) + TINY
    u, t = query.u[:, None, None], query.t[:, None]
    beyond = special.pdtrc(steps[:, None] - 1, walk.rate * t) + special.pdtrc(marks - 1, walk.chain.fastest_rate * u)
    ceiling = factor * ((query.y >= u) + walk.chain.fastest_rate * np.minimum(u, query.y))
    left_out = beyond * ceiling * (query.y - u < model.premium * t)
    return Values(value, error, values.reason), left_out
