"""Bounds, horizons and tilts on timelines built by hand, whose periods differ."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import ruinlab as rl
from ruinlab.model import Query, Refusal
from ruinlab.model.timeline import Line, Period, Timeline
from ruinlab.sim.engine.cumulant import cumulant, lundberg_root
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.chernoff import Chernoff
from ruinlab.sim.estimators.choice import by_tilting
from ruinlab.sim.random.streams import Streams

CLAIMS = rl.Exponential(mean=2)


def period(start, end, premium=5.0, rate=2.0, force=0.0, volatility=0.0, claims=CLAIMS):
    """With the defaults for ever, ψ(u) = 0.8 exp(-0.1 u)."""
    return Period(start, end, premium, force, 0.0, volatility, (Line("all", claims, rate),))


def model_of(*periods, repeats_from=None):
    """Its own keys are far from any period's, so that whatever reads them goes wrong."""
    timeline = Timeline(periods, len(periods) - 1 if repeats_from is None else repeats_from)

    class Planned(rl.RiskModel):
        def timeline(self, until=math.inf):
            return timeline

    return Planned(premium=900, claim_rate=70, claims=rl.Exponential(mean=0.01))


def ruin(u, t):
    return Query("ruin_probability", np.array([float(u)]), np.array([float(t)]), np.zeros(1))


def assert_tilting_gives(expected, model, query, paths=20_000):
    (part,) = by_tilting(model, query, np.ones((1, 1), bool))
    tally = part.estimator.run(Streams(1, ()), paths)
    mean = tally.total.item() / paths
    se = math.sqrt((tally.squares.item() / paths - mean**2) / paths)
    assert abs(mean - expected / part.estimator.unit.item()) < 4 * se < 0.1 * mean
    assert tally.largest.item() < 3


def test_the_cumulant_and_its_root():
    noisy = period(0, math.inf, volatility=3)
    assert cumulant(noisy, np.array(0.2)) == pytest.approx(2 * (1 / 0.6 - 1) + 9 * 0.04 / 2 - 1)
    # κ(r) / r = 4 / (1 - 2r) + 4.5 r - 5
    assert lundberg_root(noisy) == pytest.approx(min(np.roots([9, -14.5, 1])), rel=1e-13)
    assert lundberg_root(period(0, math.inf, premium=4)) == 0
    uncertain = replace(noisy, lines=(Line("all", CLAIMS, 2.0, claim_rate_cv=0.5),))
    assert cumulant(uncertain, np.array(0.2)) == pytest.approx(-4 * math.log(1 - 4 / 3 / 4) + 9 * 0.04 / 2 - 1)


def test_the_bound_adds_up_the_cumulants_of_the_periods():
    larger = rl.Exponential(mean=3)
    model = model_of(period(0, 1, force=0.2), period(1, 2.5, 3, 4, -0.1, 2), period(2.5, math.inf, 1, claims=larger))

    def kappa(r, premium, rate, mean, volatility=0):
        return rate * mean * r / (1 - mean * r) + (volatility * r) ** 2 / 2 - premium * r

    def log_bound(theta):
        """K is greatest at the end, since the last two periods lose money."""
        first = integrate.quad(lambda s: kappa(theta * math.exp(-0.2 * s), 5, 2, 2), 0, 1)[0]
        second = integrate.quad(lambda s: kappa(theta * math.exp(-0.2 + 0.1 * s), 3, 4, 2, 2), 0, 1.5)[0]
        return first + second + 1.5 * kappa(theta * math.exp(-0.05), 1, 2, 3) - 100 * theta

    best = optimize.minimize_scalar(log_bound, bounds=(0.05, 0.34), method="bounded").fun
    assert Chernoff(model, ruin(100, 4)).best.item() == pytest.approx(best, abs=0.05)


def test_the_bound_for_ever_is_lundbergs_from_where_the_terms_settle():
    model = model_of(period(0, 2, premium=0, rate=0, force=0.25), period(2, math.inf))
    assert Chernoff(model, ruin(100, math.inf)).best.item() == pytest.approx(-0.1 * 100 * math.exp(0.5))


