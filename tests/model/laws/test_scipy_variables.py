import math
import tomllib

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import stats

import ruinlab as rl
from ruinlab.model.laws.register import as_law

Gamma = stats.make_distribution(stats.gamma)
# An exponential law forgets what was cut off, so this is one of rate 2. SciPy has no frozen law that is built so.
FORGETFUL = (stats.truncate(Gamma(a=1), lb=3) - 3) / 2


@pytest.mark.parametrize("shift", [0.1, 1 / 3, 1e6 + 0.7])
def test_a_discrete_law_may_be_shifted_by_any_amount(shift):
    values, chances = as_law(stats.poisson(3, loc=shift)).atoms
    assert_allclose(values[:40], shift + np.arange(40), rtol=1e-15)
    assert_allclose(chances[:40], [math.exp(-3) * 3**k / math.factorial(k) for k in range(40)], rtol=1e-12)


@pytest.mark.parametrize(
    ("variable", "twin"),
    [
        (Gamma(a=2) / 4, rl.Gamma(shape=2, rate=4)),
        (3 * Gamma(a=2) + 1, stats.gamma(2, loc=1, scale=3)),
        (stats.Uniform(a=1, b=3), rl.Uniform(low=1, high=3)),
        (stats.exp(stats.Normal(mu=0, sigma=0.5)), rl.Lognormal(meanlog=0, sdlog=0.5)),
        (stats.truncate(2 * stats.Normal() + 1, lb=0), stats.truncnorm(-0.5, math.inf, loc=1, scale=2)),
        (
            stats.Mixture([Gamma(a=2), stats.Uniform(a=0, b=1)], weights=[0.25, 0.75]),
            rl.Mixture(components=[(0.25, rl.Gamma(shape=2, rate=1)), (0.75, rl.Uniform(low=0, high=1))]),
        ),
    ],
)
def test_a_variable_with_a_twin_goes_through_a_file(variable, twin):
    assert as_law(tomllib.loads(tomli_w.dumps(as_law(variable).to_dict()))) == as_law(twin)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has discrete variables from 1.16 on")
def test_discrete_variables():
    assert_allclose(as_law(stats.Binomial(n=2, p=0.5)).atoms, [[0, 1, 2], [0.25, 0.5, 0.25]])
    assert as_law(stats.make_distribution(stats.poisson)(mu=3)) == as_law(stats.poisson(3))


@pytest.mark.parametrize(
    ("variable", "mean", "mgf_limit"),
    [
        (5 - stats.Uniform(a=1, b=3), 3, math.inf),
        (stats.Normal() ** 2, 1, 0.5),
        (1e6 / Gamma(a=3), 5e5, 0),
        (FORGETFUL, 0.5, 2),
    ],
)
def test_any_other_is_read_through_its_density(variable, mean, mgf_limit):
    law = as_law(variable)
    assert (law.mean, law.scaled(3).mean) == pytest.approx((mean, 3 * mean), rel=1e-11)
    assert law.mgf_limit == pytest.approx(mgf_limit, rel=1e-4)


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (stats.Normal(mu=9, sigma=1), "takes negative values.*truncate"),
        (Gamma, "call it with its parameters"),
        (Gamma(a=[1, 2]), "array of laws"),
        (Gamma(a=-1), "does not accept the parameters"),
    ],
)
def test_what_is_not_one_law_of_amounts_is_refused(variable, words):
    with pytest.raises(rl.InputError, match=words):
        rl.RiskModel(premium=1, claim_rate=1, claims=variable)


def test_both_engines_and_a_checkpoint_take_one(tmp_path):
    model, psi = rl.RiskModel(premium=2, claims=FORGETFUL, waits=FORGETFUL), 0.5 * math.exp(-1)
    solved = rl.exact(rl.RiskModel(premium=2, claims=FORGETFUL, claim_rate=2), u=1, t="inf")
    assert abs(solved["value"][0] - psi) <= solved["error"][0] < 1e-8
    run = {"u": 1, "t": 60, "paths": 20_000, "seed": 1, "jobs": 1, "checkpoint": tmp_path / "run"}
    found = rl.simulate(model, **run)
    assert rl.simulate(model, **run)["value"][0] == found["value"][0]
    assert abs(found["value"][0] - psi) < 4 * found["se"][0] < 0.02
    with pytest.raises(rl.InputError, match="differs in model"):
        rl.simulate(model.replace(claims=FORGETFUL / 2), **run)


def test_a_report_gives_no_command_that_would_fail(tmp_path):
    for claims, can_be_held in ((FORGETFUL, False), (Gamma(a=2) / 4, True)):
        model = rl.RiskModel(premium=2, claims=claims, claim_rate=2)
        rl.compare(model, u=1, t="inf", paths=200_000, seed=1, jobs=1).write(tmp_path)
        report = (tmp_path / "report.md").read_text("utf-8")
        assert ("--out rerun" in report, "cannot be written to a file" in report) == (can_be_held, not can_be_held)
