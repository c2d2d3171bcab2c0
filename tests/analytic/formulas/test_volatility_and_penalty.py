"""Trivial points, closed forms and the ladder heights under volatility, checks and a penalty."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import ruinlab as rl

PLAIN = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
NOISY = PLAIN.replace(volatility=1.2)
PENALTY = {"quantities": "discounted_penalty"}
DEFICIT = {"quantities": "deficit_distribution"}
MATRIX, LADDER = "phase_type_gerber_shiu", "dufresne_gerber"


def ultimate(model, u, method=MATRIX, **keys):
    return rl.exact(model, u=u, t="inf", method=method, **keys)


def trivial(model, **keys):
    result = rl.exact(model, **keys)
    assert set(result["method"]) == {"trivial"}
    return result["value"].tolist()


def test_a_brownian_term_ruins_a_surplus_of_0_at_once():
    at = {"u": 0, "t": [0, 1, "inf"]}
    assert trivial(NOISY, **at) == trivial(NOISY, **at, **PENALTY, discount=3) == [0, 1, 1]
    assert trivial(NOISY, **at, y=[0, 2], **DEFICIT) == [0, 0, 1, 1, 1, 1]
    assert trivial(NOISY, **at, **PENALTY, penalty={"deficit": 1}) == [0, 0, 0]
    assert trivial(NOISY, **at, **PENALTY, penalty=lambda x, y: 7 + x + y) == [0, 7, 7]
    assert not any(trivial(NOISY, **at, y=1, quantities=["deficit_density", "joint_density", "surplus_density"]))
    assert ultimate(NOISY, [0, 4], "auto")["method"].tolist() == ["trivial", MATRIX]


def test_no_ruin_comes_before_the_first_check():
    checked = NOISY.replace(check_every=0.5, claim_rate_cv=0.3)
    assert not any(trivial(checked, u=[0, 1], t=[0, 0.49], y=1, quantities=["ruin_probability", *PENALTY.values()]))
    assert trivial(checked, u=0, t=3, y=0, **DEFICIT) == [0]
    assert "first check" in rl.exact(checked, u=0, t=0.2).notes[0]


def test_certain_ruin_settles_only_a_penalty_of_1_with_no_discount():
    poor = NOISY.replace(premium=2)
    assert trivial(poor.replace(check_every=1), u=3, t="inf") == trivial(poor, u=3, t="inf", **PENALTY) == [1]
    assert ultimate(poor, 3, "auto", **PENALTY, discount=0.1)["value"][0] < 0.9
    assert ultimate(poor, 3, **DEFICIT, y=200)["value"][0] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("method", [MATRIX, LADDER])
def test_reference_values_with_volatility(method):
    assert_allclose(ultimate(NOISY, [4, 80], method)["value"], [0.3823191926, 1.352582182e-07], rtol=2e-9)


def test_reference_values_of_the_penalty():
    for penalty, value in (({}, 0.2833350658), ({"deficit": 1}, 0.2858073247)):
        assert ultimate(PLAIN, 3, **PENALTY, discount=0.1, penalty=penalty)["value"][0] == pytest.approx(value, 1e-9)


@pytest.mark.parametrize("volatility", [0, 1.2])
@pytest.mark.parametrize(("premium", "q"), [(2.9, 0), (2.9, 0.2), (1.5, 0)])
@pytest.mark.parametrize(("a", "b"), [(0, 0), (1, 0), (3, 2)])
def test_the_penalty_solves_its_equation(volatility, premium, q, a, b):
    """D m'' + c m' - (λ + q) m + λ E[m(u - X), or w(u, X - u) if that is ruin] = 0, and m vanishes or levels off."""
    model, u, h = PLAIN.replace(volatility=volatility, premium=premium), 2.0, 0.01

    def m(x):
        return ultimate(model, x, "auto", **PENALTY, discount=q, penalty={"surplus": a, "deficit": b})["value"]

    near = m(u + h * np.arange(-2, 3))
    slope, bend = near @ [1, -8, 0, 8, -1] / (12 * h), near @ [-1, 16, -30, 16, -1] / (12 * h * h)
    claims = integrate.fixed_quad(lambda x: m(u - x) * model.claims.density(x), 0, u, n=30)[0]
    claims += u**a * integrate.quad(lambda y: y**b * model.claims.density(u + y), 0, 80)[0]
    assert volatility**2 / 2 * bend + premium * slope + 1.4 * claims == pytest.approx((1.4 + q) * near[2], rel=1e-7)
    far = m([300, 400])
    assert far[1] == pytest.approx(far[0] if premium < 2 else 0, abs=1e-8)
    if volatility:
        assert m(1e-12)[0] == pytest.approx(float(a == 0), abs=1e-8)


