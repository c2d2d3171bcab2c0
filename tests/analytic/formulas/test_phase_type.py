"""The phase-type methods against closed forms, mpmath, transform inversion and identities between quantities."""

import math

import mpmath
import numpy as np
import pytest
from reference import CASES
from scipy import integrate, special

import ruinlab as rl
from ruinlab.analytic import evaluate
from ruinlab.analytic.formulas.phase_type.tail import defective_tail
from ruinlab.model import Grid, Refusal
from ruinlab.model.grid import WITHOUT_PENALTY
from ruinlab.model.laws.base import gauss_cells

CYCLIC = rl.PhaseType(start=[0.6, 0.1, 0.3], generator=[[-3, 1, 0.5], [0.25, -0.75, 0.5], [1, 0, -2]])
STIFF = rl.Mixture(components=[(0.75, rl.Exponential(rate=1e4)), (0.25, rl.Exponential(rate=0.125))])
LOADINGS = [0.4, 1e-9, 0, -0.3]


def model_of(loading, claims=CYCLIC):
    return rl.RiskModel(loading=loading, claim_rate=0.7, claims=claims)


def run(model, quantity, u, t, y=0.0, method=None):
    method = method or ("phase_type_ultimate" if np.isinf(t).all() else "phase_type_finite")
    result = evaluate(model, Grid(u=u, t=t, y=y, quantities=quantity), method)
    return result["value"], result["error"]


def test_reference_rows_are_met_to_ten_digits():
    count = 0
    for _, model, quantity, rows in CASES:
        classical = model.real_force == 0 and not (model.waits or model.volatility)
        for row in rows if model.claims.phase_type() and classical else []:
            (value,), (error,) = run(model, quantity, row["u"], row["t"], row["y"])
            assert value == pytest.approx(row["value"], rel=1e-11, abs=0) and error < 1e-10 * value
            count += 1
    assert count >= 25


def test_auto_picks_them_for_every_quantity():
    result = rl.exact(model_of(0.4), u=[0, 3], t=[2, math.inf], y=[0, 1, 3], quantities=WITHOUT_PENALTY)
    assert set(result["method"]) == {"phase_type_finite", "phase_type_ultimate", "trivial"}


@pytest.mark.parametrize("loading", LOADINGS)
@pytest.mark.parametrize("quantity", ["ruin_probability", "ruin_time_density"])
def test_finite_time_agrees_with_transform_inversion(loading, quantity):
    points = model_of(loading), quantity, [0, 2.5, 150], [1e-3, 3, 40]
    (value, error), (other, other_error) = run(*points), run(*points, method="garcia_transform")
    assert value.min() < 1e-15 and (error < 1e-10 * value).all()
    assert (np.abs(value - other) <= error + other_error).all()


@pytest.mark.parametrize("loading", [0.4, 0, -0.3])
@pytest.mark.parametrize("quantity", ["deficit_density", "surplus_density"])
@pytest.mark.parametrize(("u", "t"), [(0, 2.0), (2.5, 2.0), (0, math.inf), (2.5, math.inf)])
def test_densities_integrate_to_the_ruin_probability(loading, quantity, u, t):
    model = model_of(loading)
    reach = model.premium * t
    kinks = [u, min(reach, 200), min(u + reach, 200)]
    y, weights = (part.ravel() for part in gauss_cells(np.union1d([0, 1, 4, 8, 16, 32, 64, 100, 200], kinks), 14))
    psi = rl.exact(model, u=u, t=t)["value"][0]
    assert run(model, quantity, u, t, y)[0] @ weights == pytest.approx(psi, rel=1e-10)


def test_joint_density_integrates_to_the_deficit_density():
    model, y = model_of(-0.3), [0, 0.7]
    t, weights = (part.ravel() for part in gauss_cells(np.linspace(0, 3, 4)))
    joint = run(model, "joint_density", 1.5, t, y)[0].reshape(-1, 2)
    assert weights @ joint == pytest.approx(run(model, "deficit_density", 1.5, 3.0, y)[0], rel=1e-11)


