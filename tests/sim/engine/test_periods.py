"""The engine on timelines whose periods differ."""

import math
from dataclasses import replace

import numpy as np
import pytest
from events import joined, losses_at
from scipy import stats

import ruinlab as rl
from ruinlab.model import Query
from ruinlab.model import periods as timelines
from ruinlab.model.timeline import Line, Period, Timeline
from ruinlab.sim.engine import paths as engine_module
from ruinlab.sim.engine.attrition import Candidates
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import Cells, tilted
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.engine.yearly_tilt import YEAR
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.random.streams import CLAIM, STRIDE, WAIT, Streams, first_counter, uniform_at

KEY, CLAIMS = 5, rl.Exponential(mean=1)


def period(start, end, premium, claim_rate, force=0.0, inflation=0.0, volatility=0.0, cv=0.0, **dates):
    return Period(start, end, premium, force, inflation, volatility, (Line("all", CLAIMS, claim_rate, cv),), **dates)


def events_of(engine, paths):
    return joined(engine.tiles(KEY, paths))


def assert_mean(scores, truth, within=0.04):
    se = scores.std() / math.sqrt(scores.size)
    assert abs(scores.mean() - truth) < 4 * se < within * truth


def ruined(events, paths, t=math.inf):
    return np.bincount(events["path"], (events["passed"] > 0) & (events["time"] <= t), paths) > 0


# One period to start with, and then three seasons, of which one has no claims.
SEASONS = Timeline(
    (
        period(0, 0.7, 4, 3, force=0.3, inflation=0.1),
        period(0.7, 1, 1, 20, inflation=0.5),
        period(1, 1.4, 9, 0, force=-0.2),
        period(1.4, 2.2, 0, 2, force=0.6, inflation=-0.1),
    ),
    repeats_from=1,
)


class Integrals:
    """Of the terms of SEASONS from time 0, by the midpoint rule on a grid that has every date."""

    times = np.linspace(0, 12, 120_001)

    def __init__(self):
        middles = (self.times[1:] + self.times[:-1]) / 2
        self.rows = np.searchsorted([0.7, 1, 1.4], np.where(middles < 0.7, middles, 0.7 + (middles - 0.7) % 1.5))
        self.claims, self.log_prices = self.of([3, 20, 0, 2]), self.of([0.1, 0.5, 0, -0.1])
        self.discount = np.exp(-self.of([0.3, 0, -0.2, 0.6]))
        between = np.sqrt(self.discount[1:] * self.discount[:-1])
        self.annuity, self.earned = self.of([1, 1, 1, 1], between), self.of([4, 1, 9, 0], between)

    def of(self, by_period, weights=1):
        return np.append(0, np.cumsum(np.array(by_period)[self.rows] * weights * 1e-4))

    def at(self, name, time):
        return np.interp(time, self.times, getattr(self, name))


@pytest.mark.parametrize("tile", [3, 8192])
def test_a_path_through_the_seasons_is_the_sum_of_its_claims_and_premiums(tile, monkeypatch):
    monkeypatch.setattr(engine_module, "_EVENTS_A_TILE", tile)
    found, truth = events_of(Engine(SEASONS, Horizon(6, 40)), 10), Integrals()
    for path in range(10):
        counters = [np.uint64((first_counter(KEY, path) + n * int(STRIDE)) % 2**64) for n in range(80)]
        waits, claims = (-np.log([uniform_at(counter, kind) for counter in counters]) for kind in (WAIT, CLAIM))
        # Claims come when the expected number so far reaches the sum of the waits.
        arrivals = np.interp(waits.cumsum(), truth.claims, truth.times)
        times = np.sort([0, *arrivals, 0.7, *(np.array([1, 1.4, 2.2]) + 1.5 * np.arange(5)[:, None]).flat])
        times, events = times[: np.argmax(times > 6) + 1], found[found["path"] == path]
        np.testing.assert_allclose(events["time"], times, atol=1e-9)
        paid = (arrivals <= times[:, None]) @ (claims * truth.at("discount", arrivals))
        np.testing.assert_allclose(events["after"], paid - truth.at("earned", times), atol=1e-6)
        for name in ("discount", "annuity", "log_prices"):
            np.testing.assert_allclose(events[name], truth.at(name, times), atol=1e-7, err_msg=name)
        assert np.array_equal(events["period"][1:], truth.rows[((times[1:] + times[:-1]) / 2e-4).astype(int)])


@pytest.mark.parametrize("volatility", [0, 1.5])
def test_periods_that_only_change_the_clock_leave_the_probability_of_ruin(volatility):
    def faster(start, end, speed):
        return period(start, end, 2.5 * speed, 2 * speed, 0.4 * speed, volatility=volatility * math.sqrt(speed))

    timeline = Timeline((faster(0, 0.3, 0.2), faster(0.3, 0.5, 3)))
    events = events_of(Engine(timeline, Horizon(1.4, 9, stops=(0.4, 1.4)), np.array([1.0])), 60_000)
    model = rl.RiskModel(premium=2.5, claim_rate=2, claims=CLAIMS, interest=0.4, volatility=volatility)
    for t, truth in zip((0.4, 1.4), rl.exact(model, u=1, t=[0.36, 2 * 0.66 + 0.36])["value"], strict=True):
        assert_mean(ruined(events, 60_000, t), truth)


