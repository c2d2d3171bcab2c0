"""Equation (1) on one even grid that moves with the surplus, so that the solution's travelling breaks stay sharp.

In money discounted to time 0, the surplus gains one step h of the grid in each step of time, and a claim shrinks
with the interest until it comes. Claims are shared among the nearest points of the grid so that their mean is kept
and their variance gains a fixed multiple of h². The error is then a multiple of h² too, and extrapolation removes it.
"""

import bisect
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy
from scipy import special

from ruinlab.analytic.formulas.atoms import TIE, continuous_tail, only_atoms
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.numerics.grids import cubic
from ruinlab.analytic.solvers.galerkin.first_claim import first_claim
from ruinlab.analytic.solvers.galerkin.problem import Problem, line
from ruinlab.analytic.solvers.walk.stretches import Stretch, place_of
from ruinlab.model import Array, Query
from ruinlab.model.deferred import fft
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import Period

STRIDE = 4
"""Points of the grid over which a jump of the solution is blurred."""
MARGIN = 6 * STRIDE
STAGES = 8
"""The grid is cut back so many times on the way to time 0, as ever less of it can be reached."""
MOST_CLAIMS = 8
"""So many bounded claims in one step, and two of any size, do not wrap round the end of the FFT."""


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

    def __init__(self, period: Period, most: float, size: int) -> None:
        law = line(period).claims
        self.period, self.law, self.size, self.area = period, law, size, None
        self.positive = float(law.tail(0.0))
        if not only_atoms(law):
            edges = np.union1d(np.linspace(0, most, 4 * size), law.mesh[(law.mesh < most) & (law.mesh > EPS * most)])
            nodes, weights = gauss_cells(edges, 4)
            area = np.cumsum(np.append((weights * continuous_tail(law, nodes)).sum(axis=1), 0)[::-1])[::-1]
            self.area = scipy.interpolate.CubicHermiteSpline(edges, area, -continuous_tail(law, edges))

    def _tail_of_atoms(self, width: float, y: float, shift: float) -> Array:
        """An atom shrinks while the surplus grows, so each is spread over the cells that it sweeps in a step."""
        values, chances = self.law.atoms
        levels, chances = values[values > y * TIE] - y, chances[values > y * TIE]
        sweep = np.maximum(np.abs(1 + self.period.force * levels / self.period.premium), 0.01)
        centre = levels / width + shift - 0.5
        high, low = (np.minimum(centre + side * sweep / 2, self.size + 3) for side in (1, -1))
        beyond = (chances * (1 - (high - low) / sweep))[high == self.size + 3].sum()
        return beyond + _ramps(np.append(high, low), np.append(chances / sweep, -chances / sweep), self.size + 1)

    def tail(self, width: float, y: float = 0.0) -> Array:
        tail = self._tail_of_atoms(width, y, 0)[:-1]
        if self.area is not None:
            tail = tail - np.diff(self.area(y + width * np.arange(self.size + 1))) / width
        return tail

    def source(self, query: Query, width: float, tail: Array) -> tuple[Array, Array]:
        """What a claim earns from each cell, given the claims' `tail`; and the part that atoms give to a density."""
        y, penalty, edges = float(query.y[0]), query.penalty, width * np.arange(tail.size + 1)
        if query.quantity == "deficit_density":
            points = -np.diff(self._tail_of_atoms(width, y, 0.5))[: tail.size] / width
            rest = 0.0 if self.area is None else -np.diff(continuous_tail(self.law, y + edges)) / width
            return points + rest, points
        if query.quantity == "deficit_distribution":
            return tail - self.tail(width, y), 0 * tail
        if penalty.deficit:
            tail = self.law.stop_loss(edges[-1]) + width * (np.cumsum(tail[::-1])[::-1] - tail / 2)
        return tail * (edges[:-1] + width / 2) ** penalty.surplus if penalty.surplus else tail, 0 * tail


def _parts(periods: list[Period], early: float, late: float) -> Iterator[tuple[float, float, bool, float]]:
    """Each period's part of a step, the last first: its start and end, whether the rate is drawn, and its drop."""
    first = bisect.bisect_right(periods, early, key=lambda period: period.end)
    for period in reversed(periods[first : bisect.bisect_left(periods, late, key=lambda period: period.start)]):
        redraws, drop = period.redraws and early <= period.start, period.drop * (period.end <= late)
        yield max(early, period.start), min(late, period.end), redraws, drop


