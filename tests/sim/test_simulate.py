"""Estimates against reference values and closed forms, and how a run behaves."""

import math

import numpy as np
import pytest
from reference import CASES, MODELS
from scipy import stats

import ruinlab as rl

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")
EXPONENTIAL = MODELS["exponential"]


def assert_close(result, truth, slack=0.0):
    """Within 4.5 standard errors, which are themselves small enough to show a 5% fault."""
    assert np.all(abs(result["value"] - truth) <= 4.5 * np.hypot(result["se"], slack) + 1e-12)
    assert np.all(result["se"] <= 0.011 * np.asarray(truth))


@pytest.mark.parametrize(
    ("model", "quantity", "row"),
    [
        pytest.param(model, quantity, row, id=f"{name}-{row['u']}-{row['t']}")
        for name, model, quantity, rows in CASES
        for row in rows
        if row["value"] > (1e-3 if math.isinf(row["t"]) else 1e-4)
    ],
)
def test_crude_estimates_match_the_reference(model, quantity, row):
    point = {key: row[key] for key in "uty"}
    result = rl.simulate(model, **point, quantities=quantity, rel_error=0.03, seed=1, estimator="crude")
    assert result.complete
    assert abs(result["value"][0] - row["value"]) <= 4.5 * math.hypot(result["se"][0], row.get("se", 0))


def test_one_set_of_paths_serves_a_grid_in_the_order_given():
    result = rl.simulate(EXPONENTIAL, u=[2, 0, 1], t=["inf", 1.5], paths=400_000, seed=1, estimator="crude")
    ultimate = 0.7 / 1.9 / 1.3 * np.exp(-(1.3 - 0.7 / 1.9) * np.array([2, 0, 1]))
    assert np.all(abs(result["value"][::2] - ultimate) < 4.5 * result["se"][::2])
    assert np.all(abs(result["value"][[1, 3]] - [0.0347991326062, 0.2593738581023]) < 4.5 * result["se"][[1, 3]])
    assert np.all(result["value"][::2] >= result["value"][1::2])


@pytest.mark.parametrize("name", ["exponential", "interest-and-inflation"])
def test_an_exponential_deficit_is_exponential(name):
    model, y = MODELS[name], np.array([0, 0.7])
    _, _, _, rows = next(case for case in CASES if case[0] == name)
    for row in rows[:3]:
        result = rl.simulate(model, u=row["u"], t=row["t"], y=y, quantities="deficit_density", paths=250_000, seed=2)
        assert_close(result, row["value"] * stats.expon(scale=model.claims.mean).pdf(y))


def test_joint_density_with_interest():
    result = rl.simulate(MODELS["interest-k10"], u=3, t=2, y=0.4, quantities="joint_density", paths=300_000, seed=3)
    assert_close(result, 0.01236795297317 * math.exp(-0.4))


@pytest.mark.parametrize("t", ["inf", [2, "inf"]])
def test_ultimate_surplus_density_matches_dicksons_relation(t):
    """λ/c F̄(y) (ψ(u - y) - ψ(u)) / (1 - ψ(0)), with ψ = 1 below 0."""
    psi = lambda u: 0.7 / 1.9 / 1.3 * np.exp(-(1.3 - 0.7 / 1.9) * u)  # noqa: E731
    y = np.array([1.5, 3.0])
    truth = 0.7 / 1.9 * np.exp(-1.3 * y) * (np.array([psi(0.5), 1]) - psi(2)) / (1 - psi(0))
    result = rl.simulate(EXPONENTIAL, u=2, t=t, y=y, quantities="surplus_density", paths=200_000, seed=4)
    assert np.allclose(result["value"][-2:], truth, rtol=0.02)


@pytest.mark.parametrize(("interest", "inflation"), [(0.3, 0.1), (0.05, 0.3), (-0.4, -0.1), (0.2, 0.2)])
def test_densities_of_amounts_match_a_histogram_of_the_reserve(interest, inflation):
    n, rng = 250_000, np.random.default_rng(5)
    reserve, now, prices = np.full(n, 1.0), np.zeros(n), np.ones(n)
    before, deficit = np.full((2, n), -1.0)
    for _ in range(14):
        wait, force = rng.exponential(1 / 1.2, n), interest - inflation
        now += wait
        index = np.exp(inflation * now)
        reserve = reserve * np.exp(interest * wait) + 1.5 * index * (np.expm1(force * wait) / force if force else wait)
        claim = index * rng.gamma(2, 0.7, n)
        hit = (claim > reserve) & (now <= 3) & (before < 0)
        before[hit], deficit[hit], prices[hit] = reserve[hit], (claim - reserve)[hit], index[hit]
        reserve -= claim
    model = rl.RiskModel(
        premium=1.5, claim_rate=1.2, claims=rl.Gamma(shape=2, scale=0.7), interest=interest, inflation=inflation
    )
    nodes, weights = np.polynomial.legendre.leggauss(3)
    for money, unit in (("real", prices), ("nominal", 1.0)):
        for quantity, seen in (("surplus_density", before), ("deficit_density", deficit)):
            result = rl.simulate(
                model, u=1, t=3, y=1.6 + 0.4 * nodes, quantities=quantity, money=money, paths=80_000, seed=6
            )
            share = np.mean(abs(seen / unit - 1.6) < 0.4)
            se = math.hypot(result["se"].max(), (share / n) ** 0.5)
            assert abs(0.4 * weights @ result["value"] - share) < 4.5 * se, (money, quantity)


