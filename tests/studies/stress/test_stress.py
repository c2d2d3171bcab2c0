import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning"),
    pytest.mark.usefixtures("simulation_alone"),
]

MODEL = rl.RiskModel(premium=10, claim_rate=4, claims=rl.Exponential(mean=2))
INSURED = MODEL.replace(reinsurance={"kind": "quota_share", "retention": 0.8, "loading": 0.4})
RUN = {"paths": 40_000, "seed": 1}
WIDE = RUN | {"level": 0.9999}


def shock(name="x", **verbs):
    return {"name": name, **verbs}


def ultimate(u, premium=10, rate=4, mean=2):
    """Cramér's formula for exponential claims."""
    return rate * mean / premium * math.exp(-(1 / mean - rate / premium) * u)


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_pairing_cuts_the_error_of_a_small_change_fourfold(factor):
    model = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Exponential(rate=1))
    result = rl.stress(model, u=10, t=100, shocks=[shock(scale={"premium": factor})], **RUN)
    before, after = (rl.exact(model.replace(premium=c), u=10, t=100)["value"][0] for c in (1.1, 1.1 * factor))
    assert math.hypot(*result["se"]) > 4 * result["difference_se"][1]
    assert abs(result["difference"][1] - (after - before)) < 4 * result["difference_se"][1]


def test_the_paired_error_is_the_spread_over_seeds():
    shocks = [shock(scale={"claim_rate": 1.2, "claim_size": 0.85})]
    runs = [rl.stress(MODEL, u=4, t=2, shocks=shocks, paths=2000, seed=seed, jobs=1) for seed in range(200)]
    spread = np.std([run["difference"][1] for run in runs], ddof=1)
    assert np.mean([run["difference_se"][1] for run in runs]) == pytest.approx(spread, rel=0.2)


def test_each_key_gives_the_exact_value_of_its_model():
    def net(premium=10, rate=4, mean=2, kept=0.8, loading=0.4, **forces):
        price = (1 + loading) * rate * mean * (1 - kept)
        return rl.RiskModel(premium=premium - price, claim_rate=rate, claims=rl.Exponential(mean=kept * mean), **forces)

    cases = [
        (shock("a", scale={"claim_rate": 1.2, "claim_size": 1.1}), net(rate=4.8, mean=2.2)),
        (shock("b", set={"loading": 0.5}, add={"claim_rate": 1}), net(premium=15, rate=5)),
        (shock("c", add={"interest": 0.5, "inflation": 0.1}), net(interest=0.4)),
        (shock("d", set={"inflation": 0.3}), net(inflation=0.3)),
        (shock("e", set={"retention": 0.5}, scale={"reinsurance_loading": 2}), net(kept=0.5, loading=0.8)),
    ]
    grid = {"u": [8, 0], "t": [3, 1]}
    result = rl.stress(INSURED, **grid, shocks=[each for each, _ in cases], **WIDE)
    truth = np.concatenate([rl.exact(model, **grid)["value"] for model in [net(), *(model for _, model in cases)]])
    change = truth - np.tile(truth[:4], 6)
    assert list(result["scenario"][::4]) == ["base", *"abcde"]
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).all()
    assert ((result["difference_lower"] <= change) & (change <= result["difference_upper"])).all()


def test_ultimate_ruin_and_capital_over_a_sweep():
    result = rl.stress(MODEL, u=20, t="inf", shocks=[], sweep={"premium": [12, 7]}, target=0.01, **WIDE)
    for row, capital, premium in zip(result.rows, result.capital.rows, (10, 12), strict=False):
        assert row["lower"] < ultimate(20, premium) < row["upper"]
        assert capital["lower"] < math.log(ultimate(0, premium) / 0.01) / (0.5 - 4 / premium) < capital["upper"]
    certain = result.rows[2]
    assert (certain["premium"], certain["value"], certain["se"], result.capital.rows[2]["value"]) == (7, 1, 0, "inf")


def test_no_differing_path_is_not_certainty():
    row = rl.stress(MODEL, u=5, t=1, shocks=[shock(add={"premium": 1e-9})], **RUN).rows[1]
    assert row["difference"] == 0 < row["difference_se"]
    assert row["difference_lower"] <= -3 / RUN["paths"]


def test_the_numbers_depend_on_neither_cores_nor_other_scenarios():
    alone = rl.stress(MODEL, u=5, t=1, shocks=[shock(scale={"claim_rate": 1.1})], jobs=1, **RUN)
    standard = rl.stress(MODEL, u=5, t=1, jobs=2, **RUN)
    assert list(alone["value"]) == list(standard["value"][:2])
    assert len(standard) == 9
    assert (standard["difference"][1:] > 0).all()


def test_reverse_stress_brackets_the_exact_size():
    u = math.log(ultimate(0, mean=2.2) / 0.05) / (1 / 2.2 - 0.4)
    (answer,) = rl.stress(MODEL, u=u, t="inf", shocks=[], reverse="claim_size", target=0.05, **WIDE).reverse
    assert 0.9 < answer["lower"] < 1 < answer["upper"] < 1.1
    assert answer["values"]["claim_size"] == pytest.approx(1.1, abs=0.005)


