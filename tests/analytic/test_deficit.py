"""The deficit's distribution, and its density where claims have atoms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.register import register
from ruinlab.model import Grid, Refusal

DENSITY, DISTRIBUTION = "deficit_density", "deficit_distribution"
ERLANG = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
MEMORYLESS = rl.RiskModel(premium=2.1, claim_rate=0.7, claims=rl.Exponential(mean=2))
WHOLE = rl.RiskModel(premium=2.5, claim_rate=0.9, claims=rl.Discrete(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2]))
REINSURED = rl.RiskModel(
    loading=0.4,
    claim_rate=1.3,
    claims=rl.Weibull(shape=0.7, scale=1.1),
    reinsurance={"kind": "excess_of_loss", "retention": 2.5, "loading": 0.5},
)


def solve(model, quantity, method="auto", digits=None, **grid):
    result = evaluate(model, Grid(quantities=quantity, **grid), method, digits)
    return result["value"], result["error"]


@pytest.mark.parametrize(
    ("u", "t", "y", "expected", "methods"),
    [
        (0, 2, 0.5, 0.1829751662, 5),
        (3, 2, 1.5, 0.1504995194, 4),
        (3, math.inf, 1, 0.2381666927, 2),
    ],
)
def test_distribution_matches_transform_inversion(u, t, y, expected, methods):
    value, error = solve(ERLANG, DISTRIBUTION, "all", u=u, t=t, y=y)
    assert value.size == methods
    assert (abs(value - expected) <= error + 1e-9).all() and (error < 1e-7).all()


@pytest.mark.parametrize(
    "name", [name for name, method in register().items() if {DISTRIBUTION, DENSITY} <= set(method.quantities)]
)
def test_distribution_is_the_integral_of_the_density(name):
    renewal = rl.RiskModel(premium=2.1, waits=rl.Erlang(shape=2, rate=1.4), claims=MEMORYLESS.claims)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    with_interest = MEMORYLESS.replace(interest=0.7), MEMORYLESS.replace(interest=0.35)
    others = MEMORYLESS.replace(claims=rl.Uniform(low=0, high=5)), ERLANG.replace(volatility=1.2)
    many_claims = ERLANG.replace(premium=17, claim_rate=8)
    for model in (ERLANG, MEMORYLESS, renewal, *with_interest, *others, many_claims):
        t = math.inf if register()[name].horizon == "infinite" else 0.9
        if register()[name].objection(model, Grid(u=0, t=t, y=1, quantities=DISTRIBUTION).queries(model)[0]) is None:
            break
    point = {"u": 0 if name == "dickson_erlang_zero" else 1.7, "t": t}
    with Budget(enough=1e-6).applied():
        density, slack = solve(model, DENSITY, name, y=0.4 * (1 + nodes), **point)
        value, error = solve(model, DISTRIBUTION, name, y=0.8, **point)
    if model.volatility:
        value = value - solve(model, DISTRIBUTION, name, y=0, **point)[0]  # ruin between claims
    assert abs(value - 0.4 * weights @ density) <= error + slack.max() + 1e-12 < 1e-6


@pytest.mark.parametrize("method", ["auto", "pollaczek_khinchine", "pde"])
def test_a_tiny_deficit_keeps_an_honest_error(method):
    model = ERLANG.replace(interest=1e-18) if method == "pde" else ERLANG
    # No lattice gets below the rounding here, so the finest would be solved in vain.
    with Budget(enough=1.0 if method == "pollaczek_khinchine" else 0).applied():
        value, error = solve(model, DISTRIBUTION, method, u=3, t="inf", y=1e-13)
    expected = 1e-13 * solve(ERLANG, DENSITY, u=3, t="inf", y=0)[0]
    assert abs(value - expected) <= error + 1e-10 * expected
    assert method != "auto" or error < 1e-10 * value


def test_distribution_with_digits_starts_at_zero():
    value, _ = solve(ERLANG, DISTRIBUTION, digits=30, u=0, t="inf", y=[0, 1])
    assert value[0] == 0
    assert float(value[1]) == pytest.approx(1.4 / 2.9 * integrate.quad(stats.gamma(2, scale=1 / 1.3).sf, 0, 1)[0])


@pytest.mark.parametrize("model", [WHOLE, REINSURED])
def test_ultimate_density_from_zero_is_the_tail(model):
    y = np.array([0, 0.3, 1, 2, 2.5, 4.9, 5, 7])
    value, _ = solve(model, DENSITY, u=0, t="inf", y=y)
    assert value == pytest.approx(model.claim_rate / model.net.premium * model.net.claims.tail(y), rel=1e-10)


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize("quantity", [DENSITY, DISTRIBUTION])
@pytest.mark.parametrize(
    ("model", "t", "accuracy"), [(WHOLE, [0.4, 1.7], 0.1), (WHOLE, "inf", 1e-3), (REINSURED, "inf", 1e-4)]
)
def test_the_mesh_covers_the_routes_that_need_no_interest(model, t, accuracy, quantity):
    grid = {"u": [0, 0.7, 2], "t": t, "y": [0.1, 1, 2.3]}
    with Budget(enough=1e-6).applied():
        expected, slack = solve(model, quantity, **grid)
    # The force must be too small to move the value by as much as its error.
    with Budget(enough=accuracy / 10).applied():
        value, error = solve(model.replace(interest=1e-16), quantity, **grid)
    given = ~np.isnan(value)
    assert given.mean() > 0.7 and (abs(value - expected) <= error + slack)[given].all()
    assert np.nanmedian(error / (value + 1e-30)) < accuracy and (slack < 1e-5).all()


@pytest.mark.parametrize("interest", [0, 1e-12])
def test_density_is_continuous_from_the_right_at_typed_decimals(interest):
    # 0.7 + 0.1 is below 0.8 in doubles. The jump is the claim rate over the premium.
    claims = rl.Discrete(values=[0.8], probabilities=[1])
    model = rl.RiskModel(premium=2, claim_rate=0.5, claims=claims, interest=interest)
    for t in (3, "inf"):
        with Budget(enough=1e-3).applied():
            left, at, right = solve(model, DENSITY, u=0.7, t=t, y=[0.1 - 1e-9, 0.1, 0.1 + 1e-9])[0]
        assert (left - at, right) == pytest.approx((0.25, at), abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        MEMORYLESS.replace(inflation=0.2),
        MEMORYLESS.replace(loading=-0.3, interest=0.1, inflation=0.1),
        MEMORYLESS.replace(loading=0),
    ],
)
def test_the_solver_gives_the_memoryless_deficit_of_a_certain_ruin(model):
    value, error = solve(model, DISTRIBUTION, "pde", u=[0, 4, 30], t="inf", y=1.3)
    assert (abs(value + math.expm1(-0.65)) <= error).all() and (error < 1e-6).all()


def test_a_ruin_that_is_certain_but_too_slow_for_doubles_is_not_guessed():
    with pytest.raises(Refusal, match="pde"):
        solve(MEMORYLESS.replace(loading=3, inflation=1e-3), DISTRIBUTION, u=1, t="inf", y=1.3)


@pytest.mark.parametrize("method", ["phase_type_renewal", "sparre_andersen"])
def test_certain_ruin_under_renewal_arrivals(method):
    model = rl.RiskModel(loading=-0.2, waits=rl.Erlang(shape=2, rate=1.4), claims=MEMORYLESS.claims)
    value, error = solve(model, DISTRIBUTION, method, u=[0, 4], t="inf", y=1.3)
    assert (abs(value + math.expm1(-0.65)) <= error).all() and (error < 1e-10).all()


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(("interest", "inflation", "u"), [(0.3, 0.1, 0.4), (0, 1, 4.6), (0.2, 2, 0.35)])
@pytest.mark.parametrize("money", ["real", "nominal"])
def test_rare_claims_ruin_by_the_first(interest, inflation, u, money):
    model, t, y = WHOLE.replace(claim_rate=1e-7, interest=interest, inflation=inflation), 1.1, 1.7
    i, s = interest - inflation, np.linspace(0, t, 2_000_001)
    deficits = (WHOLE.claims.values[:, None] - (u + 2.5 / i) * np.exp(i * s) + 2.5 / i) * np.exp(
        inflation * s * (money == "nominal")
    )
    expected = 1e-7 * t * WHOLE.claims.probabilities @ (abs(deficits - y) < 1e-3).mean(axis=1) / 2e-3
    with Budget(enough=5e-3).applied():
        value, _ = solve(model, DENSITY, u=u, t=t, y=y, money=money)
    assert value == pytest.approx(expected, rel=5e-3, abs=1e-12)
