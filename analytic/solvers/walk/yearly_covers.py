"""The law of a year's claims, net of covers with yearly terms, where there is no real interest.

A cover keeps a function of the year's total that is linear in pieces, and that acts on the total's lattice law. For a
layer, the kept and the ceded claims depend on each other, and Walhin and Paris (2000) follow their joint law. Here
the range of a claim is cut into bands at the ends of the layers. Given how many claims end in each band, the bands'
totals are independent. So the bands are added from the top down, with the number of claims so far as the only state,
and a tower costs no more dimensions than one layer.

A stop loss does not count reinstatement premiums. Where there are both, the transforms have a row for each frequency
of those premiums. Amounts are in steps of the lattice.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.solvers.walk.circle import BELOW, Circle
from ruinlab.analytic.solvers.walk.claim_rates import common_rule
from ruinlab.analytic.solvers.walk.weights import REACH, beyond, masses_at, masses_from_tail
from ruinlab.model import Array, Law, Refusal
from ruinlab.model.deferred import fft
from ruinlab.model.timeline import Period, YearlyCover

_NEGLIGIBLE = 1e-14
_MOST_LARGE_CLAIMS = 300
"""Expected in a year, among those that reach a layer with yearly terms."""
_FARTHEST = 16
"""A stop loss's limit is followed up to so many times the losses that matter. The chance of more is an error."""
_TOO_MANY = f"it needs at most {_MOST_LARGE_CLAIMS} claims a year to reach a layer with yearly terms"


def covers_of(period: Period) -> list[YearlyCover]:
    """All that have yearly terms."""
    covers = [cover for line in period.lines for cover in (*line.yearly_layers, line.stop_loss)]
    return [cover for cover in (*covers, period.stop_loss) if cover]


class _Piece(NamedTuple):
    """From a total of `start` on, so much is `kept` and `paid` for reinstatements, and these grow at their slopes."""

    start: float
    kept: float
    kept_slope: float
    paid: float
    paid_slope: float


def _pieces(cover: YearlyCover, step: float) -> list[_Piece]:
    deductible, limit, rate = cover.aggregate_deductible / step, cover.aggregate_limit / step, cover.reinstatement_rate
    reinstated = min(cover.reinstated / step, limit) if rate else 0.0
    pieces = [
        _Piece(0.0, 0.0, 1, 0.0, 0.0),
        _Piece(deductible, deductible, 0, 0.0, rate),
        _Piece(deductible + reinstated, deductible, 0, rate * reinstated, 0.0),
        _Piece(deductible + limit, deductible, 1, rate * reinstated, 0.0),
    ]
    ends = [*(piece.start for piece in pieces[1:]), math.inf]
    return [piece for piece, end in zip(pieces, ends, strict=True) if piece.start < end]


def _counts(mean: Array | float, cv: float, growth: Array, most: int) -> Iterator[Array]:
    """E[exp(G growth); n claims] for n = 0, 1, ..., where their number has the mean G `mean`, and G has this `cv`."""
    term, ratio = np.exp(over_uncertain_rate(growth - mean, cv)), mean / (1 - cv**2 * (growth - mean))
    for n in range(most + 1):
        yield term
        term = term * ratio * ((1 + n * cv**2) / (n + 1))


@dataclass(frozen=True)
class _Band:
    """The claims above `low` and up to `high`, of which `count` are expected. These amounts are not in steps."""

    low: float
    high: float
    count: float
    cover: YearlyCover | None


