"""The expected accounts, against sums by hand and against years that are drawn claim by claim here."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.render import Paragraph, Table
from ruinlab.studies.accounts import expected_accounts, expected_profit
from ruinlab.studies.accounts_pages import ACCOUNTS_FILE, accounts_blocks

LAYER = {"kind": "excess_of_loss", "retention": 2, "limit": 3, "premium": 1.5}
STOP_LOSS = {"kind": "stop_loss", "retention": 9, "limit": 6, "premium": 0.5}
BOOK = {"premium": 20, "claim_rate": 3, "claims": rl.Exponential(mean=2)}
YEARS = 200_000


def claims_of_years(rng, rate, mean):
    """The year of each claim, and its amount."""
    year = np.repeat(np.arange(YEARS), rng.poisson(rate, YEARS))
    return year, rng.exponential(mean, year.size)


def factor(rng, cv):
    return rng.gamma(cv**-2, cv**2, YEARS)


def assert_near(value, error, drawn):
    assert abs(value - drawn.mean()) < 4 * drawn.std() / math.sqrt(YEARS) + error


def test_a_plan_is_cut_into_years():
    plan = {"start": [0, 1.5], "volume": [1, 2]}
    treaty = {"kind": "excess_of_loss", "retention": 2, "loading": 0.5}
    model = rl.RiskModel(**BOOK, expense_ratio=0.1, reinsurance=treaty, plan=plan, check_every=0.3, inflation=0.1)
    accounts, ceded = expected_accounts(model, 2.25), 6 / math.e
    assert [account.year for account in accounts] == [1, 2, 3]
    for account, volume in zip(accounts, (1, 1.5, 0.5), strict=True):
        found = account.gross_profit, account.recoveries, account.net_profit
        assert found == pytest.approx((12 * volume, ceded * volume, (12 - ceded / 2) * volume))


@pytest.mark.parametrize(("cv", "count"), [(0, stats.poisson(3)), (0.5, stats.nbinom(4, 4 / 7))])
def test_total_losses_to_a_layer_use_up_its_reinstatements(cv, count):
    treaty = LAYER | {"aggregate_deductible": 1, "reinstatements": 2, "reinstatement_premium": 0.5}
    model = rl.RiskModel(
        **BOOK | {"claims": rl.Discrete(values=[7], probabilities=[1])}, claim_rate_cv=cv, reinsurance=treaty
    )
    (account,), n = expected_accounts(model, 1), np.arange(200)
    recovered = np.clip(3 * n - 1, 0, 9)
    assert account.recoveries == pytest.approx(count.pmf(n) @ recovered, abs=1e-8)
    assert account.reinstatement_premiums == pytest.approx(count.pmf(n) @ np.minimum(recovered, 6) / 4, abs=1e-8)


@pytest.mark.parametrize("limit", [6, None])
def test_a_stop_loss_on_gamma_totals(limit):
    (account,) = expected_accounts(rl.RiskModel(**BOOK, reinsurance=STOP_LOSS | {"limit": limit}), 1)
    n = np.arange(1, 60)

    def above(x):
        return stats.poisson.pmf(n, 3) @ (2 * n * stats.gamma.sf(x / 2, n + 1) - x * stats.gamma.sf(x / 2, n))

    assert abs(account.recoveries - above(9) + (above(15) if limit else 0)) <= account.error < 2e-4


@pytest.mark.parametrize("own_limit", [6, None])
def test_a_stop_loss_on_all_lines_follows_their_own(own_limit):
    rng = np.random.default_rng(1)
    common = factor(rng, 0.4)
    first = np.bincount(*claims_of_years(rng, 3 * common * factor(rng, 0.5), 2), YEARS)
    second = np.bincount(*claims_of_years(rng, 3 * common, 2), YEARS)
    own = np.clip(first - 9, 0, own_limit)
    lines = [
        BOOK | {"name": "A", "claim_rate_cv": 0.5, "reinsurance": STOP_LOSS | {"limit": own_limit}},
        BOOK | {"name": "B"},
    ]
    model = rl.RiskModel(line=lines, claim_rate_cv=0.4, reinsurance=STOP_LOSS | {"retention": 14})
    a, b, both = expected_accounts(model, 1)
    assert_near(a.recoveries, 0, own)
    assert_near(both.recoveries, 0, np.clip(first - own + second - 14, 0, 6))
    assert (b.recoveries, both.reinsurance_price) == pytest.approx((0, 0.5)) and both.error < 1e-3


@pytest.mark.parametrize(("deductible", "limit", "of_all"), [(0, 12, False), (2, 4, False), (2, 4, True)])
def test_a_stop_loss_above_a_yearly_layer(deductible, limit, of_all):
    rng = np.random.default_rng(2)
    year, claims = claims_of_years(rng, 3 * factor(rng, 0.3), 2)
    recovered = np.clip(np.bincount(year, np.clip(claims - 2, 0, 3), YEARS) - deductible, 0, limit)
    kept = np.bincount(year, claims, YEARS) - recovered
    layer, stop_loss = (
        LAYER | {"aggregate_deductible": deductible, "aggregate_limit": limit},
        STOP_LOSS | {"retention": 6},
    )
    keys = BOOK | {"reinsurance": [layer, stop_loss]}
    if of_all:
        keys = {"line": [BOOK | {"name": "A", "reinsurance": layer}], "reinsurance": stop_loss}
    value, error = expected_profit(rl.RiskModel(**keys, claim_rate_cv=0.3), 1)
    assert error < 0.02
    assert_near(value, error, 18 - kept + np.clip(kept - 6, 0, 6))


def test_a_stop_loss_above_an_unlimited_yearly_layer():
    year, claims = claims_of_years(np.random.default_rng(4), 3, 2)
    recovered = np.maximum(np.bincount(year, np.maximum(claims - 2, 0), YEARS) - 1, 0)
    kept = np.bincount(year, claims, YEARS) - recovered
    treaties = [LAYER | {"limit": None, "aggregate_deductible": 1}, STOP_LOSS | {"retention": 6}]
    assert_near(*expected_profit(rl.RiskModel(**BOOK, reinsurance=treaties), 1), 18 - kept + np.clip(kept - 6, 0, 6))


def test_a_stop_loss_on_claims_with_no_mean():
    claims, rng = rl.Lomax(shape=0.9, scale=1), np.random.default_rng(3)
    year, _ = claims_of_years(rng, 3, 1)
    drawn = np.clip(np.bincount(year, rng.pareto(0.9, year.size), YEARS) - 9, 0, 6)
    line, account = expected_accounts(
        rl.RiskModel(line=[BOOK | {"name": "A", "claims": claims}], reinsurance=STOP_LOSS), 1
    )
    assert line.net_profit == -math.inf
    assert_near(account.recoveries, 0, drawn)


def test_yearly_terms_under_waits_are_left_unknown():
    model = rl.RiskModel(premium=20, waits=rl.Gamma(shape=2, rate=6), claims=BOOK["claims"], reinsurance=STOP_LOSS)
    assert math.isnan(expected_profit(model, 1).value)
    assert "not computed under waits" in accounts_blocks(model, 1)[-1].text


def test_an_endless_horizon_is_refused():
    with pytest.raises(rl.Refusal, match="horizon"):
        expected_accounts(rl.RiskModel(**BOOK), math.inf)


def test_the_section_gives_profit_by_line_and_year():
    share = {"kind": "quota_share", "retention": 0.5, "loading": 1}
    lines = [BOOK | {"name": "=A", "reinsurance": share}, BOOK | {"name": "B", "plan": {"volume": [1, 2]}}]
    files = {}
    blocks = accounts_blocks(rl.RiskModel(line=lines), 2, files)
    assert "70.00 before reinsurance and 64.00 after" in next(b.text for b in blocks if isinstance(b, Paragraph))
    assert [b for b in blocks if isinstance(b, Table)][-1].rows == [["=A", "11.00", "11.00"], ["B", "14.00", "28.00"]]
    assert files[ACCOUNTS_FILE].splitlines()[1].startswith("'=A,1,")
    assert accounts_blocks(rl.RiskModel(**BOOK), 2) == []
