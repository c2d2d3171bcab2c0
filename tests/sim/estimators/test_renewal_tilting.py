"""Tilting under renewal arrivals, against closed forms and against counting."""

import numpy as np
import pytest
from reference import quick_values
from scipy import optimize, stats

import ruinlab as rl

CLAIMS, ERLANG = rl.Exponential(rate=0.7), rl.Gamma(shape=2, rate=2.6)
YEARLY = rl.Discrete(values=[1], probabilities=[1])


def estimate(model, paths=20_000, **grid):
    return rl.simulate(model, paths=paths, seed=11, **grid).columns


@pytest.mark.parametrize(
    ("waits", "transform"),
    [
        (ERLANG, lambda s: (1 + s / 2.6) ** -2),
        (rl.Gamma(shape=0.4, rate=0.5), lambda s: (1 + s / 0.5) ** -0.4),
        (rl.Discrete(values=[0, 1], probabilities=[0.2, 0.8]), lambda s: 0.2 + 0.8 * np.exp(-s)),
        (YEARLY, lambda s: np.exp(-s)),
    ],
    ids=["Erlang", "bursts", "ties", "discrete time"],
)
def test_ultimate_ruin_with_exponential_claims(waits, transform):
    root = optimize.brentq(lambda r: transform(2.6 * r) - (1 - r / 0.7), 1e-6, 0.7)
    found = estimate(rl.RiskModel(premium=2.6, waits=waits, claims=CLAIMS), 5000, u=21 / root, t="inf")
    assert found["method"][0] == "tilting"
    # Under the best tilt the deficit is exponential, and only it makes the weights differ.
    assert found["se"][0] < 1.15 * root / np.sqrt((0.49 - root**2) * 5000) * found["value"][0]
    assert found["value"][0] == pytest.approx((1 - root / 0.7) * np.exp(-21), abs=4 * found["se"][0])


def test_one_check_sees_the_weight_within_a_wait():
    """By t = 3 there are n claims if 2n or 2n + 1 phases of the waits have passed."""
    counts = np.arange(1, 60)
    chances = stats.poisson.pmf(2 * counts, 7.8) + stats.poisson.pmf(2 * counts + 1, 7.8)
    found = estimate(rl.RiskModel(premium=2.6, waits=ERLANG, claims=CLAIMS, check_every=3), u=40, t=3)
    assert found["se"][0] < 0.04 * found["value"][0]
    assert found["value"][0] == pytest.approx(chances @ stats.gamma.sf(47.8 * 0.7, counts), abs=4 * found["se"][0])


@pytest.mark.parametrize("quantity", ["ruin_probability", "ruin_time_density", "deficit_density", "surplus_density"])
def test_exponential_waits_under_interest_are_poisson_arrivals(quantity):
    """A Weibull law of shape 1 is not known to be exponential, so it takes the route of any other waits."""
    grid = {"u": 30, "t": 3, "y": 1, "quantities": [quantity]}
    renewal = rl.RiskModel(premium=2.6, waits=rl.Weibull(shape=1, scale=0.8), claims=CLAIMS, interest=0.1)
    found = estimate(renewal, **grid)
    exact = quick_values(rl.RiskModel(premium=2.6, claim_rate=1.25, claims=CLAIMS, interest=0.1), **grid)
    assert renewal.waits
    assert found["se"][0] < 0.06 * found["value"][0]
    assert found["value"][0] == pytest.approx(exact[0], abs=4 * found["se"][0])


@pytest.mark.filterwarnings("ignore:No path was ruined")
def test_discrete_time_at_the_edge_of_what_can_happen():
    """From 11.5 only three claims of 6 bring ruin by t = 3.5. From 12 they leave a surplus of 0, which is no ruin."""
    model = rl.RiskModel(premium=2, waits=YEARLY, claims=rl.Discrete(values=[1, 6], probabilities=[0.999, 0.001]))
    found = estimate(model, u=[11.5, 12], t=3.5)
    assert found["value"][0] == pytest.approx(1e-9, rel=0.03)
    assert found["value"][1] == 0


def test_a_heavy_tail_is_counted_with_a_note():
    result = rl.simulate(rl.RiskModel(premium=3, waits=ERLANG, claims=rl.Lomax(shape=3, scale=2)), u=3, t=2, paths=2000)
    assert any("heavy-tailed claims with waits" in note for note in result.notes)


@pytest.mark.parametrize("u", [3, 40])
def test_premiums_in_advance_for_ever(u):
    """With no interest, it makes no difference when in its year a premium comes."""
    root = optimize.brentq(lambda r: np.exp(-2.6 * r) - (1 - r / 0.7), 1e-6, 0.7)
    model = rl.RiskModel(premium=0, waits=YEARLY, claims=CLAIMS, plan={"payment": [-2.6], "repeat": 1})
    found = estimate(model, u=u, t="inf")
    assert found["se"][0] < 0.04 * found["value"][0]
    assert found["value"][0] == pytest.approx((1 - root / 0.7) * np.exp(-root * u), abs=4 * found["se"][0])


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
@pytest.mark.parametrize("terms", [{"premium": 7}, {"premium": 0, "plan": {"payment": [-7], "repeat": 1}}])
def test_a_premium_that_just_pays_for_the_largest_claim_ends_with_no_ruin(terms):
    model = rl.RiskModel(claims=rl.Discrete(values=[0, 6, 7], probabilities=[0.2, 0.6, 0.2]), waits=YEARLY, **terms)
    assert list(estimate(model, 2000, u=[0, 2], t="inf")["value"]) == [0, 0]
