"""What a stop loss takes of the claims that yearly layers beneath it leave with the insurer.

That needs the joint law of several totals, so years are drawn: the large claims one by one, and the rest as a gamma
total with their mean and variance. Only this correction is drawn, always with one seed.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array
from ruinlab.model.timeline import Line, YearlyCover
from ruinlab.studies.yearly_recoveries import LineYear, Mean

_LARGE_CLAIMS, _FEWEST_SEEN = 20, 100
_DRAWS, _MOST_DRAWS, _YEARS = 5e5, 1e7, (2_000, 100_000)
_ENOUGH = 0.01
# The chances of a larger claim at which a law is tabulated, as shares of the chance that a claim is large.
_SHARES = np.geomspace(1e-9, 1, 4000)


def with_handed_back(
    paid: Mean, handed_back: Mean, cover: YearlyCover, years: Sequence[LineYear], *, after_own: bool
) -> Mean:
    """The mean recoveries of a stop loss that would have `paid` this, had the layers not `handed_back` any claims.

    It takes between none and all of those. Where that is close enough, nothing is drawn. A drawn correction's error is
    three standard errors.
    """
    half = max(min(handed_back.value + handed_back.error, cover.aggregate_limit - paid.value), 0.0) / 2
    extra = Mean(half, half)
    large = sum(length * line.claim_rate * _large_share(line) for year in years for length, line in year)
    if half > _ENOUGH * paid.value + paid.error and large * _YEARS[0] < _MOST_DRAWS:
        share = _share_taken(cover, years, int(np.clip(_DRAWS / max(large, 1), *_YEARS)), after_own)
        drawn = Mean(share.value * handed_back.value, share.error * handed_back.value + handed_back.error)
        extra = drawn if drawn.error < half else extra
    return Mean(paid.value + extra.value, paid.error + extra.error)


def _share_taken(cover: YearlyCover, years: Sequence[LineYear], size: int, after_own: bool) -> Mean:
    rng = np.random.default_rng(0)
    common = _factors(rng, years[0][0][1].claim_rate_cv, size)
    kept, back = np.zeros((2, size)), np.zeros(size)
    for year in years:
        line = year[0][1]
        outside, handed_back = _drawn(rng, year, common * _factors(rng, line.own_rate_cv, size))
        totals = np.array([outside, outside + handed_back])
        kept += totals - _paid(line.stop_loss, totals) if after_own and line.stop_loss else totals
        back += handed_back
    taken = np.diff(_paid(cover, kept), axis=0)[0]
    if np.count_nonzero(back) < _FEWEST_SEEN:
        return Mean(0.5, math.inf)
    share = taken.sum() / back.sum()
    # The last term allows for years that take all, and are too rare to have been seen.
    error = 3 * math.sqrt(np.sum((taken - share * back) ** 2)) / back.sum() + 3 / np.count_nonzero(back)
    return Mean(float(share), float(error))


def _drawn(rng: Generator, year: LineYear, factors: Array) -> tuple[Array, Array]:
    """For each factor on the rate, the year's claims outside the yearly layers, and those that the layers hand back."""
    size, layers = factors.size, year[0][1].yearly_layers
    outside, to_layers = np.zeros(size), np.zeros((len(layers), size))
    for length, line in year:
        share, expected = _large_share(line), length * line.claim_rate * factors
        owner = np.repeat(np.arange(size), rng.poisson(share * expected))
        claims = np.interp(rng.random(owner.size), _SHARES, line.claims.upper_quantile(share * _SHARES))
        parts = [np.clip(claims - layer.retention, 0, layer.limit) for layer in line.yearly_layers]
        outside += np.bincount(owner, claims - sum(parts), size)
        for total, part in zip(to_layers, parts, strict=True):
            total += np.bincount(owner, part, size)
        if share < 1:
            edges = np.geomspace(share, 1, 2001)
            small, chances = line.claims.upper_quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges)
            if (mean := chances @ small) > 0:
                scale = chances @ small**2 / mean
                outside += rng.gamma(expected * mean / scale, scale)
    return outside, sum(
        (total - _paid(layer, total) for layer, total in zip(layers, to_layers, strict=True)), 0 * outside
    )


def _large_share(line: Line) -> float:
    """The large claims are the year's greatest, and all that reach a yearly layer."""
    reaching = [float(line.claims.tail(layer.retention)) for layer in line.yearly_layers]
    return max([_LARGE_CLAIMS / max(line.claim_rate, _LARGE_CLAIMS), *reaching])


def _factors(rng: Generator, cv: float, size: int) -> Array:
    return rng.gamma(cv**-2, cv**2, size) if cv else np.ones(size)


def _paid(cover: YearlyCover, totals: Array) -> Array:
    return np.clip(totals - cover.aggregate_deductible, 0, cover.aggregate_limit)
