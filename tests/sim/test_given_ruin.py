"""Powers of the time of ruin, and values given ruin, by simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from reference import WITNESS_CASES
from scipy import stats

import ruinlab as rl
from ruinlab.sim.run import files
from ruinlab.sim.scores.ladder_time import LadderTime
from ruinlab.sim.scores.tally import Evidence, RatioTally

# ψ(u) = exp(-u / 2) / 2. Given ruin the deficit is exponential, and the mean time of ruin is 1 + u / 2.
MODEL = rl.RiskModel(premium=2, claim_rate=1, claims=rl.Exponential(mean=1))
TIME = {"quantities": "discounted_penalty", "penalty": {"time": 1}}
DEFICIT = {"quantities": "deficit_distribution", "y": 1}
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def given_ruin(model=MODEL, **keywords):
    return rl.simulate(model, **{"given_ruin": True, "paths": 20_000, "seed": 1, "jobs": 1} | keywords)


def assert_near(result, truth, precision):
    assert np.all(abs(result["value"] - truth) < 4 * result["se"])
    assert np.all(result["se"] < precision * np.asarray(truth))


@pytest.mark.parametrize(
    "case", [case for case in WITNESS_CASES if case[3] or "discrete" in case[0]], ids=lambda case: case[0]
)
def test_the_reference_values(case):
    _, model, quantity, grid, rows = case
    for row in rows:
        point = {axis: row[axis] for axis in "uty"}
        result = rl.simulate(model, **point, **grid, quantities=quantity, paths=100_000, seed=3, jobs=1)
        assert_near(result, row["value"], 0.05)


def test_the_mean_time_of_common_and_of_rare_ruin():
    result = given_ruin(u=[1, 60], t="inf", **TIME)
    assert result["method"].tolist() == ["conditional", "tilting"]
    assert_near(result, [1.5, 31], 0.03)


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("t", [["inf"], [3, "inf"]])
def test_ladder_heights_give_the_powers_of_the_time_that_whole_paths_do(power, t):
    """The tail is heavy, yet next to no ruin comes after t = 150."""
    model = rl.RiskModel(premium=7, claim_rate=1, claims=rl.Lomax(shape=14, scale=39))
    keywords = {"u": 5, "quantities": "discounted_penalty", "penalty": {"time": power, "deficit": 1}, "paths": 60_000}
    climbed, stepped = given_ruin(model, t=t, **keywords), given_ruin(model, t=150, **keywords)
    assert any("ladder" in note for note in climbed.notes)
    error = math.hypot(climbed["se"][-1], stepped["se"][0])
    assert abs(climbed["value"][-1] - stepped["value"][0]) < 4 * error < 0.2 * power**1.5 * stepped["value"][0]


def test_the_time_of_a_climb_has_the_moments_of_a_busy_period():
    """With claims of mean 1 at the rate 1 and a premium of 2, r(s) = s + s² + 3 s³ + ..."""
    (period,) = MODEL.timeline().periods
    moments = [LadderTime(period, power).moment(np.zeros(1), np.array([2.0]))[0] for power in (1, 2, 3)]
    assert moments == pytest.approx([2, 4 + 4, 8 + 3 * 2 * 4 + 36])


def test_a_time_with_an_infinite_variance_is_refused():
    with pytest.raises(rl.Refusal, match="infinite variance"):
        given_ruin(MODEL.replace(claims=rl.Lomax(shape=2.5, scale=1.5)), u=1, t="inf", **TIME)


def test_a_discount_meets_the_power_of_the_time():
    def transform(discount):
        root = (1 - discount + math.sqrt((1 - discount) ** 2 + 8 * discount)) / 4
        return (1 - root) * math.exp(-root)

    result = given_ruin(u=1, t="inf", discount=0.3, given_ruin=False, **TIME)
    assert_near(result, (transform(0.3 - 1e-6) - transform(0.3 + 1e-6)) / 2e-6, 0.03)


def test_a_rare_time_density_is_divided_by_the_chance_of_ever_being_ruined():
    point = {"u": 30, "t": [8, 15], "quantities": "ruin_time_density"}
    result = given_ruin(**point)
    assert set(result["method"]) == {"tilting"}
    assert_near(result, rl.exact(MODEL, **point)["value"] / (math.exp(-15) / 2), 0.1)


def test_where_ruin_is_certain_a_time_density_stays_as_it_is():
    point = {"u": 1, "t": 2, "quantities": "ruin_time_density"}
    doomed = MODEL.replace(premium=0.8)
    assert_near(given_ruin(doomed, **point), rl.exact(doomed, **point)["value"], 0.03)


def test_a_counted_share_has_the_exact_interval_for_the_ruined_paths():
    result = given_ruin(u=6, t=2, **DEFICIT)
    limits = stats.binomtest(int(result["hits"][0]), int(result["ruins"][0])).proportion_ci(0.95)
    assert (result["lower"][0], result["upper"][0]) == pytest.approx(limits)
    assert_near(result, 1 - math.exp(-1), 0.1)


def test_the_divisor_comes_from_the_same_paths():
    """Given ruin, the density of an exponential deficit is the same on every path, whatever its weight."""
    result = given_ruin(u=[1, 40], t=3, y=0.7, quantities="deficit_density")
    assert result["value"] == pytest.approx(math.exp(-0.7), rel=1e-7)


def test_intervals_cover_a_ratio_of_weighted_sums():
    rng = np.random.default_rng(1)
    ruins = 2 * rng.random((3000, 1000)) * (rng.random((3000, 1000)) < 0.7)
    scores, one = ruins * rng.uniform(0, 1 + (ruins > 1)), np.ones(3000)
    evidence = Evidence.of_ratio(RatioTally.of_pairs(scores, ruins), one < 0, one, one, one < 0, 0 * one, 0 * one)
    truth, (lower, upper) = 0.25 * 0.5 + 0.75, evidence.interval(0.95)
    assert evidence.se.mean() == pytest.approx(evidence.value.std(), rel=0.05)
    assert 0.94 < np.mean((lower < truth) & (truth < upper)) < 0.975


def test_with_no_ruined_path_there_is_no_value():
    result = given_ruin(u=[1, 40], t=2, y=1, quantities=["deficit_distribution", "ruin_probability"], estimator="crude")
    assert np.isnan(result["value"]).tolist() == [False, True, False, True]
    assert (result["value"][2], result["lower"][1], result["upper"][1], result.status) == (1, 0, 1, 3)
    assert any("no path was ruined" in warning for warning in result.warnings)


def test_where_ruin_cannot_come_there_is_no_value():
    result = given_ruin(MODEL.replace(check_every=1), u=0, t=[0.5, 1], **TIME)
    assert np.isnan(result["value"][0])
    assert result["value"][1] == pytest.approx(1)
    assert any("cannot come" in warning for warning in result.warnings)


def test_a_probability_given_ruin_may_fall_with_t():
    model = rl.RiskModel(premium=2, claim_rate=1, claims=rl.Exponential(mean=1), plan={"claim_size": [1, 3]})
    result = given_ruin(model, u=4, t=[1, 3], estimator="tilting", **DEFICIT)
    assert result["lower"][0] > result["upper"][1] > result["value"][1] > 0


def test_a_relative_error_is_that_of_the_ratio():
    result = given_ruin(u=4, t="inf", paths=None, rel_error=0.01, **TIME)
    assert_near(result, 3, 0.0105)


def test_a_checkpoint_keeps_the_sums_of_a_ratio(tmp_path):
    run = {"u": [1, 3], "t": 4, "paths": 300_000, "checkpoint": tmp_path / "run", **TIME}
    whole = given_ruin(**run)
    saved = files.read(tmp_path / "run")
    assert isinstance(saved.batches[0].tally, RatioTally)
    assert given_ruin(**run)["se"].tolist() == whole["se"].tolist()
    # As if another release had begun the run: its paths are kept, and joined to as many more.
    batches = [replace(batch, due=2 * batch.due, finished=False) for batch in saved.batches]
    files.write(tmp_path / "run", replace(saved, stream_version=0, batches=batches))
    joined = given_ruin(**run)
    assert joined["se"] == pytest.approx(whole["se"] * np.sqrt(300_000 / joined["paths"]), rel=0.05)
    assert joined["paths"][0] > 300_000


def test_premiums_in_advance():
    losses = rl.Discrete(values=[0, 2, 4], probabilities=[0.6, 0.3, 0.1])
    model = rl.RiskModel(
        premium=0,
        waits=rl.Discrete(values=[1], probabilities=[1]),
        claims=losses,
        interest=math.log(1.1),
        plan={"payment": [-2], "repeat": 1},
    )
    assert_near(given_ruin(model, u=1, t=3, given_ruin=False, paths=100_000), 0.139, 0.01)
    # Without interest the surplus above the first premium is that of a premium in arrears, ties and all.
    arrears = rl.RiskModel(premium=2, waits=model.waits, claims=losses)
    result = given_ruin(model.replace(interest=0), u=0, t="inf", paths=100_000, **TIME)
    assert_near(result, rl.exact(arrears, u=0, t="inf", given_ruin=True, **TIME)["value"], 0.02)


def test_a_ruin_at_once_takes_no_time():
    assert given_ruin(MODEL.replace(volatility=1), u=0, t=[1, "inf"], **TIME)["value"].tolist() == [0, 0]
    assert given_ruin(MODEL.replace(floor=2), u=1, t=1, **TIME)["value"].tolist() == [0]