@pytest.mark.parametrize("y", [0.5, 2.0, 3.0, 4.5])
def test_surplus_density_agrees_with_the_ballot_theorem(y):
    """The surplus's density with no barrier, less that of the paths that last came up through 0 at some time."""
    lam, c, alpha, u, t = 0.7, 1.9, 1.3, 2.0, 1.5

    def claims(x, s):
        z = lam * s * alpha
        return math.exp(-lam * s - alpha * x) * z * special.hyp0f1(2, z * x)

    def quad(f, low, high):
        return integrate.quad(f, low, high, epsabs=0, epsrel=1e-11)[0] if high > low else 0.0

    def since_zero(left):
        climbs = quad(lambda s: y / s * claims(c * s - y, s), y / c, left)
        return math.exp(-lam * y / c) + climbs

    free = (y >= u) * math.exp(-lam * (y - u) / c) / c + quad(lambda s: claims(u + c * s - y, s), max(y - u, 0) / c, t)
    ruined = quad(lambda s: claims(u + c * s, s) * since_zero(t - s), 0, t - y / c)
    model = rl.RiskModel(premium=c, claim_rate=lam, claims=rl.Exponential(rate=alpha))
    expected = lam * math.exp(-alpha * y) * (free - ruined)
    assert run(model, "surplus_density", u, t, y)[0][0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("t", [2.0, math.inf])
def test_surplus_density_is_right_continuous_at_the_initial_surplus(t):
    model = model_of(0.4)
    left, at, right = run(model, "surplus_density", 2, t, [2 - 1e-10, 2, 2 + 1e-10])[0]
    assert at == pytest.approx(right, rel=1e-8)
    assert at - left == pytest.approx(0.7 / model.premium * CYCLIC.tail(2), rel=1e-8)


def test_surplus_density_ends_where_the_premium_can_reach():
    model = rl.RiskModel(premium=1.5, claim_rate=0.7, claims=CYCLIC)
    zero, left, at = run(model, "surplus_density", 1, 2.0, [0, 4 - 1e-10, 4])[0]
    assert zero == at == 0
    assert left == pytest.approx(0.7 / 1.5 * math.exp(-1.4) * CYCLIC.tail(4), rel=1e-8)


@pytest.mark.parametrize("loading", [3, -0.6])
@pytest.mark.parametrize("quantity", ["deficit_density", "surplus_density"])
def test_a_far_horizon_gives_the_ultimate_density(loading, quantity):
    model, y = model_of(loading, rl.Erlang(shape=2, rate=1.3)), [0.4, 3]
    far = run(model, quantity, 2, 220 if loading < 0 else 70, y)[0]
    assert far == pytest.approx(run(model, quantity, 2, math.inf, y)[0], rel=1e-10)


@pytest.mark.parametrize("t", [2.0, math.inf])
def test_densities_scale_with_claims_in_millions_and_thousands_of_them(t):
    model = model_of(-0.3)
    large = rl.RiskModel(loading=-0.3, claim_rate=700, claims=CYCLIC.scaled(3e6))
    for quantity in ("deficit_density", "surplus_density"):
        scaled = run(large, quantity, 6e6, t / 1000, [3e6, 7.5e6])[0] * 3e6
        assert scaled == pytest.approx(run(model, quantity, 2, t, [1, 2.5])[0], rel=1e-11)


@pytest.mark.parametrize("claims", [CYCLIC, STIFF, rl.Erlang(shape=6, rate=2)])
@pytest.mark.parametrize("loading", [0.4, 1e-6])
def test_ultimate_error_covers_the_distance_from_mpmath(claims, loading):
    model, u = model_of(loading, claims), [0, 1e-3, 7, 900]
    with mpmath.workdps(50):
        start, generator = (mpmath.matrix(part.tolist()) for part in claims.phase_type())
        ones = mpmath.ones(len(start), 1)
        eta = -mpmath.mpf(0.7) / model.premium * start.T * generator**-1
        truth = [float((eta * mpmath.expm((generator - generator * ones * eta) * x) * ones)[0]) for x in u]
    value, error = run(model, "ruin_probability", u, math.inf)
    assert (np.abs(value - truth) <= error).all() and (error < 1e-7 * value).all()


def test_a_stiff_generator_is_refused_where_it_costs_too_much_and_auto_goes_on():
    model = model_of(0.4, STIFF)
    with pytest.raises(Refusal, match="would take too long"):
        run(model, "ruin_probability", 5, 100.0)
    result = rl.exact(model, u=0, t=[1e-3, 100])
    assert result["method"].tolist() == ["phase_type_finite", "garcia_transform"]
    with pytest.raises(Refusal, match="too large"):
        run(model_of(1e-12), "ruin_probability", 1e13, math.inf)


def test_defective_tail_of_a_geometric_sum_of_exponentials():
    u = np.array([0, 2.0, 500])
    value, error = defective_tail(np.array([0.25]), np.array([[-1.5]]), np.ones((1, 1)), u)
    assert (np.abs(value[:, 0] - 0.25 * np.exp(-1.125 * u)) <= error[:, 0]).all()
    assert (error < 1e-11 * value).all()


@pytest.mark.parametrize("premium", [1.9, 0.4])
def test_fifty_digits_agree_with_the_closed_form_for_a_disguised_exponential(premium):
    claims = rl.PhaseType(start=[0.3, 0.7], generator=[[-2.3, 1], [0.5, -1.8]])
    model = rl.RiskModel(premium=premium, claim_rate=0.7, claims=claims)
    result = rl.exact(
        model, u=40, t=math.inf, y=2, quantities="deficit_density", method="phase_type_ultimate", digits=50
    )
    with mpmath.workdps(70):
        alpha = mpmath.mpf("1.3")
        share = min(mpmath.mpf("0.7") / (alpha * mpmath.mpf(str(premium))), 1)
        expected = share * alpha * mpmath.exp(-alpha * ((1 - share) * 40 + 2))
        assert abs(mpmath.mpf(result["value"][0]) / expected - 1) < 1e-49
