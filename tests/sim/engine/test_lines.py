"""Several lines and yearly covers in the engine's loop."""

import math

import numpy as np
import pytest
from events import joined, losses_at
from reference import COVER_CASES, LINE_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.model.risk_model import lines_apart
from ruinlab.sim.engine.attrition import Candidates
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import Cells, tilted
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.streams import CLAIM, STRIDE, first_counter, uniform_at
from ruinlab.sim.scores.maxima import running_maxima

KEY = 21
SMALL = {"name": "small", "premium": 9, "claim_rate": 6, "claims": rl.Exponential(mean=1)}
LARGE = {"name": "large", "premium": 30, "claim_rate": 3, "claims": rl.Exponential(mean=8)}
MANY = {"name": "many", "premium": 110, "claim_rate": 1000, "claims": rl.Exponential(mean=0.1)}


def layer(retention, limit, **terms):
    return {"kind": "excess_of_loss", "retention": retention, "limit": limit, "premium": 2, **terms}


def stop_loss(retention, limit):
    return {"kind": "stop_loss", "retention": retention, "limit": limit, "premium": 1}


PROGRAMME = [
    {"kind": "quota_share", "retention": 0.8, "premium": 3},
    layer(1, 1),
    layer(3, 2, reinstatements=1, reinstatement_premium=0.5),
    layer(6, 1),
    layer(8, 5, aggregate_deductible=2, aggregate_limit=4),
    stop_loss(9, 3),
]


def events_of(engine, paths):
    return joined(engine.tiles(KEY, paths))


def at_one_threshold(model, size, last, **options):
    thresholds = Candidates.of(model.timeline().periods[0].pooled.claims, np.array([size])).thresholds
    return Engine(lines_apart(model), Horizon(last, 1000 * last, stops=(last,)), thresholds=thresholds, **options)


def assert_mean(sample, truth):
    assert abs(sample.mean() - truth) < 4 * sample.std() / math.sqrt(sample.size)


def cost_of_a_year(small, large):
    """The treaties' wording, applied to the year's claims as a whole."""
    claims = 0.8 * np.array(large)
    first, second, third, fourth = (
        np.clip(claims - low, 0, size).sum() for low, size in [(1, 1), (3, 2), (6, 1), (8, 5)]
    )
    kept = claims.sum() - first - min(second, 4) - third - np.clip(fourth - 2, 0, 4)
    kept += sum(small) - np.clip(kept - 9, 0, 3)
    return kept - np.clip(kept - 14, 0, 2) + 0.5 * 2 * min(second, 2) / 2


def test_each_claim_costs_what_it_adds_to_its_year():
    model = rl.RiskModel(line=[SMALL, LARGE | {"reinsurance": PROGRAMME}], reinsurance=stop_loss(14, 2), interest=0.1)
    events = events_of(Engine(model.net, Horizon(3, 30)), 25)
    for path in range(25):
        years = {}
        for number, event in enumerate(events[(events["path"] == path) & (events["waited"] == 0)][1:]):
            chance = uniform_at(np.uint64((first_counter(KEY, path) + number * int(STRIDE)) % 2**64), CLAIM)
            year = years.setdefault(int(event["time"]), ([], []))
            so_far = cost_of_a_year(*year)
            year[event["line"]].append(-math.log(chance) * (1, 8)[event["line"]])
            paid = (event["after"] - event["before"]) * math.exp(0.1 * event["time"])
            assert paid == pytest.approx(cost_of_a_year(*year) - so_far, abs=1e-6)


def test_lines_share_one_factor_on_their_rates_and_draw_another_each_year():
    lines = [SMALL | {"claim_rate_cv": 0.5}, LARGE | {"claim_rate": 4, "claim_rate_cv": 0.3}]
    events = events_of(Engine(rl.RiskModel(line=lines, claim_rate_cv=0.4).net, Horizon(2, 20)), 20_000)
    claims, counts = (
        events[(events["waited"] == 0) & (events["time"] > 0) & (events["time"] < 2)],
        np.zeros((2, 2, 20_000)),
    )
    np.add.at(counts, (claims["time"].astype(int), claims["line"], claims["path"]), 1)
    (small, large), (small_later, _) = counts - np.array([6, 4])[:, None]
    assert_mean(small, 0)
    assert_mean(large, 0)
    assert_mean(small**2, 6 + 36 * (1.25 * 1.16 - 1))
    assert_mean(large**2, 4 + 16 * (1.09 * 1.16 - 1))
    assert_mean(small * large, 24 * 0.16)
    assert_mean(small * small_later, 0)


@pytest.mark.parametrize(
    "case", [case for case in LINE_CASES + COVER_CASES if case[0] != "lines-rare"], ids=lambda case: case[0]
)
def test_the_reference_values(case):
    _, model, quantity, rows = case
    u, t = ({row[axis] for row in rows} for axis in "ut")
    result = rl.simulate(model, u=sorted(u), t=sorted(t), quantities=quantity, paths=60_000, seed=1, jobs=1)
    for row in rows:
        (k,) = np.flatnonzero((result["u"] == row["u"]) & (result["t"] == row["t"]))
        assert abs(result["value"][k] - row["value"]) < 4 * math.hypot(result["se"][k], row.get("se", 0))


