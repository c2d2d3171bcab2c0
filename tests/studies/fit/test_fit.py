"""Fits against SciPy's densities, closed forms and the laws that made the data."""

import json
import math
import shutil

import numpy as np
import pytest
from scipy import optimize, stats
from unfrozen import Unfrozen

import ruinlab as rl
from ruinlab.studies.fit import arrivals
from ruinlab.studies.fit.candidates import rank
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.scenario_file import scenario_files

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

QUICK = {"resamples": 0, "paths": 2000, "seed": 1, "jobs": 1}
TRUTHS = {
    "exponential": (lambda rate: Unfrozen(stats.expon, scale=1 / rate), [2e-6]),
    "gamma": (lambda shape, rate: Unfrozen(stats.gamma, shape, scale=1 / rate), [2.5, 0.004]),
    "lognormal": (lambda meanlog, sdlog: Unfrozen(stats.lognorm, sdlog, scale=math.exp(meanlog)), [8.0, 1.3]),
    "weibull": (lambda shape, scale: Unfrozen(stats.weibull_min, shape, scale=scale), [0.7, 3e6]),
    "lomax": (lambda shape, scale: Unfrozen(stats.lomax, shape, scale=scale), [2.5, 0.04]),
}


def draw(law, size, seed=1):
    return law.rvs(size, random_state=np.random.default_rng(seed))


def fitted(amounts, threshold=0.0):
    return {each.name: each for each in rank(Sample.of(amounts, threshold))[0]}


@pytest.mark.parametrize("hidden", [0, 0.4])
@pytest.mark.parametrize("name", TRUTHS)
def test_the_maximum_is_that_of_a_general_search(name, hidden):
    family, truth = TRUTHS[name]
    threshold, x = float(family(*truth).ppf(hidden)), draw(family(*truth), 3000)
    x = x[x >= threshold]

    def cost(logs):
        law = family(*np.exp(logs))
        return x.size * law.logsf(threshold) - law.logpdf(x).sum()

    expected = optimize.minimize(cost, np.log(truth), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-8})
    found = fitted(x, threshold)[name]
    assert not found.boundary
    assert list(found.law.parameters().values()) == pytest.approx(np.exp(expected.x), rel=1e-5)
    assert found.aic == pytest.approx(2 * expected.fun + 2 * len(truth), abs=1e-5)
    law = family(*np.exp(expected.x))
    distance = stats.kstest(x, lambda v: 1 - law.sf(v) / law.sf(threshold)).statistic
    assert found.distance == pytest.approx(distance, abs=1e-5)


def test_standard_errors_match_the_fisher_information():
    n = 4000
    lognormal = fitted(draw(stats.lognorm(1.3, scale=900), n))["lognormal"]
    sdlog = lognormal.law.sdlog
    assert lognormal.errors == pytest.approx({"meanlog": sdlog / n**0.5, "sdlog": sdlog / (2 * n) ** 0.5}, rel=1e-4)
    weibull = fitted(draw(stats.weibull_min(3, scale=900), n))["weibull"]
    assert weibull.errors["shape"] == pytest.approx(weibull.law.shape * math.sqrt(6 / n) / math.pi, rel=0.03)


def test_a_likelihood_with_no_maximum_is_flagged():
    assert fitted(draw(stats.gamma(4, scale=50), 500))["lomax"].boundary == "scale runs towards infinity"
    gamma = fitted(draw(stats.pareto(1.2, scale=7), 500), 7.0)["gamma"]
    assert gamma.boundary == "shape runs towards 0"
    assert math.isnan(gamma.errors["shape"])


