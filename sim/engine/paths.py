"""The engine: makes paths of the loss, one after another, and hands them on as tiles of events.

The loss L is the claims less the premiums so far, discounted at the real force. Ruin from u is L > u.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.risk_model import FORCES
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import UNTILTED, Measure, draw_chance
from ruinlab.sim.random.law_tables import FAR, NEAR, height_quantile_table, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up
from ruinlab.sim.random.streams import CLAIM, HEIGHT, RECORDS, STRIDE, WAIT, first_counter, uniform_at
from ruinlab.sim.random.vector_math import SMALL, exp_parts, expm1_small, log

SUPPORTS = FORCES | {"waits"}
# Nominal seconds.
EVENT_COST = 1e-8

EVENT = np.dtype(
    [
        ("path", np.uint32),  # counted from 0 in each call of `tiles`
        ("passed", np.uint32),  # how many of the levels lie below `peak`
        ("time", float),  # inf for a ladder height, since those have no clock
        ("before", float),  # L just before the claim
        ("after", float),  # L just after it
        ("peak", float),  # the greatest L so far
        ("discount", float),
        ("annuity", float),  # the present value of 1 a unit of time so far
        ("log_weight", float),  # after the claim
        ("growth", float),  # the rate at which the log-weight rose since the event before
    ]
)
"""A path opens with an event at time 0. Each later one is a claim, a ladder height, or a change of tilt with no claim.