def test_a_tilt_takes_the_lines_as_one_book():
    growing = LARGE | {"plan": {"claim_size": [1, 1.5]}}
    above = np.exp(-np.array([0, 0.5, 1, 2, 4, np.inf]))
    measure = tilted(Cells(above[1:], -np.diff(above), np.array([0.2, 0.7, 1.5, 3, 5])), np.zeros(1), np.array([0.1]))
    events = events_of(
        Engine(rl.RiskModel(line=[SMALL, growing]).net, Horizon(2, 20), measure=measure, stops=[2]), 30_000
    )
    ends = events[events["time"] == 2]
    assert_mean(ends["after"] * np.exp(ends["log_weight"]), 2 * (6 - 39) + 24 + 36)


def mean_of_many_in(low, high):
    """E[min((S - low)+, high - low)] for a year of MANY, as a Poisson sum of gamma laws."""
    counts = np.arange(700, 1300)

    def above(x):
        return 0.1 * counts * stats.gamma.sf(x, counts + 1, scale=0.1) - x * stats.gamma.sf(x, counts, scale=0.1)

    return stats.poisson.pmf(counts, 1000) @ (above(low) - above(high))


@pytest.mark.parametrize("volatility", [0, 3])
def test_replaced_claims_count_towards_their_own_lines_stop_loss(volatility):
    lines = [MANY | {"reinsurance": stop_loss(98, 5)}, MANY | {"name": "more"}]
    engine = at_one_threshold(rl.RiskModel(line=lines, volatility=volatility), 0.8, 2)
    assert engine.approximate
    assert_mean(losses_at(2, engine.tiles(KEY, 5000)), 2 * (200 - 219 - mean_of_many_in(98, 103)))


def test_replaced_claims_count_towards_the_stop_loss_on_all_lines():
    halves = [MANY | {"name": name, "premium": 55, "claim_rate": 500} for name in "ab"]
    engine = at_one_threshold(rl.RiskModel(line=halves, reinsurance=stop_loss(98, 5)), 0.8, 1)
    losses = losses_at(1, engine.tiles(KEY, 8000))
    assert_mean(losses, 100 - 109 - mean_of_many_in(98, 103))
    # While the stop loss pays, the year's claims stand exactly at its retention.
    assert_mean(abs(losses - (98 - 109)) < 1e-9, (mean_of_many_in(98, 98.001) - mean_of_many_in(103, 103.001)) * 1000)


def test_claims_that_reach_a_yearly_layer_are_never_replaced():
    model = rl.RiskModel(line=[MANY | {"reinsurance": layer(0.4, 1, aggregate_limit=1e3)}, SMALL])
    ceded = 100 * (math.exp(-4) - math.exp(-14))
    assert_mean(losses_at(1, at_one_threshold(model, 0.9, 1).tiles(KEY, 5000)), 106 - 117 - ceded)


@pytest.mark.parametrize("check_every", [None, 0.5])
@pytest.mark.parametrize("size", [None, 0.8])
def test_the_lines_losses_add_up_to_the_greatest_loss(size, check_every):
    lines = [
        MANY | {"premium": 100, "reinsurance": layer(0.9, 1)},
        LARGE | {"reinsurance": PROGRAMME[:-1], "premium": 20},
    ]
    model, t = rl.RiskModel(line=lines, interest=0.1, check_every=check_every), np.array([0.5, 2])
    horizon = Horizon(2, 2000, stops=tuple(t))
    engine = at_one_threshold(model, size, 2, stops=t) if size else Engine(model.net, horizon)
    numbers = np.array([3, 8, 9, 20, 31])
    peaks = running_maxima(engine, t, KEY, 32)[numbers]
    assert peaks.any()
    np.testing.assert_allclose(engine.losses_by_line(t, KEY, numbers).sum(axis=2), peaks, atol=1e-9)


def test_a_lines_loss_is_its_own_claims_less_its_own_premium():
    model = rl.RiskModel(line=[SMALL, LARGE | {"premium": 20}], plan={"payment": [0, 4]})
    engine = Engine(model.net, Horizon(2, 20))
    events, losses = events_of(engine, 30), engine.losses_by_line(np.array([2.0]), KEY, np.arange(30))[:, 0]
    for path, found in enumerate(losses):
        own = events[(events["path"] == path) & (events["time"] <= 2)]
        own = own[: own["after"].argmax() + 1]
        claims = np.bincount(own["line"], (own["after"] - own["before"]) * (own["dropped"] == 0), 2)
        np.testing.assert_allclose(found, claims - own["time"][-1] * np.array([9, 20]), atol=1e-9)