def _deepest(query: Query) -> float:
    return float(query.y[0]) if query.quantity == "deficit_distribution" else math.inf


def discounted_drops(periods: list[Period], stretches: Sequence[Stretch], query: Query) -> list[tuple[float, float]]:
    """Each drop, and the same less the deepest deficit that counts. The solution jumps at those above 0."""
    dropping = [period for period in periods if period.drop]
    worths = [math.exp(-stretches[place_of(stretches, each.end)].interest(each.end)) for each in dropping]
    return [(each.drop * w, (each.drop - _deepest(query)) * w) for each, w in zip(dropping, worths, strict=True)]


def _steps(stretches: Sequence[Stretch], t: float, steps: int) -> tuple[float, Array, Array]:
    """The step h, the times at which each multiple of it has been earned, and each step's h in real money."""
    h = stretches[-1].earned(t) / steps
    earned, times = h * np.arange(steps), np.full(steps + 1, t)
    for stretch in stretches:
        times[:-1] = np.where(earned >= stretch.earned_before, stretch.time_of(earned), times[:-1])
    middles = ((times[:-1] + times[1:]) / 2).tolist()
    return h, times, h * np.exp([stretches[place_of(stretches, each)].interest(each) for each in middles])


class _Walk:
    """The solution `g` on the grid from the horizon backwards, and the part of it that the `first` claim's atoms give.

    An FFT's rounding goes with its largest term, so sequences are levelled for a fall like exp(-`tilt`) in each cell.
    Each of the `multiples` of the claim rate has a row of its own.
    """

    def __init__(self, query: Query, size: int, tilt: float, rule: tuple[Array, Array]) -> None:
        self.query, self.tilt, self.multiples, self.weights = query, tilt, rule[0][:, None], rule[1]
        self.level = np.exp(tilt * np.arange(size))
        self.g, self.first = np.zeros((2, self.weights.size, size + 1))
        self.largest = 0.0

    def next_step(self) -> None:
        self.g, self.first = self.g[:, 1:], self.first[:, 1:]

    def cut_back(self, reach: int) -> int:
        """Fit the FFT to the cells that are left, and return their number. No claim spans more than `reach` cells."""
        size = self.g.shape[1]
        self.length = fft.next_fast_len(size + min(2 * size, MOST_CLAIMS * reach), real=True)
        self.difference = np.exp(self.tilt - 2j * np.pi * fft.rfftfreq(self.length)) - 1
        self.known: tuple[_GridClaims | None, float] = None, math.nan
        return size

    def _spectrum(self, sequence: Array) -> Array:
        return fft.rfft(sequence * self.level[: sequence.shape[-1]], self.length)

    def back(self, claims: _GridClaims, width: float, early: float, late: float) -> None:
        """Through a time in one step and one period, in which g' = λ (claims * g - g + source)."""
        if self.known != (claims, width):
            self.known, self.span, tail = (claims, width), math.nan, claims.tail(width)
            source, self.points = claims.source(self.query, width, tail)
            self.tail = self._spectrum(tail)
            self.source = self.tail if source is tail else self._spectrum(source)
        count, size = line(claims.period).claim_rate * self.multiples * (late - early), self.g.shape[1]
        if not math.isclose(late - early, self.span):
            change, self.span = count * (self.difference * self.tail), late - early
            gain = _exprel(change, small=count.max() <= 0.25)
            self.carried, self.added = 1 + gain * change, count * gain * self.source
        discount = self.query.discount
        added = self.added * math.exp(-discount * (early + late) / 2) if discount else self.added
        levelled = fft.irfft(self.carried * self._spectrum(self.g) + added, self.length)[:, :size]
        self.g = levelled / self.level[:size]
        self.largest = max(self.largest, self.weights @ np.abs(levelled).max(axis=1))
        if self.query.quantity == "deficit_density":
            struck = claims.positive * count
            self.first = np.exp(-struck) * self.first + count * special.exprel(-struck) * self.points[:size]

    def drop(self, amount: float, passed: float, deepest: float) -> None:
        """Back over a drop that comes when a share `passed` of a step is earned. Amounts are in steps of the grid.

        Ruin with a deficit up to the `deepest` counts. The jumps are blurred as the claims' atoms are.
        """
        size = self.g.shape[1]
        place = np.clip(np.arange(size) - amount, -STRIDE, size - 1)
        spline = scipy.interpolate.make_interp_spline(np.arange(size), self.g, k=3, axis=1)
        self.g = spline(np.maximum(place, 0)) + np.outer(self.g[:, 1] - self.g[:, 0], np.minimum(place, 0))

        def below(level: float) -> Array | float:
            return _ramps(level - passed + np.array([0.5, -0.5]), np.array([1, -1]), size) if level > 0 else 0.0

        self.g += (1 - self.g) * below(amount) - below(amount - deepest)

    def average(self) -> None:
        """Over the claim rate, where it is drawn."""
        self.g[:], self.first[:] = self.weights @ self.g, self.weights @ self.first


