"""The solver under a Brownian term, an uncertain claim rate and a penalty, against routes that do not use it."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.register import register
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.model import Query
from ruinlab.model.laws.base import gauss_cells
from ruinlab.model.penalty import Penalty

BASE = rl.RiskModel(premium=2.9, claim_rate=1.4, claims=rl.Gamma(shape=2, rate=1.3))
MEMORYLESS = BASE.replace(claims=rl.Exponential(rate=0.65))
BROWNIAN = BASE.replace(volatility=1.2)
UNCERTAIN = BASE.replace(claim_rate_cv=0.4)
BOTH = BASE.replace(volatility=0.8, claim_rate_cv=0.3, interest=0.07, inflation=0.02)
PSI, PENALTY, INF = "ruin_probability", "discounted_penalty", math.inf


def solve(model, quantity, u, t, y=0.0, method="pde", enough=1e-7, **keys):
    query = Query(quantity, *(np.atleast_1d(np.asarray(axis, float)) for axis in (u, t, y)), **keys)
    assert register()[method].objection(model.net, query) is None
    with np.errstate(all="ignore"), Budget(enough=enough).applied():
        values = register()[method].evaluate(model.net, query, None)
    return values.value.squeeze(), values.error.squeeze()


def check(found, expected, slack=1e-12, within=1e-6):
    value, error = found
    assert (np.abs(value - expected) <= error + slack * np.abs(expected)).all(), (value - expected, error)
    assert (error <= within * np.abs(expected) + 1e-30).all(), error / expected


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(
    ("model", "quantity", "point", "keys", "expected"),
    [
        (BROWNIAN, PSI, ([0.5, 4], 2), {}, [0.6262577905, 0.1600770993]),
        (BROWNIAN, PSI, (4, 10), {}, 0.3232102958),
        (BROWNIAN, PSI, ([4, 80], INF), {}, [0.3823191926, 1.352582182e-07]),
        (BROWNIAN, "deficit_distribution", (1, 5, 0), {}, 0.1104806405),
        (MEMORYLESS.replace(volatility=1.2, interest=0.12, inflation=0.02), PSI, (3, INF), {}, 0.3486531132),
        (UNCERTAIN, PSI, (0, 1), {}, 0.5120926548),
        (UNCERTAIN, PSI, (4, 0.75), {}, 0.0592123963),
        (BASE, PENALTY, (3, [4, INF]), {"discount": 0.1}, [0.2348476697, 0.2833350658]),
        (BASE, PENALTY, (0, 4), {"discount": 0.1, "penalty": Penalty(deficit=1)}, 0.7462406741),
        (BASE, PENALTY, (3, INF), {"discount": 0.1, "penalty": Penalty(deficit=1)}, 0.2858073247),
    ],
)
def test_values_from_transform_inversion(model, quantity, point, keys, expected):
    check(solve(model, quantity, *point, **keys), np.array(expected), slack=1e-8)


def test_several_uncertain_years_against_ten_million_paths():
    value, _ = solve(UNCERTAIN.replace(interest=0.05, inflation=0.02), PSI, 6, 3.5)
    assert abs(value - 0.0870601) < 3 * 8.9e-5


@pytest.mark.parametrize("feature", [{"volatility": 1e-4}, {"claim_rate_cv": 1e-4}, {"claim_rate_cv": 1e-9}])
def test_a_vanishing_feature_leaves_the_textbook_model(feature):
    u, t = [0.5, 4], [0.7, 3.5]
    expected = rl.exact(BASE, u=u, t=t, method="phase_type_finite")["value"].reshape(2, 2)
    check(solve(BASE.replace(**feature), PSI, u, t), expected, slack=1e-7)


@pytest.mark.parametrize("premium", [0, 2.9])
def test_without_claims_it_is_the_first_passage_of_brownian_motion(premium):
    model = BROWNIAN.replace(claim_rate=1e-14, premium=premium)
    u, t = np.array([[0.05], [0.4]]), np.array([0.05, 2])
    sd = 1.2 * np.sqrt(t)
    mirrored = np.exp(-2 * premium * u / 1.2**2) * special.ndtr((premium * t - u) / sd)
    check(solve(model, PSI, u[:, 0], t), special.ndtr(-(u + premium * t) / sd) + mirrored)
    density = u / t * stats.norm.pdf(u + premium * t, scale=sd)
    check(solve(model, "ruin_time_density", u[:, 0], t), density, within=1e-5)


def test_the_huge_source_of_a_tiny_first_cell_leaves_no_rounding(monkeypatch):
    # Claims that are not of phase type grade the mesh towards 0, where the Brownian term's source is then about 1e20.
    monkeypatch.setattr(pde, "CELLS", (20, 40, 80))
    model = BROWNIAN.replace(claim_rate=1e-14, claims=rl.Gamma(shape=2.3, rate=1.3))
    check(solve(model, "ruin_time_density", 0.4, 0.5), 0.8 * stats.norm.pdf(1.85, scale=1.2 * 0.5**0.5), within=1e-9)


@pytest.mark.usefixtures("coarse_meshes_first")
def test_ruin_from_zero_comes_at_once_with_no_deficit():
    assert solve(BOTH, "deficit_distribution", 0, 0.5, 0)[0] == 1
    assert solve(BROWNIAN, "deficit_density", 0, 0.5, 1)[0] == 0
    assert solve(BROWNIAN, PENALTY, 0, 0.5, penalty=Penalty(deficit=1))[0] == 0


@pytest.mark.parametrize("cv", [0.4, 2])
def test_one_year_is_the_mean_over_the_rate(cv):
    def given(chance):
        rate = max(stats.gamma.isf(chance, cv**-2, scale=1.4 * cv**2), 1e-30)
        return rl.exact(BASE.replace(claim_rate=rate), u=[0, 5], t=1, method="phase_type_finite")["value"]

    steps = np.arange(-3.2, 3.2, 0.1)
    chances = special.expit(np.pi * np.sinh(steps))
    weights = 0.1 * np.pi * np.cosh(steps) * chances * (1 - chances)
    check(solve(BASE.replace(claim_rate_cv=cv), PSI, [0, 5], 1), weights @ [given(p) for p in chances], slack=1e-10)


@pytest.mark.usefixtures("coarse_meshes_first")
def test_the_partial_year_comes_last():
    # Any claim ruins, so the discounted chance follows from that of no claim, and tells the order of the years.
    model = UNCERTAIN.replace(claims=rl.Exponential(mean=1e9), premium=0.1, claim_rate_cv=1.5)

    def no_claim(t):
        return ((1 + 1.4 * 2.25) ** (t // 1) * (1 + 1.4 * 2.25 * (t % 1))) ** (-1 / 2.25)

    area = integrate.quad(lambda s: math.exp(-0.6 * s) * no_claim(s), 0, 2.3, points=[1, 2])[0]
    check(solve(model, PENALTY, 0, 2.3, discount=0.6), 1 - math.exp(-0.6 * 2.3) * no_claim(2.3) - 0.6 * area, 1e-9)


@pytest.mark.usefixtures("coarse_meshes_first")
@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        (Penalty(deficit=0.5), math.gamma(1.5) / 0.65**0.5),
        (Penalty(function=lambda x, y: y > 1.7), math.exp(-0.65 * 1.7)),
        (Penalty(function=lambda x, y: np.exp(0.3 * y)), 0.65 / 0.35),
    ],
)
def test_an_exponential_deficit_is_independent_of_the_time(penalty, mean):
    psi = rl.exact(MEMORYLESS, u=[0, 3], t=[2, INF])["value"].reshape(2, 2)
    check(solve(MEMORYLESS, PENALTY, [0, 3], [2, INF], penalty=penalty), mean * psi, slack=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        BASE.replace(claims=rl.Lognormal(meanlog=-0.3, sdlog=1)),
        BASE.replace(claims={"law": "lomax", "shape": 3.5, "scale": 3}),
        BASE.replace(claims={"law": "discrete", "values": [0.7, 2.3], "probabilities": [0.6, 0.4]}),
        BASE.replace(reinsurance={"kind": "excess_of_loss", "retention": 2, "loading": 0.3}),
    ],
)
def test_from_zero_the_surplus_and_the_deficit_have_the_density_of_the_claims(model):
    net, (a, b) = model.net, (0.5, 1)
    expected = net.claim_rate / net.premium * special.beta(a + 1, b + 1) * net.claims.moment(a + b + 1)
    check(solve(model, PENALTY, 0, INF, penalty=Penalty(a, b)), expected, slack=1e-10)


def test_a_penalty_that_jumps_along_a_diagonal():
    expected = 1.4 / 2.9 * integrate.quad(lambda z: z * BASE.claims.density(z), 2.2, INF)[0]
    check(solve(BASE, PENALTY, 0, INF, penalty=Penalty(function=lambda x, y: x + y > 2.2)), expected, slack=1e-10)


def test_a_penalty_with_no_mean_gets_no_value():
    model = BASE.replace(claims={"law": "lomax", "shape": 2.5, "scale": 2})
    assert np.isnan(solve(model, PENALTY, 1, 2, penalty=Penalty(function=lambda x, y: y**2.5))[0])
    assert np.isnan(solve(MEMORYLESS, PENALTY, 1, 2, penalty=Penalty(function=lambda x, y: np.exp(0.65 * y)))[0])


def test_nominal_powers_grow_with_prices():
    model = MEMORYLESS.replace(interest=0.1, inflation=0.1)
    expected = rl.exact(MEMORYLESS, u=3, t=2)["value"] / 0.65
    check(solve(model, PENALTY, 3, 2, nominal=True, discount=0.1, penalty=Penalty(deficit=1)), expected, 1e-10)


def test_an_infinite_t_in_nominal_money_leaves_the_finite_ones_their_answer():
    query = Query("deficit_density", np.ones(1), np.array([1.5, INF]), np.ones(1), nominal=True)
    assert register()["pde"].objection(BOTH, query) is None


def test_the_densities_add_up_under_both_features(monkeypatch):
    monkeypatch.setattr(pde, "YEARLY_CELLS", (7, 10, 14))
    (psi, creeping), _ = solve(BOTH, "deficit_distribution", 2, 1.5, [1e3, 0])
    # The density has a term in the root of the time since the year began.
    roots = [gauss_cells(np.sqrt(edges), 10) for edges in ([0, 0.2, 1], [0, 0.5])]
    t = np.concatenate([year + root.ravel() ** 2 for year, (root, _) in enumerate(roots)])
    weights = np.concatenate([(2 * root * weights).ravel() for root, weights in roots])
    assert weights @ solve(BOTH, "ruin_time_density", 2, t)[0] == pytest.approx(psi, rel=1e-7)
    y, weights = (part.ravel() for part in gauss_cells(np.array([0, 0.4, 2, 4, 8, 20]), 7))
    assert weights @ solve(BOTH, "deficit_density", 2, 1.5, y)[0] == pytest.approx(psi - creeping, rel=1e-6)


def test_the_surplus_density_under_a_brownian_term_follows_from_ultimate_ruin():
    # The time spent at y is (W(u) - W(u - y)), where the scale function W is (1 - ψ) / (c - λ E X).
    roots = np.roots([0.72, 2.9 + 0.72 * 0.65, 2.9 * 0.65 - 1.4])

    def scale(x):
        terms = (roots + 0.65) / (0.72 * roots * (roots - roots[::-1])) * np.exp(roots * x)
        return (terms.sum() + 0.65 / (2.9 * 0.65 - 1.4)) * (x > 0)

    expected = [1.4 * math.exp(-0.65 * y) * (scale(2) - scale(2 - y)) for y in (1, 2, 3)]
    check(solve(MEMORYLESS.replace(volatility=1.2), "surplus_density", 2, INF, [1, 2, 3]), expected, 1e-10)


@pytest.mark.usefixtures("coarse_meshes_first")
def test_the_surplus_density_under_an_uncertain_rate_is_the_mean_over_it(monkeypatch):
    monkeypatch.setattr(pde, "YEARLY_CELLS", pde.YEARLY_CELLS[:4])
    x, weights = special.roots_genlaguerre(10, 0.4**-2 - 1)
    keys = {"u": 2, "t": 0.8, "y": [1, 3], "quantities": "surplus_density", "method": "phase_type_finite"}
    expected = weights @ [rl.exact(BASE.replace(claim_rate=1.4 * 0.16 * z), **keys)["value"] for z in x] / weights.sum()
    check(solve(UNCERTAIN, "surplus_density", 2, 0.8, [1, 3]), expected, slack=1e-9, within=1e-2)


ATOMS = BASE.replace(claims={"law": "discrete", "values": [1, 2.5], "probabilities": [0.6, 0.4]})
LAYER = BASE.replace(reinsurance={"kind": "excess_of_loss", "retention": 2, "limit": 1.5, "loading": 0.3})


def test_atoms_under_an_uncertain_rate_give_the_mean_over_the_lattice_solution():
    x, weights = special.roots_genlaguerre(12, 0.4**-2 - 1)
    given = [solve(ATOMS.replace(claim_rate=1.4 * 0.16 * z), PSI, [0.3, 2], 0.8)[0] for z in x]
    expected, model = weights @ given / weights.sum(), ATOMS.replace(claim_rate_cv=0.4)
    check(solve(model, PSI, [0.3, 2], 0.8, method="characteristics"), expected)


@pytest.mark.parametrize(
    ("model", "penalty"),
    [(LAYER.replace(claim_rate_cv=0.5), Penalty(deficit=1)), (LAYER.replace(interest=0.05), Penalty(surplus=1))],
)
def test_the_two_solvers_agree_on_a_penalty_under_a_layer(model, penalty):
    point = {"u": 0.5, "t": 2.3, "discount": 0.1, "penalty": penalty}
    expected, error = solve(model, PENALTY, **point, enough=1e-3)
    assert error < 1e-3 * expected
    check(solve(model, PENALTY, **point, method="characteristics", enough=1e-6), expected, slack=error / expected)


def test_a_layer_with_interest_against_ten_million_paths():
    value, _ = solve(LAYER.replace(interest=0.04), PSI, 4, 5, method="characteristics", enough=1e-4)
    assert abs(value - 0.1205239) < 3e-4


def test_a_long_horizon_gives_ultimate_ruin_under_an_uncertain_rate():
    value, error = solve(UNCERTAIN, PSI, 3, [2000.5, INF])
    assert abs(value[0] - value[1]) <= error.sum() < 1e-6 * value[1]


def test_cells_between_close_kinks_are_refined_too(monkeypatch):
    """Takács: from u = 0 survival has the chance E[(1 - S(t) / ct)+], here summed on a lattice of 2^15 points."""
    monkeypatch.setattr(pde, "YEARLY_CELLS", pde.YEARLY_CELLS[:4])
    parts = [(0.36, rl.Uniform(low=148_500, high=497_000)), (0.64, rl.Weibull(shape=3.5, scale=493_000))]
    model = rl.RiskModel(
        premium=759_060.4225640997, claim_rate=1.21, claims=rl.Mixture(components=parts), claim_rate_cv=0.643
    )
    found = rl.exact(model, u=[0, 3_320_000], t=[0.196, 1.92], method="pde")
    assert abs(found["value"][0] - 0.2021058039) < found["error"][0] < 1e-4
