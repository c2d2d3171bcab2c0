"""Lays a timeline out for the loop in `totals.py`, and hands on its paths as the general engine does."""

import math
from collections.abc import Iterator
from dataclasses import astuple, fields
from itertools import groupby

import numpy as np

from ruinlab.model import Array, Law, RiskModel, calendar
from ruinlab.model.features import CHECKS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Line, Origin, Period, Timeline, YearlyCover
from ruinlab.sim.engine.attrition import TRUE_CLAIMS
from ruinlab.sim.engine.events import EVENT
from ruinlab.sim.engine.horizon import Horizon, check_length
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.periods import period_table
from ruinlab.sim.engine.size_bias import has_long_tail
from ruinlab.sim.engine.small_claims import SmallClaims
from ruinlab.sim.engine.totals import COVER, SHARE, STEP, Programme, Room, follow
from ruinlab.sim.random.inversion import half_normal_quantiles
from ruinlab.sim.random.law_tables import FAR, NEAR, quantile_table

SUPPORTS = FORCES | FLUCTUATIONS | CHECKS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium"}
# Periods times lines, which bounds the tables.
_MOST_SHARES = 50_000
# Slices are too coarse for a period over which the discount changes by more than e to this power.
_MOST_DISCOUNTING = 0.5
_EVENTS_A_TILE = 2**13
# A line's total takes about as long as so many single claims.
_CLAIMS_A_TOTAL = 6


def takes_totals(model: RiskModel, t: Array) -> bool:
    """Whether `TotalsEngine` can follow the model up to the last of these horizons."""
    last = float(np.max(t))
    if not model.check_every or model.unsupported(SUPPORTS) or not model.check_every <= last * (1 + SLACK) < math.inf:
        return False
    if last / model.check_every > _MOST_SHARES:
        return False
    periods = model.timeline(last).through(last)
    force = max(abs(period.force) + 2 * period.force_sd for period in periods)
    return len(periods) * len(periods[0].lines) <= _MOST_SHARES and force * model.check_every <= _MOST_DISCOUNTING


