"""Powers of the time of ruin, and values given ruin, against closed forms and sums by hand."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import ruinlab as rl
from ruinlab.analytic.time_powers import by_discount, by_parts
from ruinlab.model import Query
from ruinlab.model.penalty import Penalty

MODEL = rl.RiskModel(premium=5, claim_rate=1.5, claims=rl.Exponential(mean=2))
C, RATE, MEAN = 5, 1.5, 2


def moment(model, power, **keys):
    penalty = {"time": power, **keys.pop("penalty", {})}
    return rl.exact(model, quantities="discounted_penalty", penalty=penalty, **keys)


def holds(result, expected, relative):
    error = result["error"]
    return (np.abs(result["value"] - expected) <= error + 1e-11).all() and (error <= relative * np.abs(expected)).all()


def density_from_zero(t):
    """Of the time of ruin from u = 0: that of a queue's busy period, times ψ(0)."""
    a, b = RATE, C / MEAN
    x = 2 * t * math.sqrt(a * b)
    return math.sqrt(a / b) / t * special.ive(1, x) * math.exp(x - (a + b) * t)


def test_the_mean_time_given_ruin_is_linear_in_u():
    u = np.array([0, 7, 300])
    expected = (C + RATE * u) / (C * (C / MEAN - RATE))
    assert holds(moment(MODEL, 1, u=u, t="inf", given_ruin=True), expected, 1e-6)


@pytest.mark.parametrize(("power", "t"), [(0.5, 3), (1, 3), (2.5, math.inf), (2, math.inf)])
def test_any_power_by_any_horizon(power, t):
    expected = integrate.quad(lambda s: s**power * density_from_zero(s), 0, t, epsabs=1e-13, epsrel=1e-13)[0]
    assert holds(moment(MODEL, power, u=0, t=t), expected, 1e-5)


def test_the_time_goes_with_a_discount_and_a_deficit():
    expected = MEAN * integrate.quad(lambda s: s * math.exp(-0.3 * s) * density_from_zero(s), 0, math.inf)[0]
    assert holds(moment(MODEL, 1, u=0, t="inf", discount=0.3, penalty={"deficit": 1}), expected, 1e-6)


def test_at_checks_the_moment_is_a_sum():
    model = MODEL.replace(check_every=0.5)
    psi = rl.exact(model, u=2, t=[0, 0.5, 1, 1.5])["value"]
    result = moment(model, 2, u=2, t=[0.4, 1.7])
    assert result["value"] == pytest.approx([0, np.diff(psi) @ [0.25, 1, 2.25]], rel=1e-6)


def test_a_ruin_at_once_takes_no_time():
    result = moment(MODEL.replace(floor=3), 1, u=1, t=[0, 2], given_ruin=True)
    assert result["value"].tolist() == [0, 0]


@pytest.mark.parametrize("route", [by_parts, by_discount])
def test_a_route_s_error_holds_for_a_time_whose_tail_is_a_power(route):
    """P(T > s) = (1 + s)^-2.5, so E[T] = 2/3 and there is no third moment. The values given are a little off."""

    def solve(query):
        if query.discount:
            value = [integrate.quad(lambda s: 2.5 * (1 + s) ** -3.5 * math.exp(-query.discount * s), 0, math.inf)[0]]
        else:
            value = 1 - (1 + query.t) ** -2.5
        return np.reshape(value, query.shape) + 5e-9 * np.sin(1 / (query.discount + 0.01)), np.full(query.shape, 1e-8)

    query = Query("discounted_penalty", np.zeros(1), np.array([math.inf]), np.zeros(1), penalty=Penalty(time=1))
    with np.errstate(all="ignore"):
        value, error = route(MODEL, query, solve, 1e-9)
    assert abs(value.item() - 2 / 3) < error.item() < 0.02


def test_each_method_gives_its_own_moment_and_bounds_give_none():
    result = moment(MODEL, 1, u=0, t=0.5, method="garcia_exponential")
    assert holds(result, integrate.quad(lambda s: s * density_from_zero(s), 0, 0.5)[0], 1e-6)
    with pytest.raises(rl.Refusal, match="only exact values"):
        moment(MODEL, 1, u=0, t=1, method="lundberg")
    with pytest.raises(rl.Refusal, match="double precision"):
        moment(MODEL, 1, u=0, t=1, digits=30)


def test_all_methods_give_the_deficit_given_ruin():
    result = rl.exact(MODEL, u=4, t="inf", y=1, quantities="deficit_density", given_ruin=True, method="all")
    assert len(result) > 2
    assert holds(result, math.exp(-1 / MEAN) / MEAN, 1e-6)


def test_a_density_in_time_is_divided_by_ultimate_ruin():
    result = rl.exact(MODEL, u=0, t=2, quantities="ruin_time_density", given_ruin=True, method="dickson_bessel")
    assert holds(result, density_from_zero(2) / 0.6, 1e-9)


def test_digits_given_ruin():
    result = rl.exact(MODEL, u=4, t="inf", y=2, quantities="deficit_density", given_ruin=True, digits=30)
    assert str(result["value"][0]).startswith("0.18393972058572116079776188508")  # 1 / 2e


def test_there_is_no_value_where_ruin_is_impossible():
    with pytest.warns(rl.RuinlabWarning, match="probability is 0"):
        result = rl.exact(MODEL, u=1, t=[0, 1], given_ruin=True)
    assert np.isnan(result["value"][0])
    assert result["value"][1] == 1
    with pytest.raises(rl.Refusal, match="probability is 0"):
        moment(MODEL, 1, u=1, t=0, given_ruin=True)
