"""The contract that every claim law keeps, against scipy.stats, closed forms and quadrature."""

import math
import tomllib
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ruinlab as rl
from ruinlab.model.laws.register import LAWS, as_law

INF = math.inf
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass
class Case:
    """A law, the same as weighted scipy.stats laws, the order at which moments end, and where the mgf ends."""

    table: dict
    parts: list
    index: float = INF
    limit: float = 0.0

    def __post_init__(self):
        self.law = as_law(self.table)

    def tail(self, x):
        with np.errstate(all="ignore"):
            return sum(weight * part.sf(x) for weight, part in self.parts)

    def expect(self, g, above=0.0):
        """E[g(X); X > above], by summing masses or integrating the density."""
        return sum(weight * _expect(part, g, above) for weight, part in self.parts)


def _expect(part, g, above):
    low, high = part.support()
    if hasattr(part.dist, "pmf"):
        x = getattr(part.dist, "xk", np.arange(150.0))
        return np.sum(g(x) * part.pmf(x) * (x > above))
    return integral(part, g, max(low, above), high) if above < high else 0.0


def integral(part, g, low, high):
    x, masses = _masses(part, max(low, 1e-60), min(high, 1e60))
    with np.errstate(all="ignore"):
        return np.sum(g(x) * masses)


@lru_cache(maxsize=64)
def _masses(part, low, high):
    """Even steps in log x suit both a pole at 0 and a power tail."""
    edges = np.linspace(*np.log([low, high]), 4000)
    x = np.exp(edges[:-1, None] + (edges[1] - edges[0]) * (NODES + 1) / 2)
    with np.errstate(all="ignore"):
        density = part.pdf(x)
    return x[density > 0], (density * x * WEIGHTS)[density > 0] * (edges[1] - edges[0]) / 2


def one(table, twin, **known):
    return Case(table, [(1, twin)], **known)


def scipy_case(name, index=INF, limit=0.0, **parameters):
    table = {"law": "scipy", "name": name, "parameters": parameters}
    return Case(table, [(1, getattr(stats, name)(**parameters))], index, limit)


def listed(values, probabilities):
    return stats.rv_discrete(values=(values, probabilities))()


def pareto_case(shape, minimum=0, **known):
    table = {"law": "generalized_pareto", "shape": shape, "scale": 2, "minimum": minimum}
    return one(table, stats.genpareto(shape, loc=minimum, scale=2), **known)


def between(twin, low, high=INF):
    """SciPy's law given that it lies between two amounts."""
    chance = twin.sf(low) - twin.sf(high)

    class Given(stats.rv_continuous):
        def _pdf(self, x):
            return twin.pdf(x) / chance

        def _sf(self, x):
            return (twin.sf(x) - twin.sf(high)) / chance

    return Given(a=low, b=high)()


def truncated_case(of, twin, low, high=INF, **known):
    return one({"law": "truncated", "of": of, "low": low, "high": high}, between(twin, low, high), **known)


def spliced_case(body, below, tail, above, **known):
    table = {"law": "spliced", "body": body, "tail": tail, "threshold": 5, "tail_weight": 0.15}
    return Case(table, [(0.85, below), (0.15, above)], **known)


LOGNORMAL = {"law": "lognormal", "meanlog": 0.3, "sdlog": 1.2}, stats.lognorm(1.2, scale=math.exp(0.3))
NO_MEAN = {"law": "lomax", "shape": 0.8, "scale": 4}, stats.lomax(0.8, scale=4)
BURR = {"law": "burr", "shape1": 1.3, "shape2": 2, "scale": 2}, stats.burr12(2, 1.3, scale=2)
OBSERVED = {"law": "empirical", "values": [5, 1, 1, 9, 2]}

