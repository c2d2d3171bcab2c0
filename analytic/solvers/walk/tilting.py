"""The tilt and the ranges for one initial surplus, from Chernoff's bounds. They steer the work, not the value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ruinlab.analytic.formulas.cumulant import cumulant, lundberg_root
from ruinlab.analytic.solvers.walk.losses import NATS, Losses, Span
from ruinlab.model import Array, Query, Refusal, calendar
from ruinlab.model.timeline import Period


@dataclass(frozen=True)
class Tilting:
    """Masses are held times exp(`tilt` × loss), which lifts the paths that lead to a rare ruin above rounding.

    `gain` is the log of the mean of that factor for the claims of a year, at the mean rate. `rates` are those at which
    Chernoff's bound is tried. `spread` is the scale on which the loss between checks varies, and `width` that of all
    losses. `interval` is the shortest time between checks. `losses` are those of each stretch up to the horizon.
    """

    losses: Sequence[Losses]
    interval: float
    cap: float
    tilt: float
    gain: float
    rates: Array
    spread: float
    width: float
    ranges: dict[Span, tuple[Array, Array]] = field(default_factory=dict)
    """What `reach` has found without factors, which holds for every lattice."""

    def coarsest_step(self) -> float:
        """The tilt must change so little over a step that the sixth-order error, over all claims, cannot grow."""
        step = min(max(self.spread / 4, self.width / 1024), self.width / 128)
        if not self.tilt:
            return step
        return min(step, 0.5 / self.tilt / max(self.gain * self.interval, 1) ** 0.2)

    def reach(self, losses: Losses, start: float, end: float, factors: Array | None) -> tuple[Array, Array]:
        """Bounds on the tilted loss from start to end, for each factor on the claim rate or for an unknown one."""
        if factors is None and (losses, start, end) in self.ranges:
            return self.ranges[losses, start, end]
        r = self.tilt + np.concatenate([[0], -self.rates, self.rates])
        growth = losses.growth(r, self.cap, start, end)
        cumulants = losses.mixed(growth)[None] if factors is None else np.outer(factors, growth)
        cumulants = np.nan_to_num(cumulants + losses.stretch.variance(start, end) * r**2 / 2, nan=math.inf)
        bounds = (cumulants[:, 1:] - cumulants[:, :1] + NATS).reshape(-1, 2, self.rates.size) / self.rates
        found = -bounds[:, 0].min(axis=1), bounds[:, 1].min(axis=1)
        return found if factors is not None else self.ranges.setdefault((losses, start, end), found)


def _spans(stretches: Sequence[Losses], start: float, end: float) -> Iterator[Span]:
    for losses in stretches:
        if (early := max(start, losses.period.start)) < (late := min(end, losses.period.end)):
            yield losses, early, late


def _chernoff(stretches: Sequence[Losses], cap: float, u: float, r: Array, times: Array) -> Array:
    """Roughly, the log of Chernoff's bound on ruin at the worst of these times, for each r."""
    rows, total, last = [], np.zeros(r.size), None
    for window in pairwise([0.0, *times]):
        for losses, start, end in _spans(stretches, *window):
            if losses.force or losses is not last:
                growth, last = losses.growth(r, cap, start, end) / (end - start), losses
            years = [losses.mixed(growth * (t % 1)) + (t // 1 and t // 1 * losses.mixed(growth)) for t in (start, end)]
            total = total + np.nan_to_num(years[1] - years[0], nan=math.inf)
            total += losses.stretch.variance(start, end) * r**2 / 2
        rows.append(total - r * (u + losses.stretch.earned(end)))
    return np.max(rows, axis=0)


def _diverges(spans: Sequence[Span], cap: float, r: Array) -> Array:
    """By r, whether an uncertain rate makes the mean of exp(r × loss) infinite in the year whose claims weigh most.

    `_chernoff` can miss that, since it spreads the claims evenly over the years between two times.
    """
    found = np.zeros(r.size, bool)
    for losses, start, end in spans:
        if losses.cv and losses.force:
            year = (start, min(start + 1, end)) if losses.force > 0 else (max(end - 1, start), end)
            found |= ~np.isfinite(losses.mixed(losses.growth(r, cap, *year)))
    return found


def safe_rate(period: Period, interval: float) -> tuple[float, float]:
    """A rate r and a factor C such that ruin ever, from a surplus x at the start of a year, is below C exp(-r x).

    The period's terms hold for ever. Without claim_rate_cv this is Lundberg's bound. With it, Chernoff's bounds at all
    the checks, which are at least `interval` apart, are added up.
    """
    if not (root := lundberg_root(period) * (1 - 1e-9)):
        raise Refusal("it cannot show that late ruin is negligible, so it needs a finite t")
    if not period.lines[0].claim_rate_cv:
        return root, 1.0
    return 0.9 * root, -1 / math.expm1(float(cumulant(period, 0.9 * root)) * interval)


def _ruinous_claim(stretches: Sequence[Losses], query: Query, u: float, end: float) -> float:
    """A discounted claim that is sure to ruin by `end`, and beyond which the quantity needs no lattice."""
    if all(losses.law.mgf_limit for losses in stretches) and (query.penalty.surplus or query.penalty.deficit):
        return math.inf
    spans = [(losses.stretch, start, stop) for losses, start, stop in _spans(stretches, 0, end)]
    lowest = min(each.interest(stop) + query.nominal * each.log_prices(stop) for each, _, stop in spans)
    noise = math.sqrt(2 * NATS * sum(each.variance(start, stop) for each, start, stop in spans))
    earned = max(each.farthest(stop) for each, _, stop in spans)
    typical = max(float(losses.law.upper_quantile(losses.law.tail(0) / 2)) for losses in stretches)
    cap = max(1.02 * (abs(u) + earned + query.y.max() * math.exp(max(-lowest, 0)) + noise), typical / 8)
    return max(3 * cap, min(30 * cap, 1e5 * typical), 2000 * typical) if query.penalty.deficit else cap


def _width(tilting: Tilting, losses: Losses, start: float, end: float) -> float:
    """About that of the tilted loss from start to end. An uncertain rate holds for only a year."""
    years = max(end - start, 1) if losses.cv else 1
    return years * float(np.ptp(tilting.reach(losses, start, start + 1 if years > 1 else end, None)))


def choose_tilting(stretches: Sequence[Losses], interval: float, query: Query, u: float, end: float) -> Tilting:
    """For ruin at the checks up to the one at `end`."""
    stretches = [losses for losses in stretches if not calendar.reached(end, losses.period.start)]
    last = stretches[-1]
    if math.isinf(end):
        # The time that the drift needs to outweigh both u and the noise.
        drift = last.period.premium - last.rate * last.law.mean
        surplus = max(u + last.stretch.earned_before, 0)
        needed = math.ceil(min((surplus + NATS / safe_rate(last.period, interval)[0]) / drift / interval, 1e5))
        end, ruinous = last.period.start + needed * interval, math.inf
    else:
        ruinous = _ruinous_claim(stretches, query, u, end)
    spans, checks = list(_spans(stretches, 0, end)), end / interval
    count = sum(losses.rate * (stop - start) for losses, start, stop in spans)
    # Ruin may be likeliest at a check on either side of a change of terms.
    changes = np.array([stop for _, _, stop in spans[:-1]]) / interval
    numbers = np.concatenate([np.round(np.geomspace(1, checks, 12)), np.ceil(changes) - 1, np.floor(changes) + 1])
    times = np.minimum(interval * np.unique(np.maximum(np.append(numbers, np.round(changes)), 1)), end)
    firsts = [(losses, start, min(start + interval, stop)) for losses, start, stop in spans]

    def capped(log_chance: float) -> float:
        chance = max(math.exp(log_chance - NATS) / (1 + count), 1e-300)
        largest = max(losses.worth(*times).max() * losses.law.upper_quantile(chance) for losses, *times in spans)
        return min(ruinous, 1.001 * float(largest))

    def spread_of(cap: float, losses: Losses, start: float, stop: float) -> float:
        x, log_weights = losses.rule(cap, start, stop)
        square = 2 * x @ np.exp(log_weights)
        return math.sqrt(max(losses.rate * (stop - start), 1) * square + losses.stretch.variance(start, stop))

    def bounds(cap: float) -> tuple[Array, Array, float]:
        spread = max(spread_of(cap, *span) for span in firsts) or cap
        rates = np.geomspace(1e-2 / max(spread * math.sqrt(checks), cap, u), 200 / spread, 100)
        exponents = np.where(_diverges(spans, cap, rates), math.inf, _chernoff(stretches, cap, u, rates, times))
        return np.append(0, rates), np.append(0, exponents), spread

    rates, exponents, spread = bounds(cap := capped(0))
    for _ in range(2):
        if (wider := capped(exponents.min())) > 1.2 * cap:
            rates, exponents, spread = bounds(cap := wider)
    # The least tilt that keeps ruin clear of rounding, which grows with the number of claims.
    to_spare = math.log(np.clip(1e5 / max(count, 1), 3, 1e3))
    tilt = float(rates[np.argmax(exponents <= max(exponents.min(), -700) + to_spare)])
    gain = max(float(losses.growth(np.array([tilt]), cap, start, start + 1)[0]) for losses, start, _ in spans)
    tilting = Tilting(stretches, interval, cap, tilt, gain, rates[1::3], spread, width=0)
    width = max(_width(tilting, *span) for span in firsts)
    width += min(spread * math.sqrt(2 * NATS * checks), abs(u) + max(each.stretch.farthest(t) for each, _, t in spans))
    if not 0 < width < math.inf:
        raise Refusal("the losses span too many orders of magnitude for double precision")
    return replace(tilting, width=width)
