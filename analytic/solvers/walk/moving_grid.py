"""Equation (1) on one even grid that moves with the surplus, so that the solution's travelling breaks stay sharp.

In money discounted to time 0, the surplus gains one step h of the grid in each step of time, and a claim at time s
shrinks by exp(-is). Claims are shared among the nearest points of the grid so that their mean is kept and their
variance gains a fixed multiple of h². The error is then a multiple of h² too, and extrapolation removes it.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, interpolate, special

from ruinlab.analytic.formulas.atoms import TIE, continuous_tail, only_atoms
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.grids import cubic
from ruinlab.analytic.solvers.galerkin.first_claim import first_claim
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.penalty import Penalty
from ruinlab.model.timeline import Period

STRIDE = 4
"""Points of the grid over which a jump of the solution is blurred."""
MARGIN = 6 * STRIDE


def discounted_premium(model: RiskModel, t: float) -> float:
    return float(model.premium * t * special.exprel(-model.real_force * t))


def _ramps(place: Array, slopes: Array, size: int) -> Array:
    """The sum of slope × max(place - k, 0) for k below `size`, with each corner rounded by a cubic B-spline."""
    whole = np.floor(place).astype(int)
    f, rest = place - whole, 1 - (place - whole)
    shares = np.array([rest**3, 4 - 6 * f**2 + 3 * f**3, 4 - 6 * rest**2 + 3 * rest**3, f**3]) / 6
    points = np.maximum(whole + np.arange(-1, 3)[:, None], 0)
    masses = np.bincount(points.ravel(), (slopes * shares).ravel())
    sloping = masses[:0:-1].cumsum(dtype=float).cumsum()[::-1][:size]
    return np.concatenate([sloping, np.zeros(size - sloping.size)])


class _GridClaims:
    """Means of the claims' tail and density over a step, in `size` cells of a given width from y, up to `most`."""

    def __init__(self, model: RiskModel, most: float, size: int) -> None:
        law = model.claims
        self.model, self.law, self.size, self.area = model, law, size, None
        if not only_atoms(law):
            edges = np.union1d(np.linspace(0, most, 4 * size), law.mesh[(law.mesh < most) & (law.mesh > EPS * most)])
            nodes, weights = gauss_cells(edges, 4)
            area = np.cumsum(np.append((weights * continuous_tail(law, nodes)).sum(axis=1), 0)[::-1])[::-1]
            self.area = interpolate.CubicHermiteSpline(edges, area, -continuous_tail(law, edges))

    def _tail_of_atoms(self, width: float, y: float, shift: float) -> Array:
        """An atom shrinks while the surplus grows, so each is spread over the cells that it sweeps in a step."""
        values, chances = self.law.atoms
        levels, chances = values[values > y * TIE] - y, chances[values > y * TIE]
        sweep = np.maximum(np.abs(1 + self.model.real_force * levels / self.model.premium), 0.01)
        centre = levels / width + shift - 0.5
        high, low = (np.minimum(centre + side * sweep / 2, self.size + 3) for side in (1, -1))
        beyond = (chances * (1 - (high - low) / sweep))[high == self.size + 3].sum()
        return beyond + _ramps(np.append(high, low), np.append(chances / sweep, -chances / sweep), self.size + 1)

    def tail(self, width: float, y: float = 0.0) -> Array:
        tail = self._tail_of_atoms(width, y, 0)[:-1]
        if self.area is not None:
            tail = tail - np.diff(self.area(y + width * np.arange(self.size + 1))) / width
        return tail

    def penalty(self, width: float, penalty: Penalty, tail: Array, beyond: float) -> Array:
        """E[w(u, X - u); X > u], where the power of the deficit is 0 or 1. `beyond` is the stop-loss past the cells."""
        mean = beyond + width * (np.cumsum(tail[::-1])[::-1] - tail / 2) if penalty.deficit else tail
        return mean * (width * (np.arange(self.size) + 0.5)) ** penalty.surplus

    def density_of_atoms(self, width: float, y: float) -> Array:
        return -np.diff(self._tail_of_atoms(width, y, 0.5)) / width

    def density_of_rest(self, width: float, y: float) -> Array | float:
        if self.area is None:
            return 0.0
        return -np.diff(continuous_tail(self.law, y + width * np.arange(self.size + 1))) / width


def _parts(periods: list[Period], early: float, late: float) -> Iterator[tuple[float, float, bool]]:
    """Each period's part of a step, the last first: its start, its end, and whether the claim rate is drawn then."""
    first = bisect.bisect_right(periods, early, key=lambda period: period.end)
    for period in reversed(periods[first : bisect.bisect_left(periods, late, key=lambda period: period.start)]):
        yield max(early, period.start), min(late, period.end), period.redraws and early <= period.start


