"""The timeline, against dates worked out in exact fractions."""

import math
from fractions import Fraction
from itertools import pairwise

import pytest

import ruinlab as rl

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2), interest=0.05, inflation=0.02)


def test_a_constant_model_is_one_period_net_of_reinsurance():
    timeline = MODEL.replace(reinsurance={"kind": "quota_share", "retention": 0.5, "loading": 0.5}).timeline(3)
    (period,) = timeline
    (line,) = period.lines
    assert (period.start, period.end, period.premium, period.inflation) == (0, math.inf, 2, 0.02)
    assert period.force == pytest.approx(0.03)
    assert (line.claims.mean, line.claim_rate) == (1, 2)
    assert not timeline.checks_only
    assert [each.end for each in timeline.through(3)] == [3]


@pytest.mark.parametrize("interval", ["1/12", "1/10", "3/10", "1/365", "1", "5/2", "7", "123457/1000000"])
@pytest.mark.parametrize("until", [Fraction(1, 20), Fraction(3), Fraction(73, 10), Fraction(21)])
def test_checks_and_year_ends_make_one_calendar(interval, until):
    interval = Fraction(interval)
    checks = {k * interval for k in range(1, int(until / interval) + 1)}
    dates = sorted(checks | set(range(int(until) + 1)) | {until})
    timeline = MODEL.replace(claim_rate_cv=0.2, check_every=float(interval)).timeline(float(until))
    periods = timeline.through(float(until))
    assert timeline.checks_only
    assert [period.end for period in periods] == pytest.approx([float(date) for date in dates[1:]], rel=1e-13)
    assert all(first.end == second.start for first, second in pairwise(periods))
    assert [period.checked for period in periods] == [date in checks for date in dates[1:]]
    assert [period.redraws for period in periods] == [date % 1 == 0 for date in dates[:-1]]


@pytest.mark.parametrize(("interval", "periods", "length"), [(0.25, 4, 1), (0.3, 12, 3), (2, 2, 2)])
def test_dates_that_fall_together_are_listed_once(interval, periods, length):
    timeline = MODEL.replace(claim_rate_cv=0.2, check_every=interval).timeline()
    assert len(timeline.cycle) == len(timeline.periods) == periods
    assert timeline.cycle[-1].end == pytest.approx(length)
    assert timeline.end == math.inf


def test_dates_that_never_fall_together_are_known_only_so_far():
    timeline = MODEL.replace(claim_rate_cv=0.2, check_every=math.pi / 10).timeline(5.5)
    assert not timeline.cycle
    assert timeline.end == pytest.approx(1.8 * math.pi)
    with pytest.raises(ValueError, match="the timeline ends"):
        timeline.through(6)