CASES = {
    "generalized_pareto": pareto_case(0.4, 1.2, index=2.5),
    "generalized_pareto, no mean": pareto_case(1.25, index=0.8),
    "generalized_pareto, exponential": pareto_case(0, 1.2, limit=0.5),
    "generalized_pareto, bounded": pareto_case(-0.3, 1.2, limit=INF),
    "burr": one(*BURR, index=2.6),
    "burr, no mean": one(BURR[0] | {"shape1": 0.4}, stats.burr12(2, 0.4, scale=2), index=0.8),
    "truncated below": truncated_case(*LOGNORMAL, 1.2),
    "truncated far out": truncated_case(
        {"law": "gamma", "shape": 2, "rate": 3}, stats.gamma(2, scale=1 / 3), 24, limit=3
    ),
    "truncated power tail": truncated_case(*BURR, 1.2, index=2.6),
    "truncated, no mean": truncated_case(*NO_MEAN, 1.2, index=0.8),
    "truncated, no mean before": truncated_case(*NO_MEAN, 1.2, 30, limit=INF),
    "truncated above": truncated_case(*LOGNORMAL, 0, 0.8, limit=INF),
    "truncated empirical": one(
        {"law": "truncated", "of": OBSERVED, "low": 2, "high": 5}, listed([2, 5], [0.5, 0.5]), limit=INF
    ),
    "spliced": spliced_case(LOGNORMAL[0], between(LOGNORMAL[1], 0, 5), BURR[0], between(BURR[1], 5), index=2.6),
    "spliced, empirical body": spliced_case(
        OBSERVED,
        listed([1, 2, 5], [0.5, 0.25, 0.25]),
        {"law": "generalized_pareto", "shape": 0.4, "scale": 2},
        between(stats.genpareto(0.4, scale=2), 5),
        index=2.5,
    ),
    "spliced, empirical tail": spliced_case(
        OBSERVED, listed([1, 2, 5], [0.5, 0.25, 0.25]), OBSERVED, listed([9], [1]), limit=INF
    ),
    "capped": Case(
        {"law": "capped", "of": NO_MEAN[0], "limit": 30},
        [(NO_MEAN[1].sf(30), listed([30], [1])), (NO_MEAN[1].cdf(30), between(NO_MEAN[1], 0, 30))],
        limit=INF,
    ),
    "exponential": one({"law": "exponential", "mean": 2.5}, stats.expon(scale=2.5), limit=0.4),
    "gamma": one({"law": "gamma", "shape": 0.4, "scale": 5}, stats.gamma(0.4, scale=5), limit=0.2),
    "erlang": one({"law": "erlang", "shape": 3, "rate": 2}, stats.gamma(3, scale=0.5), limit=2),
    "lognormal": one({"law": "lognormal", "meanlog": 0.3, "sdlog": 1.2}, stats.lognorm(1.2, scale=math.exp(0.3))),
    "lomax": one({"law": "lomax", "shape": 2.5, "scale": 4}, stats.lomax(2.5, scale=4), index=2.5),
    "lomax, no mean": one({"law": "lomax", "shape": 0.8, "scale": 4}, stats.lomax(0.8, scale=4), index=0.8),
    "pareto": one({"law": "pareto", "shape": 1.7, "minimum": 3}, stats.pareto(1.7, scale=3), index=1.7),
    "pareto, no mean": one({"law": "pareto", "shape": 1, "minimum": 3}, stats.pareto(1, scale=3), index=1),
    "weibull, heavy": one({"law": "weibull", "shape": 0.6, "scale": 2}, stats.weibull_min(0.6, scale=2)),
    "weibull, light": one({"law": "weibull", "shape": 2.5, "scale": 2}, stats.weibull_min(2.5, scale=2), limit=INF),
    "uniform": one({"law": "uniform", "low": 0.5, "high": 4}, stats.uniform(0.5, 3.5), limit=INF),
    "discrete": one(
        {"law": "discrete", "values": [7, 0, 2], "probabilities": [0.1, 0.3, 0.6]},
        listed([0, 2, 7], [0.3, 0.6, 0.1]),
        limit=INF,
    ),
    "empirical": one({"law": "empirical", "values": [5, 1, 1, 9]}, listed([1, 5, 9], [0.5, 0.25, 0.25]), limit=INF),
    # The sum of exponentials of rates 3 and 1/2, entered at the second with probability 0.4.
    "phase_type": Case(
        {"law": "phase_type", "start": [0.6, 0.4], "generator": [[-3, 3], [0, -0.5]]},
        [(1.12, stats.expon(scale=2)), (-0.12, stats.expon(scale=1 / 3))],
        limit=0.5,
    ),
    "mixture": Case(
        {
            "law": "mixture",
            "components": [
                {"weight": 0.3, "law": "exponential", "rate": 2},
                {"weight": 0.7, "law": "pareto", "shape": 3.5, "minimum": 2},
            ],
        },
        [(0.3, stats.expon(scale=0.5)), (0.7, stats.pareto(3.5, scale=2))],
        index=3.5,
    ),
    "fisk": scipy_case("fisk", c=2.5, scale=3, index=2.5),
    "fisk, no mean": scipy_case("fisk", c=1, scale=3, index=1),
    "invgauss": scipy_case("invgauss", mu=0.8, scale=3, limit=1 / (2 * 0.8**2 * 3)),
    "invgamma": scipy_case("invgamma", a=3, scale=5, index=3),
    "invgamma, no mean": scipy_case("invgamma", a=0.7, scale=5, index=0.7),
    "burr12": scipy_case("burr12", c=2, d=1.3, scale=2, index=2.6),
    "beta": scipy_case("beta", a=0.7, b=3, scale=6, limit=INF),
    "genpareto": scipy_case("genpareto", c=0.4, loc=1, scale=2, index=2.5),
    "shifted gamma": scipy_case("gamma", a=2, loc=1, scale=2, limit=0.5),
    "poisson": scipy_case("poisson", mu=3.5, limit=INF),
}
LEVELS = np.array([0.999, 0.99, 0.9, 0.7, 0.45, 0.2, 0.03, 0.003, 3e-4])


def cases(keep=lambda case: True):
    return pytest.mark.parametrize("case", [pytest.param(c, id=name) for name, c in CASES.items() if keep(c)])


