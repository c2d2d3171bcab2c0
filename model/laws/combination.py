"""What a mixture of exponential or Erlang laws needs when some of its weights are negative."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, xlogy

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.gamma import MOST_PHASES, Gamma

# The share of the terms' sizes by which their sum may fall below 0: the rounding of weights typed to nine decimals.
_SLACK = 2e-9
_WIDEST_WEIGHT = 1e5
# Pairs of a count of extra phases and their rate, as a multiple of the fastest, to try in turn.
_EXTRA_PHASES = ((0, 1), (1, 1), (2, 1), (4, 1), (8, 2), (16, 4))


def signed_weights(name: str, weights: Any) -> Array:
    """As `checks.weights`, but some may be negative."""
    given = np.array([checks.number(name, weight) for weight in checks.listed(weights)])
    if (given >= 0).all():
        return checks.weights(name, given)
    if abs(given).max() > _WIDEST_WEIGHT:
        raise InputError(f"{name} cancel too much for double precision: keep each below {_WIDEST_WEIGHT:g} in size")
    if abs((total := math.fsum(given)) - 1) > 1e-8:
        raise InputError(f"{name} must sum to 1, not {total:.10g}")
    return given if abs(total - 1) < 1e-15 * abs(given).sum() else given / total


class Combination:
    """Refuses weights that give no law. `error` is the relative error that cancellation and rounding cause."""

    def __init__(self, components: Sequence[tuple[float, Law]]) -> None:
        weights: dict[tuple[float, int], Fraction] = defaultdict(Fraction)
        for weight, law in components:
            if not (isinstance(law, Gamma) and law.shape.is_integer() and law.shape <= MOST_PHASES):
                raise InputError(
                    f"weights must not be negative unless every law is exponential or Erlang: {law.describe()} is not"
                )
            weights[law.rate, int(law.shape)] += _typed(weight)
        self._weights = {key: weight for key, weight in sorted(weights.items()) if weight}
        self.terms = [(float(weight), Gamma(shape=n, rate=rate)) for (rate, n), weight in self._weights.items()]
        self.slowest = min(rate for rate, _ in self._weights)
        self._check_density()
        self._chain: tuple[Array, Array] | None = None
        self.error = 4e-16 * sum(abs(weight) for weight, _ in components)
        fastest = max(rate for rate, _ in self._weights)
        stages = dict(sorted(self._weights))
        own = [rate for rate in reversed(stages) for _ in range(stages[rate])]
        for count, factor in _EXTRA_PHASES:
            if len(own) + count <= MOST_PHASES and self._try_chain([factor * fastest] * count + own):
                break

    def phase_type(self) -> tuple[Array, Array] | None:
        """Phases in series, each of which may be the first. A density that touches 0 has no such form."""
        if self._chain is None:
            return None
        start, rates = self._chain
        return start.copy(), np.diag(rates[:-1], 1) - np.diag(rates)

    def density(self, x: Array) -> Array:
        """Near 0 the terms may cancel altogether, and there the chain's Taylor series takes over."""
        result = np.maximum(sum(weight * law.density(x) for weight, law in self.terms), 0.0)
        if form := self.phase_type():
            state, generator = form
            fastest = -generator[-1, -1]
            near, terms = x * fastest < 1, []
            for k in range(1, state.size + 20):
                terms.append(state[-1])
                state = (state + state @ generator / fastest) / k
            z = x[near] * fastest
            result[near] = fastest * np.exp(-z) * np.polynomial.polynomial.polyval(z, terms)
        return result

    def sample_ladder(self, rng: Generator, size: int, tail: Callable[[Array], Array]) -> Array:
        """By inverting the integrated tail."""

        def area(x: Array) -> Array:
            return np.sum([weight * law.stop_loss(x) for weight, law in self.terms], axis=0)

        wanted, x = (1 - rng.random(size)) * area(np.zeros(1)), np.zeros(size)
        # The area is convex, so Newton's steps from 0 never overshoot.
        for _ in range(200):
            step = np.maximum(area(x) - wanted, 0) / tail(x)
            x += step
            if (step <= 1e-10 * x).all():
                break
        return x

    def _share(self, x: Array) -> Array:
        """The density over the sum of its terms' sizes, from logarithms, so that it holds however far out."""

        weights, shapes, rates = np.array([(weight, law.shape, law.rate) for weight, law in self.terms]).T[..., None]
        logs = np.log(abs(weights) * rates) + xlogy(shapes - 1, rates * x) - gammaln(shapes)
        logs -= (rates - self.slowest) * x
        sizes = np.exp(logs - logs.max(axis=0))
        return (np.sign(weights) * sizes).sum(axis=0) / sizes.sum(axis=0)

    def _check_density(self) -> None:
        x = np.geomspace(1e-12 / max(rate for rate, _ in self._weights), 1e18 / self.slowest, 20_000)
        share = self._share(x)
        dips = 1 + np.flatnonzero((share[1:-1] < share[:-2]) & (share[1:-1] <= share[2:]))
        dips = dips[np.argsort(share[dips])[:20]]
        x = np.union1d(x, np.linspace(x[dips - 1], x[dips + 1], 1000))
        negative = self._share(x) < -_SLACK
        if negative.any():
            first = int(np.argmax(negative))
            start = f"{x[first]:.4g}" if first else "0"
            ends = x[first:][~negative[first:]]
            place = f"between x = {start} and {ends[0]:.4g}" if ends.size else f"from x = {start} on"
            raise InputError(
                f"these weights give no law: the density is negative {place}; make the negative weights smaller"
            )

    def _try_chain(self, rates: list[float]) -> bool:
        """Peels off a phase of each of the descending `rates`, by multiplying the transform by 1 + s / rate."""
        weights, chances, sizes = dict(self._weights), [], []
        for rate in rates:
            peeled: dict[tuple[float, int], Fraction] = defaultdict(Fraction)
            for (own, n), weight in weights.items():
                ratio = _typed(own) / _typed(rate)
                peeled[own, n] += weight * (1 - ratio)
                peeled[own, n - 1] += weight * ratio
            ended = [weight for (_, n), weight in peeled.items() if n == 0]
            chances.append(sum(ended, Fraction()))
            sizes.append(sum(map(abs, ended)))
            if chances[-1] < -_SLACK * sizes[-1]:
                return False
            weights = {key: weight for key, weight in peeled.items() if key[1] and weight}
        start = np.maximum(np.array(chances, dtype=float), 0)
        start /= start.sum()
        self._chain = start[::-1], np.array(rates[::-1])
        moved = float(sum(abs(_typed(kept) - chance) for kept, chance in zip(start, chances, strict=True)))
        # A chain that is exact in decimals serves any number of digits, and small weights cancel only a few bits.
        self.error = 0.0 if moved == 0 and self.error < 4e-15 else self.error + len(rates) * moved
        return True


def _typed(number: float) -> Fraction:
    return Fraction(repr(float(number)))
