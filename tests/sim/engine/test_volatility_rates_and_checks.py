"""The simulator under volatility, claim_rate_cv and check_every."""

import math

import numpy as np
import pytest
from reference import quick_values
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.analytic import remembering
from ruinlab.sim import sample_ruins
from ruinlab.sim.engine.bridge import lift
from ruinlab.sim.engine.cumulant import safe_surplus

BASE = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
FORCED = BASE.replace(interest=0.3, inflation=0.1)
LAYER = {"kind": "excess_of_loss", "retention": 2, "limit": 1.5, "loading": 0.3}
MODELS = {
    "volatility": FORCED.replace(volatility=1.2),
    "volatility, negative force": BASE.replace(volatility=0.7, inflation=0.2),
    "cv": FORCED.replace(claim_rate_cv=0.5),
    "cv above 1": BASE.replace(claim_rate_cv=1.5, volatility=0.5),
    "checks": FORCED.replace(check_every=0.25),
    "all": FORCED.replace(volatility=0.8, claim_rate_cv=0.3, check_every=0.5, reinsurance=LAYER),
}
NO_CLAIMS = rl.RiskModel(premium=0.8, claim_rate=1e-9, claims=rl.Exponential(mean=1), volatility=1.3)


def assert_agrees(model, *, estimator="crude", paths=200_000, **grid):
    found = rl.simulate(model, **grid, paths=paths, seed=3, estimator=estimator, jobs=1)
    truth, (lower, upper) = quick_values(model, **grid), rl.sim.interval(found, 1 - 1e-5)
    assert ((lower <= truth) & (truth <= upper)).all()
    return found


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("quantity", ["ruin_probability", "deficit_distribution"])
def test_kernel_and_engine_agree_with_the_formulas(name, quantity):
    assert_agrees(MODELS[name], u=[0, 0.5, 4], t=[0.6, 2.5], y=[0, 1], quantities=quantity, paths=100_000)


@pytest.mark.parametrize("name", ["volatility", "cv"])
def test_densities(name):
    quantities = ["ruin_time_density", "deficit_density", "joint_density", "surplus_density"]
    assert_agrees(MODELS[name], u=[0.5, 3], t=[0.6, 2], y=[0.4, 2], quantities=quantities, money="nominal")


def test_deficit_density_of_claims_with_atoms_under_volatility():
    assert_agrees(BASE.replace(volatility=1, reinsurance=LAYER), u=2, t=2, y=[0.3, 1.2], quantities="deficit_density")


@pytest.mark.parametrize("name", MODELS)
def test_tilting(name):
    found = assert_agrees(MODELS[name], u=[16, 22], t=[1, 2.5], estimator="tilting", paths=20_000)
    assert (found["se"] < 0.05 * found["value"]).all()


@pytest.mark.parametrize(
    "model",
    [BASE.replace(volatility=1.2), MODELS["volatility"], BASE.replace(claim_rate_cv=0.5), BASE.replace(check_every=1)],
)
def test_ultimate_ruin(model):
    grid = {"u": [2, 8], "t": [1, math.inf], "paths": 20_000}
    with remembering():
        assert_agrees(model, **grid)
        assert_agrees(model, **grid, estimator="tilting")


def test_ladder_heights_creep():
    quantities = ["deficit_distribution", "deficit_density"]
    assert_agrees(BASE.replace(volatility=1.2), u=[0.5, 4], t=math.inf, y=[0, 1], quantities=quantities)
    heavy = BASE.replace(volatility=3, claims=rl.Lomax(shape=3, scale=3))
    assert_agrees(heavy, u=100, t=math.inf, estimator="tilting", paths=50_000)


def test_time_of_creeping_is_inverse_gaussian():
    time = sample_ruins(NO_CLAIMS, u=1, t=50, paths=200_000, seed=1).time
    mean, shape = 1 / 0.8, 1 / 1.3**2
    assert stats.kstest(time, stats.invgauss(mean / shape, scale=shape).cdf).pvalue > 1e-3


def test_a_bent_drift_is_allowed_for():
    """The surplus is an Ornstein-Uhlenbeck process, whose scale function is a normal tail."""
    c, i, sigma, u = 0.8, 0.5, 1.3, np.array([0.1, 1.0])
    truth = stats.norm.sf((u + c / i) * math.sqrt(2 * i) / sigma) / stats.norm.sf(c / i * math.sqrt(2 * i) / sigma)
    found = rl.simulate(NO_CLAIMS.replace(interest=i), u=u, t=math.inf, paths=500_000, seed=1)
    assert (abs(found["value"] - truth) < 4 * found["se"]).all()


def test_lift_is_the_mean_bend_at_the_crest():
    rise, fall, variance = 0.4, 1.1, 0.7

    def moment(power):
        def density(x):
            return (x * (1 - x)) ** (power - 1.5) * math.exp(-(rise**2 / x + fall**2 / (1 - x)) / (2 * variance))

        return integrate.quad(density, 0, 1)[0]

    assert lift(0.01, rise, fall, variance) == pytest.approx(0.04 * moment(1) / moment(0), rel=1e-7)


@pytest.mark.parametrize("feature", [{"volatility": 1e-7}, {"claim_rate_cv": 1e-7}, {"check_every": 4e-3}])
def test_features_that_vanish_leave_the_textbook_model(feature):
    found = rl.simulate(FORCED.replace(**feature), u=2, t=1, paths=50_000, seed=1)
    assert abs(found["value"][0] - rl.exact(FORCED, u=2, t=1)["value"][0]) < 4 * found["se"][0]


def test_renewal_arrivals_with_checks_and_volatility():
    """One claim of 3 comes at t = 1, which is the only check, so ruin is a normal tail."""
    fixed = {"waits": rl.Discrete(values=[1], probabilities=[1]), "claims": rl.Discrete(values=[3], probabilities=[1])}
    found = rl.simulate(rl.RiskModel(premium=2, volatility=1, check_every=1, **fixed), u=1.5, t=1, seed=1)
    assert abs(found["value"][0] - stats.norm.sf(0.5)) < 4 * found["se"][0]


@pytest.mark.parametrize("estimator", ["crude", "tilting"])
def test_a_check_that_finds_exactly_nothing_is_no_ruin(estimator):
    model = rl.RiskModel(premium=1, claim_rate=2, check_every=0.1, claims=rl.Discrete(values=[0.1], probabilities=[1]))
    found = rl.simulate(model, u=0.1, t=0.1, seed=1, estimator=estimator)
    assert abs(found["value"][0] - stats.poisson.sf(2, 0.2)) < 4 * found["se"][0]


@pytest.mark.parametrize("model", [MODELS["volatility"], MODELS["cv"], BASE.replace(claim_rate_cv=0.5, volatility=2)])
def test_safe_surplus_is_safe(model):
    assert quick_values(model, u=safe_surplus(model.timeline().periods[0], 1e-3), t=math.inf)[0] < 1e-3


def test_a_path_that_nothing_stops_is_refused():
    with pytest.raises(rl.Refusal, match="heavy-tailed claims with check_every and no real interest"):
        rl.simulate(BASE.replace(check_every=1, claims=rl.Lomax(shape=3, scale=3)), u=1, t=math.inf)
