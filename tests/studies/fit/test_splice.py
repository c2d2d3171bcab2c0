"""The splice against SciPy's fits and the laws that made the data, and the premium that goes with a law."""

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.scenario_file import scenario_files
from ruinlab.studies.fit.splice import Splice, by_rule, splices

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

QUICK = {"years": 100, "resamples": 0, "paths": 500, "seed": 1, "jobs": 1}


def claims(shape, size=3000, weight=0.15):
    """Uniform up to 10, and generalized Pareto with scale 8 above."""
    rng = np.random.default_rng(1)
    tail = stats.genpareto(shape, 10, 8).rvs(size, random_state=rng)
    return np.where(rng.random(size) < weight, tail, rng.uniform(5, 10, size))


def written(result, folder):
    for name, text in scenario_files(result).items():
        (folder / name).write_text(text, encoding="utf-8")
    return rl.load_scenario(folder / "scenario.toml").model


@pytest.mark.parametrize("shape", [-0.2, 0, 0.5, 1.3])
def test_the_tail_is_that_of_scipy_and_so_are_its_errors(shape):
    x = claims(shape)
    found = Splice.at(Sample.of(x, 0.0), 10)
    expected, _, scale = stats.genpareto.fit(x[x > 10], floc=10)
    assert (found.tail.shape, found.tail.scale) == pytest.approx((expected, scale), rel=1e-3, abs=1e-3)

    def slope(keys):
        return optimize.approx_fprime(keys, lambda k: stats.genpareto.nnlf([k[0], 10, k[1]], x[x > 10]), 1e-5)

    information = optimize.approx_fprime([expected, scale], slope, 1e-5)
    assert list(found.errors.values()) == pytest.approx(np.diag(np.linalg.inv(information)) ** 0.5, rel=0.02)
    assert found.law.tail([7, 10]) == pytest.approx([np.mean(x > 7), np.mean(x > 10)])


def test_the_rule_climbs_past_a_body_that_reaches_into_the_top_tenth():
    found = by_rule(splices(Sample.of(claims(0.5, size=8000, weight=0.04), 0.0)))
    assert 9.99 < found.threshold < 16
    assert found.tail.shape == pytest.approx(0.5, abs=3 * found.errors["shape"])


def test_auto_splices_where_no_family_fits_and_the_scenario_is_that_model(tmp_path):
    result = rl.fit(claims(0.5), **QUICK | {"resamples": 40})
    model = written(result, tmp_path)
    assert model.claims.law == result.info["law"] == "spliced"
    assert model.loading == pytest.approx(0.1)
    x = np.geomspace(5, 1e4, 30)
    assert model.claims.tail(x) == pytest.approx(result.scenario.model.claims.tail(x))

    own, *others = result.info["capital"]
    seen = rl.simulate(model, u=own["value"], t=1, paths=400_000, seed=1, estimator="crude", jobs=1)
    assert seen["value"][0] == pytest.approx(0.005, abs=4 * seen["se"][0])
    assert own["estimation_lower"] < own["value"] < own["estimation_upper"]
    assert not any(each["plausible"] for each in others)
    at = {row["threshold"]: row["capital"] for row in result.info["splice"]["by_threshold"]}
    assert at[result.info["splice"]["threshold"]] == pytest.approx(own["compared"], rel=2e-3)


def test_a_given_threshold_is_used_and_an_infinite_mean_is_priced_as_observed():
    x = claims(1.4, size=1000)
    result = rl.fit(x, tail_from=10, **QUICK)
    assert (result.info["law"], result.info["splice"]["threshold"]) == ("spliced", 10)
    assert result.info["premium"] == pytest.approx(1.1 * x.sum() / 100)
    assert any("put on the observed mean" in warning for warning in result.warnings)


def test_the_loading_is_kept_and_a_mean_far_from_the_observed_is_said(tmp_path):
    result = rl.fit(np.append(claims(0.5, size=600), 5000), law="lognormal", loading=0.25, **QUICK)
    assert written(result, tmp_path).loading == pytest.approx(0.25)
    assert any("put on the law's mean" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"law": "spliced"}, "about 50 claims"),
        ({"tail_from": 25}, "there are 4 above 25"),
        ({"tail_from": 0.5}, "no body"),
        ({"tail_from": -1}, "tail_from must be positive"),
    ],
)
def test_a_splice_that_cannot_be_fitted_says_why(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(range(1, 30), **QUICK | keys)
