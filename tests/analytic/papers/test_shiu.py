"""Shiu's series, against routes that use no sums of claims."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize

from ruinlab.analytic import evaluate
from ruinlab.model import Discrete, Exponential, Gamma, Grid, Lognormal, Refusal, RiskModel, Uniform, Weibull

GENERAL = ["shiu_alternating", "shiu_positive", "shiu_ladder"]
INTEGER = ["shiu_integer_alternating", "shiu_integer_positive"]
LATTICE = Discrete(values=[0, 0.6, 0.9, 2.1], probabilities=[0.1, 0.4, 0.3, 0.2])
OFF_LATTICE = Discrete(values=[1, math.sqrt(2)], probabilities=[0.3, 0.7])
OTHERS = [OFF_LATTICE, Uniform(low=0, high=3), Uniform(low=0.7, high=1.9), Gamma(shape=1.3, rate=0.9)]
CASES = [(name, law) for name in GENERAL for law in [LATTICE, *OTHERS]] + [(name, LATTICE) for name in INTEGER]


def priced(law, loading=0.4, claim_rate=0.8):
    return RiskModel(premium=(1 + loading) * claim_rate * law.mean, claim_rate=claim_rate, claims=law)


def psi(model, u, name, digits=None):
    return evaluate(model, Grid(u=u, t=math.inf), name, digits)


@cache
def inverted(model, u):
    """ψ by Fourier inversion, less the term for one ladder height, which holds the sharpest kinks."""
    law, a = model.claims, model.claim_rate / model.premium
    rho = a * law.mean
    s = 4 / u + 2j * np.pi / (8 * u) * np.arange(400_000)
    ladder = a * (1 - law.laplace(s)) / s
    rest = (np.exp(s * u) * ladder**2 / (1 - ladder) / s).real
    return 1 - (1 - rho) * (1 + rho - a * law.stop_loss(u) + (2 * rest.sum() - rest[0]) / (8 * u))


@cache
def to_25_digits(model, *u):
    return psi(model, u, "shiu_alternating", 25)["value"]


@pytest.mark.parametrize(("name", "law"), CASES)
def test_matches_the_inverted_transform(name, law):
    model = priced(law)
    expected = [1 / 1.4, inverted(model, 0.37), inverted(model, 5.23)]
    np.testing.assert_allclose(psi(model, [0, 0.37, 5.23], name)["value"], expected, rtol=1e-9)


@pytest.mark.parametrize(("name", "law"), [case for case in CASES if case[0] != "shiu_alternating"])
@pytest.mark.parametrize("loading", [0.4, 30])
def test_errors_cover_the_gap_between_series_with_claims_in_millions(name, law, loading):
    model, u = priced(law.scaled(3e6), loading, claim_rate=4200), [0, 1.8e6, 1.8e7]
    result, truth = psi(model, u, name), to_25_digits(model, *u)
    assert (abs(truth - result["value"]) <= result["error"]).all()
    assert (result["error"] <= 1e-9 * result["value"]).all()


@pytest.mark.parametrize("name", [*GENERAL, *INTEGER, "auto"])
def test_unit_claims_far_out(name):
    model = priced(Discrete(values=[1], probabilities=[1]), 0.25, claim_rate=1)
    np.testing.assert_allclose(psi(model, 60, name)["value"], 5.140094645546e-12, rtol=1e-12)


@pytest.mark.parametrize("name", ["shiu_alternating", "shiu_ladder", "shiu_integer_alternating"])
@pytest.mark.parametrize("premium", ["2.0000001", "2.6"])
def test_fifty_digits_for_claims_of_one_size(name, premium):
    # Between one claim and two, the delay equation for survival is solved by hand.
    mp = mpmath.MPContext()
    mp.dps = 70
    a, u, size = mp.mpf("0.8") / mp.mpf(premium), 4, mp.mpf("2.5")
    truth = 1 - (1 - a * size) * (mp.exp(a * u) - a * (u - size) * mp.exp(a * (u - size)))
    model = RiskModel(premium=float(premium), claim_rate=0.8, claims=Discrete(values=[2.5], probabilities=[1]))
    result = psi(model, u, name, 50)
    assert abs(truth - result["value"][0]) <= result["error"][0] < 1e-49


@pytest.mark.parametrize("name", INTEGER)
def test_lattices_are_found_through_rounding_and_not_invented(name):
    model = priced(Discrete(values=[1 / 3, 1], probabilities=[0.5, 0.5]))
    np.testing.assert_allclose(psi(model, 2.5, name)["value"], inverted(model, 2.5), rtol=1e-9)
    with pytest.raises(Refusal, match="multiples"):
        psi(priced(OFF_LATTICE), 1, name)


@pytest.mark.parametrize("name", ["shiu_positive", "shiu_integer_positive"])
def test_positive_series_refuse_a_loading_near_zero(name):
    with pytest.raises(Refusal, match="too many terms"):
        psi(priced(LATTICE, 1e-4), 1, name)


@pytest.mark.parametrize("loading", [1e-6, 0.4, 200])
def test_cramer_lundberg_is_exact_for_exponential_claims(loading):
    u = np.array([0, 5e7])
    result = psi(priced(Exponential(mean=3e6), loading, claim_rate=4200), u, "cramer_lundberg")
    truth = np.exp(-loading / (1 + loading) * u / 3e6) / (1 + loading)
    assert (abs(result["value"] - truth) <= result["error"]).all()
    np.testing.assert_allclose(result["value"], truth, rtol=1e-8)
    assert set(result["kind"]) == {"approximation"}


def test_cramer_lundberg_matches_quadrature_of_its_definition():
    model = priced(Weibull(shape=1.6, scale=2.5))

    def expectation(f):
        return integrate.quad(lambda x: f(x) * model.claims.density(x), 0, 60, epsabs=0, epsrel=1e-12)[0]

    root = optimize.brentq(lambda r: 0.8 * expectation(lambda x: math.expm1(r * x)) - model.premium * r, 0.01, 1)
    mean = model.claims.mean
    constant = 0.4 * mean / (expectation(lambda x: x * math.exp(root * x)) - 1.4 * mean)
    np.testing.assert_allclose(psi(model, 9, "cramer_lundberg")["value"], constant * math.exp(-9 * root), rtol=1e-9)


def test_cramer_lundberg_refuses_a_heavy_tail():
    with pytest.raises(Refusal, match="heavy-tailed"):
        psi(priced(Lognormal(meanlog=0, sdlog=1)), 1, "cramer_lundberg")