@pytest.mark.parametrize(
    ("u", "change", "paths", "outcome", "words"),
    [
        (0, {"premium": -1}, 5000, "already_above", "already above"),
        (30, {"premium": 1}, 5000, "not_reached", "128 times"),
        (60, {"premium": -1}, 5000, "not_reached", "premium must not be negative"),
        (30, {"claim_rate": 1}, 100, "undecided", "Raise paths"),
    ],
)
def test_reverse_stress_says_when_there_is_no_size(u, change, paths, outcome, words):
    result = rl.stress(MODEL, u=u, t=1, shocks=[shock(add=change)], reverse="all", paths=paths, seed=1)
    (answer,) = result.reverse
    assert (answer["outcome"], answer["size"], result.complete) == (outcome, None, outcome != "undecided")
    assert words in answer["statement"]


def test_an_invalid_scenario_does_not_lose_the_rest(tmp_path):
    sweep = {"retention": [0.05, 0.9, 1.5], "claim_size": [1, 1.1]}
    result = rl.stress(INSURED, u=5, t=1, shocks=[shock(set={"premium": -1})], sweep=sweep, **RUN)
    assert list(result["retention"][1:]) == [0.9, 0.9]
    assert (len(result.info["skipped"]), result.status) == (5, 3)
    assert "leaves nothing of the premium" in result.write(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"target": 1}, "target must lie"),
        ({"at": (4, 1)}, "a u and a t of the grid"),
        ({"reverse": "inflaton"}, "did you mean 'inflation'"),
        ({"reverse": "retention"}, "model.reinsurance"),
        ({"shocks": [], "sweep": {"retention": [1, 2]}}, "model.reinsurance"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises(rl.InputError, match=words):
        rl.stress(MODEL, u=5, t=1, **keywords)


FILE = r"""
[model]
premium = 10
claim_rate = 4
claims = { law = "exponential", mean = 2 }
[[shock]]
name = '=<b>$\x$'
add = { inflation = 0.1 }
[sweep]
premium = [7, 11]
[grid]
u = [0, 20]
t = [0, 1, inf]
"""


def test_the_command_writes_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(FILE)
    run = CliRunner().invoke(main, "stress s.toml --paths 5000 --at 20 inf --target 0.2 --reverse all --format json")
    assert run.exit_code == 0, run.output
    first, folder = json.loads(run.stdout), tmp_path / "reports" / "s-stress"
    assert (len(first["rows"]), len(first["capital"]), first["reverse"][0]["size"]) == (24, 12, 0)
    assert "<b>$" not in (folder / "report.html").read_text(encoding="utf-8")
    assert "\n'=<b>" in (folder / "capital.csv").read_text(encoding="utf-8")


def test_rel_error_adds_paths_only_for_rows_within_reach():
    options = {"t": 0.25, "shocks": [shock(scale={"claim_rate": 1.1})], "rel_error": 0.02, "seed": 1, "jobs": 1}
    result = rl.stress(MODEL, u=12, **options)
    assert (result.complete, 0.015 < max(result["se"] / result["value"]) <= 0.02) == (True, True)
    assert result.scenario.settings.paths > 200_000
    capped = rl.stress(MODEL, u=[12, 100], paths=210_000, **options)
    assert (capped.status, capped.info["paths"], "rel_error" in capped.warnings[-1]) == (3, 200_000, True)


def test_renewal_arrivals_are_shocked_through_their_waits():
    def model(rate=8, mean=2):
        return rl.RiskModel(premium=11, waits=rl.Erlang(shape=2, rate=rate), claims=rl.Exponential(mean=mean))

    shocks = [shock("a", scale={"claim_rate": 1.1}), shock("b", scale={"claim_size": 1.1})]
    result = rl.stress(model(), u=6, t="inf", shocks=shocks, **WIDE | {"paths": 10_000})
    truth = [rl.exact(each, u=6, t="inf")["value"][0] for each in (model(), model(rate=8.8), model(mean=2.2))]
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).all()


def test_a_cluster_gives_the_same_numbers():
    from distributed import LocalCluster

    options = {"u": 5, "t": 1, "shocks": [shock(scale={"claim_rate": 1.1})], **RUN}
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **place) as cluster:
        remote = rl.stress(MODEL, scheduler=cluster.scheduler_address, **options)
    assert remote.to_dict() == rl.stress(MODEL, jobs=1, **options).to_dict()


def test_densities_are_reported_and_other_commands_accept_the_file(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text(FILE.replace("0, 1, inf", "1") + 'quantities = ["ruin_time_density"]')
    run = CliRunner().invoke(main, ["stress", str(file), "--paths", "2000", "--out", str(tmp_path / "out")])
    assert (run.exit_code, "Density of the time of ruin" in run.stdout) == (0, True)
    assert "Density of the time of ruin at every" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert CliRunner().invoke(main, ["exact", str(file)]).exit_code == 0


def test_a_wait_of_zero_makes_ruin_at_time_zero_a_simulated_value():
    """Ruin at t = 0 from u = 0 needs only a first wait of 0."""
    model = rl.RiskModel(premium=9, waits=rl.Discrete(values=[0, 1], probabilities=[0.3, 0.7]), claims=MODEL.claims)
    base, shocked = rl.stress(model, u=0, t=0, shocks=[shock(scale={"claim_size": 1.1})], **WIDE).rows
    assert (base["method"], base["lower"] < 0.3 < base["upper"]) == ("crude", True)
    assert base["se"] == pytest.approx(math.sqrt(0.21 / RUN["paths"]), rel=0.02)
    assert shocked["difference_se"] > 0
