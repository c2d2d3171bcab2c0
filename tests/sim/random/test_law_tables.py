"""The tables of every kind of law, against SciPy and closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.register import as_law
from ruinlab.sim.random import law_tables as tables
from ruinlab.sim.random.law_tables import FAR, NEAR
from ruinlab.sim.random.piecewise import look_up

read = np.vectorize(look_up, excluded={0})
COUNTS, BINS = np.histogram(np.random.default_rng(3).lognormal(0, 1, 500), 40)


def chances(least):
    return np.append(np.geomspace(least, 0.5, 1000), 1 - np.geomspace(1e-9, 0.5, 300))


def assert_inverts(table, tail, least=NEAR):
    p = chances(least)
    x = read(table, p)
    assert (tail(x * (1 + 1e-13) + 1e-300) <= p * (1 + 1e-8)).all()
    assert (tail(x * (1 - 1e-13) - 1e-300) >= p * (1 - 1e-8)).all()


@pytest.mark.parametrize(
    ("law", "truth", "least"),
    [
        (rl.Gamma(shape=0.3, rate=2), stats.gamma(0.3, scale=0.5), 1e-296),
        (rl.Lognormal(meanlog=20, sdlog=2), stats.lognorm(2, scale=math.exp(20)), 1e-250),
        (rl.Pareto(shape=2.5, minimum=3e-6), stats.pareto(2.5, scale=3e-6), 1e-200),
        (rl.Weibull(shape=3.5, scale=2), stats.weibull_min(3.5, scale=2), 1e-296),
        (rl.PhaseType(start=[1, 0], generator=[[-3, 3], [0, -3]]), stats.gamma(2, scale=1 / 3), 1e-296),
        (stats.gamma(2, loc=3), stats.gamma(2, loc=3), 1e-200),
        (stats.invgamma(3), stats.invgamma(3), 1e-150),
        (rl.Uniform(low=1, high=4), stats.uniform(1, 3), 1e-5),
    ],
    ids=lambda case: getattr(case, "law", ""),
)
def test_tail_density_and_quantile_keep_the_stated_error_far_out(law, truth, least):
    law, x = as_law(law), truth.isf(chances(least))
    np.testing.assert_allclose(read(tables.tail_table(law), x), truth.sf(x), rtol=1.1e-9)
    np.testing.assert_allclose(read(tables.density_table(law), x), truth.pdf(x), rtol=1.1e-9)
    assert_inverts(tables.quantile_table(law, FAR), truth.sf, least)


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (
            rl.Discrete(values=[0, 1, 2.5, 90], probabilities=[0.25, 0.5, 0.25, 1e-14]),
            lambda x: 0.25 * (x < 0) + 0.5 * (x < 1) + 0.25 * (x < 2.5) + 1e-14 * (x < 90),
        ),
        (rl.Empirical(values=[2, 2]), lambda x: 1.0 * (x < 2)),
        (Capped(rl.Exponential(mean=1), 3), lambda x: np.exp(-x) * (x < 3)),
        (
            rl.Mixture(components=[(0.3, rl.Empirical(values=[0, 2])), (0.7, rl.Uniform(low=5, high=6))]),
            lambda x: 0.15 * (x < 0) + 0.15 * (x < 2) + 0.7 * np.clip(6 - x, 0, 1),
        ),
    ],
    ids=lambda case: getattr(case, "law", ""),
)
def test_atoms_and_gaps_are_kept(law, tail):
    x = np.concatenate([np.linspace(0, 100, 1001), law.kinks, np.nextafter(law.kinks, 0)])
    np.testing.assert_allclose(read(tables.tail_table(law), x), tail(x), rtol=1.1e-9, atol=2e-15)
    assert_inverts(tables.quantile_table(law, NEAR), tail)
    amounts = law.atoms[0]
    assert np.array_equal(read(tables.quantile_table(law, NEAR), (tail(amounts) + tail(amounts - 1e-9)) / 2), amounts)


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (rl.Lomax(shape=2.5, scale=3), lambda x: (1 + x / 3) ** -1.5),
        (rl.Uniform(low=1, high=4), lambda x: np.where(x < 1, 1 - x / 2.5, np.maximum(4 - x, 0) ** 2 / 15)),
        (stats.expon(loc=3), lambda x: np.where(x < 3, 1 - x / 4, np.exp(3 - x) / 4)),
        (rl.Empirical(values=[0, 1, 1, 6]), lambda x: (2 * np.maximum(1 - x, 0) + np.maximum(6 - x, 0)) / 8),
    ],
    ids=["lomax", "bounded", "no small claims", "empirical"],
)
def test_ladder_heights(law, tail):
    law, x = as_law(law), np.geomspace(1e-9, 500, 1000)
    np.testing.assert_allclose(read(tables.height_tail_table(law), x), tail(x), rtol=1.1e-9)
    assert_inverts(tables.height_quantile_table(law, NEAR), tail)
    assert_inverts(tables.height_quantile_table(law, FAR), tail, 1e-150)


def test_a_histogram_is_a_mixture_of_uniform_laws():
    law = as_law(stats.rv_histogram((COUNTS, BINS), density=False)(loc=1, scale=2))
    low, high, shares = 1 + 2 * BINS[:-1], 1 + 2 * BINS[1:], COUNTS / COUNTS.sum()
    assert law.mean == pytest.approx(shares @ (low + high) / 2, rel=1e-12)
    x = np.linspace(0, high[-1] + 1, 1000)
    truth = np.clip((high - x[:, None]) / (high - low), 0, 1) @ shares
    np.testing.assert_allclose(read(tables.tail_table(law), x), truth, rtol=1.1e-9, atol=1e-15)


def test_a_histogram_whose_cdf_is_rounded_above_one_is_simulated():
    made = (stats.rv_histogram((COUNTS + k, BINS), density=False)() for k in range(50))
    frozen = next(law for law in made if law.sf(np.nextafter(BINS[-1], 0)) < 0)
    found = rl.simulate(rl.RiskModel(loading=1, claim_rate=1, claims=frozen), u=0, t="inf", paths=50_000, seed=1)
    assert abs(found["value"][0] - 0.5) < 4 * found["se"][0]


def test_the_manuals_own_law_is_simulated_from_its_tail():
    manual = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {}
    exec(next(block for block in manual.split("```python") if "class Wedge" in block).split("\nmodel = ")[0], names)
    law = names["Wedge"](high=6)
    assert_inverts(tables.quantile_table(law, NEAR), stats.beta(1, 2, scale=6).sf)
    assert_inverts(tables.height_quantile_table(law, NEAR), stats.beta(1, 3, scale=6).sf)
    model = rl.RiskModel(loading=0.3, claim_rate=2, claims=law)
    assert rl.compare(model, u=[0, 5], t=[2, "inf"], paths=100_000, seed=1).verdict == "agree"


def test_equal_laws_share_a_table_unless_their_class_is_a_users():
    class Own(rl.Exponential):
        pass

    table = tables.tail_table(rl.Exponential(mean=2))
    assert tables.tail_table(rl.Exponential(rate=0.5)) is table
    assert tables.tail_table(rl.Exponential(mean=2 + 1e-15)) is not table
    assert tables.tail_table(Own(mean=2)) is not table