def on_moving_grid(
    problem: Problem, stretches: Sequence[Stretch], steps: int, decay: float, rule: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """The quantity, its rounding and its roughness at each u, for a query of one t and one y.

    It is expected to fall like exp(-`decay` u). `rule` holds the multiples of the claim rate, and their weights.
    The `stretches` leave out the drops.
    """
    query, t = problem.query, float(problem.query.t[0])
    periods, (h, times, widths) = problem.timeline.through(t), _steps(stretches, t, steps)
    paid_in = sum(max(-drop, 0) for drop, _ in discounted_drops(periods, stretches, query))
    size = int((query.u[-1] + paid_in) / h) + steps + MARGIN
    claims = [_GridClaims(stretch.period, query.y[0] + size * widths.max(), size) for stretch in stretches]
    tail = np.max([each.tail(widths.min()) for each in claims], axis=0)
    # Levelling must not lift the claims' own tail far above 1.
    lifted = (7 - np.log(np.maximum(tail, 1e-300))) / np.arange(1, size + 1)
    tilt, reach = min(decay * h, lifted.min(), 400 / size), int(np.count_nonzero(tail)) + STRIDE

    walk = _Walk(query, size, tilt, rule)
    for stage in np.array_split(np.arange(steps)[::-1], STAGES if steps > MARGIN else 1):
        for step in stage:
            walk.next_step()
            if step == stage[0]:
                cells = walk.cut_back(reach)
                for each in claims:
                    each.size = cells
            for early, late, redraws, drop in _parts(periods, times[step], times[step + 1]):
                k = place_of(stretches, (early + late) / 2)
                if drop:
                    unit = h * math.exp(stretches[k].interest(late))
                    walk.drop(drop / unit, stretches[k].earned(late) / h - step, _deepest(query) / unit)
                walk.back(claims[k], widths[step], early, late)
                if redraws and early:
                    walk.average()

    # The jumps and kinks that stand still are known, so they are taken out before g is read between its points.
    places, slopes = _kinks(periods[0], query, (walk.weights * rule[0]) @ walk.g[:, 0])
    g, first = walk.weights @ walk.g, walk.weights @ walk.first
    places = np.minimum(places, (g.size + 2) * h)
    kinked = h * _ramps(places / h, slopes, g.size)
    smooth, place = g - first - kinked, query.u / h
    value = cubic(smooth, place) + np.maximum(places - query.u[:, None], 0) @ slopes
    if query.quantity == "deficit_density":
        value += np.ravel(first_claim(problem))
    by_transforms = steps * walk.largest * np.exp(-tilt * place)
    noise = 4 * EPS * (by_transforms + size * abs(value) + 4 * abs(kinked[place.astype(int)]))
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


def _kinks(period: Period, query: Query, at_zero: float) -> tuple[Array, Array]:
    """The amounts u at which an atom makes the slope of the solution jump, and those jumps."""
    places, chances = line(period).claims.atoms
    jumps = chances * ((query.quantity != "deficit_density") * query.penalty(places, 0 * places) - at_zero)
    if query.quantity == "deficit_distribution":
        places, jumps = np.append(places, places - query.y[0]), np.append(jumps, -chances)
    speed = period.income + period.force * places
    passed = (places > 0) & (speed > 0.01 * period.income)
    return places[passed], line(period).claim_rate * jumps[passed] / speed[passed]


def _roughness(samples: Array, place: Array) -> Array:
    """The largest fifth difference about each place. It is at least half of any jump there, however fine the grid."""
    for _ in range(5):
        samples = samples[STRIDE:] - samples[:-STRIDE]
    around = place.astype(int)[:, None] - np.arange(STRIDE, 4 * STRIDE + 1)
    return np.abs(samples[np.maximum(around, 0)]).max(axis=1)