def on_moving_grid(
    model: RiskModel, query: Query, steps: int, decay: float, rule: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """The quantity, its rounding and its roughness at each u, for a query of one t and one y.

    An FFT's rounding goes with its largest term, so sequences are levelled for a fall like exp(-`decay` u). Each
    multiple of the claim rate in `rule` has a row of its own, and the rows are averaged at the end of each year.
    """
    i, t, y = model.real_force, float(query.t[0]), float(query.y[0])
    periods, h = model.timeline(t).through(t), discounted_premium(model, t) / steps
    earned = h * np.arange(steps) / model.premium
    times = np.append(-np.log1p(-i * earned) / i if i else earned, t)
    widths = h * np.exp(i * (times[:-1] + times[1:]) / 2)
    size = int(query.u[-1] / h) + steps + MARGIN
    claims = _GridClaims(model, y + size * widths.max(), size)
    beyond = model.claims.stop_loss(widths * size) if query.penalty.deficit else np.zeros(steps)

    # Levelling must not lift the claims' own tail far above 1.
    lifted = (7 - np.log(np.maximum(claims.tail(widths.min()), 1e-300))) / np.arange(1, size + 1)
    tilt = min(decay * h, lifted.min(), 400 / size)
    level, length = np.exp(tilt * np.arange(size)), fft.next_fast_len(3 * size, real=True)
    difference = np.exp(tilt - 2j * np.pi * fft.rfftfreq(length)) - 1

    def spectrum(sequence: Array) -> Array:
        return fft.rfft(sequence * level[: sequence.shape[-1]], length)

    multiples, weights = rule[0][:, None], rule[1]
    (g, first), points, largest = np.zeros((2, weights.size, size + 1)), np.zeros(size), 0.0
    known = math.nan
    for step in reversed(range(steps)):
        width, g, first = widths[step], g[:, 1:], first[:, 1:]
        if step == steps - 1 or width != widths[step + 1]:
            known = math.nan
            means = claims.tail(width)
            source = tail = spectrum(means)
            if query.quantity == "deficit_distribution":
                source = tail - spectrum(claims.tail(width, y))
            elif query.quantity == "deficit_density":
                points = claims.density_of_atoms(width, y)
                source = spectrum(points + claims.density_of_rest(width, y))
            elif query.penalty.powers:
                source = spectrum(claims.penalty(width, query.penalty, means, beyond[step]))
        for early, late, redraws in _parts(periods, times[step], times[step + 1]):
            span = multiples * (late - early)
            if not math.isclose(late - early, known):
                # Within a step g' = λ (claims * g - g + source).
                change, known = model.claim_rate * span * (difference * tail), late - early
                gain = _exprel(change, small=model.claim_rate * span.max() <= 0.25)
                carried, added = 1 + gain * change, model.claim_rate * span * gain * source
            discounted = added * math.exp(-query.discount * (early + late) / 2) if query.discount else added
            levelled = fft.irfft(carried * spectrum(g) + discounted, length)[:, : g.shape[1]]
            g, largest = levelled / level[: g.shape[1]], max(largest, weights @ np.abs(levelled).max(axis=1))
            if query.quantity == "deficit_density":
                struck = model.claim_rate * float(model.claims.tail(0.0)) * span
                arriving = model.claim_rate * span * special.exprel(-struck)
                first = np.exp(-struck) * first + arriving * points[: g.shape[1]]
            if redraws and early:
                g[:], first[:] = weights @ g, weights @ first

    # The jumps and kinks that stand still are known, so they are taken out before g is read between its points.
    places, slopes = _kinks(model, query, (weights * rule[0]) @ g[:, 0])
    g, first = weights @ g, weights @ first
    places = np.minimum(places, (g.size + 2) * h)
    kinked = h * _ramps(places / h, slopes, g.size)
    smooth, place = g - first - kinked, query.u / h
    value = cubic(smooth, place) + np.maximum(places - query.u[:, None], 0) @ slopes
    if query.quantity == "deficit_density":
        value += np.ravel(first_claim(Problem.of(model, query)))
    noise = 4 * EPS * (steps * largest * np.exp(-tilt * place) + size * abs(value) + 4 * abs(kinked[place.astype(int)]))
    return value, noise, _roughness(smooth, place)


def _exprel(z: Array, *, small: bool) -> Array:
    """(exp(z) - 1) / z for complex z. Its series is quicker, where z is `small`."""
    if small:
        total = z * (1 / 120)
        for coefficient in (1 / 24, 1 / 6, 1 / 2):
            total += coefficient
            total *= z
        return total + 1
    return np.divide(np.expm1(z), z, out=np.ones_like(z), where=np.abs(z) > EPS)


def _kinks(model: RiskModel, query: Query, at_zero: float) -> tuple[Array, Array]:
    """The amounts u at which an atom makes the slope of the solution jump, and those jumps."""
    places, chances = model.claims.atoms
    jumps = chances * ((query.quantity != "deficit_density") * query.penalty(places, 0 * places) - at_zero)
    if query.quantity == "deficit_distribution":
        places, jumps = np.append(places, places - query.y[0]), np.append(jumps, -chances)
    speed = model.premium + model.real_force * places
    passed = (places > 0) & (speed > 0.01 * model.premium)
    return places[passed], model.claim_rate * jumps[passed] / speed[passed]


def _roughness(samples: Array, place: Array) -> Array:
    """The largest fifth difference about each place. It is at least half of any jump there, however fine the grid."""
    for _ in range(5):
        samples = samples[STRIDE:] - samples[:-STRIDE]
    around = place.astype(int)[:, None] - np.arange(STRIDE, 4 * STRIDE + 1)
    return np.abs(samples[np.maximum(around, 0)]).max(axis=1)
