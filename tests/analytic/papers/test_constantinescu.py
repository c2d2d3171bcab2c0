"""The formulas for gamma claims, against inversion of the Laplace transform of ψ."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest

from ruinlab.analytic import evaluate
from ruinlab.model import Gamma, Grid, Refusal, RiskModel

SERIES = ["gamma_method_one", "gamma_method_two", "gamma_method_three"]
CASES = [(name, shape) for name in SERIES for shape in (0.37, 1, math.pi)]
CASES += [("gamma_rational", shape) for shape in (0.75, 1, 2.4, 3)]
CASES += [("thorin", shape) for shape in (0.02, 0.37, 0.99)] + [("erlang_closed_form", 2)]
ONE_EACH = [*((name, 0.37) for name in SERIES), ("gamma_rational", 2.5), ("thorin", 0.37), ("erlang_closed_form", 2)]


def gamma_model(shape, loading=0.3, rate=1.7, claim_rate=0.8):
    premium = (1 + loading) * claim_rate * shape / rate
    return RiskModel(premium=premium, claim_rate=claim_rate, claims=Gamma(shape=shape, rate=rate))


def psi(model, u, name, digits=None):
    return evaluate(model, Grid(u=u, t=math.inf), name, digits)


@cache
def inverted(shape, rate, claim_rate, premium, u):
    mp = mpmath.MPContext()
    mp.dps = 60
    r, alpha, lam, c, u = (mp.mpf(repr(float(x))) for x in (shape, rate, claim_rate, premium, u))
    if not u:
        return lam * r / (alpha * c)
    return mp.invertlaplace(lambda s: 1 / s - (c - lam * r / alpha) / (c * s - lam + lam * (1 + s / alpha) ** -r), u)


def check(model, us, name, relative, digits=None):
    result = psi(model, us, name, digits)
    for u, value, error in zip(us, result["value"], result["error"], strict=True):
        truth = inverted(model.claims.shape, model.claims.rate, model.claim_rate, model.premium, u)
        assert abs(truth - value) <= error <= relative * truth


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_matches_the_inverted_transform(name, shape):
    check(gamma_model(shape), [0, 1e-9, 0.4, 6], name, 1e-10)


@pytest.mark.parametrize(("name", "shape"), ONE_EACH)
@pytest.mark.parametrize("loading", [1e-7, 500])
def test_claims_in_millions_at_any_loading(name, shape, loading):
    check(gamma_model(shape, loading, rate=3e-7, claim_rate=4200), [0, 2e7], name, 1e-10)


@pytest.mark.parametrize(("name", "shape"), ONE_EACH)
def test_fifty_digits(name, shape):
    check(gamma_model(shape), [0.6], name, 1e-49, digits=50)


@pytest.mark.parametrize("name", ["gamma_method_one", "gamma_method_two", "gamma_rational", "auto"])
def test_a_tiny_probability_keeps_its_digits(name):
    model = RiskModel(premium=1.2, claim_rate=0.9, claims=Gamma(shape=1.7, rate=2.1))
    np.testing.assert_allclose(psi(model, 60, name)["value"], 1.535369261927e-17, rtol=1e-12)


def test_a_shape_of_one_third_is_rational():
    check(gamma_model(1 / 3), [2], "gamma_rational", 1e-13)


@pytest.mark.parametrize("name", [*SERIES, "gamma_rational"])
def test_a_hopeless_surplus_is_refused_and_the_rest_kept(name):
    result = psi(gamma_model(1.5), [1, 1e7], name)
    assert result["u"].tolist() == [1]
    assert "left out" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "shape", "reason"),
    [("thorin", 1, "below 1"), ("gamma_rational", math.pi, "m/n"), ("erlang_closed_form", 3, "shape 2")],
)
def test_other_shapes_are_refused(name, shape, reason):
    with pytest.raises(Refusal, match=reason):
        psi(gamma_model(shape), 1, name)


@pytest.mark.parametrize(("name", "shape"), ONE_EACH)
def test_interest_is_refused_and_a_negative_loading_is_certain_ruin(name, shape):
    with pytest.raises(Refusal, match="interest"):
        psi(gamma_model(shape).replace(interest=0.03), 1, name)
    assert psi(gamma_model(shape, -0.1), 1, name)["value"][0] == 1
