"""Single laws at their edges: far tails, extreme parameters, and what SciPy gets wrong."""

import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ruinlab as rl
from ruinlab.model.laws.register import as_law

INF = math.inf


@pytest.mark.parametrize(
    "frozen",
    [
        stats.lognorm(0.1, loc=1),
        stats.weibull_min(0.9999, loc=1),
        stats.exponweib(2, 0.9),
        stats.gengamma(3, 0.8),
        stats.genpareto(0.01),
        stats.invweibull(8),
        stats.betaprime(2, 40),
        stats.f(5, 30),
        stats.halfcauchy(),
        stats.levy(),
        stats.gibrat(),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_no_heavy_tail_has_an_mgf(frozen):
    assert as_law(frozen).mgf_limit == 0


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(scale=3),
        stats.chi2(3, scale=2),
        stats.lognorm(0.7, scale=3),
        stats.pareto(2.5, scale=3),
        stats.gamma(2.5, 0, 3),
        stats.lomax(3, scale=2),
        stats.weibull_min(0.7, scale=2),
        stats.uniform(1, 3),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_scipy_law_becomes_its_built_in_twin(frozen):
    law, x = as_law(frozen), [0.5, 2, 3.5, 20]
    assert law.law != "scipy"
    assert_allclose(law.tail(x), frozen.sf(x), rtol=1e-12)


def test_a_mixture_with_atoms_has_them_and_no_density():
    law = rl.Mixture(components=[(0.25, rl.Discrete(values=[2], probabilities=[1])), (0.75, stats.expon(scale=3))])
    assert not law.has_density
    assert_allclose(law.atoms, [[2], [0.25]])
    area = sum(integrate.quad(law.tail, a, b)[0] for a, b in pairwise([0, 2, INF]))
    assert (law.mean, area) == pytest.approx((2.75, 2.75))


@pytest.mark.parametrize(
    ("frozen", "mean"),
    [
        (stats.loglaplace(3.25, scale=2), 2 * 3.25**2 / (3.25**2 - 1)),
        (stats.mielke(10.4, 4.6), 10.4 / 4.6 * special.beta(11.4 / 4.6, 1 - 1 / 4.6)),
        (stats.ncf(27, 27, 0.4), 27.4 / 25),
        (stats.geninvgauss(2.3, 1.5), special.kv(3.3, 1.5) / special.kv(2.3, 1.5)),
        (stats.maxwell(scale=3), 6 * math.sqrt(2 / math.pi)),
        (stats.alpha(3.57), INF),
        (stats.ncf(4, 3, 2), 4.5),
        (stats.ncf(4, 2, 2), INF),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", None),
)
def test_laws_whose_far_tail_scipy_gets_wrong(frozen, mean):
    law = as_law(frozen)
    assert law.mean == pytest.approx(mean, rel=1e-8)
    assert (law.tail([1e30, 1e300]) < 1e-29).all()
    assert (law.density([1e30, 1e300]) < 1e-59).all()


def test_a_power_tail_keeps_its_relative_accuracy():
    x = np.array([1e2, 1e7, 1e40, 1e110])
    assert_allclose(as_law(stats.fisk(2.5, scale=3)).tail(x), 1 / (1 + (x / 3) ** 2.5), rtol=1e-9)


@pytest.mark.parametrize("shape", [0.25, 0.5, 0.99, 2, 3, 4])
def test_a_gamma_tail_keeps_its_relative_accuracy(shape):
    x = np.append(np.geomspace(1e-12, 700, 40), [0, 0.1, 0.11, 0.6, 1.1, 1.11])
    with mpmath.workdps(30):
        expected = [float(mpmath.gammainc(shape, z, regularized=True)) for z in x]
    law = rl.Gamma(shape=shape, rate=1)
    assert_allclose(law.tail(x), expected, rtol=1e-13)
    assert law.tail(1e300) == 0 and law.tail(x).max() == 1


def test_a_shape_may_be_infinite():
    assert as_law(stats.truncnorm(0, INF, scale=3)).mean == pytest.approx(3 * math.sqrt(2 / math.pi), rel=1e-10)


def test_a_stiff_phase_type_tail_keeps_its_digits():
    fast, x = 1e11, np.array([1e-12, 1e-3, 2, 300])
    law = rl.PhaseType(start=[1, 0], generator=[[-fast, fast], [0, -0.7]])
    assert_allclose(law.tail(x), (fast * np.exp(-0.7 * x) - 0.7 * np.exp(-fast * x)) / (fast - 0.7), rtol=1e-12)


def test_a_mixture_passes_on_the_remarks_of_its_components(tmp_path):
    (tmp_path / "claims.csv").write_text("amount\n1\n2\nunknown\n4\n", encoding="utf-8")
    observed = rl.Empirical(file=tmp_path / "claims.csv", skip_bad_rows=True)
    assert observed.remarks
    assert rl.Mixture(components=[(0.5, observed), (0.5, rl.Exponential(rate=2))]).remarks == observed.remarks


def test_a_quantile_that_scipy_cannot_find_does_no_harm():
    assert as_law(stats.invgauss(50)).mean == pytest.approx(50, rel=1e-10)
    x = as_law(stats.invgauss(50)).upper_quantile(1 - 1e-12)
    assert stats.invgauss(50).cdf(x) == pytest.approx(1e-12, rel=1e-2, abs=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"claims": {"law": "lognormal", "meanlog": 0, "sdlog": 40}}, "mean of lognormal.*too large"),
        ({"claims": {"law": "weibull", "shape": 1e-3, "scale": 1}}, "mean of weibull.*too large"),
        ({"claims": {"law": "lomax", "shape": 1e-3, "scale": 1}}, "median of lomax"),
        ({"claims": {"law": "exponential", "rate": 1e200}}, "mean of exponential"),
        ({"claims": {"law": "phase_type", "start": [1, 0], "generator": [[-1, 1], [0.9999, -1]]}}, "1,000 moves"),
        ({"claims": {"law": "phase_type", "start": [1, 0], "generator": [[-1e13, 1], [0, -1]]}}, "times apart"),
        ({"claim_rate": 1e200}, "claim_rate is 1e.200"),
        ({"premium": 1e-200}, "premium is 1e-200"),
        ({"interest": -1e-300}, "interest is -1e-300"),
    ],
)
def test_parameters_beyond_double_precision_are_refused(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.RiskModel(**{"claims": rl.Exponential(rate=2), "claim_rate": 3, "premium": 2} | keys)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_transform_at_many_rates_keeps_its_digits(unit):
    """Many rates at once take another route than a few."""
    r = np.geomspace(1e-7, 20, 60) * [[1], [-1]]
    capped = rl.Capped(rl.Exponential(mean=2 * unit), 9 * unit)
    expected = unit * np.expm1(9 * (r - 0.5)) / (r - 0.5)
    assert_allclose(capped.tail_transform(r / unit), expected, rtol=1e-12)
