"""Thorin's formula for gamma claims of shape r = 1/b below 1: one exponential and one positive integral.

It is stated for λ = 1 and a mean claim of 1. In those units the premium c is 1 + θ, and u/b is z = αu.
"""

from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, gamma_claims, gamma_parameters
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS, TINY, integrate
from ruinlab.analytic.numerics.precision import charge, context
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.gamma_sums import unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Array, Query, RiskModel


def _small_shape(model: RiskModel, query: Query) -> str | None:
    return None if gamma_parameters(model)[0] < 1 else "it needs a shape below 1"


def _pole(mp: Any, r: Any, c: Any) -> tuple[Any, Any]:
    """The weight of the exponential term, and its rate bR in z."""
    with mp.extradps(40):
        # In v = -log(1 - bR) Lundberg's equation is convex, so Newton's method closes in from the right.
        v = mp.log1p(c * r) / r
        step, tolerance = v, mp.eps * 10**35
        while step > tolerance * v:
            step = (mp.expm1(r * v) + c * r * mp.expm1(-v)) / (r * mp.exp(r * v) - c * r * mp.exp(-v))
            v -= step
        rest, rate = mp.exp(-v), -mp.expm1(-v)
        # The paper has 1 - cR in this denominator, where 1 + cR is right.
        return (c - 1) * rest / (1 + c * r * rate - c * rest), rate


def _kernel(lib: Any, x: Any, r: Any, c: Any) -> Any:
    """The integrand without exp(-(x + 1) z), in NumPy or mpmath. 1 - cos is kept apart, as it cancels at small r."""
    sine = lib.sin(lib.pi * min(r, 1 - r))
    real = lib.expm1(r * lib.log(x)) + x**r * c * r * (x + 1) + 2 * lib.sin(lib.pi * r / 2) ** 2
    return (c - 1) * r / lib.pi * sine * x**r / (real**2 + sine**2)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        r, a, z = unit_rate(mp, model, u)
        c = 1 / (a * r)
        weight, rate = _pole(mp, r, c)
        charge(mp, 1500 * mp.dps)
        # The rule stops on an absolute error, so the integrand is scaled to about 1.
        size = _kernel(mp, 1 / (1 + z), r, c)
        integral = mp.quad(
            lambda x: _kernel(mp, x / (1 + z), r, c) / size * mp.exp(-x * z / (1 + z)), [0, 1, 8, mp.inf]
        )
        return weight * mp.exp(-rate * z) + mp.exp(-z) * integral * size / (1 + z)

    if digits is not None:
        return pointwise(formula, query, digits, most_digits=2 * digits + 100, seconds=SECONDS)
    mp = context(40)
    shape, a, alpha = unit_rate(mp, model, 1)
    weight, rate = map(float, _pole(mp, shape, 1 / (a * shape)))
    r, c, z = float(shape), float(1 / (a * shape)), float(alpha) * query.u

    def integrals(z: Array) -> tuple[Array, Array]:
        def integrand(v: Array, rest: Array) -> Array:
            x = v / rest / (1 + z)
            return _kernel(np, x, r, c) * np.exp(-(x + 1) * z) / (rest**2 * (1 + z))

        return integrate(integrand)

    blocks = [integrals(z[k : k + 500, None]) for k in range(0, z.size, 500)]
    integral, error = np.concatenate(blocks, axis=1)
    pole = weight * np.exp(-rate * z)
    error += 16 * EPS * (pole * (1 + rate * z) + integral * (8 + z + 1 / (1 - r) + 1 / model.loading)) + TINY
    return Values((pole + integral)[:, None, None], error[:, None, None], "its integral did not converge")


METHODS = (
    classical_method(
        name="thorin",
        source="Thorin's formula, as in Constantinescu, Samorodnitsky and Zhu, with one sign corrected",
        claims="gamma claims of shape below 1",
        accuracy="about 1e-13 relative; any number of digits",
        condition=all_of(gamma_claims, _small_shape),
        evaluate=_evaluate,
        rank=30,
        supports_digits=True,
    ),
)
