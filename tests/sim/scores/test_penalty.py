"""The discounted penalty against closed forms, reference values and other quantities."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.analytic import Budget

GAMMA = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
EXPONENTIAL = rl.RiskModel(premium=3, claim_rate=1, claims=rl.Exponential(mean=2))
HEAVY = rl.RiskModel(premium=3, claim_rate=1, claims=rl.Lomax(shape=2.5, scale=3))


def penalty(model, paths=100_000, **keys):
    return rl.simulate(model, quantities="discounted_penalty", paths=paths, seed=5, jobs=1, **keys)


def assert_near(found, expected, within=0.015):
    assert (abs(found["value"] - expected) <= 4 * found["se"]).all()
    assert (found["se"] < within * np.asarray(expected)).all()


def transform_of_the_time(u, q):
    """E[e^(-qT)] for EXPONENTIAL, from the negative root of Lundberg's equation (Gerber and Shiu, 1998)."""
    root = -np.roots([3, 3 * 0.5 - 1 - q, -q * 0.5]).min()
    return (1 - 2 * root) * np.exp(-root * np.asarray(u))


def from_no_surplus(model, w):
    """From u = 0, the surplus before ultimate ruin and the deficit have the density λ/c f(x + y)."""

    def of_a_claim(s):
        return model.claims.density(s) * integrate.quad(lambda x: w(x, s - x), 0, s)[0]

    return model.claim_rate / model.premium * integrate.quad(of_a_claim, 0, math.inf)[0]


@pytest.mark.parametrize("estimator", ["crude", "tilting"])
def test_reference_values(estimator):
    run = {"t": [4, "inf"], "discount": 0.1, "estimator": estimator}
    assert_near(penalty(GAMMA, u=3, **run), [0.2348476697, 0.2833350658])
    found = penalty(GAMMA, u=[0, 3], penalty={"deficit": 1}, **run)
    assert_near({name: found[name][[0, 3]] for name in ("value", "se")}, [0.7462406741, 0.2858073247])


@pytest.mark.parametrize("q", [0, 0.05, 1])
def test_rare_ruin_is_tilted(q):
    found = penalty(EXPONENTIAL, 20_000, u=[60, 200], t="inf", discount=q, penalty={"deficit": 2})
    assert set(found["method"]) == {"tilting"}
    assert_near(found, 8 * transform_of_the_time([60, 200], q), within=0.05)


@pytest.mark.parametrize(
    ("model", "given", "w"),
    [
        (GAMMA, {"surplus": 2, "deficit": 1}, lambda x, y: x * x * y),
        (GAMMA, lambda x, y: np.minimum(x, y), min),
        (HEAVY, {"deficit": 1}, lambda x, y: y),
        (HEAVY, {"surplus": 0.5, "deficit": 0.5}, lambda x, y: math.sqrt(x * y)),
    ],
)
def test_ladder_heights_give_the_surplus_before_ruin(model, given, w):
    assert_near(penalty(model, u=0, t="inf", penalty=given), from_no_surplus(model, w))


def test_a_finite_horizon_hands_over_to_ladder_heights():
    found = penalty(HEAVY, u=0, t=[3, "inf"], penalty={"surplus": 1})
    assert abs(found["value"][1] - HEAVY.claims.moment(2) / 6) < 4 * found["se"][1] < 0.2


@pytest.mark.parametrize("given", [{"deficit": 2}, lambda x, y: y * y])
def test_a_redraw_tames_an_infinite_variance(given):
    """Given ruin from x, a Lomax deficit is Lomax with the scale 3 + x, so E[y²] = 2 (3 + x)² / (1.5 × 0.5)."""
    run = {"u": [0, 4], "t": 3, "discount": 0.1}
    found, tame = penalty(HEAVY, penalty=given, **run), penalty(HEAVY, penalty=lambda x, y: (3 + x) ** 2 / 0.375, **run)
    assert_near({"value": found["value"], "se": np.hypot(found["se"], tame["se"])}, tame["value"], within=0.025)


def test_a_penalty_that_grows_exponentially():
    found = penalty(EXPONENTIAL, u=2, t="inf", discount=0.2, penalty=lambda x, y: np.exp(0.3 * y))
    assert_near(found, 2.5 * transform_of_the_time(2, 0.2))


@pytest.mark.parametrize(
    "changes", [{"interest": 0.1}, {"interest": 0.1, "loading": -0.1}, {"waits": rl.Gamma(shape=2, rate=2)}]
)
def test_with_no_discount_a_path_stops_under_a_bound(changes):
    """The deficit of exponential claims is independent of all else."""
    model = EXPONENTIAL.replace(**changes)
    found = penalty(model, 20_000, u=3, t="inf", penalty={"deficit": 1})
    assert_near(found, 2 * rl.exact(model, u=3, t="inf")["value"], within=0.03)
    assert "proven to be below" in " ".join(found.notes)


@pytest.mark.parametrize("given", [{"deficit": 1}, lambda x, y: y])
def test_inflation_offsets_the_discount_in_nominal_money(given):
    model = EXPONENTIAL.replace(interest=0.1, inflation=0.1)
    found = penalty(model, 50_000, u=3, t="inf", penalty=given, discount=0.3, money="nominal")
    assert_near(found, 2 * transform_of_the_time(3, 0.2), within=0.02)


