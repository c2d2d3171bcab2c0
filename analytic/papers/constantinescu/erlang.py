"""The closed form for Erlang(2) claims: ψ = 2a (m1 exp((s1 - 1) z) + m2 exp((s2 - 1) z)).

Here z = αu, a = λ/(αc), and s1 and s2 are the roots of s² - a (s + 1).
"""

from typing import Any

import numpy as np

from ruinlab.analytic.conditions import erlang_two_claims, gamma_parameters
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.gamma_sums import unit_rate
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel


def _terms(lib: Any, a: Any, z: Any) -> tuple[Any, Any]:
    """The two terms, in NumPy or mpmath."""
    gap = lib.sqrt(a * (a + 4))
    s1, s2 = (a + gap) / 2, (a - gap) / 2
    # (1 - s1)(1 - s2) = 1 - 2a, so the slow rate keeps the sign of the loading.
    slow, fast = (1 - 2 * a) / (1 - s2), 1 - s2
    return a * (2 * s1 + 1) / gap * lib.exp(-slow * z), -a * (2 * s2 + 1) / gap * lib.exp(-fast * z)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    if digits is not None:
        return pointwise(lambda mp, u, t, y: sum(_terms(mp, *unit_rate(mp, model, u)[1:])), query, digits)
    _, alpha = gamma_parameters(model)
    z = alpha * query.u[:, None, None]
    first, second = _terms(np, model.claim_rate / (alpha * model.premium), z)
    return Values(first + second, 8 * EPS * (1 + z) * (first + np.abs(second)) + TINY)


METHODS = (
    classical_method(
        name="erlang_closed_form",
        source="Constantinescu, Samorodnitsky and Zhu, remark 2.2",
        claims="Erlang(2) claims",
        accuracy="closed form, to rounding; any number of digits",
        condition=erlang_two_claims,
        evaluate=_evaluate,
        rank=10,
        supports_digits=True,
    ),
)
