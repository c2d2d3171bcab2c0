"""The engine: makes paths of the loss, one after another, and hands them on as tiles of events."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.risk_model import FORCES, WIDER
from ruinlab.sim.engine import claims, steps
from ruinlab.sim.engine.events import EVENT, Ending, Process
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import UNTILTED, Measure
from ruinlab.sim.random.law_tables import FAR, NEAR, height_quantile_table, quantile_table
from ruinlab.sim.random.piecewise import NO_TABLE
from ruinlab.sim.random.streams import aligned

SUPPORTS = FORCES | WIDER | {"no_premium", "waits"}
# Nominal seconds.
EVENT_COST = 1.3e-8
_EVENTS_A_TILE = 2**13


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
        marks = np.append([] if levels is None else levels, math.inf)
        self._ending = Ending(marks, float(horizon.last), float(horizon.safe), horizon.ladder)
        self.force, self._measure, self._events_a_path = model.real_force, measure, horizon.claims + 2
        self._wider = (steps.wider(model, horizon),) if model.features & WIDER or horizon.stops else ()

    def tiles(self, key: int, paths: int, first: int = 0) -> Iterator[Array]:
        """The events of `paths` paths, from number `first` on. Each tile overwrites the one before.

        Under one `key`, a path's n-th wait, claim and ladder height come from the same uniform draws in any model.
        """
        events = np.zeros(int(min(paths * self._events_a_path + 64, _EVENTS_A_TILE)), EVENT)
        draws, run = aligned(5 * claims.BATCH), (key, first, paths)
        loop: Any = steps if self._wider else claims
        terms, place = (self._process, self._measure, self._ending, *self._wider), loop.START
        while place[0] < paths:
            filled, place = loop.advance(*terms, run, place, (draws, events))
            yield events[:filled]
            events[0] = events[filled - 1]
