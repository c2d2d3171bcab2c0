"""Cramér's formula."""

import math

import mpmath
import pytest

from ruinlab.analytic import exact
from ruinlab.analytic.numerics.precision import context
from ruinlab.model import Erlang, Exponential, Gamma, Mixture, PhaseType, RiskModel, Weibull

BASE = RiskModel(premium=1.9, claim_rate=0.7, claims=Exponential(rate=1.3))


@pytest.mark.parametrize(
    "claims",
    [
        Gamma(shape=1, rate=1.3),
        Weibull(shape=1, scale=1 / 1.3),
        PhaseType(start=[1], generator=[[-1.3]]),
        Mixture(components=[(0.4, Exponential(rate=1.3)), (0.6, Erlang(shape=1, rate=1.3))]),
    ],
)
def test_cramer_knows_exponential_claims_however_spelt(claims):
    result = exact(BASE.replace(claims=claims), u=2, t=math.inf, method="cramer")
    assert result["value"][0] == pytest.approx(0.7 / 2.47 * math.exp(-2 * (1.3 - 0.7 / 1.9)), rel=1e-14)


def test_digits_read_inputs_as_decimals_and_leave_global_precision_alone():
    before, mp = mpmath.mp.prec, context(80)
    result = exact(BASE, u=0, t=math.inf, digits=50)
    assert abs(mp.mpf(result["value"][0]) - mp.mpf(70) / 247) <= result["error"][0] < 1e-50
    assert mpmath.mp.prec == before
