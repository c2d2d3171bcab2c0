"""The engine: makes paths of the loss, one after another, and hands them on as tiles of events."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Refusal, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, PLANS, UNCERTAIN_RETURNS
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.engine.attrition import TRUE_CLAIMS, for_law
from ruinlab.sim.engine.claims import LARGEST_BATCH
from ruinlab.sim.engine.events import EVENT
from ruinlab.sim.engine.horizon import Horizon, check_length
from ruinlab.sim.engine.ladder import Ladder, ladder_of
from ruinlab.sim.engine.measure import UNTILTED, Measure
from ruinlab.sim.engine.periods import Schedule, income_can_be_negative, last_check, schedule_of, shared_laws
from ruinlab.sim.engine.state import Ending, Laws, Run
from ruinlab.sim.engine.steps import advance, new_memory
from ruinlab.sim.random.inversion import half_normal_quantiles
from ruinlab.sim.random.law_tables import FAR, NEAR, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE
from ruinlab.sim.random.streams import aligned

SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | PLANS | UNCERTAIN_RETURNS | {"no_premium", "waits"}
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
        thresholds, (claims, waits) = TRUE_CLAIMS if only_climbs else thresholds, shared_laws(timeline)
        drawn_force, laws = bool(self.periods["force_sd"].any()), timeline.laws
        if drawn_force and (horizon.safe or horizon.ladder):
            raise Refusal("t = inf cannot be simulated with interest_sd. Choose a finite t")
        self.approximate, volatile = bool(thresholds["size"].any()), bool(self.periods["volatility"].any())
        sinks = income_can_be_negative(timeline)
        self.creeps = bool(volatile or sinks or thresholds["size"][0]) and not timeline.checks_only
        needs_normals = self.approximate or self._schedule.uncertain_rate or drawn_force or volatile
        by_law = [for_law(thresholds, law) for law in laws] if self.approximate else [thresholds]
        self._ladder = ladder_of(timeline, horizon.last, measure, least) if horizon.ladder else Ladder()
        self._laws = Laws(
            waits=quantile_table(waits, NEAR) if waits else NO_TABLE,
            claims=NO_TABLE if only_climbs else quantile_table(claims, least),
            normals=half_normal_quantiles() if needs_normals else NO_TABLE,
            thresholds=np.array(by_law),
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

    def tiles(self, key: int, paths: int, first: int = 0) -> Iterator[Array]:
        """The events of `paths` paths, from number `first` on. Each tile overwrites the one before.

        Under one `key`, a path's n-th wait, claim and ladder height come from the same uniform draws in any model.
        """
        rows = int(min(paths * (self.events_a_path + 2) + 64, _EVENTS_A_TILE))
        events = aligned(rows * EVENT.itemsize // 8).view(EVENT)
        run, memory = Run(key, first, paths), new_memory()
        while memory.path["path"][0] < paths:
            schedule = self._schedule
            filled = advance(schedule, self._laws, self._ladder, self._measure, self._ending, run, memory, events)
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


def _reach(model: RiskModel, horizon: Horizon) -> float:
    """How far the timeline must go. A path steps beyond the last horizon, where a plan may have other terms."""
    if horizon.safe:
        return math.inf
    return horizon.last * (1 + 4 * SLACK) if model.plan else horizon.last


def _batch_size(claims: float) -> int:
    """For a path that draws about so many claims under one tilt. What is left of its last batch is wasted."""
    return 4 if claims < 6 else 8 if claims < 20 else 16 if claims < 80 else LARGEST_BATCH


def _share_of_claims(periods: Array) -> float:
    """Among a path's events, of which the rest are redraws and checks."""
    dated = periods[np.isfinite(periods["end"])]
    claims = float(dated["claim_rate"] @ np.diff(dated["end"], prepend=0))
    return claims / (claims + int(dated["redraws"].sum() + dated["checked"].sum())) if claims else 1.0
