"""Scores the engine's paths. One set of paths serves any number of quantities."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.features import CHECKS, FLUCTUATIONS
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import UNTILTED, Measure
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.engine.thinned import ThinnedEngine, can_be_thinned
from ruinlab.sim.engine.totals_engine import TotalsEngine
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.given_ruin import given_ultimate_ruin, tally_ratios
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.maxima import running_maxima
from ruinlab.sim.scores.register import SCORES, score_for
from ruinlab.sim.scores.ruin import Ruin
from ruinlab.sim.scores.score import Score, Sums, cumulate
from ruinlab.sim.scores.tally import Tally

# In nominal seconds.
_CHUNK_COST, _POINT_COST, _PAIR_COST = 0.025, 4e-9, 2e-8
# About this share of the claims of a thinned path reach the scores.
_NOTED_SHARE = 0.4


class Scored(Estimator):
    """The `queries` share their u and t, and whether they are given ruin. Their points stand side by side along y.

    With `thresholds` it is the estimator attritional. So it is with a `tolerance`, on the paths of `TotalsEngine`,
    which then have about `extra` favoured claims. A constant model takes thinned paths where it can, unless the
    `general` loop is asked for.
    """

    def __init__(
        self,
        model: RiskModel,
        queries: Sequence[Query],
        horizon: Horizon,
        measure: Measure = UNTILTED,
        thresholds: Array | None = None,
        tolerance: float | None = None,
        extra: float = 0.0,
        *,
        general: bool = False,
    ) -> None:
        super().__init__(model, replace(queries[0], y=np.concatenate([query.y for query in queries])), horizon)
        self.queries = tuple(queries)
        if not all(SCORES[query.quantity].cumulative for query in queries):
            # The value at t is that just after, so a date that follows t only by rounding must not end a path.
            horizon = replace(horizon, last=horizon.last * (1 + 2 * ROUNDING))
        true_claims = measure is UNTILTED and thresholds is None and tolerance is None
        self._engine: Engine | TotalsEngine | ThinnedEngine
        if true_claims and not general and can_be_thinned(model, horizon) and (thinned := self._thinned(horizon)):
            self._engine, self._scores = thinned
        else:
            self._engine = (
                Engine(model, horizon, self.query.u, measure, TRUE_CLAIMS if thresholds is None else thresholds)
                if tolerance is None
                else TotalsEngine(model, horizon, self.query.u, tolerance, extra)
            )
            timeline, large_book = self._engine.timeline, self._engine.approximate
            self._scores = [score_for(model, query, timeline, large_book=large_book) for query in queries]
        self.approximate, self.events = self._engine.approximate, self._engine.events_a_path
        self._ruin = None
        if self.query.given_ruin:
            if any(given_ultimate_ruin(query) and math.isfinite(query.t[-1]) for query in queries):
                raise Refusal("a density of the time given ruin needs paths that go on to t = inf")
            self._ruin = Ruin(model, replace(self.query.divisor(), t=self.query.t), self._engine.timeline)
        widths, plain = [query.y.size for query in queries], measure is UNTILTED and not extra
        for score in self._scores:
            score.terms = score.terms._replace(wait_tilt=measure.waits, tilted=not plain)
        self._splits = np.cumsum(widths)[:-1]
        self.counted = np.repeat([score.counted and plain for score in self._scores], widths)
        self.name = np.where(self.counted, "crude", "conditional").astype(object) if plain else "tilting"
        if thresholds is not None or tolerance is not None:
            self.name = "attritional" if plain else "attritional_tilting"
        self._take_limits()
        stepwise = (
            3 if self.approximate else 2 if model.features & (FLUCTUATIONS | CHECKS) or measure.waits.ends.size else 1
        )
        stepwise = stepwise if tolerance is None else 1
        an_event = EVENT_COST * (1 if plain else 1.5) * stepwise + sum(score.cost for score in self._scores)
        if isinstance(self._engine, ThinnedEngine):
            an_event = self._engine.claim_cost + _NOTED_SHARE * sum(score.cost for score in self._scores)
        points = [math.prod(each.query.shape) / (each.query.t.size if each.cumulative else 1) for each in self._scores]
        self.cost = an_event * (self.events + measure.ends.size) + _POINT_COST * sum(points)
        self.cost += _PAIR_COST * self.unit.size * self.query.given_ruin
        # A chunk must also outweigh the handling of its tally.
        self.chunk = int(np.clip(max(_CHUNK_COST, 50 * _POINT_COST * self.unit.size) / self.cost, 1, 2**17))

    def _thinned(self, horizon: Horizon) -> tuple[ThinnedEngine, list[Score]] | None:
        """The quicker engine and its scores, unless one of them needs every event."""
        scores = [score_for(self.model, query, self.model.timeline()) for query in self.queries]
        reaches = [score.reach for score in scores if score.reach is not None]
        if len(reaches) < len(scores):
            return None
        t, at_instants = self.query.t, not all(score.cumulative for score in scores)
        return ThinnedEngine(self.model, horizon, self.query.u, t[np.isfinite(t) & at_instants], max(reaches)), scores

    def _take_limits(self) -> None:
        with np.errstate(all="ignore"):
            ceilings = [np.broadcast_to(score.ceiling(), score.query.shape) for score in self._scores]
        self.ceiling = np.concatenate(ceilings, axis=2)
        self.bias = np.concatenate([np.broadcast_to(score.bias, score.query.shape) for score in self._scores], axis=2)

    def narrow(self, bias: Array) -> None:
        limits = np.split(bias, self._splits, axis=2)
        self._scores = [score.narrowed(limit) for score, limit in zip(self._scores, limits, strict=True)]
        self._take_limits()

    @property
    def _general_engine(self) -> Engine:
        if isinstance(self._engine, ThinnedEngine):
            raise TypeError("this needs the paths of the general loop")
        return self._engine

    def chance_of_ruin(self, streams: Streams, paths: int) -> Array:
        maxima = running_maxima(self._general_engine, self.query.t, streams.key, paths)
        hits = np.array([paths - np.searchsorted(np.sort(peaks), self.query.u, side="right") for peaks in maxima.T]).T
        return (hits + 0.5) / (paths + 1)

    def run(self, streams: Streams, paths: int) -> Tally:
        scores = [score.drawing_from(streams.rng) for score in self._scores]
        if self._ruin:
            return tally_ratios(self._engine, scores, self._ruin, self.unit, streams.key, paths)
        layers = [Sums.empty(unit) for unit in np.split(self.unit, self._splits, axis=2)]
        peaks_only = all(isinstance(score, Ruin) for score in scores)
        for events in self._engine.tiles(streams.key, paths, peaks_only=peaks_only):
            for score, sums in zip(scores, layers, strict=True):
                score.add(events, sums)
        for score, sums in zip(self._scores, layers, strict=True):
            if score.cumulative:
                cumulate(sums.cells)
        names = ("total", "squares", "largest")
        return Tally(paths, *(np.concatenate([sums.cells[name] for sums in layers], axis=2) for name in names))
