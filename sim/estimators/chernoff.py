"""Exponential bounds on ruin, which choose the tilts and limit the weights.

With κ(r) = λ (E[exp(rX)] - 1) - cr and K(t) the integral of κ(θ e^(-is)) up to t, exp(θ L(t) - K(t)) is a
martingale, so ψ(u, t) <= exp(-θu + max K). The best θ is Siegmund's for t = inf and the saddlepoint for a short t.

A Brownian term adds σ²r²/2 to κ. Under periodic checks K counts only from the first one on. Under an uncertain rate the
claims' part of K is averaged year by year, and between year-ends the bound then holds only up to a small factor.
"""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.laws.capped import Capped
from ruinlab.sim.engine.horizon import lundberg_root, over_the_rate
from ruinlab.sim.engine.penalty_horizon import envelope

# A tilt serves every point where its bound is within this many factors of e of the best one.
_SLACK = 1.5
_MOST_YEARS = 5000
_BOUNDS_AT_ONCE = 2**16


def time_knots(model: RiskModel, end: float, count: int) -> Array:
    """From 0 to `end`, both evenly and closely near 0."""
    early = np.geomspace(min(1e-3 / model.claim_rate, end / count), end, count)
    return np.union1d(np.linspace(0, end, count + 1), early)


class Chernoff:
    """The bounds for a ladder of θ, with the claims cut off at `cap` if they can exceed it."""

    def __init__(self, model: RiskModel, query: Query, cap: float = math.inf) -> None:
        self.cap, self.force = cap, model.real_force
        if cap < model.claims.support[1]:
            model = model.replace(claims=Capped(model.claims, cap))
        self.model, self.root = model, lundberg_root(model)
        self.thetas, self._log_transform = self._ladder()
        self._bound(query)

    def for_query(self, query: Query) -> "Chernoff":
        """The same ladder at other points. It takes longer to build than the bounds do."""
        other = copy(self)
        other._bound(query)
        return other

    def _bound(self, query: Query) -> None:
        self.query, model = query, self.model
        finite = query.t[np.isfinite(query.t)]
        end = finite.max(initial=0) + (10 / self.force if finite.size < query.t.size and self.force > 0 else 0)
        self.knots = np.union1d(time_knots(model, end, 48) if self.force and end else [0.0], finite)
        if model.claim_rate_cv:
            if end > _MOST_YEARS:
                raise Refusal(f"with claim_rate_cv, tilting follows only {_MOST_YEARS:,} years; use the estimator auto")
            self.knots = np.union1d(self.knots, np.arange(math.floor(end) + 1))
        if model.check_every:
            checks = model.check_every * np.append(model.checks_by(finite), 1)
            self.knots = np.union1d(self.knots, checks[checks <= end])
        self.exponent = self._exponents()
        self.best = np.full((query.u.size, query.t.size), math.inf)
        step = _BOUNDS_AT_ONCE // self.best.size + 1
        for some in (slice(first, first + step) for first in range(0, self.thetas.size, step)):
            bounds = self.exponent[some, None] - self.thetas[some, None, None] * query.u[:, None]
            np.minimum(self.best, bounds.min(axis=0), out=self.best)

    def _ladder(self) -> tuple[Array, Array]:
        law = self.model.claims
        pole = math.isfinite(law.mgf_limit)
        top = law.mgf_limit if pole else 690 / law.mesh[-1]
        shares = np.concatenate([np.geomspace(1e-6, 1, 400)[:-1], 1 - np.geomspace(1e-4, 0.5, 80 if pole else 0)])
        thetas = np.union1d(top * shares, [self.root])
        logs = np.log(law.tail_transform(thetas))
        return thetas[np.isfinite(logs)], logs[np.isfinite(logs)]

    def rates(self, theta: Array | float, time: Array) -> Array:
        """The tilt on real claims, which follows the discount."""
        return theta * np.exp(-self.force * time)

    def log_mass(self, rates: Array) -> Array:
        return np.log1p(rates * self._transform(rates))

    def _transform(self, rates: Array) -> Array:
        return np.exp(np.interp(rates, self.thetas, self._log_transform, right=math.inf))

    def _exponents(self) -> Array:
        """What each θ adds to -θu, by horizon."""
        model, t, thetas = self.model, self.query.t, self.thetas[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            rates = self.rates(thetas, (self.knots[1:] + self.knots[:-1]) / 2)
            claims = self._accumulated(rates * model.claim_rate * self._transform(rates))
            if model.claim_rate_cv:
                year = np.floor(self.knots).astype(int)
                at_year_ends = claims[:, np.searchsorted(self.knots, np.arange(year[-1] + 1))]
                whole_years = over_the_rate(model, np.diff(at_year_ends, prepend=0)).cumsum(axis=1)
                claims = whole_years[:, year] + over_the_rate(model, claims - at_year_ends[:, year])
                claims[np.isnan(claims)] = math.inf
            growth = claims + self._accumulated(rates * (model.volatility**2 * rates / 2 - model.premium))
            times = np.minimum(model.check_every * model.checks_by(t), t) if model.check_every else t
            place = np.minimum(np.searchsorted(self.knots, times), self.knots.size - 1)
            if self.query.quantity in AT_AN_INSTANT:
                return growth[:, place] + self.log_mass(self.rates(thetas, t))
        if model.check_every:
            growth[:, self.knots < min(model.check_every, self.knots[-1])] = -math.inf
        # A discount q lowers κ by q, so that at t = inf every θ with 0 <= κ(θ) <= q will serve.
        discount = max(envelope(model, self.query).rate, 0) if self.query.discount else 0.0
        exponent = np.maximum.accumulate(growth - discount * self.knots, axis=1)[:, place]
        if self.force <= 0:
            kappa = over_the_rate(model, thetas * model.claim_rate * self._transform(thetas))
            kappa += thetas * (model.volatility**2 * thetas / 2 - model.premium)
            serves = (thetas == self.root) | ((thetas > self.root) & (kappa < discount) & (discount > 0))
            exponent[:, np.isinf(t)] = np.where(serves & (self.force == 0), 0.0, math.inf)
        return exponent

    def _accumulated(self, slopes: Array) -> Array:
        """From slopes between the knots, by θ, to their integrals up to each knot."""
        return np.pad(np.cumsum(slopes * np.diff(self.knots), axis=1), ((0, 0), (1, 0)))

    def log_bound(self, choice: int) -> Array:
        """By [u, t]."""
        return self.exponent[choice] - self.thetas[choice] * self.query.u[:, None]

    def cover(self, wanted: Array) -> Iterator[tuple[int, Array]]:
        """A few choices of θ, each with the points that it serves, the least rare first."""
        left = wanted & np.isfinite(self.best)
        while left.any():
            k, j = np.unravel_index(np.argmax(np.where(left, self.best, -math.inf)), left.shape)
            excess = self.exponent[:, j] - self.thetas * self.query.u[k] - self.best[k, j]
            fair = np.flatnonzero(excess <= _SLACK)
            options = [int(np.argmin(excess)), *fair[:: fair.size // 6 + 1].tolist()]
            served = [left & (self.log_bound(choice) <= self.best + _SLACK) for choice in options]
            pick = int(np.argmax([points.sum() for points in served]))
            yield options[pick], served[pick]
            left = left & ~served[pick]
