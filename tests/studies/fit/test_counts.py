"""The trend and variation of yearly counts, against the negative binomial laws that made them."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.studies.fit import arrivals
from ruinlab.studies.fit.count_remarks import about_rate, about_variation, count_warnings

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def dated(counts, rng=None):
    starts = np.repeat(np.datetime64("2000") + np.arange(len(counts)).astype("timedelta64[Y]"), counts).astype(
        "datetime64[D]"
    )
    return starts if rng is None else starts + rng.integers(365, size=starts.size).astype("timedelta64[D]")


def rate_of(dates, undated=0):
    return arrivals.claim_rate(dates.size + undated, dates, None).with_dates(dates)


def test_without_a_trend_cv_is_the_moment_estimate():
    counts = np.array([80, 130, 95, 60, 140, 100, 75, 120])
    rate = rate_of(dated(counts))
    assert rate.value == pytest.approx(100, rel=1e-3)
    assert rate.cv == pytest.approx(np.sqrt(counts.var(ddof=1) - 100) / 100, rel=1e-3)
    assert rate.se == pytest.approx(counts.std(ddof=1) / np.sqrt(8), rel=2e-3)


@pytest.mark.parametrize("growth", [0, 0.1])
def test_intervals_cover_the_current_rate_and_cv(growth):
    rng, means = np.random.default_rng(1), 200 * np.exp(growth * np.arange(-14, 1))
    rates = [rate_of(dated(rng.negative_binomial(25, 25 / (25 + means)))) for _ in range(150)]
    assert np.mean([rate.value for rate in rates]) == pytest.approx(200, rel=0.03)
    assert np.mean([rate.cv for rate in rates]) == pytest.approx(0.2, abs=0.02)
    for truth, limits in ((200, [r.interval(0.95) for r in rates]), (0.2, [r.cv_interval(0.95) for r in rates])):
        assert 0.86 < np.mean([low <= truth <= high for low, high in limits]) < 1


@pytest.mark.parametrize("unit", ["D", "M"])
def test_part_years_are_neither_a_trend_nor_variation(unit):
    rng = np.random.default_rng(1)
    files = (np.datetime64("2010-05-01") + rng.integers(1767, size=2000).astype("timedelta64[D]") for _ in range(100))
    rates = [rate_of(dates.astype(f"datetime64[{unit}]").astype("datetime64[D]")) for dates in files]
    assert sum(bool(rate.varying) for rate in rates) <= 12


def test_claims_with_no_date_raise_the_current_rate_in_proportion():
    dates = dated([5, 10, 20, 35, 60])
    assert rate_of(dates, 65).value == pytest.approx(1.5 * rate_of(dates).value)
    assert "no date (65)" in count_warnings(rate_of(dates, 65))[-1]


def test_growth_that_has_stopped_is_not_carried_on():
    rate = rate_of(dated([100, 150, 210, 290, 370, 450, 520, 570, 600, 605, 600]))
    assert rate.value == pytest.approx(600, rel=0.05)


def test_a_rise_that_may_be_chance_is_named():
    rate = rate_of(dated([100, 85, 125, 95, 130, 105, 150, 115, 160, 120]))
    assert not rate.yearly.degree
    assert "with one the current rate would be 14" in about_rate(rate)


def test_a_thin_last_year_and_a_stray_date_are_named():
    assert "2005 has far fewer" in count_warnings(rate_of(dated([100, 110, 95, 104, 99, 30])))[-1]
    rate = rate_of(np.append(dated([100] * 5, np.random.default_rng(1)), np.datetime64("1970-01-01")))
    assert not rate.varying
    assert "check those dates" in count_warnings(rate)[0]


def test_redrawn_rates_and_cvs_fill_their_intervals():
    rate, rng = rate_of(dated([80, 130, 95, 60, 140, 100, 75, 120])), np.random.default_rng(1)
    low, high = np.quantile([rate.redrawn(rng, 0) for _ in range(20_000)], [0.05, 0.95], axis=0)
    assert np.c_[low, high] == pytest.approx(np.array([rate.interval(0.9), rate.cv_interval(0.9)]), rel=0.03)


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("counts", [[5, 10, 20, 35, 60], [20, 60, 15, 50, 22]])
def test_the_scenario_has_the_current_rate_and_the_cv(tmp_path, counts):
    dates = dated(counts)
    amounts = np.random.default_rng(1).lognormal(size=dates.size)
    file = tmp_path / "claims.csv"
    file.write_text("date,amount\n" + "".join(f"{d},{x:.4f}\n" for d, x in zip(dates, amounts, strict=True)))
    result = rl.fit(file, law="lognormal", resamples=0, paths=2000, seed=1, jobs=1)
    model = rl.load_scenario(result.write(tmp_path / "out").with_name("scenario.toml")).model
    if counts[0] == 5:
        assert (model.claim_rate, model.claim_rate_cv) == (pytest.approx(60, rel=0.05), 0)
        assert "rising trend, from 5 in 2000 to 60 in 2004" in " ".join(result.warnings)
    else:
        cv = np.sqrt(np.var(counts, ddof=1) - 33.4) / 33.4
        assert (model.claim_rate, model.claim_rate_cv) == pytest.approx((33.4, cv), rel=0.01)


def test_counts_that_are_not_poisson_by_month_are_not_said_to_pass():
    rng, days = np.random.default_rng(1), np.r_[np.arange(365), np.arange(60)].astype("timedelta64[D]")
    rate = rate_of(dated([300] * 5) + rng.choice(days, 1500))
    assert rate.yearly is not None
    assert "not Poisson" in count_warnings(rate)[-1]
    assert "pass for Poisson" not in about_variation(rate)
