"""A query on a timeline, in the forms that the solver needs. Nothing else here reads the model."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice, takewhile

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.phase_type.chain import PhaseChain
from ruinlab.analytic.formulas.phase_type.tail import occupancy
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.streams import streams, without_events
from ruinlab.model import Array, Law, Query, Refusal, RiskModel, calendar
from ruinlab.model.grid import PENALTY
from ruinlab.model.timeline import Line, Period, Timeline

FEW_TURNS = 5
"""With many values of the rates, marching through so many turns of a cycle is quicker than finding its step."""

Draw = list[Period]
"""Periods in a row that share one draw of an uncertain claim rate or force. Where both are known they may be any."""


def line(period: Period) -> Line:
    """The claims of all the period's lines. Where a line has its own uncertain rate, see `streams` too."""
    if period.stop_loss or any(line.yearly_layers or line.stop_loss for line in period.lines):
        raise Refusal("it does not allow for the yearly terms of a treaty")
    return period.pooled


def by_stream(period: Period) -> list[Period]:
    """The period once for each of its `streams`, with those claims alone."""
    return [replace(period, lines=(line,)) for line in streams(period)]


@lru_cache(maxsize=8)
def wait_chain(waits: Law) -> PhaseChain:
    """The chain whose phase joins the surplus in the solver's state."""
    if waits.phase_type() is None:
        raise Refusal("it needs Poisson arrivals or phase-type waits")
    return PhaseChain.of_law(waits)


def event_rate(period: Period) -> float:
    """The claim rate or, under waits, the fastest rate at which one of their phases ends."""
    book = line(period)
    return wait_chain(book.waits).fastest_rate if book.waits else book.claim_rate


def flow(period: Period, u: Array | float, time: Array | float) -> Array:
    """The real surplus after so long in this period with no claim."""
    return u + (period.income + period.force * u) * time * special.exprel(period.force * time)


def time_in(period: Period, t: Array | float) -> Array:
    """How much of the period has passed by t."""
    return np.clip(np.subtract(t, period.start), 0, period.length)


def falls_in(period: Period, t: Array) -> Array:
    """Whether t is in [start, end). A density in time is thus taken from the right."""
    return calendar.reached(period.start, t) & (math.isinf(period.end) | ~calendar.reached(period.end, t))


def margin(period: Period) -> float:
    """The income less the expected claims, or 0 if they differ only by rounding."""
    rate = line(period).claim_rate
    excess = period.income - (rate and rate * line(period).claims.mean)
    return 0.0 if abs(excess) < 1e-15 * period.income else excess


