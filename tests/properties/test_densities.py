"""Each density integrates to the quantity above it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_models import PHASE_TYPE, SMOOTH, between, examples, models

import ruinlab as rl

LAWS = {"phase type": PHASE_TYPE, "smooth": SMOOTH}
each_family = pytest.mark.parametrize("family", LAWS)


def rule(edges, order=8):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def amounts(law, *kinks):
    """A rule for the positive axis, out to where the tail is 1e-18, with cells that end at the kinks."""
    far = law.upper_quantile(10.0 ** -np.arange(0.5, 18.5, 0.5))
    return rule(np.unique([0, *law.mean * 4.0 ** np.arange(-4, 1), *far, *kinks]), 6)


def values(model, quantity, **grid):
    return rl.exact(model, quantities=quantity, **grid)["value"]


@each_family
@examples(3)
@given(data=st.data(), claims=between(0.3, 4), surplus=between(0.2, 4))
def test_densities_in_time_integrate_over_the_horizon(family, data, claims, surplus):
    model = data.draw(models(LAWS[family]))
    point, t = {"u": surplus * model.claims.mean, "y": 0.4 * model.claims.mean}, claims / model.claim_rate
    times, weights = rule(t * np.array([0, 0.15, 1]))
    for density, total in (("ruin_time_density", "ruin_probability"), ("joint_density", "deficit_density")):
        integral = values(model, density, t=times, **point) @ weights
        assert integral == pytest.approx(values(model, total, t=t, **point)[0], rel=1e-6, abs=0)


@each_family
@examples(3)
@given(data=st.data(), claims=between(0.3, 4), surplus=between(0.2, 4))
def test_the_deficit_density_integrates_to_psi(family, data, claims, surplus):
    model = data.draw(models(LAWS[family]))
    point = {"u": surplus * model.claims.mean, "t": claims / model.claim_rate}
    y, weights = amounts(model.claims)
    integral = values(model, "deficit_density", y=y, **point) @ weights
    assert integral == pytest.approx(values(model, "ruin_probability", **point)[0], rel=1e-5, abs=0)


@examples(10)
@given(model=models(PHASE_TYPE, forces=[0.0]), surplus=between(0.2, 4))
def test_ultimate_densities_of_deficit_and_surplus_integrate_to_psi(model, surplus):
    point = {"u": surplus * model.claims.mean, "t": math.inf}
    y, weights = amounts(model.claims, point["u"])
    psi = values(model, "ruin_probability", **point)[0]
    for density in ("deficit_density", "surplus_density"):
        assert values(model, density, y=y, **point) @ weights == pytest.approx(psi, rel=1e-7, abs=0)