def test_counting_leaves_the_kernels_to_constant_terms():
    class Planned(rl.RiskModel):
        def timeline(self, until=math.inf):
            return Timeline((period(0, 1, 2, 0), period(1, math.inf, 3, 2)), repeats_from=1)

    model = Planned(premium=90, claim_rate=1, claims=CLAIMS)
    query = Query("ruin_probability", np.ones(1), np.array([math.inf]), np.zeros(1))
    hits = counting(model, query).run(Streams(1, ()), 50_000).total.item()
    assert_mean(np.arange(50_000) < hits, 2 / 3 * math.exp(-1))


def test_a_tilt_is_undone_where_its_steps_are_not_the_periods():
    above = np.exp(-np.array([0, 0.5, 1, 2, 4, np.inf]))
    cells = Cells(above[1:], -np.diff(above), np.array([0.2, 0.7, 1.5, 3, 5]))
    yearly = np.array([(0.3, 0, 0, 0), (0.1, 0, 0, 0)], YEAR)
    measure = tilted(cells, np.array([0, 0.4]), np.array([0.25, 0.1]))._replace(yearly=yearly)
    first = period(0, 0.6, 0, 3, volatility=1, cv=0.4, redraws=True)
    timeline = Timeline((first, period(0.6, 1, 0, 1, force=0.5, cv=0.4)))
    events = events_of(Engine(timeline, Horizon(2, 12), measure=measure), 100_000)
    end = events[events["time"] == 2][::2]  # the next year's draw of the rate has an event of its own
    weights, year = np.exp(end["log_weight"]), 1.8 - 2 * math.expm1(-0.2)
    assert weights.size == 100_000 and weights.std() > 0.3
    assert_mean(weights, 1)
    assert_mean(weights * end["after"], year * (1 + math.exp(-0.2)))


def test_one_draw_of_the_rate_holds_until_a_period_redraws():
    timeline = Timeline((period(0, 0.5, 1, 1, cv=1, redraws=True), period(0.5, 1, 1, 3, cv=1)))
    events = events_of(Engine(timeline, Horizon(2, 9)), 100_000)
    # An exponential factor on 2 expected claims leaves a year without any with the chance 1 / 3.
    assert_mean(events["after"][events["time"] == 2] == -2, 1 / 9)


def test_only_the_checked_periods_see_the_surplus():
    periods = period(0, 1, 0.5, 0, volatility=2), period(1, 3, -0.1, 0, volatility=0.5, checked=True)
    engine = Engine(Timeline(periods, checks_only=True), Horizon(5.9, 2), np.array([1.0]))
    events = events_of(engine, 50_000)
    assert set(events["time"].round(9)) == {0, 3} and not engine.creeps
    assert_mean(ruined(events, 50_000), stats.norm.sf(1.3 / math.sqrt(4.5)))


def test_a_threshold_keeps_the_mean_and_variance_of_each_period():
    timeline = Timeline((period(0, 1, 0, 4000), period(1, math.inf, 500, 1000, force=0.5)))
    thresholds = Candidates.of(CLAIMS, np.array([8.0])).thresholds
    engine = Engine(timeline, Horizon(2, 5000, stops=(2,)), thresholds=thresholds)
    noise = losses_at(2, engine.tiles(KEY, 20_000)) - (4000 - 1000 * math.expm1(-0.5))
    assert abs(noise.mean()) < 4 * noise.std() / math.sqrt(noise.size)
    assert_mean(noise**2, 8000 - 2000 * math.expm1(-1), within=0.05)


def test_ladder_heights_take_the_last_periods_terms_and_the_discount_so_far():
    timeline = Timeline((period(0, 1, 2, 0, force=0.5), period(1, math.inf, 3, 2)))
    events = events_of(Engine(timeline, Horizon(1, 5, ladder=True), np.array([1.0])), 100_000)
    surplus = math.exp(0.5) + 4 * math.expm1(0.5)
    assert_mean(ruined(events, 100_000), 2 / 3 * math.exp(-surplus / 3))
    with pytest.raises(rl.Refusal, match="terms that hold for ever"):
        Engine(timeline, Horizon(0.5, 5, ladder=True))


def test_a_path_ends_though_its_claims_stop_for_good():
    events = events_of(Engine(Timeline((period(0, 1, 1, 2), period(1, math.inf, 1, 0))), Horizon(3, 5)), 50)
    late = events[events["time"] > 1]
    assert late.size == 50 and (late["time"] > 3).all() and np.array_equal(late["before"], late["after"])


def test_more_periods_are_listed_for_a_path_that_outruns_them(monkeypatch):
    model = rl.RiskModel(premium=3, claim_rate=2, claims=CLAIMS, claim_rate_cv=0.3, check_every=math.sqrt(0.5))
    horizon, levels = Horizon(0, 200, safe=40), np.array([5.0])
    whole = events_of(Engine(model.timeline(500), horizon, levels), 20)
    monkeypatch.setattr(timelines, "_LONGEST_CYCLE", 5)
    engine = Engine(model, horizon, levels)
    pieced = events_of(engine, 20)
    assert whole["time"].max() > 4 * engine.timeline.end and pieced["period"].max() < engine.periods.size
    assert np.array_equal(pieced[["time", "after"]], whole[["time", "after"]])
    with pytest.raises(rl.Refusal, match="outrun its timeline"):
        events_of(Engine(engine.timeline, horizon, levels), 20)


def test_waits_that_change_are_refused():
    lines = (Line("all", CLAIMS, 1, waits=rl.Uniform(low=0, high=2)),)
    timeline = Timeline((period(0, 1, 1, 1), replace(period(1, 2, 1, 1), lines=lines)))
    with pytest.raises(rl.Refusal, match="whose waits stay alike"):
        Engine(timeline, Horizon(2, 3))