def test_a_tiny_force_changes_nothing():
    runs = [
        rl.simulate(EXPONENTIAL.replace(interest=force), u=[0, 2], t=[1, 9], paths=100_000, seed=1, estimator="crude")
        for force in (0, 1e-12, -1e-12)
    ]
    assert runs[0]["hits"].tolist() == runs[1]["hits"].tolist() == runs[2]["hits"].tolist()
    assert_close(rl.simulate(EXPONENTIAL.replace(interest=1e-12), u=2, t="inf", seed=1), 0.04397865003439)


@pytest.mark.parametrize("change", [{"loading": 0}, {"loading": -0.3}, {"inflation": 0.01}])
def test_certain_ruin_is_answered_with_its_reason(change):
    result = rl.simulate(EXPONENTIAL.replace(**change), u=50, t="inf", seed=1)
    assert (result["value"][0], result["lower"][0], result["se"][0]) == (1, 1, 0)
    assert "certain" in result.notes[0]


def test_no_ruined_path_gives_a_positive_upper_limit_and_a_warning():
    with pytest.warns(rl.RuinlabWarning, match="No path was ruined"):
        result = rl.simulate(EXPONENTIAL, u=30, t=5, paths=1000, seed=1, estimator="crude")
    assert result["upper"][0] == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_a_density_carried_by_unseen_paths_gets_a_wide_interval():
    with pytest.warns(rl.RuinlabWarning, match="A few paths"):
        result = rl.simulate(
            EXPONENTIAL, u=30, t=1, quantities="ruin_time_density", paths=9999, seed=1, estimator="crude"
        )
    assert result["upper"][0] > 1e-4


def test_a_tame_sample_does_not_hide_the_jump_to_the_brink():
    """Half of this density comes from the paths, one in 1e7, whose first claim leaves almost nothing."""
    model = rl.RiskModel(loading=0.2, claim_rate=1, claims=rl.Lognormal(meanlog=0, sdlog=1))
    result = rl.simulate(model, u=150, t=1, y=0, quantities="joint_density", paths=50_000, seed=1, estimator="crude")
    assert result["upper"][0] > 2 * model.claims.density(150)
    assert "A few paths" in result.warnings[0]


@pytest.mark.parametrize("effort", [{"paths": 300_001}, {"rel_error": 0.012}])
def test_a_seed_gives_the_same_bits_for_any_jobs(effort):
    grid = {"u": [0, 2], "t": [1.5, "inf"], "y": 1, "quantities": ["ruin_probability", "deficit_density"]}
    first, *others = (rl.simulate(MODELS["gamma"], **grid, **effort, seed=9, jobs=jobs) for jobs in (1, 2, 5))
    assert [other.to_json() for other in others] == [first.to_json()] * 2
    assert rl.simulate(MODELS["gamma"], **grid, **effort, seed=10).rows != first.rows


def test_an_accuracy_out_of_reach_is_reported():
    result = rl.simulate(EXPONENTIAL, u=30, t=5, rel_error=0.001, seed=1, estimator="crude")
    assert result.status == 3
    assert "not reached" in result.warnings[-1]


def test_an_endless_path_is_refused():
    model = rl.RiskModel(premium=1.1, claim_rate=1, claims=rl.Lomax(shape=2.5, scale=1), interest=1e-12)
    with pytest.raises(rl.Refusal, match="claims"):
        rl.simulate(model, u=1, t="inf")


def test_sample_paths_follow_the_surplus_equation():
    model = MODELS["interest-and-inflation"]
    drawn = rl.sample_paths(model, u=4, t=6, paths=3000, seed=1, money="nominal")
    same, span = np.diff(drawn.path) == 0, np.diff(drawn.time)
    grown = (
        drawn.surplus[:-1] * np.exp(0.09 * span) + 1.5 * np.exp(0.02 * drawn.time[1:]) * np.expm1(0.07 * span) / 0.07
    )
    assert np.allclose(drawn.surplus[1:][same & (span > 0)], grown[same & (span > 0)])
    assert stats.binomtest(int(np.sum(drawn.surplus < 0)), 3000, 0.2077761746425).pvalue > 1e-4
    assert len(rl.sample_paths(model, u=4, t=6, paths=5, seed=1).plot().lines) == 6
