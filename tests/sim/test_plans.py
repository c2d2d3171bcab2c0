"""Plans, floors, payments and uncertain returns, by counting."""

import math
import pickle
from itertools import chain, islice

import numpy as np
import pytest
from reference import PLAN_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim import sample_ruins
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import cut_into_cells, tilted
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.maxima import running_maxima

COUNTED = [case for case in PLAN_CASES if case[2] == "ruin_probability" and case[0] not in ("large-plan", "plan-rare")]


@pytest.mark.parametrize(("name", "model", "quantity", "rows"), COUNTED, ids=[case[0] for case in COUNTED])
def test_counting_meets_the_reference(name, model, quantity, rows):
    u, t = (sorted({row[axis] for row in rows}) for axis in "ut")
    found = rl.simulate(model, u=u, t=t, estimator="crude", paths=100_000, seed=1)
    for row in rows:
        (k,) = np.flatnonzero((found["u"] == row["u"]) & (found["t"] == row["t"]))
        assert abs(found["value"][k] - row["value"]) < 4 * math.hypot(found["se"][k], row.get("se", 0))


GAMMA = rl.Gamma(shape=2, rate=1.3)
BASE = rl.RiskModel(premium=5.6, claim_rate=3, claims=GAMMA)
LAYER = rl.Reinsurance(kind="excess_of_loss", retention=2, limit=1.5, loading=0.1)
SHARE = rl.Reinsurance(kind="quota_share", retention=0.8, loading=0.1)
ROWS = {"start": [0, 0.7, 1.5], "claim_size": [1, 1.6, 0.8], "payment": [1, 2, -1.5], "floor": [2, 1, 3]}
ATOMS = rl.Discrete(values=[0.5, 1.25, 4], probabilities=[0.5, 0.3, 0.2])
MIXED = {
    "layer": BASE.replace(reinsurance=LAYER, interest=0.1, plan=ROWS | {"retention": [1, 3, 2]}),
    "share": BASE.replace(reinsurance=SHARE, claim_rate_cv=0.5, plan=ROWS | {"retention": [1, 0.5, 0.9]}),
    "atoms": BASE.replace(claims=ATOMS, reinsurance=LAYER, plan=ROWS | {"claims_inflation": [0.2, 0.1, 0.3]}),
    "seasons": BASE.replace(premium=12, plan=ROWS | {"claim_rate": [0, 8, 1], "repeat": 1.75, "repeat_from": 0.7}),
    "waits": rl.RiskModel(premium=5.6, waits=rl.Uniform(low=0.1, high=0.6), claims=GAMMA, plan=ROWS),
    "sinking": BASE.replace(inflation=0.2, interest_sd=0.3, plan=ROWS | {"premium": [0.1, 9, 0.2]}),
    "checked": BASE.replace(check_every=0.5, volatility=2, claim_rate_cv=0.3, interest_sd=0.2, plan=ROWS),
    "volatile": BASE.replace(plan=ROWS | {"volatility": [3, 0, 1.5], "claim_rate": [3, 2, 0]}),
}


