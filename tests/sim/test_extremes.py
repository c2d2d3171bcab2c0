"""Cases at the edge of what doubles, or the planning of rare-event estimators, can bear."""

import math

import numpy as np
import pytest
from reference import quick_values
from scipy import integrate, optimize, stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim.estimators.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning", "error::RuntimeWarning")

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
LOMAX = MODEL.replace(claims=rl.Lomax(shape=3, scale=4))


def parts(model, **grid):
    (query,) = Grid(**grid).queries(model)
    return plan(model, [query], Settings(paths=10_000), 1).parts


def test_scores_whose_squares_underflow_keep_a_standard_error():
    """Exponential claims forget: a deficit 1,000 larger is e^-500 times as likely, on every path."""
    found = rl.simulate(MODEL, u=3, t=2, y=[1, 1001], quantities="joint_density", paths=2000, seed=1)
    value, se = found["value"], found["se"]
    assert value[1] == pytest.approx(value[0] * math.exp(-500), rel=1e-9, abs=0)
    assert 1 <= se[1] / (se[0] * math.exp(-500)) < 5


def test_the_largest_claim_keeps_its_interval_far_out():
    """So far out, ψ is the chance of one ruinous claim."""
    found = rl.simulate(LOMAX, u=4e70, t=3, paths=2000, seed=1, level=0.9999)
    assert found["se"][0] > 0 and found["lower"][0] <= 2 * 3 * 1e-210 <= found["upper"][0] < 1e-209


def test_an_underflow_is_not_an_upper_limit_of_zero():
    model = MODEL.replace(claims=rl.Lognormal(meanlog=0, sdlog=0.001))
    assert rl.simulate(model, u=100, t=0.001, paths=1000, seed=1)["upper"][0] > 0


def test_a_nominal_deficit_that_is_possible_only_early_has_an_upper_limit():
    model = rl.RiskModel(premium=1, claim_rate=1e-6, claims=rl.Uniform(low=1, high=2), interest=-1, inflation=-1)
    options = {"quantities": "deficit_density", "money": "nominal", "estimator": "crude"}
    # A claim by s = 0.1 is enough: it leaves a nominal deficit with a density of at least 1 at y.
    assert rl.simulate(model, u=0, t=3, y=1.2, **options, paths=1000, seed=1)["upper"][0] > 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_weighted_probability_is_at_most_one(seed):
    found = rl.simulate(LOMAX.replace(loading=-0.9), u=0, t=20, paths=5000, seed=seed, estimator="asmussen_kroese")
    assert found["lower"][0] <= found["value"][0] <= found["upper"][0] <= 1


def test_an_infinite_hazard_at_time_zero_gives_no_nan():
    model = rl.RiskModel(premium=3, waits=rl.Weibull(shape=0.5, scale=1), claims=rl.Uniform(low=1, high=2))
    found = rl.simulate(model, u=[1.5, 5], t=0, quantities="ruin_time_density")
    assert found["value"].tolist() == found["upper"].tolist() == [math.inf, 0]


def test_maxima_break_ties_as_the_model_does():
    """Each claim leaves a loss of 0.1 more, and the third comes at t = 0.3, which sums of 0.1 overshoot."""
    tenth, claim = (rl.Discrete(values=[x], probabilities=[1]) for x in (0.1, 0.4))
    model = rl.RiskModel(premium=3, waits=tenth, claims=claim)
    with pytest.warns(rl.RuinlabWarning, match="No path was ruined"):
        assert rl.stress(model, u=[0.299999, 0.3], t=0.3, shocks=[], paths=1000, seed=1)["value"].tolist() == [1, 0]
    assert rl.capital(model, t=0.3, target=0.1, paths=1000, seed=1)["value"][0] == pytest.approx(0.3, rel=1e-12)


def test_auto_counts_where_a_rare_event_estimator_refuses():
    """The largest claim would have to be followed for 1e10 years, though counting stops at a safe surplus."""
    model = MODEL.replace(claims=rl.Lognormal(meanlog=0, sdlog=0.5), premium=2e8, interest=1e-9)
    with pytest.raises(rl.Refusal, match="claims"):
        rl.simulate(model, u=50, t=math.inf, estimator="asmussen_kroese")
    assert [part.estimator.name for part in parts(model, u=50, t=math.inf)] == ["crude"]


def test_auto_bounds_its_parts_and_serves_the_least_rare_first():
    model = MODEL.replace(claims=rl.Lomax(shape=12, scale=22))
    u = np.linspace(400, 1000, 60)
    tilts = [part for part in parts(model, u=u, t=math.inf) if part.estimator.name == "tilting"]
    assert [part.estimator.query.u[0] for part in tilts] == u[:32].tolist()


def test_auto_tilts_a_scipy_law_on_long_paths():
    model = MODEL.replace(claims=stats.triang(0.3, scale=4), loading=0.05)
    assert [part.estimator.name for part in parts(model, u=400, t=2000)] == ["tilting"]


@pytest.mark.parametrize("estimator", ["auto", "asmussen_kroese"])
def test_a_lucky_trial_does_not_clear_the_largest_claim(estimator):
    """Claims are all but constant, so the largest is nothing special and hardly any path scores."""
    model = rl.RiskModel(loading=0.1, claim_rate=2, claims=rl.Lognormal(meanlog=0.7, sdlog=0.001), interest=0.1)
    counted = rl.simulate(model, u=20, t=2.5, paths=10**6, seed=1, estimator="crude")
    for seed in range(3):
        found = rl.simulate(model, u=20, t=2.5, paths=300, seed=seed, level=0.9999, estimator=estimator)
        assert found["upper"][0] > counted["upper"][0] > counted["lower"][0] > 0