every_law = cases()
with_a_mean = cases(lambda case: case.index > 1)


def assert_counts(draws, x, tail):
    """Two-sided exact binomial tests of the number of draws above each x."""
    counts, chances = (draws[:, None] > x).sum(axis=0), np.clip(tail, 0, 1)
    assert stats.binom.cdf(counts, draws.size, chances).min() > 1e-6
    assert stats.binom.sf(counts - 1, draws.size, chances).min() > 1e-6


def test_every_law_has_a_case():
    assert {case.table["law"] for case in CASES.values()} == set(LAWS)


@every_law
def test_tail_and_cdf(case):
    x = np.array([-1, 0, 1e-3, 0.5, 1, 2, 3.3, 7, 25, 120, INF])
    assert_allclose(case.law.tail(x), case.tail(x), rtol=1e-9, atol=1e-300)
    assert_allclose(case.law.cdf(x), 1 - case.tail(x), atol=1e-13)
    assert case.law.tail(np.ones((2, 3))).shape == (2, 3)
    assert case.law.tail(2.0).shape == ()


@every_law
def test_density(case):
    x = np.array([-1, 1e-3, 0.6, 1.5, 3.3, 7, 25, 120])
    if hasattr(case.parts[0][1].dist, "pmf"):
        assert not case.law.has_density
        with pytest.raises(rl.Refusal, match="no density"):
            case.law.density(x)
    else:
        assert_allclose(case.law.density(x), sum(w * part.pdf(x) for w, part in case.parts), rtol=1e-9)


@every_law
@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
def test_moments(case, order):
    expected = case.expect(lambda x: x**order) if order < case.index else INF
    assert case.law.moment(order) == pytest.approx(expected, rel=1e-8)


@every_law
def test_stop_loss(case):
    points = [0, 0.7, 3.3, 25]
    expected = [case.expect(lambda x, d=d: x - d, d) if case.index > 1 else INF for d in points]
    assert_allclose(case.law.stop_loss(points), expected, rtol=1e-8)


@every_law
def test_upper_quantile_is_the_least_amount_with_so_small_a_tail(case):
    p = np.append(LEVELS, 1e-7)
    x = case.law.upper_quantile(p)
    assert (case.tail(x * (1 + 1e-7)) <= p).all()
    assert (case.tail(x * (1 - 1e-7) - 1e-300) > p).all()


@every_law
def test_sampler(case):
    x = case.law.upper_quantile(LEVELS)
    assert_counts(case.law.sample(np.random.default_rng(1), 300_000), x, case.tail(x))


@with_a_mean
def test_ladder_sampler(case):
    draws = case.law.sample_ladder(np.random.default_rng(2), 200_000)
    # A separate sample only places the points, so that they reach the ladder law's own tail.
    points = np.quantile(case.law.sample_ladder(np.random.default_rng(3), 20_000), 1 - LEVELS)
    tail = np.array([case.expect(lambda x, d=d: x - d, d) for d in points]) / case.expect(lambda x: x)
    assert_counts(draws, points, tail)


@every_law
def test_laplace_transform(case):
    s = [0, 1e-9, 1e-5, 0.3, 4]
    expected = [case.expect(lambda x, z=z: np.exp(-z * x), -1) for z in s]
    assert_allclose(case.law.laplace(s), expected, rtol=1e-8, atol=1e-13)


@cases(lambda case: case.table["law"] in ("exponential", "gamma", "erlang", "uniform", "discrete", "phase_type"))
def test_laplace_transform_off_the_real_axis(case):
    s = 0.4 + 1.5j
    assert case.law.laplace(s) == pytest.approx(case.expect(lambda x: np.exp(-s * x), -1), rel=1e-8)


@every_law
def test_mgf(case):
    assert case.law.mgf_limit == pytest.approx(case.limit, rel=1e-5, abs=0)
    assert case.law.mgf(0) == 1
    if case.limit < INF:
        assert case.law.mgf(case.limit * 1.01 + 1e-9) == INF
    if case.limit > 0:
        r = min(0.6 * case.limit, 0.8)
        assert case.law.mgf(r) == pytest.approx(case.expect(lambda x: np.exp(r * x), -1), rel=1e-8)
        assert case.law.tail_transform(1e-13) == pytest.approx(case.expect(lambda x: x), rel=1e-8)


@every_law
def test_scaled(case):
    x = np.array([0.3, 1.5, 3.3, 25])
    assert_allclose(case.law.scaled(2.5).tail(2.5 * x), case.tail(x), rtol=1e-9)


@every_law
def test_round_trip_through_toml(case):
    again = as_law(tomllib.loads(tomli_w.dumps(case.law.to_dict())))
    assert again == case.law
    assert hash(again) == hash(case.law)
    assert again != case.law.scaled(2)


@cases(lambda case: case.table["law"] == "scipy")
def test_a_frozen_law_is_the_named_one(case):
    assert as_law(case.parts[0][1]) == case.law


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
