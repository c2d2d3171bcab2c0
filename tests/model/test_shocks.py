import tomllib

import pytest

import ruinlab as rl
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.model.shocks import Shock, as_shocks, as_sweep, sweep_cells

MODEL = rl.RiskModel(loading=0.25, claim_rate=4, claims=rl.Exponential(mean=2), interest=0.03)
FILE = """
[model]
loading = 0.25
claim_rate = 4
claims = { law = "exponential", mean = 2 }
[grid]
u = 1
t = 1
"""


def shocked(model=MODEL, size=1, **verbs):
    return Shock.from_dict({"name": "x", **verbs}).apply(model, size)


def test_the_premium_stays_unless_it_is_named():
    heavier = {"claim_rate": 1.5, "claim_size": 2}
    model = shocked(scale=heavier)
    assert (model.premium, model.claim_rate, model.claims.mean) == pytest.approx((10, 6, 4))
    assert shocked(scale=heavier, add={"loading": 0.25}).premium == pytest.approx(1.5 * 6 * 4)


def test_verbs_act_in_order_and_a_size_stretches_the_move():
    verbs = {"scale": {"premium": 2}, "add": {"premium": 1}, "set": {"premium": 5}}
    assert shocked(**verbs).premium == 12
    assert shocked(size=2.5, **verbs).premium == 15


def test_forces_that_meet_on_paper_meet_exactly():
    model = shocked(MODEL.replace(inflation=0.02), add={"interest": -0.01})
    assert (model.real_force, model.certain_ruin()) == (0, None)


def test_the_reinsurer_prices_the_shocked_claims():
    model = MODEL.replace(reinsurance={"kind": "quota_share", "retention": 0.9, "loading": 0.3})
    net = shocked(model, scale={"claim_rate": 1.5}, set={"retention": 0.75}, add={"reinsurance_loading": 0.1}).net
    assert (net.premium, net.claims.mean) == pytest.approx((10 - 1.4 * 6 * 0.5, 1.5))


def test_close_values_of_a_sweep_keep_distinct_names():
    assert len({cell.name for cell in sweep_cells(as_sweep({"premium": [1, 1 + 1e-14, 1.0], "interest": 0}))}) == 2


@pytest.mark.parametrize(
    ("before", "after", "count"),
    [
        ("", "", None),
        ("shock = []", "[sweep]\npremium = [9, 11]", 0),
        ("", "[[shock]]\nname = 'a'\nadd.loading = 1", 1),
    ],
)
def test_a_scenario_keeps_its_stress_tests(before, after, count):
    scenario = scenario_from_dict(tomllib.loads(before + FILE + after))
    again = scenario_from_dict(tomllib.loads(scenario.to_toml()))
    assert (again.shocks, again.sweep) == (scenario.shocks, scenario.sweep)
    assert (None if again.shocks is None else len(again.shocks)) == count


@pytest.mark.parametrize(
    ("shocks", "words"),
    [
        ({"name": "a"}, "list of tables"),
        ([{"add": {"premium": 1}}], "shock 1: name is missing"),
        ([{"name": "a"}], "changes nothing"),
        ([{"name": "base", "add": {"premium": 1}}], "is kept for"),
        ([{"name": "a", "add": {"inflaton": 1}}], "did you mean 'inflation'"),
        ([{"name": "a", "add": {"premium": "1"}}], "premium must be a number"),
        ([{"name": "a", "add": {"premium": 1}, "set": {"loading": 1}}], "not both"),
        ([{"name": "a", "add": {"premium": 1}}] * 2, "2 shocks are named"),
    ],
)
def test_bad_shocks_are_named(shocks, words):
    with pytest.raises(rl.InputError, match=words):
        as_shocks(shocks)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [({"premium": []}, "is empty"), ({"interest": range(60), "inflation": range(60)}, "3,600 combinations")],
)
def test_bad_sweeps_are_named(sweep, words):
    with pytest.raises(rl.InputError, match=words):
        as_sweep(sweep)
