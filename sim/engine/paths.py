"""The engine: makes paths of the loss, one after another, and hands them on as tiles of events."""

import copy
import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, for_law
from ruinlab.sim.engine.brownian import BRIDGE_ROOM
from ruinlab.sim.engine.claims import LARGEST_BATCH
from ruinlab.sim.engine.events import new_events
from ruinlab.sim.engine.horizon import Horizon, check_length
from ruinlab.sim.engine.ladder import ladder_of
from ruinlab.sim.engine.line_tables import Lines, as_one_book, goes_by_line, tables_by_line
from ruinlab.sim.engine.measure import UNTILTED, Measure
from ruinlab.sim.engine.periods import (
    Schedule,
    income_can_be_negative,
    last_check,
    origin_of,
    schedule_of,
    shared_waits,
)
from ruinlab.sim.engine.state import Ending, Laws, Run
from ruinlab.sim.engine.steps import advance, new_memory
from ruinlab.sim.random.inversion import half_normal_quantiles
from ruinlab.sim.random.law_tables import FAR, NEAR, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE
from ruinlab.sim.random.streams import aligned

SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}
# Nominal seconds.
EVENT_COST = 1.3e-8
_EVENTS_A_TILE = 2**13
_TRIAL_PATHS, _TRIAL_TILES = 256, 64


