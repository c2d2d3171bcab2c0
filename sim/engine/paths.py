"""The engine: makes paths of the loss, one after another, and hands them on as tiles of events."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS, FORCES
from ruinlab.sim.engine import claims, steps
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.events import EVENT, Ending, Process
from ruinlab.sim.engine.horizon import Horizon, events_a_year, within_limits
from ruinlab.sim.engine.measure import UNTILTED, Measure
from ruinlab.sim.engine.periods import period_table
from ruinlab.sim.random.law_tables import FAR, NEAR, height_quantile_table, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE
from ruinlab.sim.random.streams import aligned

SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | {"no_premium", "waits"}
# Nominal seconds.
EVENT_COST = 1.3e-8
_EVENTS_A_TILE = 2**13
_TRIAL_PATHS, _TRIAL_TILES = 256, 64


class Engine:
    """Paths of a model that is net of reinsurance. It holds no state, so threads may share it.

    A path ends once it has passed all the ascending `levels`, or when `horizon` lets it stop below the next one.
    Without levels, it runs until `horizon` shows that its peak is final.

    `thresholds` are those of a large book. Several of them need levels. `stops` are further times for events.
    `events_a_path` is about how many steps a path takes, and `creeps` is whether a Brownian term can bring ruin.
    """

    def __init__(
        self,
        model: RiskModel,
        horizon: Horizon,
        levels: Array | None = None,
        measure: Measure = UNTILTED,
        thresholds: Array = TRUE_CLAIMS,
        stops: ArrayLike = (),
    ) -> None:
        model.require(SUPPORTS, "simulation")
        thresholds = TRUE_CLAIMS if horizon.ladder and not horizon.last else thresholds
        self.approximate = bool(thresholds["size"].any())
        needed = horizon.stops if model.volatility or self.approximate else ()
        horizon = replace(horizon, stops=tuple(np.union1d(needed, stops).tolist()))
        law, least = model.claims, NEAR if measure is UNTILTED else FAR
        stint = horizon.events / measure.ends.size
        self._process = Process(
            model.premium,
            model.claim_rate,
            model.real_force,
            model.loading,
            model.volatility,
            quantile_table(model.waits, NEAR) if model.waits else NO_TABLE,
            quantile_table(law, least) if horizon.last or not horizon.ladder else NO_TABLE,
            height_quantile_table(law, least) if horizon.ladder else NO_TABLE,
            4 if stint < 6 else 8 if stint < 20 else 16 if stint < 150 else claims.BATCH,
        )
        self.periods = period_table(model.timeline(horizon.last))
        marks = np.append([] if levels is None else levels, math.inf)
        self._ending = Ending(marks, float(horizon.last), float(horizon.safe), horizon.ladder)
        self.force, self._measure, self.events_a_path = model.real_force, measure, horizon.events + len(horizon.stops)
        self.creeps = bool(model.volatility or thresholds["size"][0]) and not model.check_every
        stepwise = model.features & (FLUCTUATIONS | CHECKS) or horizon.stops or self.approximate
        self._wider = (steps.wider(model, horizon, thresholds),) if stepwise else ()
        # Where the mean length of a path is infinite, as at a loading of 0, a trial would see only the short ones.
        if thresholds.size > 1 and math.isfinite(horizon.events):
            self.events_a_path = self._counted_events()
        elif self.approximate:
            share = float(thresholds["large"][0] + thresholds["extra"][0])
            self.events_a_path -= horizon.events * (1 - share) * model.claim_rate / events_a_year(model)
        within_limits(replace(horizon, events=self.events_a_path))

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
        events = np.zeros(int(min(paths * (self.events_a_path + 2) + 64, _EVENTS_A_TILE)), EVENT)
        events["rate_factor"] = 1
        draws, run = aligned(5 * claims.BATCH), (key, first, paths)
        loop: Any = steps if self._wider else claims
        terms, place = (self._process, self._measure, self._ending, *self._wider), loop.START
        while place[0] < paths:
            filled, place = loop.advance(*terms, run, place, (draws, events))
            if inflation := self.periods["inflation"][0]:
                events["log_prices"] = inflation * np.nan_to_num(events["time"], posinf=0)
            yield events[:filled]
            events[0] = events[filled - 1]
