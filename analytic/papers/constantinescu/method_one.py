"""Method one, (13): a series of convolution powers of h(z) = exp(z) - z^r E_{1,1+r}(z), where z = αu.

By the binomial theorem, exp(z) * h^{*n} = Σ_k (-1)^k C(n,k) z^(n+rk) E^(n)_{1,rk+1}(z) / n!. Times exp(-z), each of
these Mittag-Leffler terms is a partial moment of a gamma law, so no convolution is done numerically.
"""

import math
from typing import Any

from ruinlab.analytic.conditions import all_of, gamma_claims
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.claim_sums import (
    MOST_WORK,
    powers,
)
from ruinlab.analytic.papers.gamma_sums import moments_below, unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford, classical
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        last = bounds.ladder_terms(float(u), digits) if u else 0
        afford(4 * last**2, MOST_WORK)
        with mp.extradps(bounds.guard(float(u), 2 * bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            convolutions = powers(mp, z, 0, last)
            for k in range(1, last + 1):
                for n, term in enumerate(moments_below(mp, r * k, z, k, last), k):
                    convolutions[n] += (-1) ** k * math.comb(n, k) * term
            return 1 - (1 - a * r) * mp.fsum(a**n * term for n, term in enumerate(convolutions))

    return pointwise(formula, query, digits, seconds=SECONDS)


METHODS = (
    Method(
        name="gamma_method_one",
        source="Constantinescu, Samorodnitsky and Zhu (13)",
        domain="gamma claims of any shape, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(gamma_claims, classical),
        evaluate=_evaluate,
        rank=135,
        supports_digits=True,
    ),
)