def test_nominal_amounts_offset_the_discount():
    keys = PENALTY | {"penalty": {"surplus": 1, "deficit": 1}}
    nominal = ultimate(NOISY.replace(interest=0.1, inflation=0.1), 3, **keys, discount=0.5, money="nominal")
    assert_allclose(nominal["value"], ultimate(NOISY, 3, **keys, discount=0.3)["value"], rtol=1e-12)


@pytest.mark.usefixtures("six_digits")
@pytest.mark.parametrize("volatility", [1e-3, 0.05, 1.2, 300])
def test_the_two_methods_agree_within_their_errors(volatility):
    model, u = PLAIN.replace(volatility=volatility), [1e-6, 0.3, 40]
    for keys in ({}, DEFICIT | {"y": 0}, DEFICIT | {"y": 0.7}):
        one, other = (ultimate(model, u, method, **keys) for method in (MATRIX, LADDER))
        assert (abs(one["value"] - other["value"]) <= one["error"] + other["error"]).all()
        assert (other["error"] < 1e-6 * ultimate(model, u)["value"]).all()


def test_gamma_claims_against_the_inverse_of_the_transform():
    def transform(s):
        return 1 / s - (2.9 - 1.4 * 0.4 / 0.3) / (0.72 * s * s + 2.9 * s - 1.4 * (1 - (1 + s / 0.3) ** -0.4))

    result = ultimate(NOISY.replace(claims=rl.Gamma(shape=0.4, rate=0.3)), [0.5, 20], LADDER)
    expected = [float(mpmath.invertlaplace(transform, u)) for u in (0.5, 20)]
    assert (abs(result["value"] - expected) <= result["error"]).all()
    assert_allclose(result["value"], expected, rtol=1e-8)


def test_claims_of_one_size_against_the_delay_equation():
    """Below the claim's size, D φ'' + c φ' = λ φ for the survival φ, with φ(0) = 0 and D φ'(0) = c - λ E[X]."""
    model, u = NOISY.replace(claims=rl.Discrete(values=[1.7], probabilities=[1])), np.array([0.2, 1.1, 1.7])
    low, high = np.sort(np.roots([0.72, 2.9, -1.4]))
    survival = (2.9 - 1.4 * 1.7) / 0.72 * (np.exp(high * u) - np.exp(low * u)) / (high - low)
    result = ultimate(model, u, LADDER)
    assert (abs(result["value"] - (1 - survival)) <= result["error"]).all()
    assert (result["error"] < 1e-7).all()


@pytest.mark.parametrize("claims", [PLAIN.claims, rl.Lomax(shape=2.5, scale=2)])
def test_a_vanishing_volatility_is_none(claims):
    values = [ultimate(PLAIN.replace(claims=claims, volatility=s), 5, "auto")["value"][0] for s in (0, 1e-3, 1e-2)]
    assert values[1] - values[0] == pytest.approx((values[2] - values[0]) / 100, rel=0.01)
    assert 0 < values[1] - values[0] < 1e-6


def test_the_adjustment_coefficient_and_lundbergs_bound():
    root = rl.adjustment_coefficient(NOISY)["value"][0]
    far = ultimate(NOISY, [80, 81])["value"]
    assert root == pytest.approx(math.log(far[0] / far[1]), rel=1e-10)
    assert ultimate(NOISY.replace(check_every=1), 5, "lundberg")["value"][0] == pytest.approx(math.exp(-5 * root))
    uncertain = NOISY.replace(claim_rate_cv=0.5)
    r = rl.adjustment_coefficient(uncertain)["value"][0]
    counts = (1 - 1.4 / 4 * ((1 - r / 1.3) ** -2 - 1)) ** -4
    assert 0.1 < r < root and counts * math.exp(0.72 * r * r - 2.9 * r) == pytest.approx(1, rel=1e-12)
    with pytest.raises(rl.Refusal, match="claim_rate_cv"):
        ultimate(uncertain, 5, "lundberg")


def test_the_transform_of_the_time_of_ruin():
    rare = NOISY.replace(claim_rate=1e-14)
    expected = np.exp(-np.array([2, 0]) * (2.9 + math.sqrt(2.9**2 + 2 * 0.3 * 1.44)) / 1.44)
    assert_allclose(rl.ruin_time_transform(rare, u=[2, 0], discount=0.3)["value"], expected, rtol=1e-9)
    for change in ({"claims": rl.Gamma(shape=1.5, rate=1)}, {"check_every": 1}, {"claim_rate_cv": 1}):
        with pytest.raises(rl.Refusal, match=r"volatility|check_every|claim_rate_cv"):
            rl.ruin_time_transform(NOISY.replace(**change), u=1, discount=0.3)