class Engine:
    """Paths of a model, or of a timeline. It holds no path, so threads may share it.

    A path ends once it has passed all the ascending `levels`, or when `horizon` lets it stop below the next one.
    Without levels, it runs until `horizon` shows that its peak is final.

    `thresholds` are those of a large book. Several of them need levels. `stops` are further times for events.
    `periods` is `timeline` as the table whose rows the events name. `events_a_path` is about how many steps a path
    takes, and `creeps` is whether a Brownian term or a negative income can bring ruin.
    """

    def __init__(
        self,
        model: RiskModel | Timeline,
        horizon: Horizon,
        levels: Array | None = None,
        measure: Measure = UNTILTED,
        thresholds: Array = TRUE_CLAIMS,
        stops: ArrayLike = (),
    ) -> None:
        if isinstance(model, RiskModel):
            model.require(SUPPORTS, "simulation")
        timeline = model if isinstance(model, Timeline) else model.timeline(_reach(model, horizon))
        self._model, self._measure, self._schedule = model, measure, schedule_of(timeline)
        self.timeline, self.periods, self.thresholds = timeline, self._schedule.periods, thresholds

        only_climbs, least = horizon.ladder and not horizon.last, NEAR if measure is UNTILTED else FAR
        thresholds, waits = TRUE_CLAIMS if only_climbs else thresholds, shared_waits(timeline)
        drawn_force = bool(self.periods["force_sd"].any())
        if drawn_force and (horizon.safe or horizon.ladder):
            raise Refusal("t = inf cannot be simulated with interest_sd. Choose a finite t")
        self.approximate, volatile = bool(thresholds["size"].any()), bool(self.periods["volatility"].any())
        sinks = income_can_be_negative(timeline)
        self.creeps = bool(volatile or sinks or thresholds["size"][0]) and not timeline.checks_only
        needs_normals = self.approximate or self._schedule.uncertain_rate or drawn_force or volatile
        # A tilt is one of the law of a claim from any line.
        drawn = timeline if measure is UNTILTED else as_one_book(timeline)
        self._lines: Lines | None
        no_claims = None, NO_TABLE, np.array([TRUE_CLAIMS])
        self._lines, claims, by_law = no_claims if only_climbs else _claims_of(drawn, thresholds, least)
        if measure is not UNTILTED and self.approximate and self._lines and self._lines.layers.size:
            raise Refusal("a large book's claims cannot be tilted under a layer with yearly terms")
        self._ladder = ladder_of(timeline, horizon.last, measure, least) if horizon.ladder else None
        self._plain = not (needs_normals or sinks or timeline.checks_only or measure.waits.chances.size)
        self._laws = Laws(
            waits=quantile_table(waits, NEAR) if waits else NO_TABLE,
            claims=claims,
            normals=half_normal_quantiles() if needs_normals else NO_TABLE,
            thresholds=by_law,
            approximate=self.approximate,
            batch=_batch_size(horizon.events / measure.ends.size),
        )

        last = float(horizon.last)
        stops = np.union1d(horizon.stops if volatile or sinks or self.approximate else (), stops)
        if horizon.safe and waits and self.periods.size > 1 and not timeline.checks_only:
            last *= 1 + 2 * SLACK  # a claim that is due as the terms settle must not end the path before the last drop
        if timeline.checks_only and not horizon.safe:
            last = last_check(self._schedule, last) * (1 - ROUNDING)
        levels = np.append([] if levels is None else levels, math.inf)
        self._ending = Ending(levels, np.append(stops, math.inf), last, float(horizon.safe), horizon.ladder)

        self.events_a_path = horizon.events + stops.size
        # Where the mean length of a path is infinite, as at a loading of 0, a trial would see only the short ones.
        if thresholds.size > 1 and math.isfinite(horizon.events):
            self.events_a_path = self._counted_events()
        elif self.approximate:
            left_out = 1 - float(thresholds["large"][0] + thresholds["extra"][0])
            self.events_a_path -= horizon.events * left_out * _share_of_claims(self.periods)
        check_length(self.events_a_path)

    def _counted_events(self) -> float:
        """From a few paths under a fixed key, and rounded, so that it depends on the scenario alone."""
        events, paths, unchanged = 0, 1, 0
        for tile in islice(self.tiles(0, _TRIAL_PATHS), _TRIAL_TILES):
            unchanged = unchanged + 1 if tile["path"][-1] + 1 == paths else 0
            events, paths = events + tile.size, tile["path"][-1] + 1
        if unchanged > _TRIAL_TILES * 7 / 8:
            return self.events_a_path  # one path took the trial, which says nothing of how long it would go on
        return float(2 ** (math.ceil(2 * math.log2(events / paths)) / 2))

    def tiles(self, key: int, paths: int, first: int = 0, *, peaks_only: bool = False) -> Iterator[Array]:
        """The events of `paths` paths, from number `first` on. Each tile overwrites the one before.

        Under one `key`, a path's n-th wait, claim and ladder height come from the same uniform draws in any model.
        With `peaks_only`, events that do not raise the peak may be left out, which is quicker.
        """
        rows = int(min(paths * (self.events_a_path + 2) + 64, _EVENTS_A_TILE))
        lines = self._lines.for_a_run(np.zeros(0)) if self._lines else None
        return self._follow(Run(key, first, paths, peaks_only), new_events(rows), lines)

    def losses_by_line(self, t: Array, key: int, numbers: Array) -> Array:
        """Each line's discounted net loss at the time of the greatest loss by each t, indexed [path, t, line].

        The paths are those with these `numbers`. The engine must have no levels. A loss at the crest of a Brownian term
        is the mean one, given that crest.
        """
        if self._measure is not UNTILTED or self._ending.ladder:
            raise Refusal("losses cannot be shared among the lines on tilted paths, nor by ladder heights")
        engine = self
        if self._lines is None:
            engine = copy.copy(self)
            engine._lines, claims, by_law = tables_by_line(self.timeline, self.thresholds, NEAR)
            engine._laws = self._laws._replace(claims=claims, thresholds=by_law)
        assert engine._lines is not None
        lines, events = engine._lines.for_a_run(np.array(t, float)), new_events(_EVENTS_A_TILE // 8)
        losses = np.empty((len(numbers), *lines.at_peak.shape))
        for k, number in enumerate(numbers):
            deque(engine._follow(Run(key, int(number), 1), events, lines), maxlen=0)
            losses[k] = lines.at_peak
        return losses

    def _follow(self, run: Run, events: Array, lines: Lines | None) -> Iterator[Array]:
        memory, paths = new_memory(), run.paths
        bridges = None if self._plain and lines is None else aligned(BRIDGE_ROOM)
        while memory.path["path"][0] < paths:
            schedule, laws = self._schedule, self._laws
            filled = advance(
                schedule, laws, lines, self._ladder, self._measure, self._ending, run, memory, bridges, events
            )
            if filled < events.size and memory.path["path"][0] < paths:
                self._lengthen(schedule)
            if schedule.periods is not self.periods:
                events["period"] = np.minimum(events["period"], self.periods.size - 1)
            yield events[:filled]
            events[0] = events[filled - 1]

    def _lengthen(self, schedule: Schedule) -> None:
        """List more periods for a path that has outrun them, as it can if checks and year-ends never fall together.

        The new ones differ from the last of `periods` only in their dates, so events go on naming that row.
        """
        end = float(schedule.periods["end"][-1])
        if isinstance(self._model, Timeline):
            raise Refusal(f"a path has outrun its timeline, which ends at {end:g}")
        longer = schedule_of(self._model.timeline(2 * end))
        if longer.periods.size > self._schedule.periods.size:
            self._schedule = longer


def _claims_of(timeline: Timeline, thresholds: Array, least_chance: float) -> tuple[Lines | None, Array, Array]:
    """The lines if the loop needs them, the quantiles of the claims, and the thresholds by [law, row]."""
    if goes_by_line(timeline):
        return tables_by_line(timeline, thresholds, least_chance)
    by_law = [for_law(thresholds, law) for law in timeline.laws] if thresholds["size"].any() else [thresholds]
    return None, quantile_table(origin_of(timeline.periods[0].lines[0]).law, least_chance), np.array(by_law)


def _reach(model: RiskModel, horizon: Horizon) -> float:
    """How far the timeline must go. A path steps beyond the last horizon, where a plan may have other terms."""
    if horizon.safe:
        return math.inf
    return horizon.last * (1 + 4 * SLACK) if "plan" in model.features else horizon.last


def _batch_size(claims: float) -> int:
    """For a path that draws about so many claims under one tilt. What is left of its last batch is wasted."""
    return 4 if claims < 6 else 8 if claims < 20 else 16 if claims < 80 else LARGEST_BATCH


def _share_of_claims(periods: Array) -> float:
    """Among a path's events, of which the rest are redraws and checks."""
    dated = periods[np.isfinite(periods["end"])]
    claims = float(dated["claim_rate"] @ np.diff(dated["end"], prepend=0))
    return claims / (claims + int(dated["redraws"].sum() + dated["checked"].sum())) if claims else 1.0
