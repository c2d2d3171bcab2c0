"""`auto` against every reference row, and the manual's table against the register."""

from pathlib import Path

import pytest
from reference import CASES

import ruinlab as rl
from ruinlab.analytic import Budget


@pytest.mark.parametrize(("name", "model", "quantity", "rows"), CASES, ids=[case[0] for case in CASES])
def test_auto_matches_the_reference(name, model, quantity, rows):
    for row in rows:
        (found,) = rl.exact(model, u=row["u"], t=row["t"], y=row["y"], quantities=quantity).rows
        allowed = 3 * row["se"] if "se" in row else (1e-6 if name == "lomax" else 1e-9) * row["value"]
        assert abs(found["value"] - row["value"]) <= allowed
        assert found["kind"] == "exact"


def test_the_manual_lists_every_method_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    section = manual.partition("\n## The methods\n")[2].partition("\n## ")[0]
    rows = " ".join(line for line in section.splitlines() if line.startswith("|"))
    assert set(rows.split("`")[1::2]) - {"volatility"} == set(rl.methods()["name"])


def test_the_order_of_the_general_solvers_follows_the_claims():
    smooth = rl.RiskModel(loading=0.3, claim_rate=15, interest=0.05, claims=rl.Lognormal(meanlog=0, sdlog=0.8))
    kinked = smooth.replace(claims=rl.Pareto(shape=3, minimum=1))
    with Budget(enough=1e-4).applied():
        authors = [rl.exact(model, u=8, t=2)["method"][0] for model in (smooth, kinked)]
    assert authors == ["pde", "fourier_walk"]


@pytest.mark.parametrize(
    ("method", "claims", "keys", "t"),
    [
        ("pde", rl.Pareto(shape=3, minimum=1), {"interest": 0.05}, "inf"),
        ("pollaczek_khinchine", rl.Lognormal(meanlog=0, sdlog=0.8), {}, "inf"),
        ("dickson_integral", rl.Gamma(shape=2.5, rate=2), {}, 2),
        ("characteristics", rl.Pareto(shape=3, minimum=1), {"interest": 0.05}, 2),
    ],
)
def test_a_solver_stops_at_the_accuracy_that_is_enough(method, claims, keys, t):
    model = rl.RiskModel(loading=0.3, claim_rate=2, claims=claims, **keys)
    (full,) = rl.exact(model, u=8, t=t, method=method).rows
    with Budget(enough=1e-3).applied():
        (quick,) = rl.exact(model, u=8, t=t, method=method).rows
    assert full["error"] < quick["error"] <= 1e-3 * quick["value"]
    assert abs(quick["value"] - full["value"]) <= quick["error"]