def test_seasons_repeat_as_a_change_of_clock():
    seasons = model_of(period(0, 0.25, 15, 6), period(0.25, 1, 2.5, 1), repeats_from=0)
    # Volume only changes the clock, here by 3 and by 1/2.
    steady, clock = rl.RiskModel(premium=5, claim_rate=2, claims=CLAIMS), 3 * (0.75 + 0.375) + 0.75 + 0.125
    assert Chernoff(seasons, ruin(80, 3.5)).best == pytest.approx(Chernoff(steady, ruin(80, clock)).best)
    assert plan_horizon(seasons, ruin(80, 3.5)).events == pytest.approx(2 * clock + 8)  # and an event for each season
    # Each season has Lundberg's root 0.1, so K never moves.
    assert plan_horizon(seasons, ruin(80, math.inf), 1e-6).safe == pytest.approx(math.log(1e6) / 0.1)


def test_a_path_stops_only_by_the_terms_that_last():
    model = model_of(period(0, 7, premium=50), period(7, math.inf))
    by_heights, by_surplus = (plan_horizon(model, ruin(5, math.inf), 1e-6, ladder=way) for way in (True, False))
    assert (by_heights.last, by_heights.ladder) == (7, True)
    assert (by_surplus.last, by_surplus.safe) == (7, pytest.approx(math.log(1e6) / 0.1))


def test_tilting_reaches_one_in_a_billion_after_periods_of_interest_and_of_noise():
    quiet, noisy = period(0, 2, rate=0, force=0.25), period(2, 4, rate=0, volatility=8)
    mean, variance = 115 * math.exp(0.5) + 5 * math.expm1(0.5) / 0.25 + 10, 2 * 64
    expected = 0.8 * math.exp(-0.1 * mean + 0.01 * variance / 2)
    assert_tilting_gives(expected, model_of(quiet, noisy, period(4, math.inf)), ruin(115, math.inf))


@pytest.mark.parametrize(("rate", "u"), [(6, 220), (400, 1050)], ids=["ruin comes late", "ruin comes early"])
def test_tilting_after_a_year_with_no_premium(rate, u):
    n = np.arange(1000)
    # Given n claims, their sum S is a gamma variable. It ruins at once, or later with the chance ψ(u - S).
    at_once = special.gammaincc(n + 1e-300, u / 2)
    later = 0.8 * np.exp(n * math.log(1.25) - 0.1 * u) * special.gammainc(n + 1e-300, 0.4 * u)
    model = model_of(period(0, 1, premium=0, rate=rate), period(1, math.inf))
    assert_tilting_gives(stats.poisson.pmf(n, rate) @ (at_once + later), model, ruin(u, math.inf))


def test_tilting_through_seasons():
    seasons = model_of(period(0, 0.25, 15, 6), period(0.25, 1, 2.5, 1), repeats_from=0)
    steady = rl.RiskModel(premium=5, claim_rate=2, claims=CLAIMS)
    assert_tilting_gives(rl.exact(steady, u=80, t=4.25)["value"][0], seasons, ruin(80, 3.5))


def test_what_the_bounds_and_tilts_do_not_know_is_refused():
    two_lines = replace(period(0, math.inf), lines=(Line("a", CLAIMS, 1), Line("b", CLAIMS, 1)))
    with pytest.raises(Refusal, match="one law for the claims of all the lines"):
        plan_horizon(model_of(two_lines), ruin(5, 1))


def test_a_heavy_tail_is_split_through_seasons():
    heavy = rl.Lognormal(meanlog=0.2, sdlog=1)
    seasons = model_of(period(0, 0.25, 15, 6, claims=heavy), period(0.25, 1, 2.5, 1, claims=heavy), repeats_from=0)
    steady = rl.RiskModel(premium=5, claim_rate=2, claims=heavy)
    assert_tilting_gives(rl.exact(steady, u=150, t=4.25)["value"][0], seasons, ruin(150, 3.5))