class Problem:
    """The `query` and its timeline, which is held in two forms. Here u is the surplus above the floor at the start.

    For stepping, the draws of the `opening` come once, and those of the `cycle` then recur. For the mesh and the
    formulas, `stretches` are the periods up to the last t, joined where neither the terms change nor a drop comes. With
    `endless_seasons`, the last is only their average, which serves to place the mesh's far end.
    """

    def __init__(self, timeline: Timeline, query: Query) -> None:
        horizon = float(query.t[-1])
        if math.isinf(horizon) and not timeline.cycle:
            raise Refusal("at t = inf it needs terms that stop changing, or repeat")
        if timeline.checks_only or not (timeline.cycle or horizon < timeline.end):
            raise Refusal("it needs ruin to count at any time, and terms that are known beyond t")
        # Powers of nominal amounts grow with prices, so inflation comes off the discount and the amounts stay real.
        indexed = query.quantity == PENALTY and query.nominal and query.penalty.function is None
        self._power_of_prices = query.penalty.surplus + query.penalty.deficit if indexed else 0.0
        self.timeline = replace(timeline, opening_drop=0.0)
        above = np.maximum(query.u - timeline.opening_drop, 0)
        self.query = replace(query, u=above, nominal=query.nominal and not indexed)

        self.opening, self.cycle = _opening_and_cycle(timeline)
        self.endless_seasons = math.isinf(horizon) and timeline.lasting is None
        self.stretches = stretches_of(_averaged(timeline) if self.endless_seasons else timeline, horizon)
        self.laws = list(dict.fromkeys(line(period).claims for period in self.stretches))
        self.cv, self.force_sd = line(timeline.periods[0]).claim_rate_cv, timeline.periods[0].force_sd
        self.own_rates = any(line.own_rate_cv for line in timeline.periods[0].lines)
        self.waits = line(timeline.periods[0]).waits
        self.uncertain = bool(self.cv or self.own_rates or self.force_sd)
        drawn_afresh = self.cycle[0][0].redraws if self.cycle else not timeline.cycle
        if any(
            (line(period).claim_rate_cv, period.force_sd) != (self.cv, self.force_sd) for period in timeline.periods
        ) or (self.uncertain and not drawn_afresh):
            raise Refusal("it needs a claim rate that is always as uncertain, and is drawn afresh in each cycle")
        if self.own_rates and self.cycle and horizon < math.inf and self.fold(query.t[-1:])[0][0] <= FEW_TURNS:
            begun = takewhile(lambda draw: calendar.reached(draw[0].start, horizon), _draws(timeline))
            self.opening, self.cycle = list(begun), []
        self.has_drops = any(period.drop for period in self.stretches)
        self.falls_between_claims = any(period.drop > 0 or period.income < 0 for period in self.stretches)
        self.highest_rate = max(line(period).claim_rate for period in self.stretches)
        self.brownian = any(period.volatility for period in self.stretches)
        self.has_kinks = any(law.kinks.size for law in self.laws)

    @classmethod
    def of(cls, model: RiskModel, query: Query) -> "Problem":
        timeline = model.timeline(horizon := float(query.t[-1]))
        # Where the terms never repeat, those that begin at t are needed too.
        return cls(timeline if timeline.cycle else model.timeline(horizon * (1 + 1e-9)), query)

    @property
    def claim(self) -> float:
        """A typical claim of the period in which they are largest."""
        return max(map(typical_claim, self.laws))

    @property
    def ruin_is_possible(self) -> bool:
        """In the last stretch."""
        last = self.stretches[-1]
        return bool(last.volatility or last.income < 0 or (line(last).claim_rate and line(last).claims.tail(0.0)))

    @property
    def ruin_is_certain(self) -> bool:
        """In the end, if the last stretch holds on for ever."""
        last = self.stretches[-1]
        return self.ruin_is_possible and (last.force < 0 or (last.force == 0 and margin(last) <= 0))

    def discount(self, period: Period) -> float:
        return self.query.discount - self._power_of_prices * period.inflation

    def mean_claims(self, t: float) -> float:
        """The mean number of claims by t."""
        return sum(line(period).claim_rate * float(time_in(period, t)) for period in self.stretches)

    def surplus(self, u: Array, t: Array | float) -> Array:
        """The real surplus at t, if no claim has come. It is NaN once it has been below 0."""
        for period in self.stretches:
            u = flow(period, u, time_in(period, t))
            if period.drop or period.income < 0:
                drop = period.drop * calendar.reached(period.end, t)
                u = np.where(u < np.maximum(drop, 0), np.nan, u - drop)
        return u

    def prices(self, t: Array | float) -> Array:
        """The level of prices in which the query's amounts are given at a finite t."""
        growth = sum(period.inflation * time_in(period, t) for period in self.stretches)
        return np.exp(growth * self.query.nominal)

    def fold(self, t: Array) -> tuple[Array, Array]:
        """How many whole cycles have gone by, and the time that is t without them."""
        if not self.cycle:
            return np.zeros_like(t), t
        start = self.cycle[0][0].start
        length = self.cycle[-1][-1].end - start
        turns = np.maximum(np.floor((t * (1 + calendar.ROUNDING) - start) / length), 0)
        return turns, np.where(calendar.same_time(t, start + turns * length), start, t - turns * length)

    def no_event(self, rate: Callable[[Period], Array | float], t: Array) -> tuple[Array, list[Array]]:
        """For events whose mean `rate` in each of the `streams` varies as its claims' does: the chance of none by t,
        and, given that, the mean of the factor on each stream's rate at t."""
        if self.waits:
            return _no_renewal(self.waits, rate, self.stretches, t)
        turns, time = self.fold(t)

        def within(draw: Draw, time: Array | float) -> tuple[Array, list[Array]]:
            parts = [[rate(part) * time_in(part, time) for part in by_stream(period)] for period in draw]
            return without_events([np.asarray(sum(part)) for part in zip(*parts, strict=True)], streams(draw[0]))

        log_chance = turns * sum(within(draw, math.inf)[0] for draw in self.cycle)
        factors = [np.ones_like(time)] * len(streams(self.timeline.periods[0]))
        for draw in self.opening + self.cycle:
            logs, means = within(draw, time)
            log_chance, begun = log_chance + logs, calendar.reached(draw[0].start, time)
            factors = [np.where(begun, new, old) for new, old in zip(means, factors, strict=True)]
        return np.exp(log_chance), factors


