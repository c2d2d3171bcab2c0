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
from ruinlab.sim.engine.measure import UNTILTED, Measure, tilt
from ruinlab.sim.random.law_tables import FAR, NEAR, height_quantile_table, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up
from ruinlab.sim.random.streams import CELL, CLAIM, HEIGHT, RECORDS, STRIDE, WAIT, aligned, first_counter, uniform_at
from ruinlab.sim.random.vector_math import SMALL, as_bits, as_float, exp_parts, expm1_small, log

SUPPORTS = FORCES | {"no_premium", "waits"}
# Nominal seconds.
EVENT_COST = 1.3e-8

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

_EVENTS_A_TILE = 2**13
# A path's draws are made a batch ahead, so that the vector unit can work on them. Each kind has its place in one array.
_BATCH = 32
_WAITS, _CLAIMS, _FACTORS, _WORTHS, _EXPONENTS = (np.uint64(k * _BATCH) for k in range(5))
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
    batch: int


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
        stint = horizon.claims / measure.ends.size
        self._process = _Process(
            model.premium,
            model.claim_rate,
            model.real_force,
            model.loading,
            quantile_table(model.waits, NEAR) if model.waits else NO_TABLE,
            quantile_table(law, least) if horizon.last or not horizon.ladder else NO_TABLE,
            height_quantile_table(law, least) if horizon.ladder else NO_TABLE,
            4 if stint < 6 else 8 if stint < 20 else 16 if stint < 150 else _BATCH,
        )
        marks = np.append([] if levels is None else levels, math.inf)
        self._ending = _Ending(marks, float(horizon.last), float(horizon.safe), horizon.ladder)
        self._measure, self._events_a_path = measure, horizon.claims + 2

    def tiles(self, key: int, paths: int, first: int = 0) -> Iterator[Array]:
        """The events of `paths` paths, from number `first` on. Each tile overwrites the one before.

        Under one `key`, a path's n-th wait, claim and ladder height come from the same uniform draws in any model.
        """
        events = np.zeros(int(min(paths * self._events_a_path + 64, _EVENTS_A_TILE)), EVENT)
        draws, run = aligned(5 * _BATCH), (key, first, paths)
        # The path, whether it is under way, and its draws and periods of tilt so far.
        place = (0, False, 0, 0)
        while place[0] < paths:
            filled, place = _advance(self._process, self._measure, self._ending, run, place, (draws, events))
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
    power, rest = exp_parts(-force * span)
    return power * rest + power, (power * rest + (power - 1)) * (-1 / force)


@inlined
def _slightly_discounted(force: float, span: float) -> Any:
    change = expm1_small(-force * span)
    return 1 + change, change * (-1 / force)


@inlined
def _draw_ahead(process: _Process, measure: Measure, period: Any, counter: Any, draws: Array) -> None:
    """The next waits, their discounting, and the claims that end them. Short loops let the processor overlap draws."""
    size, force, longest = np.uint64(process.batch), process.force, np.uint64(0)
    for j in range(size):
        draws[_WAITS + j] = uniform_at(counter + j * STRIDE, WAIT)
    for j in range(size):
        draws[_CLAIMS + j] = uniform_at(counter + j * STRIDE, CLAIM)
    if process.waits.size:
        for j in range(size):
            draws[_WAITS + j] = look_up(process.waits, draws[_WAITS + j])
    else:
        mean_wait = 1 / (process.claim_rate * measure.mass[period])
        for j in range(size):
            draws[_WAITS + j] = -mean_wait * log(draws[_WAITS + j])
    if measure.aliases.size:
        for j in range(size):
            draws[_EXPONENTS + j] = uniform_at(counter + j * STRIDE, CELL)
        for j in range(size):
            draws[_CLAIMS + j], draws[_EXPONENTS + j] = tilt(measure, period, draws[_EXPONENTS + j], draws[_CLAIMS + j])
    for j in range(size):
        draws[_CLAIMS + j] = look_up(process.claims, draws[_CLAIMS + j])
        longest = max(longest, as_bits(draws[_WAITS + j]))
    if force == 0:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = 1.0, draws[_WAITS + j]
    elif abs(force) * as_float(longest) <= SMALL:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = _slightly_discounted(force, draws[_WAITS + j])
    else:
        for j in range(size):
            draws[_FACTORS + j], draws[_WORTHS + j] = discounted(force, draws[_WAITS + j])


