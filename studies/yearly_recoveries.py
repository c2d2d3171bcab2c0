"""What yearly covers are expected to pay in one year, from the law of the year's total on a lattice.

A cover with aggregate deductible d and limit L pays min(S, d + L) - min(S, d) of a total S, so only capped means are
needed, and those need the law of S only below the cap. Claims go on the lattice with their mean kept, and the
compound law comes from a damped Fourier transform (Grübel and Hermesmeier, 1999).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.model import Array, Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.layered import mean_in_layer
from ruinlab.model.timeline import Line, YearlyCover

# The cells below a cap, and the nodes for the rate that all lines share.
_REFINEMENTS = ((512, 8), (2048, 12), (8192, 24), (32768, 48))
_ENOUGH, _ENOUGH_OF_THE_CAP = 1e-4, 1e-7
# For all lines together. It leaves the most lines that a model can have two refinements.
_MOST_CELLS = 210_000
_STEADY, _NEGLIGIBLE = 1e-4, 1e-17
# The transform is this many times as long as the lattice. What wraps around it is damped by exp(-_DAMPING).
_PADDING, _DAMPING, _ROUNDING = 4, 24.0, 1e-10

LineYear = Sequence[tuple[float, Line]]
"""One line through the periods of a year, each with its length."""


class Mean(NamedTuple):
    value: float
    error: float = 0.0


def layer_recoveries(year: LineYear, number: int, most: float = math.inf) -> Mean:
    """The mean of what the line's yearly layer of this `number` pays, counted up to `most`."""
    cover = year[0][1].yearly_layers[number]

    def stop_loss(line: Line, claims: Law, x: Array) -> Array:
        layer = line.yearly_layers[number]
        return claims.stop_loss(layer.retention + np.minimum(x, layer.limit))

    def law(lattice: _Lattice, nodes: int) -> Array:
        return _mixed(lattice, [_Total(year, lattice.exponent(year, stop_loss), None)], nodes)

    limit = min(cover.aggregate_limit, most)
    return _paid(law, mean_to_layer(year, number), cover.aggregate_deductible, limit, unit=cover.limit)


def mean_to_layer(year: LineYear, number: int) -> float:
    """The mean of the year's claims to a yearly layer, before its aggregate terms."""
    return sum(
        length * line.claim_rate * _mean_in(line.claims, line.yearly_layers[number])
        for length, line in year
        if line.claim_rate
    )


def stop_loss_recoveries(cover: YearlyCover, years: Sequence[LineYear], mean: Mean, *, after_own: bool) -> Mean:
    """The mean of what a stop loss pays of these lines' claims, if their yearly layers paid in full.

    Those claims have this `mean`. With `after_own`, each line's own stop loss acts first.
    """
    owns = [year[0][1].stop_loss if after_own else None for year in years]
    reach = max((own.aggregate_limit for own in owns if own and math.isfinite(own.aggregate_limit)), default=0.0)

    def law(lattice: _Lattice, nodes: int) -> Array:
        totals = [_Total(year, lattice.exponent(year, _outside), own) for year, own in zip(years, owns, strict=True)]
        return _mixed(lattice, totals, nodes)

    paid = _paid(law, mean.value, cover.aggregate_deductible, cover.aggregate_limit, reach=reach, lines=len(years))
    return Mean(paid.value, paid.error + (mean.error if math.isinf(cover.aggregate_limit) else 0.0))


def mean_outside_layers(year: LineYear) -> float:
    """The mean of the year's claims, less all that falls in the yearly layers."""
    return sum(
        length * line.claim_rate * _mean_outside(line.claims, line.yearly_layers)
        for length, line in year
        if line.claim_rate
    )


def _mean_outside(claims: Law, layers: Sequence[YearlyCover]) -> float:
    top = min((layer.retention for layer in layers if math.isinf(layer.limit)), default=math.inf)
    below = claims.mean if math.isinf(top) else mean_in_layer(claims, 0.0, top)
    return below - sum(_mean_in(claims, layer) for layer in layers if math.isfinite(layer.limit))


def _mean_in(claims: Law, layer: YearlyCover) -> float:
    if math.isinf(layer.limit):
        return float(claims.stop_loss(layer.retention))
    return mean_in_layer(claims, layer.retention, layer.limit)


def _outside(line: Line, claims: Law, kept: Array) -> Array:
    """E[(K - kept)+], for the part K of a claim that is outside the line's yearly layers."""
    whole, layers = kept, sorted(line.yearly_layers, key=lambda layer: layer.retention)
    top = claims.support[1]
    for layer in layers:
        whole = np.where(whole > layer.retention, np.minimum(whole + layer.limit, top), whole)
    above = area = claims.stop_loss(whole)
    for layer in layers:
        low, high = claims.stop_loss(np.minimum([layer.retention, layer.retention + layer.limit], top))
        area = area - (np.minimum(above, low) - np.minimum(above, high))
    return area