def directly(model, u, t, paths):
    """The share of ruined paths of the surplus itself. Volatility needs checks or no real force."""
    rng, timeline = np.random.default_rng(1), model.timeline(t + 1)
    surplus = np.full(paths, u - timeline.opening_drop + timeline.periods[0].floor, float)
    ruined, rates, returns = np.zeros(paths, bool), 1.0, 1e-12
    due = model.waits.sample(rng, paths) if model.waits else None
    for period, following in zip(timeline.through(t), chain(islice(timeline, 1, None), timeline.cycle), strict=False):
        (line,), time, cv = period.lines, np.full(paths, period.start), model.claim_rate_cv
        if period.redraws:
            rates = rng.gamma(cv**-2, cv**2, paths) if cv else 1.0
            returns = rng.normal(1e-12, model.interest_sd, paths)
        force = period.force + returns
        while (time < period.end).any():
            claim_at = due if model.waits else time + rng.exponential(size=paths) / (rates * line.claim_rate + 1e-99)
            span, claimed = np.minimum(claim_at, period.end) - time, claim_at < period.end
            variance = period.volatility**2 * np.expm1(2 * force * span) / (2 * force)
            moved = surplus + (surplus + period.premium / force) * np.expm1(force * span)
            moved += np.sqrt(variance) * rng.normal(size=paths)
            dipped = 2 * (surplus - period.floor) * (moved - period.floor) < variance * rng.exponential(size=paths)
            surplus, time = moved - claimed * line.claims.sample(rng, paths), np.minimum(claim_at, period.end)
            ruined |= (dipped | (surplus < period.floor)) & (not model.check_every)
            due = due + claimed * model.waits.sample(rng, paths) if model.waits else None
        floor = following.floor if period.end == following.start else period.floor
        surplus -= period.drop - (floor - period.floor)
        ruined |= (surplus < floor) & (period.checked or not model.check_every)
    return ruined.mean()


def assert_same_share(first, second, *paths):
    assert 0.02 < second < 0.9
    assert abs(first - second) < 4 * math.sqrt(second * (1 - second) * sum(1 / count for count in paths))


@pytest.mark.parametrize("name", MIXED)
def test_a_plan_with_other_features_agrees_with_a_direct_simulation(name):
    model = MIXED[name]
    truth = directly(model, 9, 1.5 if name == "waits" else 2.5, 40_000)
    asked = {"u": 9, "t": 1.5 if name == "waits" else 2.5, "seed": 1}
    assert_same_share(psi(model, **asked)[0], truth, 100_000, 40_000)
    assert_same_share(rl.sample_paths(model, paths=2000, **asked).ruined.mean(), truth, 2000, 40_000)


def psi(model, seed=1, **grid):
    return rl.simulate(model, estimator="crude", paths=100_000, seed=seed, **grid)["value"]


def no_claims(**keys):
    return BASE.replace(**keys | {"plan": {"claim_rate": [0] * 4, "premium": [0] * 4} | keys.get("plan", {})})


@pytest.mark.filterwarnings("ignore")
def test_a_payment_counts_by_its_date_and_may_leave_exactly_nothing():
    model = no_claims(plan={"start": [0, 0.1, 0.2, 0.1 + 0.2], "payment": [0.1, 0.1, 0.1, 0.5]})
    found = psi(model, u=[0.05, 0.3, 0.8], t=[0, 0.29, 0.3]).reshape(3, 3)
    assert found.tolist() == [[1, 1, 1], [0, 0, 1], [0, 0, 0]]
    ruins = sample_ruins(model, u=0.3, t=0.3, paths=3, seed=1)
    assert (ruins.time == 0.1 + 0.2).all() and ruins.deficit == pytest.approx([0.5] * 3)


@pytest.mark.filterwarnings("ignore")
def test_a_claim_that_is_due_comes_before_money_paid_in_at_its_date():
    sure = {"waits": rl.Discrete(values=[0.1], probabilities=[1]), "claims": rl.Discrete(values=[1], probabilities=[1])}
    model = rl.RiskModel(premium=5, plan={"start": [0, 0.3, 0.5], "payment": [0, -9, 20]}, **sure)
    assert psi(model, u=[1.4, 1.6], t=[0.29, 0.3, 0.5]).tolist() == [0, 1, 1, 0, 0, 1]
    sample = rl.sample_paths(model, u=1.6, t=0.5, paths=1, seed=1)
    assert sample.ruined[0] and sample.time[-1] == 0.5 and sample.surplus[-1] == pytest.approx(-11.9)


@pytest.mark.filterwarnings("ignore")
def test_inflation_wears_the_surplus_down_to_the_floor():
    model, when = no_claims(inflation=0.2, floor=4), math.log(5 / 4) / 0.2
    assert psi(model, u=5, t=[when * 0.999, when * 1.001]).tolist() == [0, 1]
    sample = rl.sample_paths(model, u=5, t=3, paths=1, seed=1, money="nominal")
    assert sample.ruined[0] and sample.time[-1] == pytest.approx(when) and sample.surplus == pytest.approx(5)