class TotalsEngine(Engine):
    """For a model that `takes_totals`. `small_claims.py` says what the `tolerance` bounds.

    A path has about `extra` favoured claims, in the lines with a long tail, and is then weighted.
    """

    def __init__(
        self, model: RiskModel, horizon: Horizon, levels: Array | None, tolerance: float, extra: float = 0.0
    ) -> None:
        model.require(SUPPORTS, "simulation")
        self.timeline = model.timeline(horizon.last * (1 + 4 * SLACK))
        self.periods, self.thresholds, self.creeps = period_table(self.timeline), TRUE_CLAIMS, False
        levels = np.append([] if levels is None else levels, math.inf)
        periods = _through_last_check(self.timeline, horizon.last)
        self._programme = _programme(self.timeline, periods, levels, tolerance, FAR if extra else NEAR)
        shares = self._programme.shares
        if extra:
            _favour(shares, periods, extra)
        self.approximate, self.events_a_path = True, float(shares["large"].sum() + _CLAIMS_A_TOTAL * shares.size)
        self._rows_a_path = 1 + int(self._programme.steps["checked"].sum())
        check_length(self.events_a_path)

    def tiles(self, key: int, paths: int, first: int = 0, *, peaks_only: bool = False) -> Iterator[Array]:
        """As `Engine.tiles`. Under one `key`, a line has the same draws in the same period of any model."""
        for events, _ in self._tiles(key, np.arange(first, first + paths), lines=0):
            yield events

    def losses_by_line(self, t: Array, key: int, numbers: Array) -> Array:
        """By [path, t, line], each line's discounted net loss at the time of the greatest loss by t."""
        lines = self._programme.shares.shape[1]
        found = np.zeros((len(numbers), t.size, lines))
        for events, losses in self._tiles(key, np.asarray(numbers, np.int64), lines):
            new_peak = np.append(False, events["peak"][1:] > events["peak"][:-1])
            for column, horizon in enumerate(t):
                rows = np.flatnonzero(new_peak & (events["time"] <= horizon))
                latest = rows[np.diff(events["path"][rows].astype(int), append=-1) != 0]
                found[events["path"][latest], column] = losses[latest]
        return found

    def _tiles(self, key: int, numbers: Array, lines: int) -> Iterator[tuple[Array, Array]]:
        """Each holds whole paths, and comes with the losses of so many `lines` at each event."""
        size = max(min(_EVENTS_A_TILE // self._rows_a_path, numbers.size), 1)
        events, room = np.zeros(1 + size * self._rows_a_path, EVENT), Room.for_programme(self._programme)
        events["rate_factor"], losses = 1.0, np.zeros((events.size, lines))
        for first in range(0, numbers.size, size):
            filled = follow(self._programme, key, numbers[first : first + size], first, room, events, losses)
            yield events[:filled], losses[:filled]
            events[0] = events[filled - 1]


def _through_last_check(timeline: Timeline, last: float) -> list[Period]:
    periods = timeline.through(last)
    return periods[: max(k for k, period in enumerate(periods) if period.checked) + 1]


def _programme(timeline: Timeline, periods: list[Period], levels: Array, tolerance: float, least: float) -> Programme:
    lines = [line for period in periods for line in period.lines]
    shape = len(periods), len(periods[0].lines)
    quantiles, starts = _quantiles([_origin(line).law for line in lines], least)
    shares = np.zeros(shape, SHARE)
    shares["claims"] = [[period.length * line.claim_rate for line in period.lines] for period in periods]
    shares["table"] = np.reshape(starts, shape)
    shares["premium"] = np.reshape([line.premium for line in lines], shape)
    shares["own_rate_cv"] = np.reshape([line.own_rate_cv for line in lines], shape)
    shares["factor"] = np.reshape([_origin(line).factor for line in lines], shape)
    shares["layers"] = np.reshape([len(line.yearly_layers) for line in lines], shape)
    small = SmallClaims(tolerance)
    found = np.concatenate([small.between_checks(some) for some in _from_check_to_check(periods)])
    shares["large"], shares["mean"], shares["variance"], shares["third"] = np.moveaxis(found, 2, 0)

    ceded: Array = np.full((len(lines), max(len(_origin(line).ceded) for line in lines), 2), math.inf)
    for own, line in zip(ceded, lines, strict=True):
        own[: len(_origin(line).ceded)] = np.reshape(sorted(_origin(line).ceded), (-1, 2))
    steps, ceded = _steps(timeline, periods), ceded.reshape(*shape, *ceded.shape[1:])
    normals, opening_drop = half_normal_quantiles(), float(timeline.opening_drop)
    return Programme(steps, shares, ceded, _covers(periods), quantiles, normals, opening_drop, levels)


def _favour(shares: Array, periods: list[Period], extra: float) -> None:
    """Among the claims of which a line has one a year, or else among all its large ones."""
    laws = {id(line.claims): line.claims for period in periods for line in period.lines}
    long = {key: has_long_tail(law) for key, law in laws.items()}
    years = np.array([[period.length * long[id(line.claims)] for line in period.lines] for period in periods])
    years *= shares["large"] > 0
    if years.any():
        shares["extra"] = extra * years / years.sum()
        shares["favoured"] = np.minimum(years, shares["large"]) / np.maximum(shares["claims"], 1e-300)


def _origin(line: Line) -> Origin:
    return line.origin or Origin(line.claims, 1.0, ())


def _quantiles(laws: list[Law], least: float) -> tuple[Array, list[int]]:
    """The tables of the distinct laws one after another, and where that of each law starts."""
    tables = {id(law): quantile_table(law, least) for law in {id(law): law for law in laws}.values()}
    starts = dict(zip(tables, np.cumsum([0, *(table.size for table in tables.values())]).tolist(), strict=False))
    return np.concatenate(list(tables.values())), [starts[id(law)] for law in laws]


def _from_check_to_check(periods: list[Period]) -> Iterator[list[Period]]:
    first = 0
    for k, period in enumerate(periods, 1):
        if period.checked:
            yield periods[first:k]
            first = k


def _steps(timeline: Timeline, periods: list[Period]) -> Array:
    steps, listed = np.zeros(len(periods), STEP), len(timeline.periods)
    for name in set(STEP.names or ()) - {"claim_rate_cv", "row", "place"}:
        steps[name] = [getattr(period, name) for period in periods]
    steps["claim_rate_cv"] = [period.lines[0].claim_rate_cv for period in periods]
    cycle = len(timeline.cycle)
    steps["row"] = [k if k < listed else listed - cycle + (k - listed) % cycle for k in range(len(periods))]
    years = groupby(periods, lambda period: math.floor(period.start * (1 + calendar.ROUNDING)))
    steps["place"] = [year * _MOST_SHARES + k for year, within in years for k, _ in enumerate(within)]
    return steps


def _covers(periods: list[Period]) -> Array:
    most = max(len(line.yearly_layers) for period in periods for line in period.lines)
    covers = np.zeros((len(periods), len(periods[0].lines) + 1, most + 1), COVER)
    for own, period in zip(covers, periods, strict=True):
        for j, line in enumerate(period.lines):
            own[j, : len(line.yearly_layers)] = list(map(_terms, line.yearly_layers))
        own[:, -1] = [*(_terms(line.stop_loss) for line in period.lines), _terms(period.stop_loss)]
    return covers


def _terms(cover: YearlyCover | None) -> tuple[float, ...]:
    return astuple(cover) if cover else (0.0,) * len(fields(YearlyCover))