Ladder heights are the steps from one record of L to the next (Pollaczek and Khinchine); the last is 0. A tile's first
event is the last of the tile before, so every stretch between two events lies within one tile.
"""

_EVENTS_A_TILE = 2**14
# A peak that can still move by this share of itself counts as final. Doubles could not settle it much further.
_SETTLED = 1e-12


class _Process(NamedTuple):
    """The model in numbers and quantile tables. `waits` is empty for Poisson arrivals."""

    premium: float
    claim_rate: float
    force: float
    loading: float
    waits: Table
    claims: Table
    heights: Table


class _Ending(NamedTuple):
    """The levels and then inf, and the fields of `Horizon`."""

    levels: Array
    last: float
    safe: float
    ladder: bool


class Engine:
    """Paths of a model that is net of reinsurance. It holds no state, so threads may share it.

    A path ends once it has passed all the ascending `levels`, or when `horizon` lets it stop below the next one.
    Without levels, it runs until `horizon` shows that its peak is final.
    """

    def __init__(
        self, model: RiskModel, horizon: Horizon, levels: Array | None = None, measure: Measure = UNTILTED
    ) -> None:
        model.require(SUPPORTS, "simulation")
        law, least = model.claims, NEAR if measure is UNTILTED else FAR
        self._process = _Process(
            model.premium,
            model.claim_rate,
            model.real_force,
            model.loading,
            quantile_table(model.waits, NEAR) if model.waits else NO_TABLE,
            quantile_table(law, least) if horizon.last or not horizon.ladder else NO_TABLE,
            height_quantile_table(law, least) if horizon.ladder else NO_TABLE,
        )
        marks = np.append([] if levels is None else levels, math.inf)
        self._ending = _Ending(marks, float(horizon.last), float(horizon.safe), horizon.ladder)
        self._measure, self._events_a_path = measure, horizon.claims + 2

    def tiles(self, key: int, paths: int, first: int = 0) -> Iterator[Array]:
        """The events of `paths` paths, from number `first` on. Each tile overwrites the one before.

        Under one `key`, a path's n-th wait, claim and ladder height come from the same uniform draws in any model.
        """
        events = np.zeros(int(min(paths * self._events_a_path + 64, _EVENTS_A_TILE)), EVENT)
        # The path, whether it is under way, its claims and period of tilt so far, and what is left of its wait.
        place = (0, False, 0, 0, 0.0)
        while place[0] < paths:
            filled, place = _advance(self._process, self._measure, self._ending, (key, first, paths), place, events)
            yield events[:filled]
            events[0] = events[filled - 1]


@inlined
def _note(event: Any, path: int, passed: Any, time: float, losses: Any, money: Any, weight: Any) -> None:
    event.path, event.passed, event.time = path, passed, time
    event.before, event.after, event.peak = losses
    event.discount, event.annuity = money
    event.log_weight, event.growth = weight


@inlined
def discounted(force: float, span: float) -> Any:
    """exp(-force × span), and the present value of 1 a unit of time over the span, which must not cancel."""
    if force == 0:
        return 1.0, span
    if abs(force * span) <= SMALL:
        change = expm1_small(-force * span)
        return 1 + change, change * (-1 / force)
    power, rest = exp_parts(-force * span)
    return power * rest + power, (power * rest + (power - 1)) * (-1 / force)


@inlined
def _wait(process: _Process, counter: Any) -> Any:
    """As it would be without a tilt."""
    chance = uniform_at(counter, WAIT)
    return look_up(process.waits, chance) if process.waits.size else log(chance) * (-1 / process.claim_rate)


@compiled_in_place
def _advance(process: _Process, measure: Measure, ending: _Ending, run: Any, place: Any, events: Array) -> Any:
    """Fill `events` from its second row on. Gives the number of rows in use, and the place to go on from."""
    (key, first, paths), (path, under_way, drawn, period, wait) = run, place
    levels, every, row, rows = ending.levels, np.uint64(ending.levels.size - 1), np.uint64(1), np.uint64(events.size)
    while path < paths and row < rows:
        origin = first_counter(key, first + path)
        if not under_way:
            _note(events[row], path, 0, 0.0, (0.0, 0.0, 0.0), (1.0, 0.0), (0.0, 0.0))
            row, under_way, drawn, period, wait = row + np.uint64(1), True, 0, 0, _wait(process, origin)
        latest = events[row - np.uint64(1)]
        time, loss, peak, passed = latest.time, latest.after, latest.peak, np.uint64(latest.passed)
        discount, annuity, log_weight = latest.discount, latest.annuity, latest.log_weight

        counter, k = origin + np.uint64(drawn) * STRIDE, np.uint64(period)
        climbing = ending.ladder and (time > ending.last or ending.last == 0)
        while under_way and not climbing and row < rows:
            mass, span, claim, exponent = measure.mass[k], wait, 0.0, 0.0
            if mass != 1:
                span = wait / mass
            if time + span > measure.ends[k]:
                span = measure.ends[k] - time
                wait, k = max(wait - span * mass, 0.0), k + np.uint64(1)
            else:
                chance, exponent = draw_chance(measure, k, counter, CLAIM)
                claim, counter, drawn = look_up(process.claims, chance), counter + STRIDE, drawn + 1
                wait = _wait(process, counter)
            factor, worth = discounted(process.force, span)
            time, annuity, before = time + span, annuity + discount * worth, loss - process.premium * discount * worth
            # The floor keeps products clear of subnormal numbers, which are slow.
            discount = max(discount * factor, 1e-290)
            loss, growth = before + discount * claim, process.claim_rate * (mass - 1)
            peak, log_weight = max(peak, loss), log_weight + (growth * span - exponent)
            while loss > levels[passed]:
                passed += np.uint64(1)
                under_way = passed < every
            _note(events[row], path, passed, time, (before, loss, peak), (discount, annuity), (log_weight, growth))
            row += np.uint64(1)
            if time > ending.last:
                level = levels[passed] if every else peak * (1 + _SETTLED)
                if ending.ladder:
                    climbing, drawn = True, 0
                elif ending.safe == 0 or not loss + ending.safe * discount > level:
                    under_way = False
        period = np.int64(k)

        # One draw for the number of records moves less with the loading than a draw for each would. A tilted ladder
        # never ends by itself.
        records, toll = math.inf, 0.0
        if climbing and measure.aliases.size:
            toll = math.log(measure.mass[0] / (1 + process.loading))
        elif climbing:
            records = -log(uniform_at(origin, RECORDS)) / math.log1p(process.loading)
        while under_way and climbing and row < rows:
            before, under_way = loss, drawn + 1 <= records
            if under_way:
                chance, exponent = draw_chance(measure, k, origin + np.uint64(drawn) * STRIDE, HEIGHT)
                loss, drawn = loss + look_up(process.heights, chance), drawn + 1
                peak, log_weight = max(peak, loss), log_weight + (toll - exponent)
            while loss > levels[passed]:
                passed += np.uint64(1)
                under_way = passed < every
            _note(events[row], path, passed, math.inf, (before, loss, peak), (1.0, math.inf), (log_weight, 0.0))
            row += np.uint64(1)
        path += not under_way
    return np.int64(row), (path, under_way, drawn, period, wait)
