"""The estimator for large books."""

import math

import numpy as np
import pytest
from large_book_bias import LIMIT, exact_values, long_run, random_book, random_plan, rows_of
from reference import PLAN_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.attritional import ROUGH, bias_at, engine_at, thresholds_for
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.scores.maxima import running_maxima

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

GAMMA = rl.RiskModel(premium=201_500, claim_rate=100_000, claims=rl.Gamma(shape=0.5, rate=0.25))
# Large enough to be approximated, and small enough for `crude` to be the witness.
MIDDLING = rl.RiskModel(
    loading=0.03, claim_rate=2500, claims=rl.Gamma(shape=1.5, rate=0.8), interest=0.3, inflation=0.2
)
SMALL = rl.RiskModel(premium=1.9, claim_rate=0.7, claims=rl.Exponential(rate=0.5))


def attritional(model, **keys):
    return rl.simulate(model, **{"estimator": "attritional", "seed": 1, "jobs": 1} | keys)


def assert_near(result, truth, se=0.0):
    assert (abs(result["value"] - truth) <= 4 * np.hypot(result["se"], se) + result.evidence.bias + 1e-9).all()


@pytest.mark.parametrize(
    ("changes", "t", "truths"),
    [
        ({}, math.inf, {0: 0.9925558313, 5: 0.9795706639, 1000: 0.08310619601, 4000: 4.890519142e-05}),
        ({"check_every": 1}, 1, {1000: 0.01142831074, 3000: 2.212779132e-05}),
        ({"check_every": 1, "claim_rate_cv": 0.05}, 1, {25_000: 0.005491796426}),
    ],
)
def test_values_from_transform_inversion(changes, t, truths):
    result = attritional(GAMMA.replace(**changes), u=list(truths), t=t, rel_error=0.03, estimator="auto")
    assert_near(result, list(truths.values()))


@pytest.mark.parametrize(
    "keys",
    [
        {"quantities": ["ruin_probability", "ruin_time_density", "joint_density"], "y": 1.5},
        {"quantities": ["deficit_distribution", "deficit_density"], "y": [0.5, 3], "money": "nominal"},
        {"quantities": "surplus_density", "y": [1, 4], "money": "nominal"},
        {"quantities": "discounted_penalty", "discount": 1.0, "penalty": {"surplus": 1, "deficit": 1}},
    ],
    ids=lambda keys: str(keys["quantities"]),
)
def test_every_quantity_agrees_with_claim_by_claim(keys):
    keys = keys | {"u": [0, 60], "t": 0.4, "paths": 12_000}
    result, crude = attritional(MIDDLING, **keys), attritional(MIDDLING, **keys, estimator="crude", seed=2)
    assert (result["bias"] > 0).all()
    assert (result["bias"] <= result["se"] / 3).all()
    assert_near(result, crude["value"], crude["se"])


@pytest.mark.parametrize("effort", [{"paths": 300}, {"paths": 6000}, {"rel_error": 0.07}], ids=str)
def test_the_bias_is_a_third_of_the_se_at_most(effort):
    result = attritional(GAMMA, u=[100, 600, 3000], t=[0.2, 1], **effort)
    assert set(result["method"]) == {"attritional", "attritional_tilting"}
    assert (result["bias"] > 0).all()
    assert (result["bias"] <= result["se"] / 3).all()


def test_the_window_narrows_in_a_precise_run():
    """Its own bias of 1 / 200 would be more than a third of this se."""
    grid = {"u": 30, "t": 0.1, "quantities": "ruin_time_density"}
    queries = Grid(**grid).queries(MIDDLING)
    (part,) = plan(MIDDLING, queries, Settings(rel_error=0.012, estimator="attritional"), 1).parts
    assert 0 < part.estimator.bias < 0.012 / 3
    found, ((truth,), _) = long_run(part.estimator, 0.6, 1), exact_values(MIDDLING, grid, "ruin_time_density")
    assert abs(found.value - truth) < 4 * found.se < truth / 2


@pytest.mark.parametrize(("changes", "quantity"), [({"check_every": 1}, "ruin_probability"), ({}, "ruin_time_density")])
def test_a_lattice_that_shows_is_not_blurred(changes, quantity):
    model = rl.RiskModel(loading=0.01, claim_rate=20_000, claims=rl.Empirical(values=[0.6, 0.9, 1.5]), **changes)
    with pytest.raises(rl.Refusal, match="lattice"):
        attritional(model, u=100, t=1, quantities=quantity, paths=500)
    assert attritional(model.replace(interest=0.05), u=100, t=1, quantities=quantity, paths=500)["method"] != "crude"


def test_the_stated_bias_covers_that_of_coarse_thresholds():
    model, grid, *_ = random_book(30)
    rows = list(rows_of(model, grid | {"quantities": ["ruin_probability"], "y": None}, 0.35))
    assert any(row.sharp for row in rows)
    assert max(row.excess for row in rows) < LIMIT


def test_auto_approximates_only_where_that_is_quicker():
    def approximates(claim_rate, name):
        model = rl.RiskModel(
            loading=6 / claim_rate**0.5, claim_rate=claim_rate, claims=rl.Lognormal(meanlog=0, sdlog=1.4)
        )
        queries = Grid(u=5 * claim_rate**0.5, t=3).queries(model)
        return plan(model, queries, Settings(paths=10**8, estimator=name), 1).parts[0].estimator.approximate

    assert approximates(1000, "attritional") and not approximates(1000, "auto")
    assert approximates(100_000, "auto")