def test_under_a_threshold_the_law_and_the_rate_describe_the_same_claims(tmp_path):
    x = draw(stats.lognorm(1.0, scale=50), 3000)
    seen = x[x >= 60]
    result = rl.fit(x, years=20, threshold=60, law="lognormal", **QUICK)
    (tmp_path / "scenario.toml").write_text(scenario_files(result)["scenario.toml"], encoding="utf-8")
    model = rl.load_scenario(tmp_path / "scenario.toml").model
    assert model.claim_rate == seen.size / 20
    assert model.claims.support[0] >= 60
    assert model.claims.mean == pytest.approx(seen.mean(), rel=0.02)
    assert model.loading == pytest.approx(0.1)
    assert f"{x.size - seen.size:,} of 3,000" in result.warnings[0]


def test_truncation_is_pointed_out():
    x = draw(stats.lognorm(1.0, scale=50), 3000)
    assert any("--threshold" in warning for warning in rl.fit(x[x > 40], years=20, **QUICK).warnings)
    assert rl.fit(x, years=20, **QUICK).warnings == ()


@pytest.mark.usefixtures("undrawn")
def test_where_nothing_fits_the_scenario_carries_its_claims(tmp_path):
    x = np.round(np.concatenate([draw(stats.norm(2, 0.1), 300), draw(stats.norm(9, 0.1), 300)]), 3)
    rl.fit(x, years=12, **QUICK).write(tmp_path / "first")
    moved = shutil.move(tmp_path / "first", tmp_path / "second")
    law = rl.load_scenario(moved / "scenario.toml").model.claims
    assert sorted(law.body.observed) == sorted(x[x <= law.threshold])
    assert law.tail_weight == pytest.approx(np.mean(x > law.threshold))
    assert "fits badly" in (moved / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("undrawn")
def test_an_infinite_mean_is_kept_and_said(tmp_path):
    result = rl.fit(draw(stats.pareto(0.7, scale=5), 800), years=10, threshold=5, law="pareto", **QUICK)
    result.write(tmp_path)
    assert rl.load_scenario(tmp_path / "scenario.toml").model.claims.mean == math.inf
    assert any("infinite mean" in warning for warning in result.warnings)
    fits = {each["law"]: each for each in json.loads((tmp_path / "results.json").read_text())["fits"]}
    assert fits["pareto"]["parameters"] == pytest.approx({"shape": 0.7, "minimum": 5}, abs=0.08)


def test_a_threshold_fit_keeps_an_infinite_mean():
    result = rl.fit(draw(stats.lomax(0.7, scale=5), 800), years=10, threshold=5, law="lomax", **QUICK)
    law = result.scenario.model.claims
    assert (law.law, law.of.law, law.low, law.mean) == ("truncated", "lomax", 5, math.inf)


def test_the_bootstrap_matches_the_delta_method():
    # With this loading a year is as good as for ever, so ψ(0) = rate × mean / premium. The rate and the mean each
    # have a relative variance of 1 / n: leaving either out would lower the error by 29%.
    n = 200
    result = rl.fit(draw(stats.expon(scale=300), n), years=4, loading=1, law="exponential", paths=10_000, seed=1)
    row = next(row for row in result.rows if row["law"] == "exponential" and row["u"] == 0)
    assert row["value"] == pytest.approx(0.5, abs=4 * row["se"])
    assert row["estimation_se"] == pytest.approx(0.5 * math.sqrt(2 / n), rel=0.15)
    assert row["estimation_lower"] < row["lower"] < row["upper"] < row["estimation_upper"]


def test_the_interval_with_estimation_error_holds_the_monte_carlo_one():
    result = rl.fit(draw(stats.expon(scale=3), 30_000), years=1000, law="exponential", resamples=40, paths=500, seed=1)
    rows = result["law"] == "exponential"
    assert (result["estimation_lower"][rows] <= result["lower"][rows] + 1e-15).all()
    assert (result["estimation_upper"][rows] >= result["upper"][rows] - 1e-15).all()


def test_the_empirical_interval_allows_for_claims_above_the_largest_seen():
    # The top 2% of a Lomax law is missing, as it is from 13% of such files. Resamples of the observed claims
    # alone then put the upper limit far below the truth.
    law, n = stats.lomax(1.5), 100
    amounts = law.ppf((np.arange(n) + 0.5) / n * 0.98)
    result = rl.fit(amounts, years=20, law="empirical", paths=10_000, seed=1)
    row = [row for row in result.rows if row["law"] == "empirical"][-1]
    model = rl.RiskModel(premium=result.info["premium"], claim_rate=5, claims=rl.Lomax(shape=1.5, scale=1))
    truth = rl.exact(model, u=row["u"], t=row["t"])["value"][0]
    assert 5 * row["upper"] < truth < row["estimation_upper"]


def test_claims_that_reach_a_policy_limit_are_never_resampled_above_it():
    rng, sample = np.random.default_rng(1), Sample.of(np.minimum(draw(stats.expon(), 400), 2), 0.0)
    for _ in range(50):
        plain = sample.resampled(rng)
        again = plain.with_unseen(rng, sample)
        assert (again.x[-1], again.size, again.mean) == (2, plain.size, plain.mean)


def test_grouping_keeps_the_count_the_mean_and_the_largest():
    x = draw(stats.lognorm(1.5), 50_000)
    grouped = Sample.of(x, 0.0).grouped()
    assert grouped.x.size <= 6000
    assert (grouped.size, grouped.mean, grouped.x[-1]) == pytest.approx((x.size, x.mean(), x.max()))
    assert grouped.log_moments[1] == pytest.approx(np.log(x).std(), rel=1e-4)


def days(offsets):
    return np.datetime64("2010-01-01") + offsets.astype(int).astype("timedelta64[D]")


@pytest.mark.parametrize("unit", ["D", "M", "Y"])
def test_poisson_dates_give_the_rate_and_seldom_a_warning(unit):
    rng = np.random.default_rng(1)
    files = [days(rng.uniform(0, 3652, 900)).astype(f"datetime64[{unit}]").astype("datetime64[D]") for _ in range(200)]
    assert sum(bool(arrivals.not_poisson(dates)) for dates in files) <= 7
    assert np.mean([arrivals.claim_rate(900, dates, None).value for dates in files]) == pytest.approx(90, rel=1e-3)


def test_trends_clusters_and_stray_dates_are_found():
    rng = np.random.default_rng(1)
    assert "rising trend" in " ".join(arrivals.not_poisson(days(rng.triangular(0, 3652, 3652, 300))))
    assert "Poisson variance" in " ".join(arrivals.not_poisson(days(np.repeat(rng.uniform(0, 3652, 200), 4))))
    assert "check those dates" in " ".join(arrivals.not_poisson(days(np.append(rng.uniform(0, 3652, 300), -9000))))


def test_the_interval_of_the_rate_has_exact_poisson_tails():
    lower, upper = arrivals.ClaimRate(12, 4.0, "").interval(0.95)
    assert [stats.poisson.sf(11, 4 * lower), stats.poisson.cdf(12, 4 * upper)] == pytest.approx([0.025, 0.025])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"years": None}, "--years"),
        ({"years": 0}, "years must be positive"),
        ({"threshold": 8}, "at or above the threshold"),
        ({"threshold": -1}, "must not be negative"),
        ({"law": "lognorm"}, "did you mean 'lognormal'"),
        ({"loading": -1}, "above -1"),
        ({"resamples": 5}, "at least 40"),
        ({"column": "paid"}, "how to read a file"),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(range(1, 10), **{"years": 2} | keys)


def test_a_large_book_is_compared_over_a_whole_year():
    claims = np.random.default_rng(1).exponential(2, 5000)
    result = rl.fit(claims, years=1, law="exponential", resamples=0, paths=4000, seed=1)
    own = result["law"] == "exponential"
    truth = rl.exact(result.scenario.model, u=result["u"][own], t=1)["value"]
    assert set(result["t"]) == {1} and set(result["method"]) == {"attritional"}
    assert (abs(result["value"][own] - truth) < 4 * result["se"][own] + result["bias"][own]).all()
