"""Capital and premium against the analytic methods and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.sim import RunOptions
from ruinlab.studies.capital import required

MODEL = rl.RiskModel(premium=9, claim_rate=2, claims=rl.Exponential(mean=3))
RENEWAL = rl.RiskModel(premium=9, waits=rl.Erlang(shape=2, rate=4), claims=rl.Exponential(mean=3))
# For MODEL, ψ(u) = (2/3) exp(-u/9).
ULTIMATE = 9 * math.log(2 / 3 / 0.02)
SURE = {"target": 0.02, "paths": 50_000, "seed": 1, "level": 0.9999}
pytestmark = pytest.mark.usefixtures("simulation_alone")


def psi(model, u, t):
    return rl.exact(model, u=u, t=t)["value"]


def near(result, name, expected, row=0):
    se = result["se" if name == "value" else f"{name}_se"][row]
    return abs(result[name][row] - expected) < 4 * se < 0.25 * expected


@pytest.mark.parametrize("force", [0, 0.15])
def test_the_capital_interval_brackets_the_target(force):
    model = MODEL.replace(interest=force)
    result = rl.capital(model, t=[math.inf, 0.5, 4], **SURE)
    assert list(result["t"]) == [math.inf, 0.5, 4]
    for row in result.to_frame().itertuples():
        above, below = psi(model, [row.lower, row.upper], row.t)
        assert 0.024 > above > 0.02 > below > 0.016


@pytest.mark.parametrize("force", [0, 0.15])
def test_the_premium_interval_brackets_the_target(force):
    model = MODEL.replace(interest=force)
    result = rl.capital(model, solve="premium", u=[20, 8], t=[2, math.inf], **SURE)
    assert list(result["quantity"]) == ["premium"] * 4
    for row in result.to_frame().itertuples():
        above, below = (psi(model.replace(premium=c), row.u, row.t)[0] for c in (row.lower, row.upper))
        assert 0.024 > above > 0.02 > below > 0.016
        assert abs(row.deficit - 3) < 4 * row.deficit_se


def test_ultimate_means_match_their_closed_forms():
    result = rl.capital(MODEL, t=math.inf, **SURE)
    u = result["value"][0]
    assert near(result, "tail_value", ULTIMATE + 9)
    assert near(result, "deficit", 3)
    # For exponential claims, E[T | T < inf] = (c + λ u) / (c (c / mean - λ)).
    assert near(result, "ruin_time", (9 + 2 * u) / 9)


@pytest.mark.parametrize("force", [0.2, -0.2])
def test_finite_means_match_integrals_of_psi(force):
    model = MODEL.replace(interest=force)
    result = rl.capital(model, t=[1, 3], **SURE)
    u, times = result["value"][1], np.linspace(0, 3, 13)
    by_time = psi(model, u, times)
    assert near(result, "ruin_time", 3 - integrate.simpson(by_time, x=times) / by_time[-1], 1)
    assert near(result, "deficit", 3, 1)
    beyond = np.linspace(u, 3 * u, 21)
    assert near(result, "tail_value", u + integrate.simpson(psi(model, beyond, 3), x=beyond) / 0.02, 1)


@pytest.mark.filterwarnings("ignore:.*rests on a few large values")
def test_intervals_cover_and_standard_errors_are_the_spread():
    runs = [rl.capital(MODEL, t=[2], target=0.05, paths=2048, seed=seed, jobs=1).rows[0] for seed in range(400)]
    truth = optimize.brentq(lambda u: psi(MODEL, u, 2)[0] - 0.05, 1, 50, xtol=1e-4)
    assert 0.92 < np.mean([run["lower"] <= truth <= run["upper"] for run in runs]) < 0.985
    for name, se in (("value", "se"), ("tail_value", "tail_value_se"), ("deficit", "deficit_se")):
        assert np.mean([run[se] for run in runs]) == pytest.approx(np.std([run[name] for run in runs]), rel=0.12)


def renewal_psi(u, premium):
    """Exponential claims give ψ(u) = (1 - mean R) exp(-R u), with R the root of Lundberg's equation."""
    root = optimize.brentq(lambda r: (4 / (4 + premium * r)) ** 2 - (1 - 3 * r), 1e-6, 1 / 3)
    return (1 - 3 * root) * math.exp(-root * u)


def test_renewal_arrivals():
    row = rl.capital(RENEWAL, t=math.inf, **SURE).rows[0]
    assert renewal_psi(row["lower"], 9) > 0.02 > renewal_psi(row["upper"], 9)
    row = rl.capital(RENEWAL, solve="premium", u=20, t=math.inf, **SURE).rows[0]
    assert renewal_psi(20, row["lower"]) > 0.02 > renewal_psi(20, row["upper"])


def test_the_premium_is_gross_of_reinsurance():
    # Half of claims of mean 6 is MODEL's claim, and the cover costs 1.25 × 2 × 3.
    cover = rl.Reinsurance(kind="quota_share", retention=0.5, loading=0.25)
    gross = rl.RiskModel(premium=16.5, claim_rate=2, claims=rl.Exponential(mean=6), reinsurance=cover)
    assert near(rl.capital(gross, t=math.inf, **SURE), "value", ULTIMATE)
    assert near(rl.capital(gross, solve="premium", u=ULTIMATE, t=math.inf, **SURE), "value", 16.5)