@compiled_in_place
def _advance(process: _Process, measure: Measure, ending: _Ending, run: Any, place: Any, arrays: Any) -> Any:
    """Fill the events from their second row on. Gives the number of rows in use, and the place to go on from."""
    (key, first, paths), (path, under_way, drawn, period), (draws, events) = run, place, arrays
    levels, every, row, rows = ending.levels, np.uint64(ending.levels.size - 1), np.uint64(1), np.uint64(events.size)
    tilted = measure.aliases.size > 0
    while path < paths and row < rows:
        origin = first_counter(key, first + path)
        if not under_way:
            _note(events[row], path, 0, 0.0, (0.0, 0.0, 0.0), (1.0, 0.0), (0.0, 0.0))
            row, under_way, drawn, period = row + np.uint64(1), True, 0, 0
        latest = events[row - np.uint64(1)]
        time, loss, peak, passed = latest.time, latest.after, latest.peak, np.uint64(latest.passed)
        discount, annuity, log_weight = latest.discount, latest.annuity, latest.log_weight

        k, level = np.uint64(period), levels[passed]
        climbing = ending.ladder and (time > ending.last or ending.last == 0)
        while under_way and not climbing and row < rows:
            j, growth = np.uint64(drawn & (process.batch - 1)), 0.0
            if j == 0:
                _draw_ahead(process, measure, k, origin + np.uint64(drawn) * STRIDE, draws)
            span, claim, factor, worth = draws[_WAITS + j], draws[_CLAIMS + j], draws[_FACTORS + j], draws[_WORTHS + j]
            drawn += 1
            if tilted:
                growth, exponent = process.claim_rate * (measure.mass[k] - 1), draws[_EXPONENTS + j]
                if time + span > measure.ends[k]:
                    # Poisson arrivals forget, so the next period starts with a fresh batch.
                    span, claim, exponent, k = measure.ends[k] - time, 0.0, 0.0, k + np.uint64(1)
                    (factor, worth), drawn = discounted(process.force, span), drawn + (-drawn & (process.batch - 1))
                log_weight += growth * span - exponent
            worth *= discount
            time, annuity, before = time + span, annuity + worth, loss - process.premium * worth
            # The floor keeps products clear of subnormal numbers, which are slow.
            discount = max(discount * factor, 1e-290)
            loss = before + discount * claim
            peak = max(peak, loss)
            while loss > level:
                passed += np.uint64(1)
                level, under_way = levels[passed], passed < every
            _note(events[row], path, passed, time, (before, loss, peak), (discount, annuity), (log_weight, growth))
            row += np.uint64(1)
            if time > ending.last:
                watched = level if every else peak * (1 + _SETTLED)
                if ending.ladder:
                    climbing, drawn = True, 0
                elif ending.safe == 0 or not loss + ending.safe * discount > watched:
                    under_way = False
        period = np.int64(k)

        # One draw for the number of records moves less with the loading than a draw for each would. A tilted ladder
        # never ends by itself.
        records, toll = math.inf, 0.0
        if climbing and tilted:
            toll = math.log(measure.mass[0] / (1 + process.loading))
        elif climbing:
            records = -log(uniform_at(origin, RECORDS)) / math.log1p(process.loading)
        while under_way and climbing and row < rows:
            before, under_way = loss, drawn + 1 <= records
            if under_way:
                counter = origin + np.uint64(drawn) * STRIDE
                chance, exponent = uniform_at(counter, HEIGHT), 0.0
                if tilted:
                    chance, exponent = tilt(measure, k, uniform_at(counter, CELL), chance)
                loss, drawn = loss + look_up(process.heights, chance), drawn + 1
                peak, log_weight = max(peak, loss), log_weight + (toll - exponent)
            while loss > levels[passed]:
                passed += np.uint64(1)
                under_way = passed < every
            _note(events[row], path, passed, math.inf, (before, loss, peak), (1.0, math.inf), (log_weight, 0.0))
            row += np.uint64(1)
        path += not under_way
    return np.int64(row), (path, under_way, drawn, period)