def _no_renewal(
    waits: Law, rate: Callable[[Period], Array | float], stretches: list[Period], t: Array
) -> tuple[Array, list[Array]]:
    """`Problem.no_event` under waits, where the same share of the claims are events at all times.

    Otherwise it is a high estimate, as if the events were Poisson and the waits always as long as they can be.
    """
    chain, rates = wait_chain(waits), [rate(period) for period in stretches]
    if np.ndim(rates[0]) or np.ptp(np.array(rates)):
        slowest = waits.mean / 2 / np.linalg.solve(-chain.generator, np.ones(chain.start.size)).max()
        events = sum(each * time_in(period, t) for each, period in zip(rates, stretches, strict=True))
        return np.exp(-slowest * events), [np.ones_like(t)]
    restarts = max(1 - rates[0] * waits.mean, 0) * np.outer(chain.exits, chain.start)
    state, relative = occupancy(chain.start, chain.generator + restarts, np.ravel(t), chain.fastest_rate)
    state[np.isnan(relative)] = 0  # so late that no chance is left
    chance = state.sum(axis=1)
    factor = state @ chain.exits * waits.mean / np.maximum(chance, 1e-300)
    return chance.reshape(np.shape(t)), [factor.reshape(np.shape(t))]


def _draws(periods: Iterable[Period]) -> Iterator[Draw]:
    draw: Draw = []
    for period in periods:
        if period.redraws and draw:
            yield draw
            draw = []
        draw.append(period)
    if draw:
        yield draw


def _opening_and_cycle(timeline: Timeline) -> tuple[list[Draw], list[Draw]]:
    """A cycle that starts within a draw is turned to start with the next one."""
    recurring = timeline.cycle if math.isfinite(timeline.periods[-1].end) else ()
    turned = next((k for k, period in enumerate(recurring) if period.redraws), 0)
    periods = list(islice(timeline, len(timeline.periods) + turned))
    once = len(periods) - len(recurring)
    return list(_draws(periods[:once])), list(_draws(periods[once:]))


def _averaged(timeline: Timeline) -> Timeline:
    """After one turn, the cycle gives way to its mean terms. Its largest claims stand for all, at the same cost."""
    cycle = timeline.cycle
    lengths = [period.length for period in cycle]

    def mean(term: Callable[[Period], float]) -> float:
        return float(np.average([term(period) for period in cycle], weights=lengths))

    largest = max((line(period) for period in cycle), key=lambda line: line.claims.upper_quantile(1e-30))
    cost = mean(lambda period: period.income - margin(period))
    rate = cost / largest.claims.mean if math.isfinite(cost) else mean(lambda period: line(period).claim_rate)
    force, swing = mean(lambda period: period.force), mean(lambda period: abs(period.force))
    if swing and abs(force) < 1e-9 * swing:
        raise Refusal(
            "at t = inf it needs a real force that does not average 0 over the seasons, unless it is always 0"
        )
    average = Period(
        start=cycle[-1].end,
        end=math.inf,
        premium=mean(lambda period: period.income - period.drop / period.length),
        force=force,
        inflation=mean(lambda period: period.inflation),
        volatility=math.sqrt(mean(lambda period: period.volatility**2)),
        lines=(replace(largest, claim_rate=rate, own_rate_cv=max(line.own_rate_cv for line in cycle[0].lines)),),
    )
    return Timeline((*timeline.periods, average), len(timeline.periods))


def stretches_of(timeline: Timeline, horizon: float) -> list[Period]:
    """Those that have begun by the horizon. The last is given no end, and no drop."""
    settles = timeline.lasting is not None
    if math.isinf(horizon) and not settles:
        raise Refusal("at t = inf it needs terms that stop changing")
    stretches: list[Period] = []
    for period in timeline.periods if settles else timeline:
        if not calendar.reached(period.start, horizon):
            break
        joins = stretches and not stretches[-1].drop and stretches[-1].terms == period.terms
        stretches.append(replace(stretches.pop(), end=period.end, drop=period.drop) if joins else period)
    return [*stretches[:-1], replace(stretches[-1], end=math.inf, drop=0.0)]
