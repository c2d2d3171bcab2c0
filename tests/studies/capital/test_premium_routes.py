"""The least premium of a large book, at a jump of ψ, and where the search passes a premium of 0."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.numerics.allowance import tolerating
from ruinlab.sim import RunOptions
from ruinlab.studies.capital import search
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.sampling import EarlyStop, Sampling

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")

# One loss at each year's end, of 0, 2 or 4, after 2 are paid in at its start. Money grows by 10% a year.
YEARLY = rl.RiskModel(
    premium=0,
    interest=math.log(1.1),
    waits=rl.Discrete(values=[1], probabilities=[1]),
    claims=rl.Discrete(values=[0, 2, 4], probabilities=[0.6, 0.3, 0.1]),
    plan={"payment": [-2], "repeat": 1},
)
A_YEARS_PREMIUM = 0.1 / math.log(1.1)


def test_one_run_of_totals_gives_a_large_books_premiums():
    plan = {"premium": [20_000, 10_000]}
    keys = {"claim_rate": 10_000, "claims": rl.Exponential(mean=1), "expense_ratio": 0.25, "check_every": 1}
    result = rl.capital(
        rl.RiskModel(premium=20_000, plan=plan, **keys),
        t=[1, 2],
        u=[100, 400],
        target=0.05,
        solve="premium",
        paths=20_000,
        seed=1,
        witness="simulation",
    )

    def quantile(count):
        n = np.arange(count - 1500, count + 1500)
        return optimize.brentq(lambda x: stats.poisson.pmf(n, count) @ stats.gamma.sf(x, n) - 0.05, 0, 2 * count)

    # At the factor that two years need, the first leaves a surplus of thousands, so only the second can ruin.
    expected = [(quantile(10_000 * t) - u) / (0.75 * earned) for u in (100, 400) for t, earned in ((1, 2e4), (2, 3e4))]
    assert set(result["method"]) == {"quantile"} and (result["bias"] > 0).all()
    assert (abs(result["value"] - expected) < 4 * result["se"]).all() and (result["se"] < 2e-4).all()


def test_the_search_goes_on_where_its_first_premiums_are_all_too_low():
    result = rl.capital(YEARLY, t=[1, 2], u=1, target=0.005, solve="premium", witness="exact")
    # It must pay for a loss of 4 in every year.
    expected = np.array([4 - 3 * 1.1, (4 * 2.1 - 3 * 1.21 - 2 * 1.1) / 2.1]) / A_YEARS_PREMIUM
    assert (abs(result["value"] - expected) <= result["error"]).all() and (result["error"] < 1e-6).all()


def test_a_path_that_the_least_premium_just_saves_is_not_ruined():
    result = rl.capital(YEARLY, t=3, u=[0, 1], target=0.005, solve="premium", paths=40_000, seed=1)
    # From 0 no path is ruined. From 1, only three losses of 4 ruin, and the first two leave nothing.
    deficit = 4 - 2.2 - result["value"][1] * A_YEARS_PREMIUM
    assert math.isnan(result["deficit"][0]) and result["deficit"][1] == pytest.approx(deficit, rel=1e-5)
    assert not any("outside" in note for note in result.notes)


def test_no_premium_at_all_can_be_the_answer_for_claims_that_need_a_solver():
    model = rl.RiskModel(premium=9, claim_rate=3, claims=rl.Lognormal(meanlog=0, sdlog=0.5), interest=0.05)
    result = rl.capital(model, t=1, u=30, target=0.005, solve="premium", witness="exact")
    assert result["value"].tolist() == [0.0]


def test_a_search_recovers_from_a_pilot_that_gives_far_too_wide_a_range(monkeypatch):
    model = rl.RiskModel(premium=30, claim_rate=20, claims=rl.Exponential(mean=1))
    monkeypatch.setattr(search, "_pilot", lambda *_: (1.0, 400.0, math.inf))
    found = search.search(
        Point(model, 8.0, 1.0, Tariff(model)), Sampling(4000, 1, 0.999, 0.01, RunOptions(jobs=1), EarlyStop())
    )
    above, below = (rl.exact(model.replace(premium=c), u=8, t=1)["value"][0] for c in (found.lower, found.upper))
    assert 0.02 > above > 0.01 > below > 0.005


def test_a_harmless_error_saves_work_and_is_still_stated():
    model = rl.RiskModel(premium=3, claim_rate=2, claims=rl.Uniform(low=0, high=2))
    truth = rl.exact(model, u=4, t=3, method="dickson_integral")["value"]
    spent = []
    for allowed in (0.0, 1e-3):
        with (work := Budget(100.0)).applied(), tolerating(lambda _, allowed=allowed: allowed):
            found = rl.exact(model, u=4, t=3, method="pde")
        spent.append(100 - work.seconds)
        assert abs(found["value"] - truth) <= found["error"] < 1e-3
    assert spent[1] < spent[0]
