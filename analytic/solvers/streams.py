"""The lines of a book as streams of claims, whose rates a year's draw moves apart, and a rule for the mean over it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ruinlab.analytic.formulas.cumulant import over_uncertain_rate
from ruinlab.analytic.numerics.cubature import Rule, rule_for_products
from ruinlab.analytic.numerics.quadrature import gamma_rule
from ruinlab.model import Array, Mixture
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.timeline import WHOLE_BOOK, Line, Period


def streams(period: Period) -> tuple[Line, ...]:
    """Each line with its own uncertain rate, and then the rest as one."""
    return _apart(period.lines) if any(line.own_rate_cv for line in period.lines) else (period.pooled,)


@lru_cache(maxsize=64)
def _apart(lines: tuple[Line, ...]) -> tuple[Line, ...]:
    own, rest = [line for line in lines if line.own_rate_cv], [line for line in lines if not line.own_rate_cv]
    if len(rest) > 1 and (rate := sum(line.claim_rate for line in rest)):
        claims = Mixture(components=[(line.claim_rate / rate, line.claims) for line in rest])
        return (*own, replace(rest[0], name=WHOLE_BOOK, claims=claims, claim_rate=rate))
    return (*own, *rest[:1])


def total_cv(period: Period) -> float:
    """The largest coefficient of variation of a line's rate, from both of its factors."""
    own, common = max(line.own_rate_cv for line in period.lines), period.lines[0].claim_rate_cv
    return math.hypot(own, common, own * common)


def without_events(expected: Sequence[Array], lines: Sequence[Line]) -> tuple[Array, list[Array]]:
    """Under one draw, with these `expected` numbers by stream: the log of the chance of no event, and given that, the
    mean of the factor on each stream's rate."""
    cv = lines[0].claim_rate_cv
    if not lines[0].own_rate_cv:
        return over_uncertain_rate(-expected[0], cv), [1 / (1 + cv**2 * expected[0])]
    count = float(np.max(sum(expected), initial=1.0))
    common, weights = gamma_rule(cv, 2.0 ** math.ceil(math.log2(count)), 60)
    given = [(np.multiply.outer(mean, common), line.own_rate_cv) for mean, line in zip(expected, lines, strict=True)]
    logs = np.sum([over_uncertain_rate(-mean, own) for mean, own in given], axis=0)
    chances = weights * np.exp(logs - logs[..., :1])
    total = chances.sum(axis=-1)
    factors = [(chances * common / (1 + own**2 * mean)).sum(axis=-1) / total for mean, own in given]
    return logs[..., 0] + np.log(total), factors


def factor_rule(cv: float, count: float, growth: float) -> Rule:
    """For one factor on the rate of `count` claims. A `growth` of 1 gives about five digits."""
    return gamma_rule(cv, count or 1.0, math.ceil(min(4 + 3 * cv * (1 + math.sqrt(count or 1.0)), 30) * growth))


def stream_rule(years: Sequence[Sequence[Period]], growth: float) -> Rule:
    """Factors on the streams' rates, by [node, stream], and their weights. It serves each of these years."""
    lines = streams(years[0][0])
    effects = np.hstack([_effects(year) for year in years]) / math.sqrt(len(years))
    # A stream moves the total as so many claims of one size would.
    counts, whole = (effects**2).sum(axis=1), float((effects.sum(axis=0) ** 2).sum())
    own = [factor_rule(line.own_rate_cv, count, growth) for line, count in zip(lines, counts, strict=True)]
    common = factor_rule(lines[0].claim_rate_cv, whole, growth)
    spread = math.sqrt(counts @ [line.own_rate_cv**2 for line in lines] + whole * lines[0].claim_rate_cv ** 2)
    return rule_for_products(own, common, effects, math.ceil(min(20 + 16 * spread, 70) * growth**1.5))


def _effects(year: Sequence[Period]) -> Array:
    """By [stream, cap]: each stream's part in the year's total of capped claims, in standard deviations of that total.

    Ruin depends on the rates mostly through these means. The caps run from below that deviation to far above it.
    """
    lines = [line for period in year for line in streams(period)]
    medians = [float(line.claims.upper_quantile(line.claims.tail(0.0) / 2)) for line in lines]
    caps = min(medians) * 2.0 ** np.arange(-2, 12 + math.log2(max(medians) / min(medians)))
    x, weights = gauss_cells(np.append(0, caps), 4)
    areas = np.array([line.claims.tail(x) * weights for line in lines]).reshape(len(year), -1, *x.shape)
    counts = np.array([[line.claim_rate * period.length for line in streams(period)] for period in year])[..., None]
    means = (counts * areas.sum(axis=-1).cumsum(axis=-1)).sum(axis=0)
    deviations = np.sqrt((counts * (2 * x * areas).sum(axis=-1).cumsum(axis=-1)).sum(axis=(0, 1)))
    # A cap far below the deviation says little of the total, and all those above the claims say the same.
    near = np.abs(np.log2(caps / (deviations[-1 - np.argmax(deviations[::-1] >= caps[::-1] / 4)] or caps[0])))
    chosen = np.sort(np.argsort(near)[:8])
    return means[:, chosen] / np.maximum(deviations[chosen], 1e-300) / math.sqrt(chosen.size)
