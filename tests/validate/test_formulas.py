"""Checks of users' functions."""

import math
import sys
from dataclasses import replace

import mpmath
import numpy as np
import pytest

import ruinlab as rl
from ruinlab import analytic, sim
from ruinlab.testing import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.errors.RuinlabWarning")

MODEL = rl.RiskModel(premium=7.5, claim_rate=2, claims=rl.Exponential(mean=3))
OPTIONS = {"u": [0, 4, 10], "t": math.inf, "paths": 20_000, "seed": 1, "jobs": 1, "estimator": "crude"}


def psi(u):
    """Cramér's formula for exponential claims."""
    return 0.8 * np.exp(-u / 15)


def check(formula, **options):
    return rl.compare(MODEL, formula=formula, **OPTIONS | options)


@pytest.mark.parametrize(
    "formula",
    [
        lambda t, u: psi(u) * (t == math.inf),
        lambda u, /, scale=15: 0.8 * math.exp(-u / scale),
        lambda *, model, u: 6 / model.premium * mpmath.exp(-u / 15),
        lambda u: np.array([psi(x) for x in u]),
        lambda u: psi(np.max(u)) + 0 * u,
        lambda u: psi(u) + 1e-18j,
        np.vectorize(psi),
    ],
)
def test_any_style_of_right_formula_agrees(formula):
    result = check(formula)
    assert (result.status, set(result["witness"])) == (0, {"exact"})


@pytest.mark.parametrize("failure", [lambda: 1 / 0, sys.exit, lambda: math.nan, lambda: None, lambda: [1, 2], str])
def test_a_failure_is_a_finding_at_that_point_alone(failure, capsys):
    def formula(u):
        print("working")
        return failure() if u == 4 else psi(u)

    result = check(formula)
    assert list(result["verdict"]) == ["agree", "discrepancy", "agree"]
    assert (result["witness"][1], result["remark"][1][:11]) == ("formula_error", "The formula")
    assert capsys.readouterr().out == ""


def test_the_exact_witness_sees_far_below_the_noise():
    def biased(u):
        return psi(u) * (1 + 1e-6)

    assert set(check(biased)["verdict"]) == {"discrepancy"}
    alone = check(biased, witness="simulation")
    assert (alone.status, set(alone["witness"])) == (0, {"simulation"})
    assert np.isnan(alone["exact"]).all()


def test_the_rounding_of_one_less_survival_is_no_discrepancy():
    result = check(lambda u: 1 - (1 - psi(u)), u=[400, 480, 700])
    assert list(result["verdict"]) == ["agree", "agree", "inconclusive"]


def test_one_percent_is_found_by_simulation_alone_at_default_settings():
    result = rl.compare(MODEL, u=[25, 30], t=math.inf, formula=lambda u: 1.01 * psi(u), witness="simulation", seed=1)
    assert result.status == 1


def test_later_runs_are_fresh_stay_in_budget_and_share_alpha(monkeypatch):
    runs, real = [], sim.estimate
    monkeypatch.setattr(sim, "estimate", lambda *args, **options: runs.append(args[1:3]) or real(*args, **options))
    result = check(psi, u=[0, 40], witness="simulation", max_paths=500_000)
    assert result.status == 0
    assert result["paths"][0] == 20_000 < result["paths"][1]
    assert runs[1][0].u.tolist() == [40]
    assert len({settings.seed for _, settings in runs}) == len(runs)
    assert sum(settings.paths for _, settings in runs) <= 500_000
    assert 2 * (1 - result.info["band_level"]) <= 0.001 / 2