class _YearOfLine:
    """A line's claims over the periods of a year, as a count for each law, and the `bands` of its large ones."""

    def __init__(self, year: Sequence[Period], number: int) -> None:
        self.line = line = year[0].lines[number]
        self.laws: list[tuple[Law, float]] = [
            (period.lines[number].claims, period.lines[number].claim_rate * period.length) for period in year
        ]
        layers = {cover.retention: cover for cover in line.yearly_layers if self.above(cover.retention)}
        edges: list[float] = []
        for low in sorted(layers):
            # Layers that touch may miss each other by a rounding.
            edges = [*(edge for edge in edges if edge < low * (1 - 1e-12)), low, low + layers[low].limit]
        self.bands = [
            _Band(low, high, self.above(low) - self.above(high), layers.get(low))
            for low, high in pairwise([*edges, math.inf])
            if self.above(low)
        ]
        self.small = _Band(0.0, low := min(layers, default=math.inf), self.above(0.0) - self.above(low), None)
        self.large_count = self.above(low)
        if self.large_count > _MOST_LARGE_CLAIMS:
            raise Refusal(_TOO_MANY)

    def above(self, x: float) -> float:
        """The mean number of claims."""
        return sum(count * float(law.tail(x)) for law, count in self.laws) if math.isfinite(x) else 0.0

    def growth(self, band: _Band, step: float, reach: int, level: int) -> Array:
        """The masses from -BELOW on of the band's claims less its start, less all of them at 0. Some are too far."""
        largest = max(float(law.upper_quantile(1e-20)) for law, _ in self.laws)
        cells = max(math.ceil(min((min(band.high, largest) - band.low) / step + 1, reach)), 1)
        high = min(band.high, band.low + cells * step)
        mesh = np.unique(np.concatenate([[high], *(np.append(law.mesh, law.kinks) for law, _ in self.laws)]))
        mesh = mesh[(mesh > band.low) & (mesh <= high)]
        mesh = np.linspace(np.append(band.low, mesh[:-1]), mesh, 4 + level).ravel()

        def tail(x: Array) -> Array:
            amounts = np.minimum(band.low + x * step, high)
            return np.sum([count * (law.tail(amounts) - law.tail(high)) for law, count in self.laws], axis=0)

        masses = np.append(np.zeros(BELOW - REACH), masses_from_tail(tail, (mesh - band.low) / step, cells))
        masses[BELOW] -= self.above(high) - self.above(band.high)
        return masses