def test_each_year_draws_its_own_return():
    model = no_claims(interest=0.05, interest_sd=0.3, floor=4, check_every=2)
    assert_same_share(psi(model, u=5, t=2)[0], stats.norm.cdf(math.log(4 / 5), 0.1, 0.3 * math.sqrt(2)), 100_000)


def test_sample_paths_show_the_surplus_itself_with_payments_as_jumps():
    model = no_claims(plan={"premium": [1] * 4, "payment": [1, 2, -1, 0], "floor": [3, 2, 3, 11]})
    sample = rl.sample_paths(model, u=10, t=4, paths=1, seed=1)
    at_dates = [sample.surplus[sample.time == date].round(9).tolist() for date in range(4)]
    assert at_dates == [[10, 9], [10, 8], [9, 10], [11]]
    assert sample.surplus[-1] == pytest.approx(12) and not sample.ruined[0]
    assert rl.sample_paths(model, u=9.9, t=4, paths=1, seed=1).time[-1] == 3


def maxima(model, t):
    return running_maxima(Engine(model.net, Horizon(t, 20, stops=(t,))), np.array([t]), 5, 500)[:, 0]


def test_a_brownian_term_keeps_its_draws_after_a_date_of_the_plan():
    base = BASE.replace(volatility=10)
    planned = base.replace(plan={"start": [0, 0.1], "payment": [0, 0.01]})
    assert np.corrcoef(maxima(base, 10), maxima(planned, 10))[0, 1] > 0.95


def test_a_plan_shares_its_random_numbers_with_the_constant_model():
    base = BASE.replace(reinsurance=SHARE)
    on_another_clock = base.replace(plan={"volume": [0.5, 0, 2], "claim_size": [2] * 3, "premium": [11.2] * 3})
    np.testing.assert_allclose(maxima(on_another_clock, 3), 2 * maxima(base, 2.5), rtol=1e-6, atol=1e-6)


def test_many_laws_need_one_table_and_any_tilt_is_undone_by_its_weights():
    sizes = np.linspace(0.5, 2, 120)
    model = BASE.replace(premium=1, plan={"start": np.arange(120) / 120, "claim_size": sizes}).net
    measure = tilted(cut_into_cells(GAMMA, GAMMA.tail, 30), np.array([0, 0.4]), np.array([0.1, 0.2]))
    engine = Engine(model, Horizon(1, 125), measure=measure, stops=[1])
    ends = np.concatenate([tile[1:][tile["time"][1:] == 1] for tile in engine.tiles(1, 20_000)])
    claims = (ends["after"] + 1) * np.exp(ends["log_weight"])
    assert abs(claims.mean() - 3 * GAMMA.mean * sizes.mean()) < 4 * stats.sem(claims)
    assert not any("_compiled_tables" in vars(law) for law in engine.timeline.laws if law is not GAMMA)


def test_a_checkpoint_resumes_only_its_own_plan(tmp_path):
    asked = {"u": 9, "t": 2, "paths": 2000, "estimator": "crude", "checkpoint": tmp_path / "run"}
    first = rl.simulate(BASE.replace(plan=ROWS), **asked)
    assert rl.simulate(BASE.replace(plan=ROWS), **asked)["value"] == first["value"]
    for other in ({"plan": ROWS | {"payment": [1, 2, -1]}}, {"plan": ROWS, "interest_sd": 0.1}, {}):
        with pytest.raises(rl.InputError, match="differs in model"):
            rl.simulate(BASE.replace(**other), **asked)


def test_an_estimator_of_a_plan_can_be_sent_to_another_process():
    model = MIXED["layer"].net
    estimator = counting(model, *Grid(u=9, t=2).queries(model))
    here, there = (each.run(Streams(1, ()), 2000) for each in (estimator, pickle.loads(pickle.dumps(estimator))))
    assert here.total == there.total > 0