def test_many_levels_take_several_rounds_of_gathering():
    u = np.linspace(0, 5, 400)
    assert_near(penalty(EXPONENTIAL, 5000, u=u, t="inf", discount=0.5), transform_of_the_time(u, 0.5), within=0.1)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (HEAVY, {"t": 1, "penalty": {"deficit": 3}}, "infinite mean: .* order 3"),
        (HEAVY, {"t": "inf", "penalty": {"surplus": 2}}, "infinite mean at t = inf"),
        (HEAVY, {"t": 1, "penalty": lambda x, y: y**3}, "mean is infinite"),
        (HEAVY, {"t": "inf", "penalty": lambda x, y: x * y}, "mean is infinite"),
        (HEAVY.replace(interest=0.1), {"t": "inf", "penalty": {"deficit": 2}}, "infinite variance"),
        (EXPONENTIAL.replace(inflation=0.1), {"t": "inf"}, "no rule can stop a path"),
        (
            EXPONENTIAL.replace(interest=0.2, inflation=0.2),
            {"t": "inf", "penalty": {"deficit": 1}, "money": "nominal"},
            "inflation raises the penalty faster",
        ),
    ],
)
def test_refusals(model, keys, message):
    with pytest.raises(rl.Refusal, match=message):
        penalty(model, 1000, u=1, **keys)


def test_a_checkpoint_knows_its_function(tmp_path):
    run = {"u": 0, "t": 2, "checkpoint": tmp_path / "run"}
    first = penalty(HEAVY, 50_000, penalty=lambda x, y: y * y, **run)
    assert penalty(HEAVY, 50_000, penalty=lambda a, b: b**2, **run)["value"] == first["value"]
    with pytest.raises(rl.InputError, match="differs in grid"):
        penalty(HEAVY, 50_000, penalty=lambda x, y: y, **run)


WIDER = {
    "volatility": {"volatility": 1.2},
    "claim_rate_cv": {"claim_rate_cv": 0.5},
    "check_every": {"check_every": 0.5},
    "all": {"volatility": 1.2, "claim_rate_cv": 0.5, "check_every": 0.5},
}


def assert_as_exact(model, estimator, within=0.02, paths=100_000, **grid):
    with Budget(enough=5e-4).applied():
        exact = rl.exact(model, quantities="discounted_penalty", **grid)
    assert (exact["error"] < 1e-3 * exact["value"]).all()
    assert_near(penalty(model, paths, estimator=estimator, **grid), exact["value"], within)


@pytest.mark.parametrize("feature", WIDER)
@pytest.mark.parametrize("given", [None, {"surplus": 1, "deficit": 1}])
@pytest.mark.parametrize(("estimator", "u"), [("crude", [0.5, 3]), ("tilting", 12)])
def test_the_wider_model(feature, given, estimator, u):
    model = GAMMA.replace(interest=0.3, inflation=0.2, **WIDER[feature])
    grid = {"u": u, "t": [1, 2.2], "discount": 0.7, "penalty": given, "money": "nominal"}
    assert_as_exact(model, estimator, within=0.03, paths=100_000 if estimator == "crude" else 30_000, **grid)


@pytest.mark.parametrize(("discount", "given"), [(0, {"surplus": 1}), (0, None), (0.2, {"deficit": 1}), (2, None)])
def test_a_brownian_term_for_ever(discount, given):
    assert_as_exact(GAMMA.replace(volatility=1.5), "crude", u=[0.5, 2], t="inf", discount=discount, penalty=given)


@pytest.mark.parametrize("feature", ["claim_rate_cv", "check_every"])
def test_for_ever_is_the_limit_of_long_horizons(feature):
    model, grid = GAMMA.replace(loading=1, **WIDER[feature]), {"u": 1, "penalty": {"deficit": 1}}
    late = rl.exact(model, t=20, quantities="discounted_penalty", **grid)
    assert_near(penalty(model, 20_000, t="inf", **grid), late["value"], within=0.03)


def test_checks_refuse_an_infinite_variance():
    with pytest.raises(rl.Refusal, match="infinite variance"):
        penalty(HEAVY.replace(check_every=1), u=1, t=2, penalty={"deficit": 2})


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
@pytest.mark.parametrize("power", [0.05, 0.5])
@pytest.mark.parametrize("floor", [0, 0.7])
def test_a_surplus_of_exactly_nothing_before_ruin_earns_no_power_of_it(power, floor):
    """From the floor, a year's N unit claims leave 2 - N, and a power of the surplus counts only if that is above 0."""
    claims = rl.Discrete(values=[1], probabilities=[1])
    model = rl.RiskModel(premium=2, claim_rate=1.5, claims=claims, check_every=1, floor=floor)
    count = stats.poisson(1.5)
    second_year = sum(count.pmf(n) * (2 - n) ** power * count.sf(4 - n) for n in (0, 1))
    found = penalty(model, u=floor, t=[1, 2], penalty={"surplus": power}, estimator="crude")
    assert found["value"][0] == 0
    assert abs(found["value"][1] - second_year) < 4 * found["se"][1] < 0.1 * second_year
