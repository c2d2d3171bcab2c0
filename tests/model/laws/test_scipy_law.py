"""SciPy's laws and users' own: told apart by type, and integrated across their kinks."""

import math
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import special, stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.model.laws.register import as_law
from ruinlab.sim.run.checkpoint import Checkpoint


class Falling(stats.rv_continuous):
    def _pdf(self, x, b):
        return b * np.exp(-b * x)


class Doubled(type(stats.expon)):
    def _pdf(self, x):
        return 2 * np.exp(-2 * x)

    def _sf(self, x):
        return np.exp(-2 * x)


def own(density, **keys):
    return type("Own", (stats.rv_continuous,), {"_pdf": lambda self, x: density(x)})(a=0, **keys)()


def histogram(counts, edges=(0, 1, 2.5, 7), density=False):
    return stats.rv_histogram((counts, edges), density=density)


def through_a_file(law):
    return as_law(tomllib.loads(tomli_w.dumps(law.to_dict())))


@pytest.mark.parametrize(
    "frozen",
    [Falling(a=0, name="pareto")(2), Falling(a=0, name="uniform")(2), Doubled(a=0, name="expon")()],
    ids=["pareto", "uniform", "subclass"],
)
def test_a_name_does_not_make_a_law(frozen):
    model = rl.RiskModel(claims=frozen, claim_rate=1, premium=1)
    found = rl.exact(model, u=3, t="inf")
    assert abs(found["value"][0] - 0.5 * math.exp(-3)) <= found["error"][0] < 1e-9
    with pytest.raises(rl.InputError, match="cannot be written to a file"):
        through_a_file(model.claims)


def test_scipys_class_is_known_under_any_name():
    assert as_law(type(stats.gamma)(a=0.0, name="lomax")(3)) == rl.Gamma(shape=3, rate=1)


def test_a_look_alike_is_refused():
    with pytest.raises(rl.InputError, match="is not a law"):
        as_law(SimpleNamespace(dist=SimpleNamespace(name="expon"), rvs=None, args=(), kwds={}))


@pytest.mark.parametrize(
    "make",
    [lambda k: histogram([5000, k, 3 - k]), lambda k: own(lambda x: k * np.exp(-k * x))],
    ids=["histogram", "own"],
)
def test_different_laws_share_nothing(make, tmp_path):
    first, again, other = (rl.RiskModel(claims=make(k), claim_rate=1, premium=3) for k in (1, 1, 2))
    assert first == again and hash(first) == hash(again)
    assert first != other and hash(first) != hash(other)
    rest = Grid(u=1, t=1), Settings(seed=1)
    checkpoint = Checkpoint(tmp_path / "run", first, *rest)
    checkpoint.save(checkpoint.blank)
    Checkpoint(tmp_path / "run", again, *rest)
    with pytest.raises(rl.InputError, match="another scenario"):
        Checkpoint(tmp_path / "run", other, *rest)


@pytest.mark.parametrize("density", [False, True])
def test_a_histogram_goes_through_a_file(density):
    law = as_law(histogram([3, 1, 2], density=density)).scaled(2)
    again = through_a_file(law)
    assert again == law
    shares = np.array([3, 1, 2]) * (np.array([1, 1.5, 4.5]) if density else 1)
    assert again.mean == pytest.approx(2 * shares @ [0.5, 1.75, 4.75] / shares.sum(), rel=1e-14)


@pytest.mark.parametrize(
    ("frozen", "mean", "kinks"),
    [
        (stats.triang(0.3, scale=4), 5.2 / 3, [1.2, 4]),
        (stats.triang(0.5, loc=1, scale=2), 2, [1, 2, 3]),
        (stats.trapezoid(0.2, 0.7, scale=10), 215 / 45, [2, 7, 10]),
        (histogram([3, 1, 2]), 12.75 / 6, [1, 2.5, 7]),
        (stats.loglaplace(3.25, scale=2), 2 * 3.25**2 / (3.25**2 - 1), [2]),
        (own(lambda x: np.where(x < 1.3, 0.5, 0.35 / 1.7), b=3), 0.65 * 0.65 + 0.35 * 2.15, [1.3, 3]),
        (own(lambda x: np.where(x < 1.5, 0.4, 0.4 * np.exp(1.5 - x))), 0.6 * 0.75 + 0.4 * 2.5, [1.5]),
    ],
)
def test_kinks_are_found_and_the_stated_error_holds(frozen, mean, kinks):
    model = rl.RiskModel(claims=frozen, claim_rate=1, premium=6)
    assert_allclose(model.claims.kinks, kinks, rtol=1e-9)
    found = rl.exact(model, u=0, t="inf")
    assert abs(found["value"][0] - mean / 6) <= found["error"][0] < 1e-11


def test_the_error_of_a_rounded_constant_is_carried():
    model = rl.RiskModel(claims=own(lambda x: 0.3333333 * np.exp(-x / 3)), claim_rate=1, premium=4)
    found = rl.exact(model, u=[0, 40], t="inf")
    assert (abs(found["value"] - 0.75 * np.exp([0, -40 / 12])) <= found["error"]).all()
    assert (found["error"] < 1e-5).all()


def test_a_density_that_is_not_one_is_refused():
    with pytest.raises(rl.InputError, match=r"integrates to 1\.5"):
        rl.RiskModel(claims=own(lambda x: 1.5 * np.exp(-x)), claim_rate=1, premium=4)


def test_a_slow_cdf_is_tabulated():
    b, scale = 0.4472094443322949, 1.3761560892768407
    model = rl.RiskModel(claims=stats.geninvgauss(-0.75, b, scale=scale), claim_rate=1, premium=1.1)
    assert model.claims.mean == pytest.approx(scale * special.kv(0.25, b) / special.kv(0.75, b), rel=1e-13)
    assert rl.exact(model, u=4, t=4)["value"][0] == pytest.approx(0.1530759, abs=5e-8)


def test_a_light_tail_is_right_until_it_underflows():
    z = np.linspace(20, 685, 60)
    assert_allclose(as_law(stats.gamma(2, loc=1, scale=2)).tail(1 + 2 * z), (1 + z) * np.exp(-z), rtol=1e-9)
