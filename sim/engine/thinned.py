"""The events of a constant model, without those that no score would look at.

The vector unit draws waits and claims, and adds them up in runs of DEPTH. Paths use those runs up one after another, at
a few operations each. A run's claims are noted only if the surplus is low at one of them or at its start, and each
instant that is asked for gets a stop. So where claims are left out between two events, no level was passed, no instant
came, and the surplus is high at both ends. The events have no `peak` and no `annuity`.

A draw has no fixed place here, so two models under one key do not share their random numbers.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import FORCES
from ruinlab.model.ties import SLACK
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import LEAST_DISCOUNT, discounted, new_events
from ruinlab.sim.engine.horizon import Horizon, check_length
from ruinlab.sim.engine.kernel import longest
from ruinlab.sim.engine.lockstep import ROW, lanes_of
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.random.axis import count_below, guided
from ruinlab.sim.random.samplers import draw_cost, sampler
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams, aligned
from ruinlab.sim.random.vector_math import SMALL, expm1_small

SUPPORTS = FORCES | {"no_premium", "waits"}
_BLOCKS_A_TILE, _EVENTS_A_TILE = 32, 2**13
# In nominal seconds.
_STEP_COST = 2e-9
# Below this force × wait, two terms of a series give the premiums to 2e-11.
_BRIEF = 1e-5
_START, _ONE = np.uint64(0), np.uint64(1)

_STATE = np.dtype(
    [
        # The number of the path, the levels and the instants that it has passed, and whether it has its first event.
        *((name, np.uint64) for name in ("path", "passed", "instant", "begun")),
        # The block in use, and the next run in it.
        *((name, np.uint64) for name in ("block", "run")),
        ("padding", np.uint64, 2),  # so that the rows below start on a cache line
        # By [claim, run], with row 0 for the run's start, and at its prices: the time since then, the discount, and the
        # rise in the loss by just before the claim and by just after it.
        *((name, float, (DEPTH + 1, ROW)) for name in ("span", "factor", "before", "after")),
        # By run: the greatest rise with the reach added, and where its path stands at its start.
        *((name, float, ROW) for name in ("top", "time", "loss", "discount")),
    ]
)


def can_be_thinned(model: RiskModel, horizon: Horizon) -> bool:
    if model.unsupported(SUPPORTS) or horizon.ladder or not Stretches(model).constant:
        return False
    return model.premium >= 0


class ThinnedEngine:
    """As `Engine`, for scores that look only at ruins, at the `instants`, and at real surpluses up to `reach`."""

    approximate = False

    def __init__(self, model: RiskModel, horizon: Horizon, levels: Array, instants: Array, reach: float) -> None:
        model.require(SUPPORTS, "a thinned path")
        check_length(horizon.events)
        self.timeline, self.events_a_path = model.timeline(), horizon.events
        self.claim_cost = _STEP_COST + draw_cost(model.claims) + draw_cost(model.wait_law)
        self._draw_waits, self._draw_claims = sampler(model.wait_law), sampler(model.claims)
        (period,) = self.timeline.periods
        self._rates = float(period.income), float(period.force), float(period.inflation)
        # The time and the discount at each instant, and when a path has passed it.
        self._stops = np.array([instants, np.maximum(np.exp(-period.force * instants), LEAST_DISCOUNT)])
        passing = guided(instants * (1 + ROUNDING))
        # Rounding must not let a score find anything in a gap.
        watch = np.append(levels, math.inf), self._stops, passing, reach * (1 + SLACK)
        self._watch = *watch, float(horizon.last), float(horizon.safe)

    def tiles(self, key: int, paths: int, first: int = 0, *, peaks_only: bool = False) -> Iterator[Array]:
        """The events of `paths` paths. Each tile overwrites the one before. Another `first` gives other paths."""
        streams, state, room = Streams(key, (first,)), lanes_of(_STATE), aligned(2, _BLOCKS_A_TILE, BLOCK)
        rows, row, stops = int(min(paths * (self.events_a_path + 2), _EVENTS_A_TILE)) + 2, 1, self._stops.shape[1]
        events = new_events(rows + stops + DEPTH + 2)
        events["force"], events["rate_factor"], events["peak"], events["annuity"] = self._rates[1], 1, np.nan, np.nan
        state["factor"] = 1.0
        memory, done, used = (state, np.zeros(stops, np.uint64)), state["path"], state["block"]
        # The tiles of draws grow, so that a few paths cost little and are still the first of many.
        for blocks in count(1):
            waits, claims, used[0] = room[0, :blocks], room[1, :blocks], 0
            self._draw_waits(streams, waits)
            self._draw_claims(streams, claims)
            while used[0] < len(waits):
                row = _follow(self._rates, self._watch, (paths, row, rows), waits, claims, memory, events)
                if done[0] == paths:
                    yield events[:row]
                    return
                if row >= rows:
                    yield events[:row]
                    events[0], row = events[row - 1], 1


@compiled_in_place
def _follow(rates: Any, watch: Any, limits: Any, waits: Array, claims: Array, memory: Any, events: Array) -> int:
    """Note events from `row` on, until there are about `rows`, or the draws or paths run out. Gives the next row."""
    (premium, force, inflation), (levels, instants, passing, reach, last, safe) = rates, watch
    (paths, row, rows), state, places = limits, memory[0][0], memory[1]
    while np.int64(state.block) < waits.shape[0] and row < rows and np.int64(state.path) < paths:
        first = state.run
        if first == 0 and abs(force) * longest(waits[state.block]) <= SMALL:
            _add_up(waits[state.block], claims[state.block], premium, force, reach, state, True)
        elif first == 0:
            _add_up(waits[state.block], claims[state.block], premium, force, reach, state, False)
        if not state.begun:
            state.time[first], state.loss[first], state.discount[first] = 0.0, 0.0, 1.0
            state.passed, state.instant, state.begun = 0, 0, 1
            row = _note(events, row, state, _place(state, first, _START), inflation)
        run = _run_ahead(state, levels[state.passed], last, safe)

        if passing[0][state.instant] < state.time[run]:
            due = state.instant, count_below(passing, state.time[run])
            _find_runs(state.time, first, run, passing[0], due, places)
            for j in range(*due):
                row = _note_stop(events, row, state, places[j], (instants[0, j], instants[1, j]), rates)
            state.instant = due[1]
        if run > first:
            row = _note(events, row, state, _place(state, run, _START), inflation)
        for claim in range(_ONE, np.uint64(DEPTH + 1)):
            time, _, loss, discount = place = _place(state, run, claim)
            while loss > levels[state.passed]:
                state.passed += _ONE
            row = _note(events, row, state, place, inflation)
        if passing[0][state.instant] < time:
            state.instant = count_below(passing, time)  # the scores find those between two noted claims for themselves

        if levels[state.passed] == math.inf or _has_ended(time, levels[state.passed] - loss, discount, last, safe):
            state.path, state.begun = state.path + _ONE, 0
        run = (run + _ONE) % np.uint64(LANES)
        state.block, state.run = state.block + np.uint64(run == 0), run
        state.time[run], state.loss[run], state.discount[run] = time, loss, discount
    return row


@inlined
def _add_up(waits: Array, claims: Array, premium: float, force: float, reach: float, state: Any, brief: bool) -> None:
    """Fill the rows for a new block. `brief` is a constant where this is inlined, so only one branch is compiled."""
    perpetuity = 1 / force
    for run in range(LANES):
        span, after, factor, top = 0.0, 0.0, 1.0, reach
        for k in range(DEPTH):
            wait = waits[k * LANES + run]
            change = expm1_small(-force * wait)
            shrinking, worth = (
                (1 + change, -change * perpetuity if force else wait) if brief else discounted(force, wait)
            )
            span, before = span + wait, after - factor * (premium * worth)
            factor = factor * shrinking if brief else max(factor * shrinking, LEAST_DISCOUNT)
            after = before + factor * claims[k * LANES + run]
            top = max(top, after + reach * factor)
            state.span[k + 1, run], state.factor[k + 1, run] = span, factor
            state.before[k + 1, run], state.after[k + 1, run] = before, after
        state.top[run] = top


@inlined
def _place(state: Any, run: Any, claim: Any) -> Any:
    """The time of a claim in a run, the loss just before it and just after, and the discount."""
    loss, discount = state.loss[run], state.discount[run]
    before, after = loss + discount * state.before[claim, run], loss + discount * state.after[claim, run]
    later = max(discount * state.factor[claim, run], LEAST_DISCOUNT)
    return state.time[run] + state.span[claim, run], before, after, later


@inlined
def _has_ended(time: float, room: float, discount: float, last: float, safe: float) -> Any:
    return time > last and (safe == 0 or room >= safe * discount)


@inlined
def _run_ahead(state: Any, level: float, last: float, safe: float) -> Any:
    """Gives the next run in which the surplus is low, the path ends, or the block does."""
    run = state.run
    time, loss, discount = state.time[run], state.loss[run], state.discount[run]
    while run < LANES - 1 and not loss + discount * state.top[run] > level:
        time, loss = time + state.span[DEPTH, run], loss + discount * state.after[DEPTH, run]
        discount = max(discount * state.factor[DEPTH, run], LEAST_DISCOUNT)
        if _has_ended(time, level - loss, discount, last, safe):
            break
        run += _ONE
        state.time[run], state.loss[run], state.discount[run] = time, loss, discount
    return run


@inlined
def _find_runs(times: Array, first: Any, end: Any, instants: Array, due: Any, places: Array) -> None:
    """Those from `first` to before `end` in which the instants that are `due` fall. The bisections go side by side."""
    for j in range(*due):
        places[j] = first
    size = end - first
    while size > 1:
        half = size >> _ONE
        for j in range(*due):
            places[j] += half * np.uint64(times[places[j] + half] <= instants[j])
        size -= half


@inlined
def _note(events: Array, row: int, state: Any, place: Any, inflation: float) -> int:
    event = events[np.uint64(row)]
    event.time, event.before, event.after, event.discount = place
    event.path, event.passed, event.log_prices, event.waited = state.path, state.passed, inflation * place[0], 0.0
    return row + 1


@inlined
def _note_stop(events: Array, row: int, state: Any, run: Any, instant: Any, rates: Any) -> int:
    (premium, force, inflation), (time, later), claims = rates, instant, np.uint64(0)
    for claim in range(1, DEPTH):
        claims += np.uint64(state.time[run] + state.span[claim, run] <= time * (1 + ROUNDING))
    latest, _, loss, discount = _place(state, run, claims)
    waited = time - latest
    # Over a brief wait the difference would cancel.
    brief = abs(force * waited) < _BRIEF
    loss -= premium * (discount * waited * (1 - force * waited / 2) if brief else (discount - later) * (1 / force))
    _note(events, row, state, (time, loss, loss, later), inflation)
    events[np.uint64(row)].waited = waited
    return row + 1