@pytest.mark.parametrize("u", [40, 70])
def test_the_paths_needed_settle_the_point_without_waste(u):
    def with_paths(paths):
        return check(psi, u=u, witness="simulation", paths=paths, max_paths=paths)

    needed = int(with_paths(2000)["paths_needed"][0])
    assert (with_paths(needed).status, with_paths(needed // 5).status) == (0, 3)


def test_no_ruined_path_never_agrees():
    result = check(psi, u=300, witness="simulation")
    assert (result["hits"][0], result.status) == (0, 3)
    assert result["paths_needed"][0] > 1e12


@pytest.mark.parametrize("witness", ["both", "simulation"])
def test_an_error_of_the_detectable_size_is_found(witness):
    options = {"u": 4, "witness": witness, "max_paths": 20_000}
    size = check(psi, **options)["detectable"][0]
    assert [check(lambda u, e=e: psi(u) + e * size, **options).status for e in (-1.01, 0.1, 1.01)] == [1, 0, 1]


def test_bounds_and_survival():
    def lundberg(u):
        return 1.5 * math.exp(-u / 15)

    assert [check(lundberg, kind=kind).status for kind in ("upper_bound", "lower_bound", "exact")] == [0, 1, 1]
    assert check(lambda u: 1 - lundberg(u), survival=True, kind="lower_bound").status == 0
    assert check(lambda u: 1 - psi(u), survival=True).status == 0
    assert [check(lambda u: 1.03 * psi(u), kind="approximation", tolerance=x).status for x in (0.02, 0.04)] == [1, 0]


def test_impossible_values_need_no_witness():
    rising = check(lambda u: u * 1e-11, u=[300, 310], witness="simulation")
    assert (rising.count("discrepancy"), "cannot rise with u" in "".join(rising["remark"])) == (1, True)
    negative = check(lambda u: -1e-9, u=300, witness="simulation")
    assert (negative.status, negative["witness"][0]) == (1, "sanity")


def test_only_the_wrong_one_of_two_values_out_of_order_is_blamed():
    result = check(lambda u: 0.1 if u == 4 else psi(u))
    assert list(result["verdict"]) == ["agree", "discrepancy", "agree"]


def test_witnesses_that_contradict_each_other_do_not_blame_the_user(monkeypatch):
    real = analytic.evaluate

    def evaluate(*args):
        result = real(*args)
        return replace(result, columns=result.columns | {"value": 0.9 * result["value"]})

    monkeypatch.setattr(analytic, "evaluate", evaluate)
    result = check(psi)
    assert set(result["verdict"]) == {"inconclusive"}
    assert "fault in ruinlab" in result.warnings[0]


def test_a_wrong_shape_is_a_discrepancy_though_every_point_agrees():
    # At u = 0 the deficit has the density (λ / c) P(X > y).
    def density(y, tilt):
        return 2 / 7.5 * math.exp(-y / 3) * (1 + tilt * (y - 3))

    options = {"u": 0, "y": 3, "quantities": "deficit_density"}
    assert check(lambda y: density(y, 0), **options).status == 0
    result = check(lambda y: density(y, 0.1), **options)
    assert (result.status, set(result["verdict"])) == (1, {"agree"})
    assert result.to_dict()["shape_tests"][0]["rejected"] is True


def test_the_stated_call_reruns_a_drawn_seed():
    result = check(psi, seed=None, witness="simulation", tolerance=0.1)
    again = eval(result.info["rerun"], {"ruinlab": rl, "model": MODEL, "psi": psi})
    assert again.rows == result.rows


def test_assert_agrees_explains_itself():
    assert assert_agrees(MODEL, psi, **OPTIONS).status == 0
    with pytest.raises(AssertionError, match=r"(?s)u = 4, t = inf.*Survival seems.*seed=1"):
        assert_agrees(MODEL, lambda u: 1 - psi(u), **OPTIONS)
    with pytest.raises(AssertionError, match=r"(?s)^inconclusive.*paths would settle"):
        assert_agrees(MODEL, psi, **OPTIONS | {"u": 300, "witness": "simulation"})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"formula": lambda x: x}, "'x'"),
        ({"formula": 3}, "formula"),
        ({"kind": "upper"}, "upper_bound"),
        ({"tolerance": 5}, "tolerance"),
        ({"witness": "exact"}, "witness"),
        ({"max_paths": 10}, "max_paths"),
        ({"table": "a.csv"}, "not both"),
        ({"column": "a"}, "column"),
        ({"formula": None, "survival": True}, "survival"),
        ({"t": 1, "quantities": "ruin_time_density", "survival": True}, "survival"),
        ({"t": 1, "quantities": ["ruin_probability", "ruin_time_density"]}, "several quantities"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(rl.InputError, match=cause):
        check(**{"formula": psi} | options)


@pytest.mark.parametrize("witness", ["both", "simulation"])
def test_a_tiny_value_that_has_kept_its_digits_is_judged_by_them(witness):
    # ψ is 1e-14 and 2.5e-17.
    rare = {"u": [480, 570], "estimator": "auto", "witness": witness}
    found = [set(check(lambda u, k=k: k * psi(u), **rare)["verdict"]) for k in (0.1, 1, 2)]
    assert found == [{"discrepancy"}, {"agree"}, {"discrepancy"}]
    assert check(lambda u: psi(u) / 2, kind="upper_bound", **rare).status == 1


@pytest.mark.parametrize(
    "formula",
    [
        lambda u: 1 - (1 - psi(u)),
        lambda u: (1.3 - (1.3 - 0.7 * psi(u))) / 0.7,
        lambda u: psi(u) + 1e-15 * math.sin(1e9 * u),
    ],
)
def test_no_tiny_value_is_blamed_for_its_rounding(formula):
    result = check(formula, u=np.linspace(370, 600, 300), paths=100, max_paths=100)
    assert result.count("discrepancy") == 0 < result.count("agree")


@pytest.mark.parametrize("witness", ["both", "simulation"])
def test_no_paths_are_spent_or_advised_where_rounding_bars_a_verdict(witness):
    result = check(lambda u: 1 - (1 - psi(u)), u=540, estimator="auto", witness=witness)
    assert (result.status, result["paths"][0]) == (3, 20_000)
    assert math.isnan(result["paths_needed"][0])
    assert "rounding could explain" in result.warnings[0]


def test_a_survival_table_earns_no_agreement_from_noise(tmp_path):
    def status(ruin):
        (tmp_path / "t.csv").write_text(f"u,value\n480,{1 - ruin:.16f}\n")
        return check(None, table=tmp_path / "t.csv", survival=True).status

    assert (status(psi(480)), status(psi(480) / 10)) == (0, 3)


def test_the_summary_gives_the_size_of_the_error():
    rough, wrong = (check(lambda u, k=k: k * psi(u)).summary for k in (1 + 2e-6, 1.25))
    assert "absolute error is 1.6e-06, and the largest relative error 2e-06. Numerical integration" in rough
    assert "absolute error is 0.2, and the largest relative error 0.25. The chance" in wrong
    assert "gave no number at 1 of them" in check(lambda u: psi(u) * float(u) / u).summary
    assert "the bound holds" in check(lambda u: 1, kind="upper_bound").summary


def test_a_point_keeps_the_witness_that_rejected_it():
    result = check(lambda u: 0.1 if u == 4 else psi(u), witness="simulation")
    assert (result["witness"][1], "cannot rise with u" in result["remark"][1]) == ("simulation", True)
