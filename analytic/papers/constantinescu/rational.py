"""Formula (11), for a shape m/n: survival is exp(-z) z^(1/n-1) Σ m_k E_{1/n,1/n}(s_k z^(1/n)), where z = αu.

With a = λ/(αc), the s_k are the roots of s^(m+n) - (1 + a) s^m + a, complex in general, and the m_k come from
partial fractions.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, gamma_claims, gamma_parameters
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.precision import charge
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.gamma_sums import unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, Refusal, RiskModel

MOST_NUMERATOR, MOST_DENOMINATOR = 40, 12


def _rational_shape(model: RiskModel, query: Query) -> str | None:
    shape, _ = gamma_parameters(model)
    ratio = Fraction(shape).limit_denominator(MOST_DENOMINATOR)
    if float(ratio) == shape and ratio.numerator <= MOST_NUMERATOR:
        return None
    return f"it needs a shape m/n with m at most {MOST_NUMERATOR} and n at most {MOST_DENOMINATOR}"


def _polish(mp: Any, start: complex, m: int, n: int, a: Any) -> Any:
    """A root other than 1, by Newton's method on the polynomial over s - 1: a small loading puts one close to 1."""
    s = mp.mpc(start) if start.imag else mp.mpf(start.real)
    for _ in range(30):
        charge(mp, 5 * (m + n))
        value = slope = mp.zero
        for coefficient in [1] * n + [-a] * m:
            value, slope = value * s + coefficient, slope * s + value
        s -= value / slope
        if abs(value / slope) <= 1000 * mp.eps * abs(s):
            return s
    raise Refusal("the roots of its polynomial could not be found")


def _mittag_leffler(mp: Any, n: int, x: Any) -> Any:
    """E_{1/n,1/n}(x). Every nth term of its series makes up a Kummer function."""
    charge(mp, n * (40 + (float(abs(x)) ** n * (n > 1) + mp.dps) / 2))
    orders = [mp.mpf(k + 1) / n for k in range(n)]
    return mp.fsum(x**k * mp.rgamma(b) * mp.hyp1f1(1, b, x**n) for k, b in enumerate(orders))


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)
    shape, alpha = gamma_parameters(model)
    ratio = Fraction(shape).limit_denominator(MOST_DENOMINATOR)
    m, n = ratio.as_integer_ratio()
    starts = [complex(s) for s in np.roots([1.0] * n + [-bounds.a / alpha] * m) if s.imag >= 0]
    largest = max(1, *(abs(s) ** n for s in starts))

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        x = alpha * float(u)
        afford(n * (m + n) * largest * x * (n > 1), 60_000)
        with mp.extradps(bounds.guard(float(u), (largest - 1) * x + (abs(math.log(x)) if x else 0))):
            _, a, z = unit_rate(mp, model, u)
            if not z:
                return a * m / n
            z_root, total = mp.root(z, n), mp.zero
            for s in [mp.one, *(_polish(mp, start, m, n, a) for start in starts)]:
                term = s / ((m + n) * s**n - (1 + a) * m) * _mittag_leffler(mp, n, s * z_root)
                total += term.real * (2 if s.imag else 1)
            return 1 - (1 - a * m / n) * mp.exp(-z) * z_root / z * total

    values = pointwise(formula, query, digits, seconds=SECONDS)
    if Fraction(repr(shape)) == ratio:
        return values
    if digits is None:
        values.error[:] += values.value * bounds.sensitivity(query.u[:, None, None])
    return Values(values.value, values.error, values.reason, notes=(f"gamma_rational takes the shape as {ratio}.",))


METHODS = (
    classical_method(
        name="gamma_rational",
        source="Constantinescu, Samorodnitsky and Zhu (11)",
        claims="gamma claims of shape m/n, m ≤ 40, n ≤ 12",
        accuracy="any number of digits; refuses a large u",
        condition=all_of(gamma_claims, _rational_shape),
        evaluate=_evaluate,
        rank=110,
        supports_digits=True,
    ),
)
