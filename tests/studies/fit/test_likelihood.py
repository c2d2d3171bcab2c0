"""Censored claims, Burr and mixtures against a general search, and the fits of release 1."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from unfrozen import Unfrozen

import ruinlab as rl
from ruinlab.studies.fit.candidates import rank
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.scenario_file import scenario_files

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

RELEASE_1 = {
    0: {
        "lognormal": [7.09293946, 0.966962314],
        "lomax": [8.2232669, 13836.2477],
        "gamma": [1.20422415, 0.000625700384],
        "exponential": [0.000519587973],
        "weibull": [1.02990295, 1952.0246],
        "pareto": [0.284721651, 35.9],
        "uniform": [35.9, 23282.65],
    },
    800: {
        "lognormal": [7.02211871, 1.00033853],
        "lomax": [3.37360952, 3640.10985],
        "weibull": [0.57259756, 604.074954],
        "gamma": [0.0001, 0.000253488118],
        "exponential": [0.000537893328],
        "pareto": [1.07073567, 800.0],
        "uniform": [800.0, 23282.65],
    },
}
TRUTHS = {
    "exponential": (lambda rate: Unfrozen(stats.expon, scale=1 / rate), [0.2]),
    "gamma": (lambda shape, rate: Unfrozen(stats.gamma, shape, scale=1 / rate), [2.5, 0.004]),
    "lognormal": (lambda meanlog, sdlog: Unfrozen(stats.lognorm, sdlog, scale=math.exp(meanlog)), [8.0, 1.3]),
    "weibull": (lambda shape, scale: Unfrozen(stats.weibull_min, shape, scale=scale), [0.7, 3e6]),
    "lomax": (lambda shape, scale: Unfrozen(stats.lomax, shape, scale=scale), [1.5, 0.04]),
    "burr": (lambda shape1, shape2, scale: Unfrozen(stats.burr12, shape2, shape1, scale=scale), [0.8, 2.5, 70]),
}


def fitted(*sample):
    return {each.name: each for each in rank(Sample.of(*sample))[0]}


@pytest.mark.parametrize("threshold", RELEASE_1)
def test_the_parameters_are_those_of_release_1(threshold):
    p = (np.arange(300) + 0.5) / 300
    x = np.round(stats.lognorm(1.1, scale=900).ppf(p) + stats.lomax(2, scale=300).ppf(p[np.arange(300) * 37 % 300]), 2)
    found = fitted(x[x >= threshold], float(threshold))
    for name, values in RELEASE_1[threshold].items():
        assert list(found[name].keys.values()) == pytest.approx(values, rel=1e-6)


@pytest.mark.parametrize("hidden", [0, 0.2])
@pytest.mark.parametrize("name", TRUTHS)
def test_a_censored_maximum_is_that_of_a_general_search(name, hidden):
    (family, truth), rng = TRUTHS[name], np.random.default_rng(1)
    threshold, losses = float(family(*truth).ppf(hidden)), family(*truth).ppf(rng.uniform(hidden, 1, 2000))
    limits = rng.choice(family(*truth).ppf([0.6, 0.9, 1]), losses.size)
    x, stopped = np.minimum(losses, limits), losses >= limits

    def cost(logs):
        law = family(*np.exp(logs))
        return x.size * law.logsf(threshold) - law.logpdf(x[~stopped]).sum() - law.logsf(x[stopped]).sum()

    expected = optimize.minimize(cost, np.log(truth), method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-7})
    found = fitted(x, threshold, stopped, limits)[name]
    assert list(found.keys.values()) == pytest.approx(np.exp(expected.x), rel=1e-4)
    assert found.log_likelihood == pytest.approx(-expected.fun, abs=1e-5)
    assert not found.faults and not found.boundary
    points = np.r_[x, x * (1 - 1e-12)]
    assert found.distance == pytest.approx(abs(found.tail(points) - stats.ecdf(x).sf.evaluate(points)).max())


def test_a_mixture_of_exponentials_is_recovered_and_is_of_phase_type():
    rng = np.random.default_rng(1)
    found = fitted(rng.exponential(rng.choice([2, 30], 5000, p=[0.8, 0.2])), 0.0)["mixed_exponential"]
    for key, truth in {"mean1": 2, "mean2": 30, "weight2": 0.2}.items():
        assert abs(found.keys[key] - truth) < 4 * found.errors[key] < 0.3 * truth
    model = rl.RiskModel(loading=0.2, claim_rate=3, claims=found.recorded)
    assert "phase" in rl.exact(model, u=50, t="inf")["method"][0]


def test_under_a_limit_the_written_law_is_capped_and_says_so(tmp_path):
    x = np.minimum(np.random.default_rng(1).lognormal(9, 1.2, 400), 25_000)
    result = rl.fit(x, years=20, limit=25_000, law="lognormal", resamples=0, paths=1000, seed=1, jobs=1)
    (tmp_path / "scenario.toml").write_text(text := scenario_files(result)["scenario.toml"], encoding="utf-8")
    law = rl.load_scenario(tmp_path / "scenario.toml").model.claims
    assert (law.law, law.limit, law.whole.law) == ("capped", 25_000, "lognormal")
    assert law.mean == pytest.approx(x.mean(), rel=0.03)
    assert "ground-up" in text
