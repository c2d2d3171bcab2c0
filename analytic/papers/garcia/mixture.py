"""Garcia's series (49) for a mixture of two exponential laws: the residues at R = -α and at R = -β."""

from functools import cache, partial
from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.precision import decimal
from ruinlab.analytic.papers.garcia.series import MOST_DIGITS, SECONDS, product, reciprocal_roots, residue
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Law, Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _form(law: Law) -> tuple[float, float, float] | None:
    """The weight b of the first law, and the two rates."""
    if (form := law.phase_type()) is None:
        return None
    start, generator = form
    rates = -generator.diagonal()
    distinct = np.unique(rates)
    if distinct.size != 2 or np.count_nonzero(generator) != rates.size:
        return None
    b = float(start[rates == distinct[0]].sum())
    return (b, float(distinct[0]), float(distinct[1])) if 0 < b < 1 else None


def _two_exponentials(model: RiskModel, query: Query) -> str | None:
    return None if _form(model.claims) else "it needs a mixture of two different exponential laws"


def _other_pole(mp: Any, g: Any, d: Any, count: int) -> list[Any]:
    """Garcia's c_k, the series of f = exp(g / (d + z)), from (d + z)² f' = -g f."""
    c = [mp.zero, mp.exp(g / d)]
    for k in range(count - 1):
        c.append(-((g + 2 * d * k) * c[-1] + (k - 1) * c[-2]) / (d * d * (k + 1)))
    return c[1:]


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    form = _form(model.claims)
    assert form is not None

    def poles(mp: Any) -> list[tuple[Any, Any, Any, Any]]:
        """For each pole its rate, the other rate, and the numerators of the two in λ times the claims' transform."""
        b, alpha, beta, lam = (decimal(mp, x) for x in (*form, model.claim_rate))
        first, second = lam * b * alpha, lam * (1 - b) * beta
        return [(alpha, beta, first, second), (beta, alpha, second, first)]

    @cache
    def weights(mp: Any, precision: int, pole: int, t: Any, count: int) -> list[Any]:
        alpha, beta, near, far = poles(mp)[pole]
        c, d = decimal(mp, model.premium), beta - alpha
        # The quadratic in 1/ρ that follows (45).
        b2 = [0, c * d, c]
        b1 = [-near * d, (alpha + beta) * c * d - near - far, (alpha + beta) * c]
        b0 = [-near * beta * d, alpha * beta * c * d - near * beta - far * alpha, alpha * beta * c]
        return product(mp, reciprocal_roots(mp, alpha, b0, b1, b2, count), _other_pole(mp, far * t, d, count))

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        lam, c = decimal(mp, model.claim_rate), decimal(mp, model.premium)
        total = mp.zero
        for pole, (alpha, _, near, _) in enumerate(poles(mp)):
            series = residue(mp, partial(weights, mp, mp.prec, pole, t), u + c * t, near * t, 1, most=600)
            total += mp.exp(-(lam + c * alpha) * t - alpha * u) * series
        return total

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


METHODS = (
    Method(
        name="garcia_mixture",
        source="Garcia, series (49)",
        domain="a mixture of two exponential laws, no real interest, finite t",
        accuracy="precision raised until the value settles; any number of digits",
        horizon="finite",
        features=FORCES,
        declines=all_of(_two_exponentials, no_real_interest),
        evaluate=_evaluate,
        rank=106,
        supports_digits=True,
    ),
)