class CoveredYear:
    """The periods of one year, on a lattice of this `step`. If `exact`, every amount lies on the lattice."""

    def __init__(self, year: Sequence[Period], step: float, reach: int, level: int, *, exact: bool) -> None:
        if any(covers_of(period) != covers_of(year[0]) for period in year):
            raise Refusal("it needs yearly covers whose terms change only at year-ends")
        self.step, self.level, self.exact, self.stop_loss = step, level, exact, year[0].stop_loss
        self.lines = [_YearOfLine(year, number) for number in range(len(year[0].lines))]
        self.own_cvs = [each.line.own_rate_cv for each in self.lines]
        if len(self.lines) == 1 and not self.own_cvs[0]:
            self.own_cvs, self.factors, self.weights = [self.lines[0].line.claim_rate_cv], np.ones(1), np.ones(1)
        else:
            self.factors, self.weights = common_rule(year, level)
        self.farthest = _FARTHEST * reach
        self.reach = (
            reach + self._further(self.stop_loss) + max(self._further(line.stop_loss) for line in year[0].lines)
        )
        layers = [band.cover for each in self.lines for band in each.bands if band.cover]
        most_paid = sum(_pieces(cover, step)[-1].paid for cover in layers)
        apart = most_paid and (self.stop_loss or any(each.line.stop_loss for each in self.lines))
        self.margin = math.ceil(REACH * sum(2 + cover.reinstatement_rate for cover in layers))
        self.rows = fft.next_fast_len(math.ceil(most_paid) + 2 * self.margin) if apart else 1
        self._splits = [list(self._splits_afresh(number)) for number in range(len(self.lines))]
        self.doubt = 0.0
        """The chance of a year for which the transform may be wrong, once that is known."""

    def _further(self, stop_loss: YearlyCover | None) -> int:
        """How far beyond the net losses that matter the gross ones are needed."""
        if stop_loss is None or math.isinf(stop_loss.aggregate_limit):
            return 0
        return math.ceil(min(stop_loss.aggregate_limit / self.step, self.farthest)) + BELOW

    def _chances(self, number: int, count: float) -> Array:
        """Of 0, 1, ... of a line's claims, of which `count` are expected, as far as they matter."""
        cv, means = self.own_cvs[number], count * self.factors
        most = math.ceil(40 + 3 * means[-1] * (1 + 12 * cv**2))
        chances = np.array(list(_counts(means, cv, np.zeros(1), min(most, 20 * _MOST_LARGE_CLAIMS)))) @ self.weights
        return chances[: np.flatnonzero(chances > _NEGLIGIBLE)[-1] + 1]

    def _splits_afresh(self, number: int) -> Iterator[tuple[_Band, Array]]:
        """From the top band down: the chance that n of the claims so far end in it, by [n, those that pass it]."""
        count = 0.0
        for band in self.lines[number].bands[::-1]:
            count += band.count
            chances = self._chances(number, count)
            n, passing = np.ogrid[: chances.size, : chances.size]
            logs = special.xlogy(n, band.count / count) + special.xlogy(passing, 1 - band.count / count)
            shares = np.exp(logs - np.log(n + passing + 1) - special.betaln(n + 1, passing + 1))
            yield band, shares * (shares * np.append(chances, 0 * chances)[n + passing] > _NEGLIGIBLE)

    @property
    def seconds(self) -> float:
        total = 0.0
        for number in range(len(self.lines)):
            total += 2e-3 + self.reach * (1e-6 + self.factors.size * (1e-7 + 2e-7 * self.rows))
            for band, shares in self._splits[number]:
                gross = min(self._gross_reach(band), len(shares) * (band.high - band.low) / self.step + BELOW)
                a_term = 2e-8 * self.reach * self.rows + (2e-4 + 1e-7 * (self.reach + gross)) * bool(band.cover)
                total += np.count_nonzero(shares) * a_term + 1e-6 * gross
                total += len(shares) * self.factors.size * 1e-8 * self.reach * self.rows
        return total

    def masses(self) -> Array:
        """Of the kept claims and the reinstatement premiums together, from -BELOW on."""
        self.circle = circle = Circle(self.reach)
        given_factor = np.ones((self.factors.size, 1, 1))
        for number in range(len(self.lines)):
            given_factor = given_factor * np.array(list(self._line(number)))
        total = self._stopped(np.tensordot(self.weights, given_factor, 1), self.stop_loss, 1.0)
        self.doubt += abs(1 - total[0, -1].real)
        if len(total) > 1:
            paid = (np.arange(self.rows) + self.margin) % self.rows - self.margin
            rows = zip(fft.ifft(total, axis=0), paid, strict=True)
            total = sum((row * circle.point(amount) for row, amount in rows), np.zeros(1))
        return circle.masses(total).ravel()

    def _line(self, number: int) -> Iterator[Array]:
        """The transform of what a line keeps, for each common factor."""
        year, circle = self.lines[number], self.circle
        growth = circle.transform(year.growth(year.small, self.step, circle.length // 2, self.level))
        growth[-1] = 0
        large = [np.ones((1, 1))]
        for band, shares in self._splits[number]:
            large = self._with_band(large, year, band, shares)
        if year.bands:
            large = [each * circle.point(n * year.small.high / self.step) for n, each in enumerate(large)]
        for factor, weight in zip(self.factors, self.weights, strict=True):
            counts = _counts(factor * year.large_count, self.own_cvs[number], factor * growth, len(large) - 1)
            total = sum((each * chance for each, chance in zip(large, counts, strict=True)), np.zeros((1, 1)))
            total = np.broadcast_to(total, (self.rows if len(total) > 1 else 1, growth.size))
            yield self._stopped(total, year.line.stop_loss, weight)

    def _gross_reach(self, band: _Band) -> int:
        if band.cover is None:
            return self.reach
        last = _pieces(band.cover, self.step)[-1]
        return self.reach + math.ceil(min(last.start - last.kept, 1e12)) + BELOW

    def _with_band(self, above: list[Array], year: _YearOfLine, band: _Band, shares: Array) -> list[Array]:
        """By the number of claims that reach a band, the transform of what they cost in it and `above` it."""
        circle, width, reach = self.circle, (band.high - band.low) / self.step, self._gross_reach(band)
        claim = year.growth(band, self.step, reach, self.level) / (band.count or 1)
        claim[BELOW] += 1
        total = np.append(np.zeros(BELOW), 1.0)
        found: list[Array] = [np.zeros((1, 1))] * len(shares)
        widths = [circle.point(passing and passing * width) for passing in range(0 if band.cover else len(above))]
        for n in range(np.flatnonzero(shares.any(axis=1))[-1] + 1):
            ending = circle.transform(total)
            ending[-1] = 1
            for passing in np.flatnonzero(shares[n, : len(above)]).tolist():
                if band.cover:
                    cost = self._in_layer(total, passing and passing * width, n and n * width, band.cover)
                else:
                    cost = ending * widths[passing]
                found[n + passing] = found[n + passing] + shares[n, passing] * cost * above[passing]
            total = _convolved(total, claim)[BELOW : 2 * BELOW + reach]
        return found

    def _parts(self, masses: Array, least: float, most: float, cover: YearlyCover) -> Iterator[tuple[_Piece, Array]]:
        """The masses in each piece, of a total that is `least` plus a loss of up to `most`.

        The law may break at those ends, so they are not cut as a density would be.
        """
        places, pieces = np.arange(masses.shape[-1]) - BELOW, _pieces(cover, self.step)

        def above(total: float) -> Array | float:
            if not 1e-9 < (level := total - least) < min(most - 1e-9, places.size):
                return float(level <= 1e-9)
            return 1.0 * (places > level) if self.exact else beyond(places, level)

        for piece, (low, high) in zip(pieces, pairwise([*(above(each.start) for each in pieces), 0.0]), strict=True):
            if np.any(weights := low - high):
                yield piece, masses * weights

    def _in_layer(self, masses: Array, least: float, most: float, cover: YearlyCover) -> Array:
        """The transform of what is kept and paid, where the year's claims to the layer are as in `_parts`."""
        circle, total = self.circle, np.zeros((1, 1))
        for piece, part in self._parts(masses, least, most, cover):
            kept = piece.kept + piece.kept_slope * (least - piece.start)
            if piece.paid_slope:
                held = np.flatnonzero(part)
                paid = piece.paid + piece.paid_slope * (held - BELOW + least - piece.start)
                if self.rows > 1:
                    total = total + self._paid(paid, part[held]) * circle.point(kept)
                else:
                    total = total + circle.transform(*masses_at(kept + paid, part[held]))
            elif self.rows > 1:
                total = total + self._paid(np.array([piece.paid]), 1.0) * circle.of_line(part, kept, piece.kept_slope)
            else:
                total = total + circle.of_line(part, kept + piece.paid, piece.kept_slope)
        if (too_far := 1 - masses.sum()) > _NEGLIGIBLE:
            last = _pieces(cover, self.step)[-1]
            kept = math.inf if last.kept_slope else last.kept
            if self.rows > 1:
                return total + too_far * self._paid(np.array([last.paid]), 1.0) * circle.point(kept)
            return total + too_far * circle.point(kept + last.paid)
        return total

    def _paid(self, amounts: Array, chances: Array | float) -> Array:
        """The transform of reinstatement premiums, as a column."""
        masses, first = masses_at(amounts, chances)
        return fft.fft(np.bincount((first + np.arange(masses.size)) % self.rows, masses, self.rows))[:, None]

    def _stopped(self, total: Array, cover: YearlyCover | None, weight: float) -> Array:
        """The transform of what a stop loss leaves of this total, which stands for a share `weight` of all years."""
        if cover is None:
            return total
        circle, by_paid = self.circle, fft.ifft(total, axis=0)
        masses, last = circle.masses(by_paid), _pieces(cover, self.step)[-1]
        too_far = by_paid[:, -1:].real - masses.sum(axis=-1, keepdims=True)
        used_up = cover.aggregate_limit / self.step <= self.farthest
        if last.kept_slope and not used_up:
            self.doubt += weight * abs(too_far.sum())
        found = too_far * circle.point(math.inf if used_up else last.kept)
        for piece, part in self._parts(masses, 0.0, math.inf, cover):
            found = found + circle.of_line(part, piece.kept - piece.kept_slope * piece.start, piece.kept_slope)
        return fft.fft(found, axis=0)


def _convolved(first: Array, second: Array) -> Array:
    size = first.size + second.size - 1
    length = fft.next_fast_len(size, real=True)
    return fft.irfft(fft.rfft(first, length) * fft.rfft(second, length), length)[:size]