def test_no_capital_is_needed_where_the_target_is_already_met():
    result = rl.capital(MODEL, t=[0, 0.005], **SURE)
    assert list(result["value"]) == list(result["upper"]) == [0, 0]
    assert near(result, "tail_value", 3, 1)


@pytest.mark.parametrize(
    ("change", "keys", "reason"),
    [
        ({"premium": 6}, {}, "does not exceed"),
        ({"inflation": 0.01}, {}, "inflation exceeds"),
        ({"inflation": 0.01}, {"solve": "premium", "u": 5}, "inflation exceeds"),
    ],
)
def test_certain_ruin_needs_an_infinite_amount(change, keys, reason):
    result = rl.capital(MODEL.replace(**change), t=[1, math.inf], **keys, **SURE)
    assert math.isfinite(result["value"][0])
    assert (result.rows[1]["value"], result.rows[1]["method"], result.status) == ("inf", "certain", 0)
    assert reason in " ".join(result.notes)


def test_heavy_tails_are_owned_up_to():
    model = MODEL.replace(claims=rl.Lomax(shape=1.8, scale=2))
    with pytest.warns(rl.RuinlabWarning) as caught:
        early, late = rl.capital(model, t=[1, math.inf], **SURE).rows
    assert early["tail_value"] > early["value"]
    assert late["tail_value"] == late["deficit"] == late["ruin_time"] == "inf"
    assert "tail value at ruin for t = inf is infinite" in " ".join(str(warning.message) for warning in caught)


def test_rel_error_adds_paths_or_says_that_it_fell_short():
    keys = {"t": 1, "target": 0.05, "seed": 1, "rel_error": 0.003}
    result = rl.capital(MODEL, **keys)
    assert result.info["paths"] > 100_000
    assert result["se"][0] <= 0.003 * result["value"][0]
    with pytest.warns(rl.RuinlabWarning, match="not reached"):
        assert rl.capital(MODEL, paths=5000, **keys).status == 3


def test_jobs_do_not_change_the_answer():
    assert rl.capital(MODEL, t=2, jobs=1, **SURE).rows == rl.capital(MODEL, t=2, jobs=3, **SURE).rows


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": 0.005, "paths": 1000}, "too few.*2,000"),
        ({"target": 1e-9, "paths": 500}, "too few"),
        ({"target": 99.5}, "between 0 and 1"),
        ({"target": 0.01, "u": 3}, "leave it out"),
        ({"target": 0.01, "solve": "premium"}, "u is missing"),
        ({"target": 0.01, "solve": "premum"}, "did you mean 'premium'"),
    ],
)
def test_refusals_name_the_cause(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.capital(MODEL, t=1, **keys)


@pytest.mark.parametrize("keys", [{}, {"solve": "premium", "u": 10}])
def test_a_cluster_gives_the_same_numbers(keys):
    from distributed import LocalCluster

    options = {"t": [2, math.inf], **keys, **SURE, "paths": 10_000}
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **place) as cluster:
        remote = rl.capital(MODEL, scheduler=cluster.scheduler_address, **options)
    assert remote.to_dict() == rl.capital(MODEL, jobs=1, **options).to_dict()


def test_a_level_of_survival_is_not_taken_for_the_target_in_silence():
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    with pytest.raises(rl.InputError, match=r"survival, write 0\.005"):
        rl.capital(model, t=1, target=99.5)
    with pytest.warns(rl.RuinlabWarning, match=r"survival, give 0\.005"):
        assert rl.capital(model, t=1, target=0.995, seed=1)["value"][0] == 0


def test_the_result_writes_a_report_whose_scenario_has_the_seed(tmp_path):
    model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    result = rl.capital(model, t="inf", target=0.05, paths=20_000)
    assert result.write(tmp_path).exists()
    again = rl.load_scenario(tmp_path / "rerun.toml")
    assert (again.model, again.settings.seed, again.settings.paths) == (model, result.info["seed"], 20_000)


def test_the_estimator_is_used_or_refused():
    keys = {"t": math.inf, "target": 0.02, "seed": 1, "jobs": 1}
    result = rl.capital(MODEL, estimator="tilting", **keys)
    assert result["method"][0] == "tilting"
    assert near(result, "value", ULTIMATE)
    with pytest.raises(rl.Refusal, match="needs heavy-tailed claims"):
        rl.capital(MODEL, estimator="asmussen_kroese", **keys)
    with pytest.raises(rl.InputError, match="did you mean 'tilting'"):
        rl.capital(MODEL, estimator="tiltng", **keys)
    with pytest.raises(rl.Refusal, match="the estimator is crude"):
        rl.capital(MODEL, t=1, target=1e-9, estimator="crude")


@pytest.mark.parametrize("keys", [{}, {"solve": "premium", "u": 1}])
def test_too_many_checks_are_refused(keys):
    with pytest.raises(rl.Refusal, match="1,000,000 checks by t = 1, and the limit is 100,000"):
        rl.capital(MODEL.replace(check_every=1e-6), t=1, target=0.005, max_time=5, **keys)


def test_nominal_money_is_not_ignored_in_silence():
    grid, settings = Grid(u=0, t=1, money="nominal"), Settings(seed=1, paths=5000)
    result = required(MODEL.replace(inflation=0.1), grid, 0.05, "capital", settings, RunOptions(jobs=1))
    assert "time-0 prices" in result.warnings[0]