class _Lattice:
    """The multiples of `span` from 0 to `cells` of them. A law on it leaves out what lies beyond."""

    def __init__(self, span: float, cells: int) -> None:
        self.span, self.x, self._length = span, span * np.arange(cells + 1), _PADDING * cells
        self._damping = np.exp(-_DAMPING * np.arange(cells + 1) / self._length)

    def transform(self, chances: Array) -> Array:
        return np.fft.rfft(chances * self._damping, self._length)

    def chances(self, transform: Array) -> Array:
        return np.fft.irfft(transform, self._length)[: self.x.size] / self._damping

    def exponent(self, year: LineYear, stop_loss: Callable[[Line, Law, Array], Array]) -> Array:
        """The logarithm of the transform of a Poisson total. `stop_loss` is that of what one claim adds to it."""
        edges, counts = np.append(self.x, self.x[-1] + self.span), np.zeros(self.x.size)
        for length, line in year:
            ends = [end for layer in line.yearly_layers for end in (layer.retention, layer.limit) if end < math.inf]
            cap = 2 * (edges[-1] + sum(ends))
            claims = Capped(line.claims, cap) if math.isinf(line.claims.mean) else line.claims
            tail = -np.diff(stop_loss(line, claims, edges)) / self.span
            # The mass at 0 is left out, and with it a cancellation in a book of very many claims.
            counts -= length * line.claim_rate * np.diff(tail, prepend=0.0)
        return self.transform(counts)

    def kept(self, chances: Array, cover: YearlyCover) -> Array:
        """The law of what a stop loss leaves of a total."""
        x, chances = np.append(self.x, self.x[-1] + self.span), np.append(chances, 1 - chances.sum())
        kept = x - np.clip(x - cover.aggregate_deductible, 0, cover.aggregate_limit)
        cell, share = np.divmod(kept / self.span, 1)
        places = np.concatenate([cell, cell + 1]).astype(int)
        return np.bincount(places, np.concatenate([chances * (1 - share), chances * share]), x.size)[: self.x.size]


class _Total(NamedTuple):
    year: LineYear
    exponent: Array
    stop_loss: YearlyCover | None

    def transform(self, lattice: _Lattice, rate_factor: float, cv: float, at: Array | slice = slice(None)) -> Array:
        """At these frequencies, for a rate that is this factor times a gamma variable with mean 1 and this `cv`."""
        z = rate_factor * (self.exponent if self.stop_loss else self.exponent[at])
        logarithm = z
        if cv > _STEADY:
            # A real logarithm and an angle take a fraction of the time of a complex logarithm.
            base = 1 - cv**2 * z
            logarithm = -(np.log(np.abs(base)) + 1j * np.angle(base)) / cv**2
        transform = np.exp(logarithm, out=np.zeros_like(z), where=logarithm.real > math.log(_NEGLIGIBLE))
        if self.stop_loss is None:
            return transform
        return lattice.transform(lattice.kept(lattice.chances(transform), self.stop_loss))[at]


def _mixed(lattice: _Lattice, totals: list[_Total], nodes: int) -> Array:
    """The law of the sum of the totals, which are independent once the shared factor on their rates is given."""
    lines = [total.year[0][1] for total in totals]
    common = lines[0].claim_rate_cv
    if not any(line.own_rate_cv or total.stop_loss for line, total in zip(lines, totals, strict=True)):
        pooled = totals[0]._replace(exponent=np.sum([total.exponent for total in totals], axis=0))
        return lattice.chances(pooled.transform(lattice, 1.0, common))
    count = sum(length * line.claim_rate for total in totals for length, line in total.year)
    transform = np.zeros_like(totals[0].exponent)
    for factor, weight in zip(*gamma_rule(common, max(count, 1.0), nodes), strict=True):
        live, product = np.arange(transform.size), np.full(transform.size, weight, complex)
        for line, total in zip(lines, totals, strict=True):
            product *= total.transform(lattice, factor, line.own_rate_cv, live)
            matters = np.abs(product) > _NEGLIGIBLE
            live, product = live[matters], product[matters]
        transform[live] += product
    return lattice.chances(transform)


def _paid(
    law: Callable[[_Lattice, int], Array],
    mean: float,
    deductible: float,
    limit: float,
    *,
    unit: float = math.inf,
    reach: float = 0.0,
    lines: int = 1,
) -> Mean:
    """E[min((S - deductible)+, limit)], for a total S with this `law` and `mean`.

    S has atoms at the multiples of any finite `unit`. Its law is right up to `reach` short of the lattice's end.
    """
    refinements = [(cells, nodes) for cells, nodes in _REFINEMENTS if cells * lines <= _MOST_CELLS]
    capped = partial(_capped_mean, law, unit=unit, reach=reach, refinements=refinements)
    high, low = (capped(cap) if 0 < cap < math.inf else Mean(cap and mean) for cap in (deductible + limit, deductible))
    return Mean(max(high.value - low.value, 0.0), high.error + low.error)


def _capped_mean(
    law: Callable[[_Lattice, int], Array],
    cap: float,
    *,
    unit: float,
    reach: float,
    refinements: Sequence[tuple[int, int]],
) -> Mean:
    """E[min(S, cap)]. Its error is the change in the last refinement."""
    value = error = math.inf
    for cells, nodes in refinements:
        span = (cap + reach) / cells
        lattice = _Lattice(unit / (unit // span) if span <= unit < math.inf else span, cells)
        before, value = value, cap - float(np.maximum(cap - lattice.x, 0) @ law(lattice, nodes))
        error = abs(value - before)
        if error <= _ENOUGH * min(value, cap - value) + _ENOUGH_OF_THE_CAP * cap:
            break
    return Mean(value, error + _ROUNDING * cap)