def test_a_surplus_that_equals_an_atom_is_not_ruined_by_it():
    """At t = 20 a solvent path holds a whole number of claims, at least one, so none can ruin it just then."""
    model = rl.RiskModel(premium=1.1, claim_rate=0.5, claims=rl.Discrete(values=[2], probabilities=[1]))
    found = rl.simulate(model, u=4, t=[19.9, 20], quantities="ruin_time_density", paths=5000, seed=1)
    assert found["value"][0] > 0 == found["value"][1]


def test_capital_under_runaway_inflation_does_not_overflow():
    found = rl.capital(MODEL.replace(inflation=5), t=100, target=0.5, paths=1000, seed=1)
    assert 1e200 < found["tail_value_se"][0] < found["tail_value"][0] < math.inf


def test_tilting_refuses_an_ultimate_deficit_when_inflation_exceeds_interest():
    with pytest.raises(rl.Refusal, match="tilting does not apply"):
        rl.simulate(MODEL.replace(inflation=0.1), u=5, t="inf", y=1, quantities="deficit_density", estimator="tilting")


def test_certain_ruin_that_takes_too_long_is_refused():
    """The mean is infinite, but claims outrun this premium only after some e^66 of them."""
    model = rl.RiskModel(premium=8e8, claim_rate=2, claims=rl.Pareto(shape=1, minimum=6e6), volatility=7e7)
    with pytest.raises(rl.Refusal, match="too many claims"):
        rl.simulate(model, u=1e9, t="inf", y=3e8, quantities="deficit_density", paths=500, seed=1)


def test_paths_that_wait_for_one_huge_claim_are_not_taken_for_a_large_book():
    model = rl.RiskModel(premium=0.0259, claim_rate=0.35, claims=rl.Lomax(shape=0.87, scale=0.0005))
    with pytest.raises(rl.Refusal, match="a path would take about"):
        rl.simulate(model, u=[0.01, 11.9], t="inf", y=0.08, quantities="deficit_distribution", paths=500, seed=1)


def test_paths_of_infinite_mean_length_are_not_taken_for_a_large_book():
    model = MODEL.replace(loading=0, interest=0.01, inflation=0.01)
    with pytest.raises(rl.Refusal, match="too many claims"):
        rl.simulate(model, u=20, t="inf", y=1, quantities="surplus_density", money="nominal", paths=500, seed=1)


@pytest.mark.parametrize("money", [1, 1e9])
def test_the_length_of_a_path_to_certain_ruin_does_not_depend_on_the_unit_of_money(money):
    """With no premium, the deficit of exponential claims is exponential."""
    model = rl.RiskModel(premium=0, claim_rate=2, claims=rl.Exponential(mean=money))
    grid = {"u": 3 * money, "t": "inf", "y": money, "quantities": "deficit_distribution"}
    found = rl.simulate(model, **grid, paths=5000, seed=1)
    assert abs(found["value"][0] - (1 - math.exp(-1))) < 4 * found["se"][0]


def test_the_deficit_of_certain_ruin_needs_no_variance():
    """From u = 0 the deficit has the density λ/c ∫ exp(-ρx) f(y + x) dx, where ρ solves Lundberg's equation."""
    law = rl.Lomax(shape=1.8, scale=1)
    root = optimize.brentq(lambda rho: 0.5 * rho - 1 + float(law.laplace(rho)), 0.01, 10)
    truth = 2 * integrate.quad(lambda x: math.exp(-root * x) * float(law.tail(x) - law.tail(1 + x)), 0, math.inf)[0]
    model = rl.RiskModel(premium=0.5, claim_rate=1, claims=law)
    found = rl.simulate(model, u=0, t="inf", y=1, quantities="deficit_distribution", paths=5000, seed=1)
    assert abs(found["value"][0] - truth) < 4 * found["se"][0]


def test_a_deficit_that_needs_an_unseen_claim_has_a_true_upper_limit_under_volatility():
    layer = {"kind": "excess_of_loss", "retention": 1.2, "limit": 0.8, "loading": 0.4}
    claims = rl.Weibull(shape=2.88, scale=1)
    model = rl.RiskModel(premium=1.3, claim_rate=1.1, claims=claims, reinsurance=layer, volatility=0.57)
    point = {"u": 1, "t": 2, "y": 2.3, "quantities": "deficit_density"}
    assert rl.simulate(model, **point, paths=20_000, seed=1)["upper"][0] > quick_values(model, **point)[0] > 0


def test_tilting_takes_a_heavy_tail_with_no_premium_and_no_surplus():
    found = rl.simulate(LOMAX.replace(premium=0), u=0, t=0.1, paths=5000, seed=1, estimator="tilting")
    assert abs(found["value"][0] + math.expm1(-0.2)) < 4 * found["se"][0]


def test_no_claim_finds_a_surplus_of_zero_solvent_under_volatility():
    found = rl.simulate(MODEL.replace(volatility=1), u=[0, 1], t=0, y=1, quantities="joint_density")
    assert found["value"].tolist() == pytest.approx([0, math.exp(-1)])
