"""The contract that every claim law keeps, against scipy.stats, closed forms and quadrature."""

import math
import tomllib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import stats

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
    assert_counts(case.law.sample(np.random.default_rng(1), 200_000), x, case.tail(x))


@with_a_mean
def test_ladder_sampler(case):
    draws = case.law.sample_ladder(np.random.default_rng(2), 100_000)
    # A separate sample only places the points, so that they reach the ladder law's own tail.
    points = np.quantile(case.law.sample_ladder(np.random.default_rng(3), 5000), 1 - LEVELS[::2])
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
