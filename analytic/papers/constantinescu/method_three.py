"""Method three: (23), a series of integrals of convolution powers of the claims' tail g.

The paper's (24) is false from n = 2 on. With S_k the sum of k claims, this takes its place:

    g^{*n}(x) = 1/(n-1)! Σ_{k=1..n} (-1)^(n-k) C(n,k) E[(S_k - x)+^(n-1)]

Its integral from u on has n in place of n - 1, and its whole integral is the mean claim to the power n.
"""

import math
from typing import Any

from ruinlab.analytic.conditions import all_of, gamma_claims, gamma_parameters
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.claim_sums import (
    MOST_WORK,
)
from ruinlab.analytic.papers.gamma_sums import moments_above, unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford, classical
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)
    shape, alpha = gamma_parameters(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        last = bounds.ladder_terms(float(u), digits) if u else 0
        afford(6 * last**2, MOST_WORK)
        # Term n is a difference of numbers up to (2a)^n C(n + nr, n), with a = λ/(αc).
        growth = max(0, math.log(2 * bounds.a / alpha) + math.log1p(shape) + shape * math.log1p(1 / shape))
        with mp.extradps(bounds.guard(float(u), last * growth + bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            integrals = [r**n for n in range(last + 1)]
            for k in range(1, last + 1):
                for n, moment in enumerate(moments_above(mp, r * k, z, last)[k:], k):
                    integrals[n] -= (-1) ** (n - k) * math.comb(n, k) * moment
            return 1 - (1 - a * r) * mp.fsum(a**n * term for n, term in enumerate(integrals))

    return pointwise(formula, query, digits, seconds=SECONDS)


METHODS = (
    Method(
        name="gamma_method_three",
        source="Constantinescu, Samorodnitsky and Zhu (23), with (24) corrected",
        domain="gamma claims of any shape, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(gamma_claims, classical),
        evaluate=_evaluate,
        rank=140,
        supports_digits=True,
    ),
)