def test_the_time_density_takes_the_new_terms_on_the_date_that_they_change(monkeypatch):
    """Twice the claims from t on give twice the density that the old terms have there."""
    monkeypatch.setattr("ruinlab.sim.estimators.attritional._LEAST_GAIN", 0)
    model = rl.RiskModel(premium=61, claim_rate=1200, claims=rl.Exponential(mean=0.05))
    point = {"u": 9, "t": 0.5, "quantities": "ruin_time_density"}
    result = attritional(model.replace(plan={"start": [0, 0.5], "claim_rate": [1200, 2400]}), **point, paths=20_000)
    assert result["method"] == "attritional_tilting" and result["se"] < 0.1 * result["value"]
    assert_near(result, 2 * rl.exact(model, **point)["value"])


def test_a_small_book_is_simulated_exactly():
    keys = {"u": [0, 3, 40], "t": [2, math.inf], "y": 1, "quantities": ["ruin_probability", "deficit_density"]}
    result = attritional(SMALL, **keys, paths=20_000)
    assert not result["bias"].any()
    assert_near(result, rl.exact(SMALL, **keys)["value"])


def test_a_resumed_run_has_the_same_values_and_bias(tmp_path):
    keys = {"u": [600, 3000], "t": 1, "paths": 4000}
    whole = attritional(GAMMA, **keys)
    attritional(GAMMA, **keys, checkpoint=tmp_path / "run", max_time=0.05)
    for _ in range(2):
        resumed = attritional(GAMMA, **keys, checkpoint=tmp_path / "run")
        for name in ("value", "bias", "upper"):
            assert np.array_equal(resumed[name], whole[name])


def test_renewal_arrivals_are_refused():
    model = rl.RiskModel(premium=2, waits=rl.Erlang(shape=2, rate=1.5), claims=rl.Exponential(rate=0.5))
    with pytest.raises(rl.Refusal, match="Poisson"):
        attritional(model, u=1, t=1)


def test_the_reference_value_under_a_plan():
    _, model, _, (row,) = next(case for case in PLAN_CASES if case[0] == "large-plan")
    result = attritional(model, u=row["u"], t=row["t"], paths=100_000, estimator="auto")
    assert result["method"].tolist() == ["attritional"]
    assert_near(result, row["value"])


def test_the_stated_bias_covers_the_true_one_under_a_plan():
    """Heavy-tailed claims whose size changes."""
    model, grid, _, _ = random_plan(3)
    rows = list(rows_of(model, grid, 0.3))
    assert any(row.sharp for row in rows)
    assert max(row.excess for row in rows) < LIMIT


def test_the_bias_of_one_threshold_is_stated_for_the_distance_that_a_payment_leaves():
    model = rl.RiskModel(premium=2000, claim_rate=2000, claims=rl.Exponential(mean=1), plan={"payment": [0, 3000]})
    (query,) = Grid(u=3150, t=1).queries(model.net)
    engine = engine_at(model.net, plan_horizon(model.net, query), event_rate=2)
    found = (running_maxima(engine, query.t, 1, 400_000) > 3150).mean()
    # The year's claims pass 2150: a Poisson sum of gamma tails.
    counts = np.arange(1500, 2600)
    truth = stats.poisson.pmf(counts, 2000) @ stats.gamma.sf(2150, counts)
    bias = bias_at(model.net, query.t, 2, query.u, truth).item()
    assert abs(found - truth) < bias + 4 * math.sqrt(truth / 400_000)
    assert 0.01 * truth < bias < 0.5 * truth


@pytest.mark.parametrize(
    "changes", [{"interest_sd": 0.3}, {"plan": {"start": [0, 0.2], "claim_size": [1, 1.05], "payment": [0, 30]}}]
)
def test_a_floor_and_changing_terms_agree_with_claim_by_claim(changes):
    model, quantities = MIDDLING.replace(floor=400, **changes), ["ruin_probability", "ruin_time_density"]
    keys = {"u": [400, 520], "t": 0.4, "paths": 10_000, "quantities": quantities}
    result, crude = attritional(model, **keys), attritional(model, **keys, estimator="crude", seed=2)
    assert (result["bias"] > 0).all()
    assert_near(result, crude["value"], crude["se"])


def test_a_lattice_shows_at_a_payment():
    claims = rl.Discrete(values=[1, 2], probabilities=[0.5, 0.5])
    model = rl.RiskModel(loading=0.01, claim_rate=5000, claims=claims, plan={"payment": [0, 100]})
    with pytest.raises(rl.Refusal, match="lattice"):
        attritional(model, u=200, t=1)


def test_falling_prices_for_ever_leave_a_nominal_density_its_true_claims():
    """Any real surplus may then be the nominal one that was asked for, so the distances that are tried are vast."""
    model = rl.RiskModel(loading=0.3, claim_rate=19_200, claims=rl.Uniform(low=1, high=5), inflation=-0.0744)
    grid = Grid(u=0, t="inf", y=2, quantities="surplus_density", money="nominal")
    thresholds = thresholds_for(model, grid.queries(model), ROUGH)
    assert (thresholds["reach"][thresholds["size"] > 0] > 1e100).all() and not thresholds["size"][0]
