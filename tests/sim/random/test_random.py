"""The generator, the vector log and exp, and the samplers."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from numba import njit
from randomgen import Xoshiro256
from scipy import stats

import ruinlab as rl
from ruinlab.sim.random import picks, vector_math
from ruinlab.sim.random.samplers import sampler
from ruinlab.sim.random.streams import BLOCK, LANES, Streams, aligned, next_four


def test_generator_matches_an_independent_implementation():
    """randomgen has xoshiro256**, which shares the state transition; the ++ output is taken in Python integers."""
    state = Streams(7, (1,)).lanes
    for lane in (0, 1, LANES - 1):
        twin = Xoshiro256(1)
        twin.state = twin.state | {"s": state[lane::LANES].copy()}
        for _ in range(50):
            for ours in next_four(state, lane):
                first, *_, last = map(int, twin.state["s"])
                total = (first + last) % 2**64
                assert ours == ((total << 23 | total >> 41) + first) % 2**64
                twin.random_raw()


@pytest.mark.parametrize("name", ["log", "exp", "expm1"])
def test_own_functions_are_good_to_three_ulp(name):
    rng, ours = np.random.default_rng(1), getattr(vector_math, name)
    near_zero = np.exp(rng.uniform(-60, 0, 2000)) * rng.choice([-0.99, 0.99], 2000)
    x = np.concatenate([rng.uniform(-700, 700, 2000), rng.uniform(-2, 2, 3000), near_zero])
    x = np.exp(x) if name == "log" else x

    @njit(fastmath={"contract"}, error_model="numpy")
    def apply(values, out):
        for k in range(values.size):
            out[k] = ours(values[k])

    found = np.empty(x.size)
    apply(x, found)
    with mpmath.workdps(40):
        truth = [getattr(mpmath, name)(value) for value in x]
        assert max(abs(a - b) / math.ulp(float(b)) for a, b in zip(found, truth, strict=True)) <= 3


@pytest.mark.parametrize(
    ("ours", "truth", "reach"),
    [
        (vector_math.expm1_tiny, mpmath.expm1, vector_math.TINY),
        (vector_math.expm1_small, mpmath.expm1, vector_math.SMALL),
        (lambda x: vector_math.sin_cos(x)[0], mpmath.sin, math.pi / 4),
        (lambda x: vector_math.sin_cos(x)[1], mpmath.cos, math.pi / 4),
    ],
)
def test_short_range_functions_are_good_to_two_ulp(ours, truth, reach):
    with mpmath.workdps(40):
        assert max(abs(ours(x) - truth(x)) / math.ulp(ours(x)) for x in np.linspace(-reach, reach, 1000)) <= 2


SAMPLED = [
    (rl.Exponential(rate=1.3), stats.expon(scale=1 / 1.3)),
    (rl.Gamma(shape=1.7, rate=2.1), stats.gamma(1.7, scale=1 / 2.1)),
    (rl.Gamma(shape=0.3, rate=2), stats.gamma(0.3, scale=0.5)),
    (rl.Gamma(shape=1.01, rate=2), stats.gamma(1.01, scale=0.5)),
    (rl.Gamma(shape=4e6, rate=2), stats.gamma(4e6, scale=0.5)),
    (rl.Erlang(shape=2, rate=3), stats.gamma(2, scale=1 / 3)),
    (rl.Lognormal(meanlog=-0.5, sdlog=1.2), stats.lognorm(1.2, scale=math.exp(-0.5))),
    (rl.Lomax(shape=2.5, scale=3), stats.lomax(2.5, scale=3)),
    (rl.Pareto(shape=0.8, minimum=3), stats.pareto(0.8, scale=3)),
    (rl.Weibull(shape=0.6, scale=2), stats.weibull_min(0.6, scale=2)),
    (rl.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (rl.Gamma(shape=0.999, rate=2), stats.gamma(0.999, scale=0.5)),
    (rl.Gamma(shape=0.03, rate=2), stats.gamma(0.03, scale=0.5)),
    (rl.Weibull(shape=3.5, scale=2), stats.weibull_min(3.5, scale=2)),
]


def tile(law, blocks):
    out = aligned(blocks, BLOCK)
    sampler(law)(Streams(3, ()), out)
    return out


@pytest.mark.parametrize(("law", "truth"), SAMPLED, ids=lambda case: getattr(case, "law", ""))
def test_sampler_follows_its_law_into_both_tails(law, truth):
    draws = tile(law, 4000).ravel()
    tails = [1e-5, 1e-4, 1e-3]
    edges = np.array([0, *tails, *np.arange(1, 100) / 100, *(1 - np.array(tails[::-1])), 1])
    counts = np.histogram(draws, truth.ppf(edges))[0]
    assert counts.sum() == draws.size
    assert stats.chisquare(counts, np.diff(edges) * draws.size).pvalue > 1e-4
    for count, chance in ((counts[:2].sum(), 1e-4), (counts[-2:].sum(), 1e-4), (counts[-1], 1e-5)):
        assert stats.binomtest(count, draws.size, chance).pvalue > 1e-4


@pytest.mark.parametrize(("law", "truth"), [SAMPLED[k] for k in (0, 1, 6)], ids=lambda case: getattr(case, "law", ""))
@pytest.mark.parametrize("gap", [1, LANES, 2 * LANES, 3 * LANES])
def test_draws_that_share_bits_or_a_lane_are_independent(law, truth, gap):
    cells = np.searchsorted(truth.ppf(np.arange(1, 8) / 8), tile(law, 1000))
    pairs = np.bincount((8 * cells[:, :LANES] + cells[:, gap : gap + LANES]).ravel(), minlength=64)
    assert stats.chisquare(pairs).pvalue > 1e-4


@pytest.mark.parametrize(
    "law",
    [
        rl.Discrete(values=[0, 1, 2.5, 7, 90], probabilities=[0.1, 0.5, 0.3, 0.0999, 0.0001]),
        rl.Empirical(values=[3, 1, 3, 8, 2, 2, 3]),
    ],
)
def test_discrete_sampler(law):
    values, counts = np.unique(tile(law, 1000), return_counts=True)
    assert values.tolist() == law.values.tolist()
    assert stats.chisquare(counts, law.probabilities * counts.sum()).pvalue > 1e-4


@pytest.mark.parametrize("size", [2000, 5000])
def test_empirical_picks_are_even_and_independent_between_rows(size):
    picks = tile(rl.Empirical(values=np.arange(size)), 1000).astype(int)
    assert stats.chisquare(np.bincount(picks.ravel(), minlength=size)).pvalue > 1e-4
    for cells in (picks % 10, picks * 10 // size):
        assert stats.chisquare(np.bincount((10 * cells[::2] + cells[1::2]).ravel(), minlength=100)).pvalue > 1e-4


def test_alias_table_gives_each_value_its_probability():
    chances = np.random.default_rng(4).dirichlet(np.full(2000, 0.5))
    own, other, share = picks.alias_table(np.arange(2000.0), chances).T
    found = np.bincount(own.astype(int), share) + np.bincount(other.astype(int), 1 - share, minlength=2000)
    np.testing.assert_allclose(found / 2000, chances, rtol=1e-9)


def test_mixture_follows_its_law_with_independent_neighbours():
    parts = [
        (0.6, rl.Exponential(rate=1.3), stats.expon(scale=1 / 1.3)),
        (0.3, rl.PhaseType(start=[1, 0], generator=[[-3, 3], [0, -3]]), stats.gamma(2, scale=1 / 3)),
        (0.0999, rl.Lognormal(meanlog=1, sdlog=0.5), stats.lognorm(0.5, scale=math.e)),
        (0.0001, rl.Uniform(low=50, high=60), stats.uniform(50, 10)),
    ]
    draws = tile(rl.Mixture(components=[part[:2] for part in parts]), 1000).ravel()
    ranks = sum(weight * truth.cdf(draws) for weight, _, truth in parts)
    cells = (16 * ranks).astype(int)
    assert stats.chisquare(np.bincount(16 * cells[::2] + cells[1::2], minlength=256)).pvalue > 1e-4
    assert stats.binomtest(np.count_nonzero(draws > 50), draws.size, 1e-4).pvalue > 1e-4
    assert np.unique(draws).size == draws.size


@pytest.mark.parametrize(
    "law",
    [
        rl.Gamma(shape=1e-6, rate=2),
        rl.Lomax(shape=1e-3, scale=1e9),
        rl.Weibull(shape=6.5e-3, scale=1e9),
        rl.Lognormal(meanlog=3, sdlog=37),
    ],
    ids=lambda law: law.law,
)
def test_extreme_shapes_give_finite_amounts(law):
    draws = tile(law, 20)
    assert np.isfinite(draws).all() and draws.min() >= 0


def test_sampler_gives_the_same_draws_after_pickling():
    law, out = rl.Mixture(components=[(0.5, SAMPLED[1][0]), (0.5, rl.Empirical(values=[1, 4]))]), aligned(3, BLOCK)
    pickle.loads(pickle.dumps(sampler(law)))(Streams(3, ()), out)
    assert np.array_equal(out, tile(law, 3))
